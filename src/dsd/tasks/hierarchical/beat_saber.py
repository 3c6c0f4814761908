"""Beat Saber."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from dsd.characters.character import USUAL_HZ
from dsd.characters.mjcf import parse_character
from dsd.geometry import rotate, turn, yaw_quat
from dsd.sim import State
from dsd.tasks.checks import require_positive, require_ranges
from dsd.tasks.hierarchical.base import HOVER_SPEED, Drive, Goal, HierarchicalTask, Outcome
from dsd.tasks.markers import ORANGE, Marker, at_height
from dsd.tasks.states import States, direction, uniform

_BLOCK = """<mujoco><worldbody><body name="block"><freejoint/>
<geom type="box" size="0.15 0.15 0.15" mass="0.2"/></body></worldbody></mujoco>"""
# In control steps from the start of a round. The block is at the hit point at `_ARRIVAL`.
_SLASH, _OPENS, _ARRIVAL, _CLOSES, _ROUND = 21, 30, 36, 42, 60
_TOUCH = 0.01  # newtons
_CUTTING_SPEED = 1.0  # of the sword's tip; a slower blade only knocks the block away


@dataclass
class BeatSaber(HierarchicalTask):
    """Cut a block every 2 s, as it flies at `speed` through a hit point.

    That point is `reach` ahead of where the character was as the round began, up to `width` to a side, at `height`.
    The block is a cube of 0.3 m, and is there 1.2 s into the round. It is cut if the first thing to touch it is the
    sword, between 1.0 and 1.4 s, with the tip moving at 1 m/s or more. The blocks and the times are our choices.

    A step earns, within 0 to 1:

    - until 0.7 s (recover), 10 times the tip's retreat from the hit point;
    - from then until 1.4 s (slash), 15 times its approach;
    - from a cut until the round ends (hit), 0.3 times the tip's speed at the cut;
    - once at 1.4 s if there was no cut (miss), exp(−2·e), where e is the time between 1.2 s and the moment at which the
      tip was nearest to the hit point.

    Examples:
        >>> armed = SkillModel.load("sword_shield")
        >>> played = perform(armed, lambda *_: armed.sample_latents(2), BeatSaber(speed=2.0), 2, seconds=1)
    """

    speed: float = 3.0
    reach: float = 0.9
    width: float = 0.4
    height: tuple[float, float] = (0.9, 1.4)

    bodies = ("sword", "right_hand")
    _timed_in_steps = True
    round_seconds = (_ROUND / USUAL_HZ, _ROUND / USUAL_HZ)

    def __post_init__(self) -> None:
        require_positive(speed=self.speed)
        require_ranges(height=self.height)
        self.actors = [parse_character(_BLOCK, "block")]

    def _flying(self, hit_point: Tensor, course: Tensor, age: Tensor) -> State:
        velocity = at_height(self.speed * direction(course), 0.0)
        place = hit_point + velocity * ((age - _ARRIVAL) / USUAL_HZ)[:, None]
        motion = torch.cat([at_height(velocity[:, :2], HOVER_SPEED), torch.zeros_like(velocity)], -1)
        return State(torch.cat([place, yaw_quat(course)], -1), motion)

    def draw(self, states: States, generator: torch.Generator) -> Goal:
        shape, zero = states.heading.shape, torch.zeros_like(states.heading)
        offset = torch.stack([zero + self.reach, uniform((-self.width, self.width), shape, generator)], -1)
        place = states.root[:, :2] + turn(offset, states.heading)
        hit_point, course = at_height(place, uniform(self.height, shape, generator)), states.heading + math.pi
        block = self._flying(hit_point, course, zero)
        return {
            "hit_point": hit_point,
            "course": course,
            "block": block.pose,
            "block_velocity": at_height(block.velocity[:, :2], 0.0),
            "touched": zero.bool(),
            "nearest": zero + math.inf,
            **dict.fromkeys(("approach", "nearest_age", "cut_speed", "cut_age"), zero),
        }

    def drive(self, states: States, goal: Goal) -> list[Drive]:
        flying = self._flying(goal["hit_point"], goal["course"], goal["age"])
        return [Drive(~goal["touched"], flying, flying.pose[:, :0])]

    def update(self, goal: Goal, outcome: Outcome) -> Goal:
        before, tip, age = outcome.before.position("sword"), outcome.after.position("sword"), goal["age"]
        distance, speed = (tip - goal["hit_point"]).norm(dim=-1), (tip - before).norm(dim=-1) * USUAL_HZ
        on_sword = outcome.force[:, outcome.after.character.body_index("sword")].norm(dim=-1) > _TOUCH
        cut = on_sword & ~goal["touched"] & (speed >= _CUTTING_SPEED) & (age >= _OPENS) & (age <= _CLOSES)
        touched, nearer = goal["touched"] | (outcome.actor_forces[0].norm(dim=-1) > _TOUCH), distance < goal["nearest"]
        block = outcome.actors[0]
        return {
            "block": block.pose,
            "block_velocity": torch.where(touched[:, None], block.velocity[:, :3], goal["block_velocity"]),
            "touched": touched,
            "approach": (before - goal["hit_point"]).norm(dim=-1) - distance,
            "nearest": torch.where(nearer, distance, goal["nearest"]),
            "nearest_age": torch.where(nearer, age, goal["nearest_age"]),
            "cut_speed": torch.where(cut, speed, goal["cut_speed"]),
            "cut_age": torch.where(cut, age, goal["cut_age"]),
        }

    def observe(self, states: States, goal: Goal) -> Tensor:
        points = goal["hit_point"], states.position("sword"), states.position("right_hand")
        times = torch.stack([_OPENS - goal["age"], _CLOSES - goal["age"]], -1) / USUAL_HZ
        block = (
            states.local(goal["block"][..., :3]),
            turn(goal["block_velocity"] - states.root_velocity, -states.heading),
        )
        return torch.cat([*block, *map(states.local, points), times], -1)

    def reward(self, states: States, goal: Goal) -> Tensor:
        age, cut = goal["age"], goal["cut_speed"] > 0
        recover = (age < _SLASH) * (-10 * goal["approach"]).clamp(0, 1)
        slash = ((age >= _SLASH) & (age < _CLOSES)) * (15 * goal["approach"]).clamp(0, 1)
        miss = (age == _CLOSES) * (-2 * (goal["nearest_age"] - _ARRIVAL).abs() / USUAL_HZ).exp()
        return torch.where(cut, (0.3 * goal["cut_speed"]).clamp(0, 1), recover + slash + miss)

    def figures(self, states: States, goal: Goal, alive: Tensor) -> dict[str, float]:
        cuts = alive & (goal["cut_age"] == goal["age"])
        return {
            "cut_share": float(cuts.sum(-1).float().mean() / math.ceil(alive.shape[-1] / _ROUND)),
            "cut_speed_m_per_s": float(goal["cut_speed"][cuts].mean()),
        }

    def markers(self, states: States, goal: Goal) -> list[Marker]:
        """The hit point, and the block as two halves, which part once it is cut."""
        pose, corners = goal["block"][..., None, :], self.actors[0].shapes[0].points.to(goal["block"])
        gap = (0.03 * (goal["age"] - goal["cut_age"]) * (goal["cut_speed"] > 0))[..., None, None]
        up = corners.new_tensor([0.0, 0.0, 1.0])
        halves = [corners * (1 - up / 2) + side * up * (0.075 + gap) for side in (-1, 1)]
        block = [Marker(pose[..., :3] + rotate(pose[..., 3:], half), 0.0, ORANGE) for half in halves]
        return [*block, Marker(goal["hit_point"][..., None, :], 0.04)]
