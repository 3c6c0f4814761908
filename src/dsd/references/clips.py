"""Whole clips as a reference."""

from collections.abc import Sequence

import torch
from torch import Tensor

from dsd.features.columns import Columns, size_of
from dsd.features.onboard import OnboardState
from dsd.features.physical import PhysicalState
from dsd.features.targets import pick
from dsd.motion import Clip
from dsd.motion.floor import may_touch
from dsd.references.base import MotionReference

_LEEWAY = 1.0  # seconds by which a character may be early or late on the floor
_BIN = 15  # frames
_MOST_TURN = 0.5  # radians of an error in heading that an onboard policy is shown
_FARTHEST, _OFF_HEIGHT = 0.7, 0.3  # metres of the root's lag and of its error in height, at which an episode is lost


class ClipReference(MotionReference):
    """Plays clips to their ends, where they stay. Each frame is practised as often as its clip's weight says.

    A cursor is a bin of 15 frames and the frame within it, so that float32 holds it exactly for any amount of motion.

    Args:
        physical: The layout of a state.
        clips: The motion, at the control rate.

    Examples:
        >>> reference = ClipReference(Tracker.load().physical, motions.clips)
        >>> poses = reference.pose(reference.advance(reference.cursors(reference.firsts)))
    """

    cursor_dim = 2
    firsts: Tensor
    """`[clips]`: the row at which each begins."""
    _last: Tensor
    _odds: Tensor
    _allowed: Tensor
    _key_heights: Tensor

    def __init__(self, physical: PhysicalState, clips: Sequence[Clip]) -> None:
        super().__init__(physical)
        lengths, self._size = torch.tensor([len(clip.pose) for clip in clips]), size_of(self.features)
        firsts, rows = lengths.cumsum(0) - lengths, torch.arange(int(lengths.sum()))
        first, last = (ends.repeat_interleave(lengths) for ends in (firsts, firsts + lengths - 1))
        self.tabulate(
            torch.cat([clip.pose for clip in clips]), (rows - 1).maximum(first), rows, (rows + 1).minimum(last)
        )
        odds = torch.tensor([float(clip.weight) for clip in clips]).repeat_interleave(lengths) * (last > rows)
        allowed = torch.cat([may_touch(clip, _LEEWAY) for clip in clips])
        if isinstance(physical, OnboardState):
            # A robot's runner keeps no state, and gives the whole error in heading. Nor is the floor practised.
            self.heading_kept, on_feet = 1.0, ~(allowed & ~self.character.is_foot.cpu()).any(1)
            self.keep(_key_heights=Columns.of(self.features).keys[2])
            self.keep(drift_limits=torch.tensor([torch.inf, torch.inf, _MOST_TURN]))
            odds = odds * on_feet if (odds * on_feet).any() else odds
        odds = torch.nn.functional.pad(odds, (0, -len(odds) % _BIN)).view(-1, _BIN)
        self.keep(firsts=firsts, _last=last, _odds=odds, weights=odds.sum(1), _allowed=allowed)

    @staticmethod
    def cursors(rows: Tensor) -> Tensor:
        """Return the cursors `[n, 2]` that are at `rows` `[n]`."""
        return torch.stack([rows // _BIN, rows % _BIN], 1).float()

    def draw(self, bins: Tensor, generator: torch.Generator | None = None) -> Tensor:
        return self.cursors(_BIN * bins + torch.multinomial(self._odds[bins], 1, generator=generator)[:, 0])

    def bins(self, cursor: Tensor) -> Tensor:
        return cursor[:, 0].long()

    def rows(self, cursor: Tensor) -> Tensor:
        return _BIN * cursor[:, 0].long() + cursor[:, 1].long()

    def at(self, cursor: Tensor, times: Tensor) -> Tensor:
        rows = self.rows(cursor)[:, None]
        return pick(self.values, (rows + times.long()).minimum(self._last[rows]))

    def advance(self, cursor: Tensor) -> Tensor:
        rows = self.rows(cursor)
        return self.cursors((rows + 1).minimum(self._last[rows]))

    def remaining(self, cursor: Tensor) -> Tensor:
        rows = self.rows(cursor)
        return self._last[rows] - rows

    def allowed(self, cursor: Tensor) -> Tensor:
        return self._allowed[self.rows(cursor)]

    def lost(self, cursor: Tensor, features: Tensor, drift: Tensor, fell: Tensor) -> Tensor:
        off = (features[:, 0] - self.values[self.rows(cursor), 0]).abs() > _OFF_HEIGHT * self._size
        return fell | off | (drift[:, :2].norm(dim=1) > _FARTHEST * self._size)

    def missed(self, cursor: Tensor, features: Tensor) -> Tensor:
        if not isinstance(self.physical, OnboardState):
            return super().missed(cursor, features)
        gaps = features - self.values[self.rows(cursor), : features.shape[1]]
        return (gaps[:, self._key_heights] + gaps[:, :1]).abs().amax(1) > _OFF_HEIGHT * self._size

    def blame(self, failure_rates: Tensor) -> Tensor:
        return failure_rates + failure_rates.roll(-1) + failure_rates.roll(-2) / 2  # a failure begins before it ends
