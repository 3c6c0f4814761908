"""Jitter-Induced Diversity Suppression: the low-pass filter in front of the denoiser and the skill encoder."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from dsd.characters.character import USUAL_HZ, take
from dsd.errors import InputError
from dsd.geometry import slerp


@dataclass(frozen=True)
class JIDS:
    """A Butterworth filter's impulse response, cut to `window` frames and scaled to sum to 1, slid along a motion.

    The paper gives a window, which a recursive filter does not have, so this is our reading. With the defaults, its
    gain at 1 Hz is 0.88. A character's velocities and key bodies are filtered too, before the change to the heading
    frame.

    This is Jitter-Induced Diversity Suppression. `cutoff_hz` and `order` are the filter's.

    Examples:
        >>> frames = Features(character).frame(motions.pose[:30], motions.velocity[:30])
        >>> smooth = JIDS(cutoff_hz=1.0)(frames, character.quat_columns)
    """

    cutoff_hz: float = 1.0
    order: int = 2
    window: int = 10

    def __post_init__(self) -> None:
        if not 0 < self.cutoff_hz < USUAL_HZ / 2 or self.order < 1 or self.window < 1:
            raise InputError(f"jids: needs 0 < cutoff_hz < {USUAL_HZ // 2}, and an order and a window of at least 1.")

    @property
    def weights(self) -> list[float]:
        """The weight of each frame in the window at 30 Hz, newest first."""
        return weights_at(self, USUAL_HZ)

    def __call__(self, frames: Tensor, quat_columns: Tensor, hz: float = USUAL_HZ) -> Tensor:
        """Filter `[..., T, C]` along T. The result starts at the first full window, so it is `window - 1` shorter.

        The quaternions in `quat_columns` `[n, 4]` are averaged by Slerp, and all else in Euclidean space. `hz` is the
        rate of the frames.
        """
        length, weights = frames.shape[-2] - self.window + 1, weights_at(self, hz)
        quats, starts = take(frames, quat_columns), range(self.window - 1, -1, -1)
        mean = frames.narrow(-2, starts[0], length) * weights[0]
        for start, weight in zip(starts[1:], weights[1:], strict=True):
            mean.add_(frames.narrow(-2, start, length), alpha=weight)
        mean[..., quat_columns] = _mean_rotation((quats.narrow(-3, start, length) for start in starts), weights)
        return mean


def filtered_at(jids: JIDS, frames: Tensor, ends: Tensor, quat_columns: Tensor, hz: float) -> Tensor:
    """Return what `jids` makes of `frames` `[L, C]` at the rows `ends` `[n]` alone."""
    weights, rows = weights_at(jids, hz), ends - torch.arange(jids.window, device=ends.device)[:, None]
    shares = torch.stack([frames.new_full(ends.shape, weight) for weight in weights], 1)
    mean = embedding_bag(rows.T, frames, mode="sum", per_sample_weights=shares)
    quats = frames.index_select(1, quat_columns.T.flatten())
    # With each component in one block of memory, as `take` leaves them.
    columns = (quats.index_select(0, row).T.contiguous().unflatten(0, (4, -1)).permute(2, 1, 0) for row in rows)
    mean[:, quat_columns] = _mean_rotation(columns, weights)
    return mean


def filter_matrix(jids: JIDS | None, hz: float, frames: int) -> Tensor:
    """Return the matrix `[frames, frames]` that filters values that are no rotations. The first frame is repeated."""
    each, times, weights = torch.eye(frames), torch.arange(frames), weights_at(jids, hz) if jids else [1.0]
    return torch.stack([weight * each[(times - age).clamp_min(0)] for age, weight in enumerate(weights)]).sum(0)


def _mean_rotation(quats: Iterator[Tensor], weights: list[float]) -> Tensor:
    rotation, total = next(quats), weights[0]
    for older, weight in zip(quats, weights[1:], strict=True):
        total += weight
        rotation = slerp(rotation, older, weight / total)
    return rotation


@cache
def weights_at(jids: JIDS, hz: float) -> list[float]:
    from scipy import signal

    if jids.cutoff_hz >= hz / 2:
        raise InputError(f"jids.cutoff_hz={jids.cutoff_hz}: must be under half of the control rate, {hz}.")
    response = signal.lfilter(*signal.butter(jids.order, jids.cutoff_hz, fs=hz), np.eye(jids.window)[0])
    return (response / response.sum()).tolist()
