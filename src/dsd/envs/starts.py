"""The states that episodes start from, each with the motion that leads up to it."""

import torch
from torch import Tensor

from dsd.envs.falls import tumbles
from dsd.features import Features
from dsd.features.history import History, Moments
from dsd.motion import MotionLibrary

STANDING = 0
_TUMBLES = 4096
_PIECE = 2**13  # frames prepared at once, which bounds the memory that it takes


class Starts:
    """A table of `moments`: row 0 is the standing pose, and the frames of a motion library follow.

    If the share `fallen` of starts are to be in the middle of a fall, poses for those come last.
    """

    down: Tensor
    """For each row, whether it is a fall or has more than the feet on the floor. Without `fallen`, none is."""

    def __init__(
        self, motions: MotionLibrary, history: History[Features], standing: Tensor, fallen: float = 0.0
    ) -> None:
        self.motions, self.memory, self.fallen = motions, history.memory, fallen
        pose, velocity = motions.pose, motions.velocity
        count, dim = 1 + len(pose) + _TUMBLES * bool(fallen), history.features.dim
        self.down = torch.zeros(count, dtype=torch.bool, device=standing.device)
        if fallen:
            self.down[1 : 1 + len(pose)], self.down[1 + len(pose) :] = (
                torch.cat([c.fallen() for c in motions.clips]),
                True,
            )
            pose = torch.cat(
                [pose, tumbles(history.features.character, _TUMBLES, torch.Generator().manual_seed(0)).to(pose)]
            )
            velocity = torch.nn.functional.pad(velocity, (0, 0, 0, _TUMBLES))
        frames, features = standing.new_empty(count, len(standing)), standing.new_empty(count, dim)
        self.moments = Moments(frames, features, standing.new_empty(count, dim) if history.jids else features)
        frames[STANDING] = standing
        pieces = torch.arange(count, device=standing.device).split(_PIECE)
        for rows in pieces:
            own = rows[rows != STANDING]
            frames[own] = history.features.frame(pose[own - 1], velocity[own - 1])
            features[rows] = history.features(frames[rows])
        for rows in pieces if history.jids else ():
            leading = self._leading(rows)
            # Where a row's past is that of the row before and one more frame, only that frame is needed.
            needed = torch.ones_like(leading, dtype=torch.bool)
            needed[1:, :-1] = (leading[1:, :-1] != leading[:-1, 1:]).any(-1, keepdim=True)
            self.moments.filtered[rows] = history.filtered(frames[leading[needed]], needed.sum(-1).cumsum(0) - 1)

    def sample(self, count: int, standing: float, generator: torch.Generator | None) -> Tensor:
        """Draw rows `[count]`: the standing pose with the chance `standing`, or else an upright frame of a clip."""
        rows = 1 + self.motions.sample_starts(count, generator)
        return rows.masked_fill_(torch.rand(count, generator=generator, device=rows.device) < standing, STANDING)

    def with_falls(self, rows: Tensor, generator: torch.Generator) -> Tensor:
        """Replace the share `fallen` of `rows` by falls."""
        if not self.fallen:
            return rows
        share = torch.rand(len(rows), generator=generator, device=rows.device) / self.fallen
        return rows.where(share >= 1, len(self.down) - 1 - (share * (_TUMBLES - 1)).long())

    def pasts(self, rows: Tensor) -> Moments:
        """Return the moments `[n, memory]` up to `rows` `[n]`. A start that is of no clip has always been so."""
        return self.moments.rows(self._leading(rows))

    def _leading(self, rows: Tensor) -> Tensor:
        of_clip = (rows != STANDING) & (rows <= len(self.motions.pose))
        return (1 + self.motions.windows((rows - 1) * of_clip, self.memory)).where(of_clip[:, None], rows[:, None])

    def windows(self, ends: Tensor) -> Tensor:
        """Return the features `[n, history, F]` up to the library's frames `ends` `[n]`."""
        return torch.nn.functional.embedding(1 + self.motions.windows(ends), self.moments.features)
