"""Windows of features, plain and filtered, for a whole rollout at once."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import torch
from torch import Tensor
from torch.nn.functional import embedding

from dsd.features.jids import JIDS, filtered_at

Describe = TypeVar("Describe", bound=Callable[[Tensor], Tensor])


class Moments(NamedTuple):
    """The same moments of a motion in three forms, with any leading shape."""

    frames: Tensor
    features: Tensor
    filtered: Tensor
    """The features of the filtered motion."""

    def rows(self, index: Tensor) -> "Moments":
        return Moments(*(embedding(index, table) for table in self))


class History(Generic[Describe]):
    """Remembers the `past` `[N, memory]` of `N` motions, and gives the windows that end at each new frame.

    Each frame is filtered once, and `features` then describes it. Frames come `hz` times a second, and have rotations
    in `quat_columns`. With no `jids`, the filtered features are the plain ones.
    """

    past: Moments

    def __init__(self, features: Describe, length: int, jids: JIDS | None, quat_columns: Tensor, hz: float) -> None:
        self.quat_columns, self.hz = quat_columns, hz
        self.features, self.length, self.jids = features, length, jids
        self.memory = max(length, jids.window if jids else 1)

    def filtered(self, frames: Tensor, ends: Tensor) -> Tensor:
        """Return the filtered features at the rows `ends` of `frames` `[L, frame_dim]`, which follow their pasts."""
        if self.jids is None:
            return self.features(frames[ends])
        smooth = filtered_at(self.jids, frames, ends.flatten(), self.quat_columns, self.hz)
        return self.features(smooth.unflatten(0, ends.shape))

    def latest(self) -> tuple[Tensor, Tensor]:
        """Return the plain and the filtered windows `[N, length, F]` that end now."""
        return self.past.features[:, -self.length :].clone(), self.past.filtered[:, -self.length :].clone()

    def restart(self, mask: Tensor, past: Moments) -> None:
        """Take up another `past` `[N, memory]` where `mask` `[N]` is true."""
        self.past = Moments(*(new.where(mask[:, None, None], old) for new, old in zip(past, self.past, strict=True)))

    def step(self, frame: Tensor, features: Tensor) -> None:
        """Take in one more frame `[N, frame_dim]` of each motion."""
        frames = torch.cat([self.past.frames[:, 1:], frame[:, None]], 1)
        filtered = features
        if self.jids:
            filtered = self.features(self.jids(frames[:, -self.jids.window :], self.quat_columns, self.hz)[:, 0])
        later = zip(self.past[1:], (features, filtered), strict=True)
        self.past = Moments(frames, *(torch.cat([past[:, 1:], new[:, None]], 1) for past, new in later))

    def extend(self, frames: Tensor, features: Tensor, restarted: Tensor, pasts: Moments) -> tuple[Tensor, Tensor]:
        """Return the plain and the filtered windows `[N, T, length, F]` that end at `frames` `[N, T, frame_dim]`.

        After each frame at which `restarted` `[N, T]` is true, the motion carries on from the next of `pasts`.
        All is laid out on one tape, each stretch of frames behind its own past, so that a window is a piece of it.
        """
        count, steps = restarted.shape
        back = torch.arange(1 - self.memory, 1, device=frames.device)
        room = 1 + self.memory * restarted
        room[:, 0] += self.memory
        latest = room.flatten().cumsum(0).view(count, steps) - 1  # of a frame, or of the past that follows it
        ends = latest - self.memory * restarted
        places = [ends.flatten(), (ends[:, :1] - 1 + back).flatten(), (latest[restarted][:, None] + back).flatten()]

        def tape(*parts: Tensor) -> Tensor:
            result = parts[0].new_empty(sum(map(len, places)), parts[0].shape[-1])
            for place, part in zip(places, parts, strict=True):
                result.index_copy_(0, place, part.flatten(0, 1))
            return result

        raw = tape(frames, self.past.frames, pasts.frames)
        plain = smooth = tape(features, self.past.features, pasts.features)
        if self.jids:
            smooth = tape(self.filtered(raw, ends), self.past.filtered, pasts.filtered)
        self.past = Moments(raw, plain, smooth).rows(latest[:, -1:] + back)
        window = ends[..., None] + back[-self.length :]
        windows = embedding(window, plain)
        return windows, embedding(window, smooth) if self.jids else windows
