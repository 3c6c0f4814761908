"""Striking an opponent, which is a vertical cylinder at a place."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from dsd.errors import InputError
from dsd.tasks.formulas import squared_distance
from dsd.tasks.markers import RED, Marker, post
from dsd.tasks.states import States
from dsd.tasks.zero_shot.base import ZeroShotTask, draw_place

_RADIUS, _HEIGHT = 0.1, 1.8


def hits(states: States, body: str, place: Tensor) -> Tensor:
    """Return 1 − exp(−0.1·speed) `[..., T]` where a body crosses into the cylinder at `place`, and 0 elsewhere.

    The body moves in a straight line between frames, so one that passes right through in a single step also hits.
    """
    path = states.position(body)
    gap = path[..., :2] - place
    start, stride = gap[..., :-1, :], gap.diff(dim=-2)
    along = (-(start * stride).sum(-1) / stride.square().sum(-1).clamp_min(1e-12)).clamp(0, 1)
    nearest = (start + along[..., None] * stride).square().sum(-1)
    height = path[..., :-1, 2].lerp(path[..., 1:, 2], along)
    outside = (start.square().sum(-1) > _RADIUS**2) | (path[..., :-1, 2] > _HEIGHT)
    crossing = torch.nn.functional.pad(outside & (nearest <= _RADIUS**2) & (height <= _HEIGHT), (1, 0))
    return crossing * (1 - (-0.1 * states.speed(body)).exp())


class _Combat(ZeroShotTask):
    goal_names = ("x", "y")

    def draw(self, generator: torch.Generator | None = None) -> Tensor:
        return draw_place((1.0, 2.0), math.pi / 2, generator)

    def markers(self, states: States, goal: Tensor) -> list[Marker]:
        return [post(goal, _HEIGHT, _RADIUS, RED)]


@dataclass
class Attack(_Combat):
    """Strike as fast as possible with `body`. Max fitness counts the best hit, and Sum all of them."""

    body: str = "sword"
    fitness: str = "max"

    def __post_init__(self) -> None:
        self.bodies = (self.body,)

    def distance(self, states: States, goal: Tensor) -> Tensor:
        return squared_distance(states.position(self.body), goal).sqrt()

    def reward(self, states: States, goal: Tensor) -> Tensor:
        return hits(states, self.body, goal)


@dataclass
class ComboAttack(_Combat):
    """Strike with two different ones of `bodies`: the geometric mean of the best hits so far of the two best."""

    bodies: Sequence[str] = ("sword", "shield", "right_foot")
    fitness: str = "max"

    def __post_init__(self) -> None:
        if len(self.bodies) < 2 or len(set(self.bodies)) < len(self.bodies):
            raise InputError(f"task.bodies={list(self.bodies)}: name two or more different bodies.")

    def reward(self, states: States, goal: Tensor) -> Tensor:
        best = torch.stack([hits(states, body, goal).cummax(-1).values for body in self.bodies])
        return best.topk(2, dim=0).values.prod(0).sqrt()
