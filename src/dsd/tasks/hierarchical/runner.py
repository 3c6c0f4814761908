"""What Dodging and Shield Bash share: in each round, an opponent runs at the character."""

import math
from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor

from dsd.characters.character import USUAL_HZ
from dsd.characters.mjcf import parse_character
from dsd.geometry import rotate, turn, yaw_quat
from dsd.sim import State
from dsd.tasks.checks import require_positive
from dsd.tasks.hierarchical.base import HOVER_SPEED, Drive, Goal, HierarchicalTask, Outcome
from dsd.tasks.markers import Marker, figure
from dsd.tasks.states import States, direction, uniform

_CYCLE_STEPS = 20  # of its two strides
_HEIGHT = 0.89  # of its root, at which its feet just clear the floor


@dataclass
class RunnerTask(HierarchicalTask):
    """Sends and drives the opponents. `Dodging`, which is public, describes them and these settings."""

    speed: float = 3.0
    distance: float = 4.5
    spread: float = math.pi / 4
    commit_distance: float = 2.0
    knockdown_impulse: float = 20.0
    seconds: float = 2.5

    _timed_in_steps = True

    def __post_init__(self) -> None:
        require_positive(speed=self.speed, distance=self.distance, seconds=self.seconds)
        self.round_seconds = (self.seconds, self.seconds)
        self.actors = [parse_character(Path(__file__).with_name("opponent.xml").read_text("utf-8"), "opponent")]

    def full_return(self, steps: int) -> float:
        """The number of opponents, counting one that the episode's end cuts short."""
        return math.ceil(steps / max(1, round(self.seconds * USUAL_HZ)))

    def _running(self, place: Tensor, course: Tensor, age: Tensor) -> State:
        angles, height = _gait(age), torch.full_like(place[:, :1], _HEIGHT)
        pose = torch.cat([place, height, yaw_quat(course), angles], -1)
        upward, spin = torch.full_like(height, HOVER_SPEED), height.new_zeros(len(age), 3)
        root_velocity = [self.speed * direction(course), upward, spin]
        return State(pose, torch.cat([*root_velocity, (_gait(age + 1) - angles) * USUAL_HZ], -1))

    def draw(self, states: States, generator: torch.Generator) -> Goal:
        bearing = states.heading + uniform((-self.spread, self.spread), states.heading.shape, generator)
        place, zero = states.root[:, :2] + self.distance * direction(bearing), torch.zeros_like(bearing)
        return {
            "opponent": self._running(place, bearing + math.pi, zero).pose,
            "course": bearing + math.pi,
            "committed": zero.bool(),
            "impulse": torch.zeros_like(states.root),
            "down": zero.bool(),
        }

    def drive(self, states: States, goal: Goal) -> list[Drive]:
        running = self._running(goal["opponent"][:, :2], goal["course"], goal["age"])
        targets = torch.where(goal["down"][:, None], _gait(torch.zeros_like(goal["age"])), _gait(goal["age"] + 1))
        return [Drive(~goal["down"], running, targets)]

    def update(self, goal: Goal, outcome: Outcome) -> Goal:
        pose = outcome.actors[0].pose
        gap = outcome.after.root[:, :2] - pose[:, :2]
        committed = goal["committed"] | (gap.norm(dim=-1) <= self.commit_distance) | goal["down"]
        impulse = goal["impulse"] + outcome.actor_forces[0] / USUAL_HZ
        return {
            "opponent": pose,
            "course": torch.where(committed, goal["course"], torch.atan2(gap[:, 1], gap[:, 0])),
            "committed": committed,
            "impulse": impulse,
            "down": goal["down"] | (impulse.norm(dim=-1) >= self.knockdown_impulse),
        }

    def observe(self, states: States, goal: Goal) -> Tensor:
        """The opponent's root position, 6D root rotation and hands and feet, in the character's heading frame."""
        opponent, pose = self.actors[0], goal["opponent"]
        root, axes = (pose[..., :3] - states.root)[..., None, :], torch.eye(3, device=pose.device)[::2]
        vectors = [root, rotate(pose[..., None, 3:7], axes), root + opponent.key_offsets(pose).unflatten(-1, (-1, 3))]
        return turn(torch.cat(vectors, -2), -states.heading[..., None]).flatten(-2)

    def markers(self, states: States, goal: Goal) -> list[Marker]:
        return figure(self.actors[0], goal["opponent"])


def _gait(age: Tensor) -> Tensor:
    """Return the angles `[N, 6]` of the shoulders, and then of each leg's hip and knee. Positive swings backward."""
    phase = age * (2 * math.pi / _CYCLE_STEPS)
    swing, fold = 0.6 * phase.sin(), 0.65 * (phase + 0.5 * math.pi + 0.5).sin()
    return torch.stack([0.2 - swing, 0.2 + swing, swing - 0.25, 0.85 - fold, -swing - 0.25, 0.85 + fold], -1)
