"""Steering and Location."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from dsd.geometry import turn
from dsd.tasks.checks import require_ranges
from dsd.tasks.formulas import decay_, dot, squared_distance, travel, unit
from dsd.tasks.hierarchical.base import Goal, HierarchicalTask
from dsd.tasks.markers import Marker, arrow, post
from dsd.tasks.states import States, direction, uniform

_ROUND_SECONDS = (10 / 3, 20 / 3)  # ASE's 100 to 200 control steps


def any_direction(states: States, generator: torch.Generator) -> Tensor:
    return direction(uniform((-math.pi, math.pi), states.heading.shape, generator))


@dataclass
class Steering(HierarchicalTask):
    """Go in a given direction d at `speed`, facing that way.

    A step earns 0.7·exp(−0.25(speed − d·v)²) + 0.3·d·h. Any direction may be drawn, anew after `round_seconds`, which
    are ASE's.
    """

    speed: float = 1.5
    round_seconds: tuple[float, float] = _ROUND_SECONDS

    def __post_init__(self) -> None:
        require_ranges(round_seconds=self.round_seconds)

    def draw(self, states: States, generator: torch.Generator) -> Goal:
        return {"direction": any_direction(states, generator)}

    def observe(self, states: States, goal: Goal) -> Tensor:
        return turn(goal["direction"], -states.heading)

    def reward(self, states: States, goal: Goal) -> Tensor:
        return travel(states, goal["direction"], goal["direction"], self.speed)

    def figures(self, states: States, goal: Goal, alive: Tensor) -> dict[str, float]:
        speed_error = (dot(states.root_velocity, goal["direction"]) - self.speed).abs()
        heading_error = dot(states.facing, goal["direction"]).clamp(-1, 1).acos().rad2deg()
        return {
            "speed_error_m_per_s": float(speed_error[alive].mean()),
            "heading_error_degrees": float(heading_error[alive].mean()),
        }

    def markers(self, states: States, goal: Goal) -> list[Marker]:
        return arrow(states.root[..., :2], goal["direction"])


@dataclass
class Location(HierarchicalTask):
    """Go to a place that is `distance` away in any direction, facing it.

    A step earns 0.7·exp(−0.25·r²) + 0.3·max(0, d·h), where r is the distance left and d the direction to the place.
    `distance` and `round_seconds`, after which a new place is drawn, are our choices.
    """

    distance: tuple[float, float] = (1.0, 5.0)
    round_seconds: tuple[float, float] = _ROUND_SECONDS

    def __post_init__(self) -> None:
        require_ranges(distance=self.distance, round_seconds=self.round_seconds)

    def draw(self, states: States, generator: torch.Generator) -> Goal:
        distance = uniform(self.distance, (*states.heading.shape, 1), generator)
        return {"place": states.root[..., :2] + distance * any_direction(states, generator)}

    def observe(self, states: States, goal: Goal) -> Tensor:
        return states.local(goal["place"])

    def reward(self, states: States, goal: Goal) -> Tensor:
        facing = dot(unit(goal["place"] - states.root[..., :2]), states.facing).clamp_min(0)
        return 0.7 * decay_(squared_distance(states.root, goal["place"]), 0.25) + 0.3 * facing

    def figures(self, states: States, goal: Goal, alive: Tensor) -> dict[str, float]:
        distance = squared_distance(states.root, goal["place"]).sqrt()
        return {
            "mean_distance_m": float(distance[alive].mean()),
            "distance_at_round_end_m": float(distance[alive & (goal["age"] == goal["length"])].mean()),
        }

    def markers(self, states: States, goal: Goal) -> list[Marker]:
        return [post(goal["place"])]
