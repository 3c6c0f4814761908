"""What a hierarchical task is."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from dsd.characters.character import USUAL_HZ, Character
from dsd.errors import InputError
from dsd.sim import State
from dsd.tasks.checks import require_bodies
from dsd.tasks.markers import Marker
from dsd.tasks.states import States

Goal = dict[str, Tensor]
"""All that a task knows about a round, each entry with the leading shape of the states.

The environment adds `age`, the control steps that the round has had, and `length`, those that it will have. Entries
whose name starts with `_` are working memory, which is not recorded.
"""

SUCCESSFUL_SHARE = 0.7  # of rollouts, for a model to count as having a skill
HOVER_SPEED = 9.81 / USUAL_HZ / 2  # upward, which leaves a driven actor at the same height after a step


class Drive(NamedTuple):
    """What to do with a further actor in a step: put it in `state` where `mask` `[N]` holds, and its PD `targets`.

    Examples:
        >>> nowhere = torch.zeros(4, dtype=torch.bool)  # what a task's `drive` may return, to leave an actor alone
        >>> drives = [Drive(nowhere, skills.simulator(4).read(), targets=torch.zeros(4, 28))]
    """

    mask: Tensor
    state: State
    targets: Tensor


class Outcome(NamedTuple):
    """What a control step did. Forces are between actors, in newtons, averaged over the step.

    `before` and `after` are the character's states, `fallen` `[N]` is whether it fell, and `actors` are the others'
    states.

    Examples:
        >>> class Climbing(Steering):
        ...     def update(self, goal, outcome):
        ...         return {"rise": outcome.after.root[..., 2] - outcome.before.root[..., 2]}
    """

    before: States
    after: States
    fallen: Tensor
    force: Tensor
    """`[N, B, 3]`, on each of the character's bodies."""
    actors: list[State]
    actor_forces: list[Tensor]
    """`[N, 3]` for each further actor, on all of its bodies together."""


class HierarchicalTask:
    """An episode is a series of rounds, each with a goal of its own. A task keeps no state: that is all in the goal.

    A subclass writes `draw`, `observe` and `reward`. It may also set `actors` and move them in `drive`, read contacts
    and remember in `update`, and give `figures` for the report and `markers` for pictures. The goal is saved with a
    run, which is why one resumes exactly.

    Examples:
        >>> class Tall(HierarchicalTask):
        ...     def draw(self, states, generator):
        ...         return {"height": torch.full_like(states.heading, 1.0)}
        ...     def observe(self, states, goal):
        ...         return goal["height"][..., None]
        ...     def reward(self, states, goal):
        ...         return (states.root[..., 2] / goal["height"]).clamp_max(1)
        >>> played = perform(skills, lambda *_: skills.sample_latents(2), Tall(), 2, seconds=1)
    """

    round_seconds: tuple[float, float] | None = None
    """The shortest and the longest round, or None for one round an episode."""
    bodies: Sequence[str] = ()
    """The bodies that the character must have."""
    penalty: float = 0.0
    """The most that it takes away step after step. Training pays that back to the living, or falling would pay."""
    actors: Sequence[Character] = ()
    """Further actors in the scene, which `drive` moves."""
    _timed_in_steps = False

    def check(self, character: Character) -> None:
        """Refuse a character that cannot do the task."""
        require_bodies(self, character, self.bodies)
        if self._timed_in_steps and character.control_hz != USUAL_HZ:
            raise InputError(
                f"The task {type(self).__name__} is timed for control at {USUAL_HZ} Hz, and these skills have "
                f"control_hz={character.control_hz}."
            )

    def draw(self, states: States, generator: torch.Generator) -> Goal:
        """Return a new goal for each of the characters `[N]`."""
        raise NotImplementedError

    def observe(self, states: States, goal: Goal) -> Tensor:
        """Return the goal `[..., G]` as the high-level policy sees it."""
        raise NotImplementedError

    def reward(self, states: States, goal: Goal) -> Tensor:
        """Return the reward `[...]` for the step that led to `states` and `goal`."""
        raise NotImplementedError

    def drive(self, states: States, goal: Goal) -> list[Drive]:
        """Say, before a step, what each of `actors` does in it."""
        return []

    def update(self, goal: Goal, outcome: Outcome) -> Goal:
        """Return the entries of `goal` that a step has changed. `age` already counts that step."""
        return {}

    def full_return(self, steps: int) -> float:
        """Return what an episode's summed reward is divided by, so that a perfect one has 1."""
        return steps

    def figures(self, states: States, goal: Goal, alive: Tensor) -> dict[str, float]:
        """Describe episodes `[E, T]`. Only steps where `alive` holds count: those up to a fall, and that one."""
        return {}

    def markers(self, states: States, goal: Goal) -> list[Marker]:
        """Return what to draw beside the character."""
        return []
