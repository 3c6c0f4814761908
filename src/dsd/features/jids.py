"""Jitter-Induced Diversity Suppression: the low-pass filter in front of the denoiser and the skill encoder."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from torch import Tensor

from dsd.characters.character import take
from dsd.errors import InputError
from dsd.geometry import slerp
from dsd.motion.library import CONTROL_HZ


@dataclass(frozen=True)
class JIDS:
    """A Butterworth filter's impulse response, cut to `window` frames and scaled to sum to 1, slid along a motion."""

    cutoff_hz: float = 1.0
    order: int = 2
    window: int = 10

    def __post_init__(self) -> None:
        if not 0 < self.cutoff_hz < CONTROL_HZ / 2 or self.order < 1 or self.window < 1:
            raise InputError(f"jids: needs 0 < cutoff_hz < {CONTROL_HZ // 2}, and an order and a window of at least 1.")

    @cached_property
    def weights(self) -> list[float]:
        """The weight of each frame in the window, newest first."""
        from scipy import signal

        response = signal.lfilter(*signal.butter(self.order, self.cutoff_hz, fs=CONTROL_HZ), np.eye(self.window)[0])
        return (response / response.sum()).tolist()

    def __call__(self, frames: Tensor, quat_columns: Tensor) -> Tensor:
        """Filter `[..., T, C]` along T. The result starts at the first full window, so it is `window - 1` shorter.

        The quaternions in `quat_columns` `[n, 4]` are averaged by Slerp, and all else in Euclidean space.
        """
        length = frames.shape[-2] - self.window + 1
        quats = take(frames, quat_columns)
        total = self.weights[0]
        mean = frames.narrow(-2, self.window - 1, length) * total
        rotation = quats.narrow(-3, self.window - 1, length)
        for age, weight in enumerate(self.weights[1:], 1):
            start, total = self.window - 1 - age, total + weight
            mean.add_(frames.narrow(-2, start, length), alpha=weight)
            rotation = slerp(rotation, quats.narrow(-3, start, length), weight / total)
        mean[..., quat_columns] = rotation
        return mean
