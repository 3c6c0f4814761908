"""Steering, Location and Velocity."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from dsd.errors import InputError
from dsd.geometry import rotate, turn
from dsd.tasks.checks import require_ranges
from dsd.tasks.formulas import decay_, dot, squared_distance, travel, unit
from dsd.tasks.hierarchical.base import Goal, HierarchicalTask, Outcome
from dsd.tasks.markers import Marker, arrow, post
from dsd.tasks.states import States, direction, uniform

_ROUND_SECONDS = (10 / 3, 20 / 3)  # ASE's 100 to 200 control steps
_AT_REST, _SMOOTHING_SECONDS, _FASTEST = 0.4, 1 / 3, 10


def any_direction(states: States, generator: torch.Generator) -> Tensor:
    return direction(uniform((-math.pi, math.pi), states.heading.shape, generator))


@dataclass
class Steering(HierarchicalTask):
    """Go in a given direction d at `speed`, facing that way.

    A step earns 0.7·exp(−0.25(speed − d·v)²) + 0.3·d·h. Any direction may be drawn, anew after `round_seconds`, which
    are ASE's.

    Examples:
        >>> played = perform(skills, lambda *_: skills.sample_latents(2), Steering(speed=1.0), 2, seconds=1)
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
class Velocity(HierarchicalTask):
    """Follow a joystick: a velocity `ahead` and to the `left`, in m/s, and a rate of `turning` left, in rad/s.

    This task is not the paper's. Each of the three is drawn from its range, or with a chance of 40% is 0. A step earns
    0.7·exp(−2·e²) + 0.3·exp(−2·w²), where e and w are the errors of the velocity and of the turning. Those are smoothed
    over a third of a second, since hips sway within a stride.

    A command lasts for `round_seconds`.

    Examples:
        >>> played = perform(skills, lambda *_: skills.sample_latents(2), Velocity(ahead=(0.0, 1.0)), 2, seconds=1)
    """

    ahead: tuple[float, float] = (-0.6, 2.0)
    left: tuple[float, float] = (-0.4, 0.4)
    turning: tuple[float, float] = (-1.0, 1.0)
    round_seconds: tuple[float, float] = _ROUND_SECONDS

    def __post_init__(self) -> None:
        require_ranges(round_seconds=self.round_seconds)
        for key in "ahead", "left", "turning":
            if not -_FASTEST <= getattr(self, key)[0] <= 0 <= getattr(self, key)[1] <= _FASTEST:
                raise InputError(
                    f"task.{key}={list(getattr(self, key))}: must be a range that holds 0, within ±{_FASTEST}."
                )

    def commands(self, count: int, generator: torch.Generator | None) -> Tensor:
        """Draw `[count, 3]`."""
        drawn = torch.stack([uniform(own, (count,), generator) for own in (self.ahead, self.left, self.turning)], 1)
        return drawn * (uniform((0, 1), (count, 3), generator) > _AT_REST)

    def draw(self, states: States, generator: torch.Generator) -> Goal:
        return {"command": self.commands(len(states.heading), generator), "velocity": _rates(states)}

    def update(self, goal: Goal, outcome: Outcome) -> Goal:
        share = 1 / (_SMOOTHING_SECONDS * outcome.after.character.control_hz)
        return {"velocity": goal["velocity"].lerp(_rates(outcome.after), share)}

    def observe(self, states: States, goal: Goal) -> Tensor:
        return goal["command"]

    def reward(self, states: States, goal: Goal) -> Tensor:
        squares = (goal["velocity"] - goal["command"]).square()
        return 0.7 * decay_(squares[..., :2].sum(-1), 2) + 0.3 * decay_(squares[..., 2], 2)

    def figures(self, states: States, goal: Goal, alive: Tensor) -> dict[str, float]:
        errors = (goal["velocity"] - goal["command"])[alive]
        return {
            "velocity_error_m_per_s": float(errors[:, :2].norm(dim=1).mean()),
            "turning_error_rad_per_s": float(errors[:, 2].abs().mean()),
        }

    def markers(self, states: States, goal: Goal) -> list[Marker]:
        return arrow(states.root[..., :2], turn(goal["command"][..., :2], states.heading))


def _rates(states: States) -> Tensor:
    turning = rotate(states.pose[..., 3:7], states.velocity[..., 3:6])[..., 2:]
    return torch.cat([turn(states.root_velocity[..., :2], -states.heading), turning], -1)


@dataclass
class Location(HierarchicalTask):
    """Go to a place that is `distance` away in any direction, facing it.

    A step earns 0.7·exp(−0.25·r²) + 0.3·max(0, d·h), where r is the distance left and d the direction to the place.
    `distance` and `round_seconds`, after which a new place is drawn, are our choices.

    Examples:
        >>> played = perform(skills, lambda *_: skills.sample_latents(2), Location(distance=(1.0, 2.0)), 2, seconds=1)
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
