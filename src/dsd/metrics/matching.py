"""Metrics that match generated motion to the data's clips: fixed-latent motion entropy, and coverage."""

import torch
from torch import Tensor

from dsd.characters.character import USUAL_HZ
from dsd.features import Features, Normalizer
from dsd.geometry import turn
from dsd.metrics.windows import FRAMES, Windows
from dsd.motion import MotionLibrary

_MOST_TRANSITIONS = 2**14  # of the data, evenly spread
_OWN_FRAMES = USUAL_HZ // 2  # to either side, in which the data may not match itself
_OWN_CLIPS, _OWN_LENGTH = 64, 10 * USUAL_HZ  # how much of the data gives its own entropy

_STRIDE = 3  # frames
_SPEED_SECONDS, _TURN_METRES = 0.15, 0.1  # what 1 m/s and 1 rad/s count for beside the bodies' positions
_PROBES = 16  # windows of each clip
_CHUNK = 1024
COVERED_METRES = 0.2


class MotionEntropy:
    """Matches each transition of a motion to the nearest of `data`, whose clips have the `labels` `[clips]`."""

    def __init__(self, data: MotionLibrary, labels: Tensor) -> None:
        self.data, self.features = data, Features(data.clips[0].character)
        self.normalizer = Normalizer(self.features.dim)
        self.normalizer.update(self._features(data, data.sample(4096, torch.Generator().manual_seed(0))))
        self.rows = torch.arange(0, len(data.pose), -(-len(data.pose) // _MOST_TRANSITIONS))
        self.table, self.labels = self._transitions(data, self.rows), labels[data.clip_index[self.rows]]

    def _features(self, motions: MotionLibrary, rows: Tensor) -> Tensor:
        return self.features(self.features.frame(motions.pose[rows], motions.velocity[rows]))

    def _transitions(self, motions: MotionLibrary, rows: Tensor) -> Tensor:
        return self.normalizer(self._features(motions, torch.stack([rows, motions.following(rows)], 1))).flatten(1)

    def __call__(self, motions: MotionLibrary) -> float:
        """Return the entropy, in nats, of the clips that a motion matches; the mean over the clips of `motions`."""
        own, entropies = motions is self.data, []
        clips = torch.arange(len(motions.pose)).split([len(clip.pose) for clip in motions.clips])
        for rows in clips[:: -(-len(clips) // _OWN_CLIPS)] if own else clips:
            rows = rows[:_OWN_LENGTH] if own else rows[:-1]
            distance = torch.cdist(self._transitions(motions, rows), self.table)
            if own:
                distance.masked_fill_((rows[:, None] - self.rows).abs() <= _OWN_FRAMES, torch.inf)
            entropies.append(torch.special.entr(self.labels[distance.min(-1).indices].bincount() / len(rows)).sum())
        return float(torch.stack(entropies).mean())


def clip_distances(data: MotionLibrary, windows: Windows) -> Tensor:
    """Return how far `[clips]` each clip of `data` is from `windows`, in metres.

    Each of 16 windows of a clip finds the nearest of `windows`, and the clip's distance is their upper quartile. So
    standing does not cover a clip that stands for half of its time.
    """
    lengths = torch.tensor([len(clip.pose) for clip in data.clips])[:, None]
    first = lengths.clamp_max(FRAMES) - 1
    ends = lengths.cumsum(0) - lengths + (first + torch.linspace(0, 1, _PROBES) * (lengths - 1 - first)).long()
    made = describe(windows).flatten(1)
    probes = (describe(Windows.of(data, part)).flatten(1) for part in ends.flatten().split(_CHUNK))
    nearest = [torch.cdist(part, made).amin(-1) for part in probes]
    return torch.cat(nearest).view(ends.shape).quantile(0.75, dim=1)


def describe(windows: Windows) -> Tensor:
    """Return points `[n, steps, D]` whose distance is the RMS over time of the bodies' distance, speed and turning."""
    root, facing, local = (part[:, ::_STRIDE] for part in (windows.root, windows.heading, windows.local))
    rate = USUAL_HZ / _STRIDE
    parts = [
        local[:, 1:].flatten(2) / local.shape[2] ** 0.5,
        root[:, 1:, 2:],
        turn(root.diff(dim=1), -facing[:, 1:]) * rate * _SPEED_SECONDS,
        facing.diff(dim=1)[..., None] * rate * _TURN_METRES,
    ]
    return torch.cat(parts, -1) / (root.shape[1] - 1) ** 0.5
