"""Each clip's nearest skill, and how much of the clip the skills can do."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from dsd.metrics.matching import COVERED_METRES, describe
from dsd.metrics.windows import FRAMES, Windows
from dsd.motion import Clip
from dsd.motion.clip import skill_name
from dsd.skills.trajectories import Trajectories

DONE_SHARE = 0.75  # of a clip, as for coverage
LONG_SECONDS = 10  # more than one episode can show, so such a take needs several skills
_LEAST_PROBES, _ALL_PROBES = 16, 4096  # windows of each clip; long takes have one a second, up to this many in all
_STRIDE = 4  # frames between an episode's windows
_CHUNK = 128
_MIRRORED = " (mirrored)"


class Match(NamedTuple):
    """A clip and the episode that is nearest to it."""

    clip: Clip
    """The clip, or its mirror image if the skills do that better."""
    mirrored: bool
    near: Tensor
    """For windows spread evenly over the clip: whether any episode that stays upright comes near."""
    episode: int
    upright: bool
    """Whether that episode stays upright to its end."""
    distance: float
    """In metres, between `clip_frames` and `episode_frames`. Three quarters of the clip are no farther from the
    episode. In a long take, that is three quarters of what the episode comes near."""
    clip_frames: Tensor
    episode_frames: Tensor
    """`[30]` each, aligned in time."""

    @property
    def name(self) -> str:
        return self.clip.name.removesuffix(_MIRRORED) if self.mirrored else self.clip.name

    @property
    def share(self) -> float:
        return int(self.near.sum()) / len(self.near)

    @property
    def done(self) -> bool:
        return self.share >= DONE_SHARE

    @property
    def long(self) -> bool:
        return self.clip.seconds > LONG_SECONDS


def asked_clips(clips: Sequence[Clip]) -> list[tuple[Clip, ...]]:
    """Return each clip of a library's list that has weight, followed by its mirror image if the list holds those."""
    half = len(clips) // 2
    mirrored = [clip.name + _MIRRORED for clip in clips[:half]] == [clip.name for clip in clips[half:]]
    sides = zip(clips[:half], clips[half:], strict=True) if mirrored else zip(clips)
    return [both for both in sides if both[0].weight > 0]


def own_first(names: Iterable[str], clips: Iterable[Clip]) -> list[str]:
    """Order names of skills: each clip's main skill, then each one's `NAME.2` and so on, and then any others."""
    own = {skill_name(clip.name) for clip in clips}

    def rank(name: str) -> float:
        stem, _, number = name.rpartition(".")
        return 1 if name in own else int(number) if stem in own and number.isdecimal() else math.inf

    return sorted(names, key=rank)


def nearest_skills(clips: Sequence[Sequence[Clip]], trajectories: Trajectories) -> list[Match]:
    """Match each of `asked_clips` to episodes of a second or more that each hold one skill. Both are at 30 Hz.

    The distance is that of coverage. The nearest episode is the one that comes near most of the clip and, of those,
    the closest on average. If the clip is done, that is one which stays upright.
    """
    apart = max(1, sum(sides[0].seconds for sides in clips) / _ALL_PROBES)
    probed = [(clip, _probes(clip, apart)) for sides in clips for clip in sides]
    distances, starts = _distances(probed, trajectories)
    sizes, upright = [len(frames) for _, frames in probed], trajectories.alive[:, -1]
    tables = zip(probed, distances.split(sizes), starts.split(sizes), strict=True)
    matches = []
    for sides in clips:
        both = [_match(*next(tables), upright, mirrored=side > 0) for side in range(len(sides))]
        matches.append(max(both, key=lambda match: (match.share, -match.distance)))
    return matches


def _probes(clip: Clip, apart: float) -> Tensor:
    """Return the frames `[n, 30]` of windows that are spread over `clip`, about `apart` seconds apart or closer."""
    count = max(_LEAST_PROBES, round(clip.seconds / apart))
    ends = torch.linspace(min(len(clip.pose), FRAMES) - 1, len(clip.pose) - 1, count).long().unique()
    return (ends[:, None] + torch.arange(1 - FRAMES, 1)).clamp_min(0)


def _distances(probed: Sequence[tuple[Clip, Tensor]], trajectories: Trajectories) -> tuple[Tensor, Tensor]:
    """Return how far `[probes, E]` each episode's nearest window before any fall is, and the frame where it starts."""
    character, (episodes, length) = trajectories.character, trajectories.alive.shape
    frames = torch.arange(length).unfold(0, FRAMES, _STRIDE)
    fallen = ~trajectories.alive[:, frames[:, -1]]
    fallen[:, 0] = False  # so that a skill which falls at once can still be shown
    wanted = torch.cat([describe(Windows.cut(clip.character, clip.pose, rows)) for clip, rows in probed])
    made = torch.empty(episodes * len(frames), *wanted.shape[1:])
    for part, pose in zip(made.split(len(frames)), trajectories.pose, strict=True):
        part.copy_(describe(Windows.cut(character, pose, frames)))

    # A clip of under a second is compared over the last steps of a window alone: the others are padding.
    steps = made.shape[1]
    lengths = torch.cat([rows[:, -1] - rows[:, 0] + 1 for _, rows in probed])
    real = (lengths * (steps + 1) // FRAMES - 1).clamp_min(1)[:, None]
    weights = (torch.arange(steps) >= steps - real) * steps / real

    squares = made.norm(dim=-1).square()
    distances, starts = torch.empty(len(wanted), episodes), torch.empty(len(wanted), episodes, dtype=torch.int16)
    for rows in torch.arange(len(wanted)).split(_CHUNK):
        weighted = (wanted[rows] * weights[rows, :, None]).flatten(1)
        table = (weights[rows] @ squares.T).addmm_(weighted, made.flatten(1).T, alpha=-2)
        least, window = table.view(len(rows), episodes, -1).masked_fill_(fallen, math.inf).min(-1)
        distances[rows] = (least + (weighted * wanted[rows].flatten(1)).sum(1, keepdim=True)).clamp_min(0).sqrt()
        starts[rows] = (window * _STRIDE).short()
    return distances, starts


def _match(probed: tuple[Clip, Tensor], distances: Tensor, starts: Tensor, upright: Tensor, mirrored: bool) -> Match:
    clip, frames = probed
    close = distances <= COVERED_METRES
    near = (close & upright).any(1)
    allowed = upright | (near.float().mean() < DONE_SHARE)
    counts = close.sum(0).where(allowed, -1)
    episode = int(distances.mean(0).where(counts == counts.max(), math.inf).argmin())
    counted = max(1, int(counts[episode])) if clip.seconds > LONG_SECONDS else len(frames)
    probe = distances[:, episode].argsort(stable=True)[math.ceil(DONE_SHARE * counted) - 1]
    distance, shown = float(distances[probe, episode]), int(starts[probe, episode]) + torch.arange(FRAMES)
    return Match(clip, mirrored, near, episode, bool(upright[episode]), distance, frames[probe], shown)
