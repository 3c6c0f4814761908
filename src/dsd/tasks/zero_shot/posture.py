"""Reach, Jump and Duck."""

from dataclasses import dataclass

import torch
from torch import Tensor

from dsd.tasks.checks import require_positive, require_ranges
from dsd.tasks.formulas import decay_, squared_distance
from dsd.tasks.markers import Marker, at_height
from dsd.tasks.states import States, uniform
from dsd.tasks.zero_shot.base import ZeroShotTask

_ROOT_HEIGHT = 0.88  # of the built-in characters, standing
_RECOVERY_WEIGHT = 0.75


class _Nearness(ZeroShotTask):
    """The reward is exp(−rate·miss), where `miss` is a squared distance."""

    rate: float

    def miss(self, states: States, goal: Tensor) -> Tensor:
        raise NotImplementedError

    def reward(self, states: States, goal: Tensor) -> Tensor:
        return decay_(self.miss(states, goal), self.rate)

    def score(self, states: States, goal: Tensor, alive: Tensor | None = None) -> Tensor:
        if self.fitness == "max" and alive is None:  # one exponential for each trajectory, and not for each frame
            return decay_(self.miss(states, goal).amin(-1), self.rate)
        return super().score(states, goal, alive)


@dataclass
class Reach(_Nearness):
    """Bring a body's origin, by default the sword's tip, to a point. A frame earns exp(−5·distance²).

    `ZeroShotTask` describes `fitness`.

    Examples:
        >>> solution = zero_shot(skills, pool, Reach("right_hand"), goal=[0.5, 0.0, 1.5])
    """

    body: str = "sword"
    fitness: str = "max"

    goal_names = ("x", "y", "z")
    rate = 5

    def __post_init__(self) -> None:
        self.bodies = (self.body,)

    def draw(self, generator: torch.Generator | None = None) -> Tensor:
        """Evenly from the part above the floor of a ball of 1 m around the root."""
        while True:
            offset = uniform((-1, 1), (3,), generator)
            if offset.norm() <= 1 and offset[2] > -_ROOT_HEIGHT:
                return offset + torch.tensor([0, 0, _ROOT_HEIGHT])

    def distance(self, states: States, goal: Tensor) -> Tensor:
        return self.miss(states, goal).sqrt()

    def miss(self, states: States, goal: Tensor) -> Tensor:
        return squared_distance(states.position(self.body), goal)

    def markers(self, states: States, goal: Tensor) -> list[Marker]:
        return [Marker(goal[..., None, :], 0.07)]


@dataclass
class Jump(_Nearness):
    """Bring the root to a height.

    A frame earns exp(−10(root height − goal)²). The `goal_height` of a random goal is our choice.

    `ZeroShotTask` describes `fitness`.

    Examples:
        >>> solution = zero_shot(skills, pool, Jump(), goal=1.1)
    """

    goal_height: tuple[float, float] = (1.0, 1.4)
    fitness: str = "max"

    goal_names = ("height",)
    rate = 10

    def __post_init__(self) -> None:
        require_ranges(goal_height=self.goal_height)

    def draw(self, generator: torch.Generator | None = None) -> Tensor:
        return uniform(self.goal_height, (1,), generator)

    def miss(self, states: States, goal: Tensor) -> Tensor:
        return squared_distance(states.root[..., 2:], goal)

    def markers(self, states: States, goal: Tensor) -> list[Marker]:
        return [_bar(states, goal[..., 0])]


@dataclass
class Duck(ZeroShotTask):
    """Lower the head by `depth` and raise it again.

    With D the most that the head has dropped so far and R its rise since, both capped at `depth`, a frame earns
    exp(−10(depth − D)²)·(0.25·D + 0.75·R) / depth. The paper has the two weights, and the three terms are our choice.

    `ZeroShotTask` describes `fitness`.

    Examples:
        >>> solution = zero_shot(skills, pool, Duck(depth=0.2))
    """

    depth: float = 0.4
    fitness: str = "max"

    bodies = ("head",)

    def __post_init__(self) -> None:
        require_positive(depth=self.depth)

    def reward(self, states: States, goal: Tensor) -> Tensor:
        height, lowest = states.position("head")[..., 2], states.lowest("head")
        drop = (height[..., :1] - lowest).clamp_max_(self.depth)
        short = drop - self.depth
        mixed = drop.lerp_((height - lowest).clamp_max_(self.depth), _RECOVERY_WEIGHT).div_(self.depth)
        return decay_(short.mul_(short), 10).mul_(mixed)

    def markers(self, states: States, goal: Tensor) -> list[Marker]:
        return [_bar(states, states.position("head")[..., :1, 2] - self.depth)]


def _bar(states: States, height: Tensor) -> Marker:
    place, half = states.root[..., :2], torch.tensor([0.5, 0.0])
    return Marker(torch.stack([at_height(place - half, height), at_height(place + half, height)], -2), 0.015)
