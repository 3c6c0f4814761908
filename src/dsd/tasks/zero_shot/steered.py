"""What the viewer's keys ask for."""

from torch import Tensor

from dsd.geometry import turn
from dsd.tasks.formulas import dot, unit
from dsd.tasks.markers import Marker, arrow
from dsd.tasks.states import States
from dsd.tasks.zero_shot.base import ZeroShotTask

_UPRIGHT = 0.85  # of the root's standing height. Lower costs, as a model may know how to lie and crawl


def unrest(velocity: Tensor) -> Tensor:
    """Return the root's speed plus the mean angular speed, of velocities `[..., 6 + num_dofs]`."""
    return velocity[..., :3].norm(dim=-1) + velocity[..., 3:].abs().mean(-1)


class Go(ZeroShotTask):
    """Move upright at a velocity over the ground, facing that way. With no velocity, stand still."""

    goal_names = ("velocity_x", "velocity_y")

    def relative(self, goal: Tensor, origin: Tensor, heading: Tensor) -> Tensor:
        return turn(goal, -heading)

    def reward(self, states: States, goal: Tensor) -> Tensor:
        stoop = 5 * (_UPRIGHT - states.root[..., 2] / states.character.standing_pose[2]).clamp_min(0)
        if not goal.any():
            return -unrest(states.velocity) - stoop
        miss = (states.root_velocity[..., :2] - goal).norm(dim=-1) / goal.norm(dim=-1).clamp_min(1)
        return dot(states.facing, unit(goal)) - miss - stoop

    def markers(self, states: States, goal: Tensor) -> list[Marker]:
        return arrow(states.root[..., :2], unit(goal)) if goal.any() else []
