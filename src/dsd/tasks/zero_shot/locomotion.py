"""Strafe, Run, Location and Dodge."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from dsd.errors import InputError
from dsd.geometry import turn
from dsd.tasks.checks import require_positive, require_ranges
from dsd.tasks.formulas import decay_, dot, squared_distance, travel, unit
from dsd.tasks.markers import ORANGE, RED, Marker, arrow, post
from dsd.tasks.states import States, direction, uniform
from dsd.tasks.zero_shot.base import ZeroShotTask, draw_place

_EARLIEST_ARRIVAL = 0.5  # seconds
_FACING_WEIGHT = 0.3


@dataclass
class Strafe(ZeroShotTask):
    """Go in one direction d at `speed` while facing another, f.

    A frame earns 0.7·exp(−0.25(speed − d·v)²) + 0.3·f·h, where v is the root's velocity and h the way that it faces.

    `ZeroShotTask` describes `fitness`.

    Examples:
        >>> solution = zero_shot(skills, pool, Strafe(), goal=[0, 1, 1, 0])  # go left, and face ahead
    """

    speed: float = 1.2
    fitness: str = "sum"

    goal_names = ("travel_x", "travel_y", "facing_x", "facing_y")

    def draw(self, generator: torch.Generator | None = None) -> Tensor:
        return direction(uniform((-math.pi, math.pi), (2,), generator)).flatten()

    def read_goal(self, goal: Tensor | Sequence[float] | float) -> Tensor:
        ways = super().read_goal(goal).view(2, 2)
        if not ways.any(-1).all():
            raise InputError(f"goal={ways.flatten().tolist()}: a direction cannot be 0,0.")
        return unit(ways).flatten()

    def relative(self, goal: Tensor, origin: Tensor, heading: Tensor) -> Tensor:
        return turn(goal.view(2, 2), -heading).flatten()

    def reward(self, states: States, goal: Tensor) -> Tensor:
        return travel(states, goal[..., :2], goal[..., 2:], self.speed)

    def markers(self, states: States, goal: Tensor) -> list[Marker]:
        return arrow(states.root[..., :2], goal[..., :2]) + arrow(states.root[..., :2], goal[..., 2:], ORANGE)


class _ToPlace(ZeroShotTask):
    """The goal is a place for the root, `goal_distance` away in any direction if it is drawn."""

    goal_names = ("x", "y")
    goal_distance: tuple[float, float]

    def draw(self, generator: torch.Generator | None = None) -> Tensor:
        return draw_place(self.goal_distance, math.pi, generator)

    def distance(self, states: States, goal: Tensor) -> Tensor:
        return squared_distance(states.root, goal).sqrt()


@dataclass
class Run(_ToPlace):
    """Come within `radius` of a place as early as possible.

    A frame within the radius earns exp(−max(0, t − 0.5)), at the time t in seconds. The radius is our choice, and so is
    taking the paper's steps to be 1/30 s.

    A random place is `goal_distance` away. `ZeroShotTask` describes `fitness`.

    Examples:
        >>> solution = zero_shot(skills, pool, Run(radius=1.0), goal=[3.0, 0.0])
    """

    radius: float = 0.5
    goal_distance: tuple[float, float] = (3.0, 5.0)
    fitness: str = "max"

    def __post_init__(self) -> None:
        require_positive(radius=self.radius)
        require_ranges(goal_distance=self.goal_distance)

    def reward(self, states: States, goal: Tensor) -> Tensor:
        seconds = torch.arange(states.pose.shape[-2], device=goal.device) / states.character.control_hz
        worth = (_EARLIEST_ARRIVAL - seconds).clamp_max(0).exp()
        return squared_distance(states.root, goal).le_(self.radius**2).mul_(worth)


@dataclass
class Location(_ToPlace):
    """Be near a place for as long as possible.

    A frame earns exp(−0.5·distance²). The `goal_distance` of a random place is our choice.

    `ZeroShotTask` describes `fitness`.

    Examples:
        >>> solution = zero_shot(skills, pool, Location(), goal=[2.0, 1.0])
    """

    goal_distance: tuple[float, float] = (1.0, 3.0)
    fitness: str = "sum"

    def __post_init__(self) -> None:
        require_ranges(goal_distance=self.goal_distance)

    def reward(self, states: States, goal: Tensor) -> Tensor:
        return decay_(squared_distance(states.root, goal), 0.5)


@dataclass
class Dodge(ZeroShotTask):
    """Back away from an enemy at a place, by `retreat` and in a straight line, still facing it.

    With b the distance gone away from the enemy and s that to the side, a frame earns the product of
    exp(−2(b − retreat)²), exp(−2(s² + min(0, b)²)) and 0.7 + 0.3·c, where c is the cosine toward the enemy, at least 0.
    The form of all three factors is our choice. So is a random enemy's place, 1 to 2 m ahead and within 45°.

    `ZeroShotTask` describes `fitness`.

    Examples:
        >>> solution = zero_shot(skills, pool, Dodge(retreat=1.0), goal=[1.5, 0.0])
    """

    retreat: float = 1.5
    fitness: str = "sum"

    goal_names = ("x", "y")

    def draw(self, generator: torch.Generator | None = None) -> Tensor:
        return draw_place((1.0, 2.0), math.pi / 4, generator)

    def reward(self, states: States, goal: Tensor) -> Tensor:
        toward = unit(goal)
        # exp(−2(back − retreat)²) · exp(−2(sideways² + forward²)), as one exponential.
        forward = dot(states.root, toward).clamp_min_(0)
        miss = squared_distance(states.root, -self.retreat * toward).addcmul_(forward, forward)
        facing = dot(states.facing, _FACING_WEIGHT * toward).clamp_min_(0).add_(1 - _FACING_WEIGHT)
        return decay_(miss, 2).mul_(facing)

    def markers(self, states: States, goal: Tensor) -> list[Marker]:
        return [post(goal, 1.8, 0.1, RED)]
