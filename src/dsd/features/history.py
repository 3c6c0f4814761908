"""Windows of features, plain and filtered, for a whole rollout at once."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import embedding

from dsd.features.frames import Features
from dsd.features.jids import JIDS


class Moments(NamedTuple):
    """The same moments of a motion in three forms, with any leading shape."""

    frames: Tensor
    features: Tensor
    filtered: Tensor
    """The features of the filtered motion."""

    def rows(self, index: Tensor) -> "Moments":
        return Moments(*(embedding(index, table) for table in self))


class History:
    """Remembers the `past` `[N, memory]` of `N` motions, and gives the windows that end at each new frame.

    Each frame is filtered once. With no `jids`, the filtered features are the plain ones.
    """

    past: Moments

    def __init__(self, features: Features, length: int, jids: JIDS | None) -> None:
        self.features, self.length, self.jids = features, length, jids
        self.memory = max(length, jids.window if jids else 1)

    def filtered(self, frames: Tensor, ends: Tensor) -> Tensor:
        """Return the filtered features at the rows `ends` of `frames` `[L, frame_dim]`, which follow their pasts."""
        if self.jids is None:
            return self.features(frames[ends])
        character = self.features.character
        smooth = self.jids(frames, character.quat_columns, character.control_hz)
        return self.features(embedding(ends - (self.jids.window - 1), smooth))

    def latest(self) -> tuple[Tensor, Tensor]:
        """Return the plain and the filtered windows `[N, length, F]` that end now."""
        return self.past.features[:, -self.length :].clone(), self.past.filtered[:, -self.length :].clone()

    def restart(self, mask: Tensor, past: Moments) -> None:
        """Take up another `past` `[N, memory]` where `mask` `[N]` is true."""
        self.past = Moments(*(new.where(mask[:, None, None], old) for new, old in zip(past, self.past, strict=True)))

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
