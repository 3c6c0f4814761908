"""What a tracker senses and is asked in one step, on any ground."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from dsd.features.columns import Columns, size_of
from dsd.features.frames import Ground, levelled
from dsd.features.onboard import OnboardState
from dsd.features.physical import Levels, PhysicalState
from dsd.references.base import Cue, MotionReference

_RELIEF_SCALE = 10.0  # for each metre


class Guidance(NamedTuple):
    """One step of `n` characters. The ground's doing is kept apart, so that the rest looks as it would on the flat."""

    state: Tensor
    cursor: Tensor
    """With any plans made that were due."""
    following: Tensor
    """The cursor a step later."""
    cue: Cue
    memory: Tensor
    """The footing's own, for the next step."""
    relief: Tensor | None = None
    """`[n, relief_dim]`: how the ground differs from a level floor, in numbers of about 1 or less."""
    action: Tensor | float = 0.0
    root_step: Tensor | float = 0.0
    """What the ground adds to the cue's PD targets, and to its root's step."""


class Footing(nn.Module):
    """Leaves the reference as it is, and counts heights from the ground. A blind policy gets one level for them all.

    Each character has a `memory` `[memory_dim]`, which is all zeros when an episode begins.
    """

    memory_dim = 0
    _unseen: Tensor

    def __init__(self, physical: PhysicalState) -> None:
        super().__init__()
        self.physical, self.size = physical, size_of(physical.features)
        self.relief_dim = 4 * len(physical.bodies[0])
        self.register_buffer("_unseen", _unseen(physical) * (self.size / _RELIEF_SCALE), persistent=False)

    def forward(
        self,
        reference: MotionReference,
        cursor: Tensor,
        drift: Tensor,
        frame: Tensor,
        ground: Ground | None,
        memory: Tensor,
        last: Tensor,
        told: Tensor | None = None,
    ) -> Guidance:
        """`last` and `told` are for `OnboardState.after`."""
        physical, relief = self.physical, None
        points = physical.points(frame)
        levels = ground and points.levels(frame, ground)
        if levels:
            root = levels.root[:, None]
            relief = (levels.corners.flatten(1) - root) * (_RELIEF_SCALE / self.size)
            levels = Levels(levels.root, root[..., None], root) if isinstance(physical, OnboardState) else levels
        state = physical.above(frame, points, levels)
        state = physical.after(state, last, told) if isinstance(physical, OnboardState) else state
        cursor = reference.plan(cursor, state)
        return Guidance(state, cursor, reference.advance(cursor), reference.cue(cursor), memory, relief)

    def judged(self, states: Tensor, reliefs: Tensor) -> Tensor:
        """Return states `[..., dim]` for a cost: with the feet's heights counted from the ground under each."""
        return states - reliefs @ self._unseen if isinstance(self.physical, OnboardState) else states

    def level(self, memory: Tensor, ground: Ground | None) -> Ground | None:
        """Return the ground that the roots' heights count from, after the step that left this `memory`."""
        return ground

    def placed(self, reference: MotionReference, cursor: Tensor, frames: Tensor, ground: Ground) -> Tensor:
        """Return the reference's `frames`, whose heights count from 0, as they would be on the ground."""
        return levelled(frames, ground, 1)


def _unseen(physical: PhysicalState) -> Tensor:
    """Return `[corners, dim]` how a state changes as each sole's corners are raised, with the joints as they are."""
    feet, keys = physical.bodies[0], physical.features.character.key_bodies.tolist()
    table = torch.zeros(len(feet), 4, physical.dim, device=physical.sole_corners.device)
    for index, foot in enumerate(feet):
        first = sum(physical.sizes[:3]) + 8 * index
        table[index, :, first : first + 8] = torch.eye(4, device=table.device).repeat(1, 2)
        if foot in keys:
            table[index, :, Columns.of(physical.features).keys[2, keys.index(foot)]] = 0.25
    return table.flatten(0, 1)
