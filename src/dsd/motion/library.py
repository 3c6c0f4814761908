"""Many clips as one table of frames, to draw resets and reference windows from."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from dsd.errors import InputError
from dsd.motion.clip import Clip

TICKETS = 2**48  # odds are whole numbers that add up to about this: exact at any amount of data, on any device
_LOOP_SECONDS = 4  # enough cycles that frames fall on many phases of a short loop


class MotionLibrary(nn.Module):
    """Clips at the control rate or at `hz`, end to end in `pose` `[M, pose_dim]` and `velocity` `[M, 6 + dofs]`.

    A draw picks a clip by its weight and then, evenly, a frame that has `history - 1` frames of that clip before it.
    Its cost does not grow with the amount of data. With `mirror`, each clip also appears with left and right exchanged.

    `clips` come from `load_clips`, and must all be of one character.

    Examples:
        >>> motions = MotionLibrary(clips, history=10, mirror=True)
        >>> frames = motions.sample(64)
    """

    pose: Tensor
    velocity: Tensor
    clip_index: Tensor
    """`[M]`: which of `clips` a frame belongs to."""
    _first: Tensor
    _window_odds: Tensor
    _start_odds: Tensor

    def __init__(self, clips: Sequence[Clip], history: int = 10, mirror: bool = False, hz: int | None = None) -> None:
        super().__init__()
        if not any(clip.weight > 0 for clip in clips):
            raise InputError("motions: there is no clip with a weight above 0.")
        self.history = history
        self.originals = [*clips, *(clip.mirrored() for clip in clips if mirror)]
        """The clips at their own rates, and with no cycle repeated."""
        self.clips = [_at_rate(clip, hz or clip.character.control_hz) for clip in clips]
        if mirror:
            self.clips += [clip.mirrored() for clip in self.clips]
        lengths = torch.tensor([len(clip.pose) for clip in self.clips])
        odds = torch.cat([self._odds(clip) for clip in self.clips])
        upright = odds * ~torch.cat([clip.fallen() for clip in self.clips])
        self.stands = bool(upright.any())
        """Whether any frame has only the feet on the ground."""
        upright = upright if self.stands else odds
        pose = torch.cat([clip.pose for clip in self.clips])
        self.lowest_start = float(pose[upright > 0, 2].min())
        """The least height of the root in a frame that `sample_starts` may draw."""
        tables = {
            "pose": pose,
            "velocity": torch.cat([clip.velocity() for clip in self.clips]),
            "clip_index": torch.arange(len(lengths)).repeat_interleave(lengths),
            "_first": lengths.cumsum(0) - lengths,
            "_window_odds": _cumulative(odds),
            "_start_odds": _cumulative(upright),
        }
        for name, table in tables.items():
            self.register_buffer(name, table, persistent=False)

    def _odds(self, clip: Clip) -> Tensor:
        odds = torch.zeros(len(clip.pose), dtype=torch.float64)
        drawn = odds[min(self.history, len(odds)) - 1 :]
        drawn += clip.weight / len(drawn)
        return odds

    def odds(self) -> Tensor:
        """Return each frame's tickets `[2, M]` in `sample` and in `sample_starts`."""
        sums = torch.stack([self._window_odds, self._start_odds])
        return sums.diff(prepend=torch.zeros_like(sums[:, :1]))

    def sample(self, count: int, generator: torch.Generator | None = None) -> Tensor:
        """Draw the indices `[count]` of frames at which a window ends."""
        return _draw(self._window_odds, count, generator)

    def sample_starts(self, count: int, generator: torch.Generator | None = None) -> Tensor:
        """Draw as `sample` does, but no frame with more than the feet on the ground, unless all are so."""
        return _draw(self._start_odds, count, generator)

    def windows(self, ends: Tensor, length: int | None = None) -> Tensor:
        """Return the indices `[..., length]` of the frames up to `ends`. Before its start, a clip repeats frame 0."""
        back = torch.arange(1 - (length or self.history), 1, device=ends.device)
        return (ends[..., None] + back).maximum(self._first[self.clip_index[ends]][..., None])

    def following(self, frames: Tensor) -> Tensor:
        """Return the indices of the frames after `frames`. A clip's last is followed by itself."""
        after = (frames + 1).clamp_max(len(self.pose) - 1)
        return after.where(self.clip_index[after] == self.clip_index[frames], frames)


def outline(clip: Clip) -> list[Any]:
    """Return plain values that tell a clip from a changed one, but not from its import on another machine."""
    waves = torch.linspace(0, 1, len(clip.pose))[:, None] * torch.tensor([0.0, 7, 31])
    columns = torch.arange(clip.pose.shape[1] - 2.0).cos()
    return [
        clip.name,
        clip.group or "",
        len(clip.pose),
        float(clip.weight),
        *(clip.pose[:, 2:].cpu() @ columns @ waves.cos() / len(waves)).tolist(),
    ]


def warn_of_changes(before: Sequence[Sequence[Any]], now: Sequence[Sequence[Any]], remedy: str = "") -> bool:
    """Warn if the clips of a resumed run, given by their `outline`s, are not its own. Return whether their frames are.

    Earlier releases stored only the first three entries of an outline.
    """
    pairs = list(zip(before, now, strict=False))
    if len(before) != len(now) or any(list(old[:3]) != list(new[:3]) for old, new in pairs):
        change = "these are not the clips that this run began with"
    elif names := [
        new[0] for old, new in pairs if any(abs(a - b) > 1e-3 for a, b in zip(old[4:], new[4:], strict=False))
    ]:
        change = f"the frames of {names[0]} are not those that this run began with"
    else:
        if names := [new[0] for old, new in pairs if list(old[3:4]) not in ([], list(new[3:4]))]:
            warnings.warn(
                f"motions: the weight of {names[0]} has changed, but its skills keep their shares.", stacklevel=2
            )
        return True
    warnings.warn(f"motions: {change}. It keeps the skills of those.{remedy}", stacklevel=2)
    return False


def _at_rate(clip: Clip, hz: int) -> Clip:
    if clip.loop and clip.seconds > 0:
        clip = clip.repeated(math.ceil(_LOOP_SECONDS / clip.seconds))
    return clip.resampled(hz)


def _cumulative(odds: Tensor) -> Tensor:
    return (odds * (TICKETS / odds.sum())).ceil().long().cumsum(0)


def _draw(cumulative: Tensor, count: int, generator: torch.Generator | None) -> Tensor:
    tickets = torch.randint(TICKETS, (count,), generator=generator, device=cumulative.device)
    return torch.searchsorted(cumulative, tickets, right=True)
