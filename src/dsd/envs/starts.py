"""The states that episodes start from, each with the motion that leads up to it."""

import torch
from torch import Tensor

from dsd.features.history import History, Moments
from dsd.motion import MotionLibrary

STANDING = 0
_PIECE = 2**13  # frames prepared at once, which bounds the memory that it takes


class Starts:
    """A table of `moments`: row 0 is the standing pose, and the frames of a motion library follow."""

    def __init__(self, motions: MotionLibrary, history: History, standing: Tensor) -> None:
        self.motions, self.memory = motions, history.memory
        count, dim = 1 + len(motions.pose), history.features.dim
        frames, features = standing.new_empty(count, len(standing)), standing.new_empty(count, dim)
        self.moments = Moments(frames, features, standing.new_empty(count, dim) if history.jids else features)
        frames[STANDING] = standing
        pieces = torch.arange(count, device=standing.device).split(_PIECE)
        for rows in pieces:
            own = rows[rows != STANDING]
            frames[own] = history.features.frame(motions.pose[own - 1], motions.velocity[own - 1])
            features[rows] = history.features(frames[rows])
        for rows in pieces if history.jids else ():
            leading = self._leading(rows)
            # Where a row's past is that of the row before and one more frame, only that frame is needed.
            needed = torch.ones_like(leading, dtype=torch.bool)
            needed[1:, :-1] = (leading[1:, :-1] != leading[:-1, 1:]).any(-1, keepdim=True)
            self.moments.filtered[rows] = history.filtered(frames[leading[needed]], needed.sum(-1).cumsum(0) - 1)

    def sample(self, count: int, standing: float, generator: torch.Generator) -> Tensor:
        """Draw rows `[count]`: the standing pose with the chance `standing`, or else an upright frame of a clip."""
        rows = 1 + self.motions.sample_starts(count, generator)
        return rows.masked_fill_(torch.rand(count, generator=generator, device=rows.device) < standing, STANDING)

    def pasts(self, rows: Tensor) -> Moments:
        """Return the moments `[n, memory]` up to `rows` `[n]`. One who starts standing has always stood."""
        return self.moments.rows(self._leading(rows))

    def _leading(self, rows: Tensor) -> Tensor:
        return (1 + self.motions.windows(rows - 1, self.memory)).masked_fill_(rows[:, None] == STANDING, STANDING)

    def windows(self, ends: Tensor) -> Tensor:
        """Return the features `[n, history, F]` up to the library's frames `ends` `[n]`."""
        return torch.nn.functional.embedding(1 + self.motions.windows(ends), self.moments.features)
