"""Clips as tables for a tracker to follow."""

from collections.abc import Sequence

import torch
from torch import Tensor

from dsd.features.columns import Columns
from dsd.features.physical import PhysicalState
from dsd.features.targets import Targets, drift_kept, pick, targets_through
from dsd.features.twisting import trust
from dsd.models.tracking_policy import AHEAD
from dsd.motion import Clip
from dsd.motion.floor import may_touch

_LEEWAY = 1.0  # seconds by which a character may be early or late on the floor
_PIECE = 2**12


class Script:
    """Every frame of `clips`, which are at the control rate, in turn. A clip stays in its last frame."""

    def __init__(self, clips: Sequence[Clip], physical: PhysicalState, device: torch.device) -> None:
        self.features, self.pose = physical.features, torch.cat([clip.pose for clip in clips]).to(device)
        lengths = torch.tensor([len(clip.pose) for clip in clips], device=device)
        self.firsts, rows = lengths.cumsum(0) - lengths, torch.arange(len(self.pose), device=device)
        self.last = (self.firsts + lengths - 1).repeat_interleave(lengths)
        """`[M]`: the row at which each row's clip ends."""
        self._before = (rows - 1).maximum(self.firsts.repeat_interleave(lengths))
        self.tables = targets_through(physical, self.pose, self._before, rows, self.later(rows, 1))
        self.allowed = torch.cat([may_touch(clip, _LEEWAY) for clip in clips]).to(device)
        """`[M, B]`: the bodies that may touch the floor."""
        character, coarse = self.features.character, int(Columns.of(self.features).spin[-1]) + 1
        lowest = torch.cat(
            [character.clearance(character.kinematics(part)).amin(1) for part in self.pose.split(_PIECE)]
        )
        self._lift, self._coarse = (-lowest).clamp_min(0), self.tables.state[:, :coarse].contiguous()

    def later(self, rows: Tensor, steps: int | Tensor) -> Tensor:
        return (rows + steps).minimum(self.last[rows])

    def frames(self, rows: Tensor) -> Tensor:
        """Return frames `[n, ·]` to start from, lifted out of the floor."""
        before, pose, after = self._before[rows], self.pose[rows], self.later(rows, 1)
        seconds = (after - before).clamp_min(1)[:, None] / self.features.character.control_hz
        pose[:, 2] += self._lift[rows]
        return self.features.frame(pose, self.features.character.velocity(self.pose[before], self.pose[after], seconds))

    def goals(self, rows: Tensor) -> Tensor:
        """Return what a `TrackingPolicy` is shown `[..., ·]` of the frames after `rows`."""
        following = pick(self.tables.state[:, : self.features.dim], self.later(rows, 1))
        return torch.cat([following, *(pick(self._coarse, self.later(rows, steps)) for steps in AHEAD)], -1)

    def course(self, rows: Tensor) -> Targets:
        """Return the course through `rows` `[steps + 1, n]`."""
        state, root_step, action = self.tables
        return Targets(pick(state, rows), pick(root_step, rows[:-1]), pick(action, rows[:-1]))

    def carriers(self, course: Targets) -> Tensor:
        """Return the matrices `[steps, n, 3, 6]` for `drifted`. They are right to the first order."""
        trusted = trust(course.state, self.features.vectors)[..., 0]
        (ahead, left, turned), trusted = course.root_step.unbind(-1), trusted[:-1].minimum(trusted[1:])
        cos, sin, zero = turned.cos(), turned.sin(), torch.zeros_like(turned)
        kept = drift_kept(self.features.character)
        rows = [
            [kept * cos, kept * sin, sin * ahead - cos * left, trusted * cos, trusted * sin, zero],
            [-kept * sin, kept * cos, cos * ahead + sin * left, -trusted * sin, trusted * cos, zero],
            [zero, zero, zero + kept, zero, zero, trusted],
        ]
        return torch.stack([torch.stack(row, -1) for row in rows], -2)


def drifted(drift: Tensor, carrier: Tensor, shortfall: Tensor) -> Tensor:
    """Return where a clip's root is `[n, 3]` from the character's, ahead, to the left and in heading, a step later.

    `shortfall` is the clip's root step less the character's. What is further past counts for less.
    """
    return (carrier * torch.cat([drift, shortfall], 1)[:, None]).sum(2)
