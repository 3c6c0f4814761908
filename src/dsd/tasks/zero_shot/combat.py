"""Striking an opponent, which is a vertical cylinder at a place."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from dsd.errors import InputError
from dsd.tasks.formulas import dot, squared_distance
from dsd.tasks.markers import RED, Marker, post
from dsd.tasks.states import States
from dsd.tasks.zero_shot.base import ZeroShotTask, draw_place

_RADIUS, _HEIGHT = 0.1, 1.8


def hits(states: States, body: str, place: Tensor) -> Tensor:
    """Return 1 − exp(−0.1·speed) `[..., T]` where a body crosses into the cylinder at `place`, and 0 elsewhere.

    The body moves in a straight line between frames, so one that passes right through in a single step also hits.
    """
    path, speed = states.position(body), states.speed(body)
    # Only a frame that ends within its own stride of the cylinder can hit, and few do.
    clear = squared_distance(path, place).sqrt_().sub_(speed, alpha=1 / states.character.control_hz)
    (frames,) = (clear.flatten() <= _RADIUS).nonzero(as_tuple=True)
    frames = frames[frames % clear.shape[-1] > 0]
    points, centre = path.flatten(0, -2), place.expand(*clear.shape, 2).flatten(0, -2)[frames]
    start, stride = points[frames - 1], points[frames] - points[frames - 1]
    start[:, :2] -= centre
    nearest = start + (-dot(start, stride) / dot(stride, stride).clamp_min(1e-12)).clamp(0, 1)[:, None] * stride

    def inside(point: Tensor) -> Tensor:
        return (dot(point, point) <= _RADIUS**2) & (point[:, 2] <= _HEIGHT)

    worth = (inside(nearest) & ~inside(start)) * -(-0.1 * speed.flatten()[frames]).expm1()
    return clear.flatten().zero_().index_copy_(0, frames, worth).view(clear.shape)


class _Combat(ZeroShotTask):
    goal_names = ("x", "y")

    def draw(self, generator: torch.Generator | None = None) -> Tensor:
        return draw_place((1.0, 2.0), math.pi / 2, generator)

    def distance(self, states: States, goal: Tensor) -> Tensor:
        return torch.stack([squared_distance(states.position(body), goal) for body in self.bodies]).amin(0).sqrt()

    def markers(self, states: States, goal: Tensor) -> list[Marker]:
        return [post(goal, _HEIGHT, _RADIUS, RED)]


@dataclass
class Attack(_Combat):
    """Strike as fast as possible with `body`. Max fitness counts the best hit, and Sum all of them.

    A frame earns 1 − exp(−0.1·speed) as the body enters a vertical cylinder 0.2 m wide, even if it passes right through
    between two frames. The cylinder is no obstacle, so a foot that strides through it also hits.

    The paper writes a sum, but its scores are those of single hits, so the default is Max. The cylinder's height of
    1.8 m is our choice. So is a random opponent's place, 1 to 2 m away and within 90°.

    `ZeroShotTask` describes `fitness`.

    Examples:
        >>> solution = zero_shot(skills, pool, Attack("right_foot"), goal=[1.0, 0.0])
    """

    body: str = "sword"
    fitness: str = "max"

    def __post_init__(self) -> None:
        self.bodies = (self.body,)

    def reward(self, states: States, goal: Tensor) -> Tensor:
        return hits(states, self.body, goal)


@dataclass
class ComboAttack(_Combat):
    """Strike with two different ones of `bodies`: the geometric mean of the best hits so far of the two best.

    A hit is as in `Attack`. The whole of this reward is our choice.

    `ZeroShotTask` describes `fitness`.

    Examples:
        >>> solution = zero_shot(skills, pool, ComboAttack(["left_hand", "right_foot"]), goal=[1.0, 0.0])
    """

    bodies: Sequence[str] = ("sword", "shield", "right_foot")
    fitness: str = "max"

    def __post_init__(self) -> None:
        if len(self.bodies) < 2 or len(set(self.bodies)) < len(self.bodies):
            raise InputError(f"task.bodies={list(self.bodies)}: name two or more different bodies.")

    def reward(self, states: States, goal: Tensor) -> Tensor:
        return _mean_of_best_two([hits(states, body, goal).cummax(-1).values for body in self.bodies])

    def score(self, states: States, goal: Tensor, alive: Tensor | None = None) -> Tensor:
        if self.fitness != "max":
            return super().score(states, goal, alive)
        # The reward never falls, so only its last value matters.
        struck = (hits(states, body, goal) for body in self.bodies)
        return _mean_of_best_two([(each if alive is None else each * alive).amax(-1) for each in struck])


def _mean_of_best_two(worths: list[Tensor]) -> Tensor:
    return torch.stack(worths).topk(2, dim=0).values.prod(0).sqrt()
