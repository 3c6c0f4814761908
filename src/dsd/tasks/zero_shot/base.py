"""What a zero-shot task is, and the Sum and Max fitness."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from dsd.characters import Character
from dsd.errors import InputError
from dsd.geometry import turn
from dsd.tasks.checks import require_bodies
from dsd.tasks.markers import Marker, post
from dsd.tasks.states import States, direction, uniform


class ZeroShotTask:
    """Scores trajectories that start at the origin and face +X, for a goal `[G]`.

    A subclass writes `reward`, and sets `fitness` and `goal_names`. It writes `draw` for random goals, `distance` if
    the task is about getting somewhere, and `relative` if its goal has a direction but is no place.

    Examples:
        >>> class Fast(ZeroShotTask):
        ...     def reward(self, states, goal):
        ...         return states.root_velocity[..., 0]
        >>> solution = zero_shot(skills, pool, Fast())
    """

    fitness: str = "sum"
    """`sum`: the mean reward over a trajectory's frames. `max`: the highest."""
    goal_names: Sequence[str] = ()
    """What each number of a goal means. A goal that starts with `x` and `y` is a place: it is drawn as a post, and
    replanning turns it into the character's frame."""
    bodies: Sequence[str] = ()
    """The bodies that the character must have."""

    def reward(self, states: States, goal: Tensor) -> Tensor:
        """Return the reward `[..., T]` at each frame."""
        raise NotImplementedError

    def draw(self, generator: torch.Generator | None = None) -> Tensor:
        """Return a random goal."""
        if self.goal_names:
            raise InputError(f"The task {type(self).__name__} draws no goals. Give goal=[{','.join(self.goal_names)}].")
        return torch.empty(0)

    def check(self, character: Character) -> None:
        """Refuse a character that cannot do the task."""
        if self.fitness not in ("sum", "max"):
            raise InputError(f"task.fitness={self.fitness}: choose sum or max.")
        require_bodies(self, character, self.bodies)

    def read_goal(self, goal: Tensor | Sequence[float] | float) -> Tensor:
        """Return a goal as it was given by a user, checked."""
        try:
            values = torch.as_tensor(goal, dtype=torch.float32, device="cpu")
        except (TypeError, ValueError, RuntimeError):
            values = torch.tensor(math.nan)
        if values.dim() > 1 or values.numel() != len(self.goal_names) or not values.isfinite().all():
            wanted = f"goal=[{','.join(self.goal_names)}], in numbers" if self.goal_names else "no goal"
            shown = goal.tolist() if isinstance(goal, Tensor) else goal
            raise InputError(f"goal={shown}: the task {type(self).__name__} takes {wanted}.")
        return values.view(-1)

    @property
    def _has_place(self) -> bool:
        return tuple(self.goal_names[:2]) == ("x", "y")

    def relative(self, goal: Tensor, origin: Tensor, heading: Tensor) -> Tensor:
        """Return a goal as it is seen from the place `origin` `[2]` with a heading."""
        return torch.cat([turn(goal[:2] - origin, -heading), goal[2:]]) if self._has_place else goal

    def distance(self, states: States, goal: Tensor) -> Tensor | None:
        """Return how far `[..., T]` each frame is from the place of the goal, in a task that is about getting there.

        It guides a search where nothing scores, and replanning while the place is out of reach.
        """
        return None

    def markers(self, states: States, goal: Tensor) -> list[Marker]:
        """Return what to draw beside the character, for goals `[..., T, G]`."""
        return [post(goal[..., :2])] if self._has_place else []

    def score(self, states: States, goal: Tensor, alive: Tensor | None = None) -> Tensor:
        """Return the fitness `[...]` of trajectories. Frames where `alive` `[..., T]` is false score nothing.

        Under Sum they count as 0, or as the trajectory's lowest reward if that is less, so that a fall never pays.
        """
        reward = self.reward(states, goal)
        if not isinstance(reward, Tensor) or reward.shape != states.pose.shape[:-1]:
            found = f"the shape {list(reward.shape)}" if isinstance(reward, Tensor) else type(reward).__name__
            raise InputError(
                f"The reward of {type(self).__name__} returned {found}. It must return a tensor with one number for "
                f"each frame, here {list(states.pose.shape[:-1])}."
            )
        reward = reward.float()
        if alive is not None:
            lowest = torch.where(alive, reward, 0).amin(-1, keepdim=True)
            reward = torch.where(alive, reward, lowest)
        return reward.mean(-1) if self.fitness == "sum" else reward.amax(-1)


@dataclass
class Custom(ZeroShotTask):
    """A task made of a function `(states, goal) -> reward [..., T]`.

    `ZeroShotTask` describes `fitness` and `goal_names`.

    Examples:
        >>> hand_up = Custom(lambda states, goal: states.position("left_hand")[..., 2], fitness="max")
        >>> solution = zero_shot(skills, pool, hand_up)
    """

    function: Callable[[States, Tensor], Tensor]
    fitness: str = "sum"
    goal_names: Sequence[str] = ()

    def reward(self, states: States, goal: Tensor) -> Tensor:
        return self.function(states, goal)


def draw_place(distance: tuple[float, float], spread: float, generator: torch.Generator | None) -> Tensor:
    """Draw a place `[2]` on the floor, up to `spread` radians to either side of +X."""
    return uniform(distance, (), generator) * direction(uniform((-spread, spread), (), generator))
