"""Cutting a clip into loops: its cycles, and its single actions made to repeat."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from dsd.characters.character import USUAL_HZ
from dsd.features import Features
from dsd.features.columns import size_of
from dsd.features.twisting import twisted
from dsd.motion import Clip
from dsd.motion.clip import interpolate
from dsd.motion.edits import Edits

_SHORTEST, _LONGEST = 20, 120  # frames at 30 Hz, like the next two
_AROUND = 5  # frames that a loop keeps on either side of the moment that it is cut for
_NEAR = 6  # frames from a loop, within which a moment gets none of its own
_SECOND_COST = 0.12  # beside the seam's mismatch, in standard deviations: of two good seams, the nearer wins
_REVERSAL_COST = 0.15
_WAITING, _QUICKEST, _STILL = 0.45, 0.15, 0.5  # see `_hurried`
HOLD = 32
"""Frames for which a get-up stays in its last pose."""
_QUICK_SPEED = 2.0  # m/s that count as a quick change, so that a gait keeps its rhythm


class Cut(NamedTuple):
    """The frames from `first` to `last`, which play again from the start or, if `returns`, backwards."""

    first: int
    last: int
    returns: bool = False


def find_cuts(table: Tensor, rates: Tensor, barred: Tensor, hz: int = USUAL_HZ, returning: bool = True) -> list[Cut]:
    """Cover a clip with loops, liveliest moments first, each with the best seam around its moment.

    `table` `[T, F]` has its standardised features, of which the columns `rates` are velocities. No loop holds a frame
    that is `barred` `[T]`. Only if `returning` may one play backwards. The work grows in proportion to `T`.
    """
    count, cuts = len(table), []
    shortest, longest, around, near = (round(n * hz / USUAL_HZ) for n in (_SHORTEST, _LONGEST, _AROUND, _NEAR))
    if count < 2:
        return [] if barred.any() else [Cut(0, 0)]
    down = torch.nn.functional.pad(barred.cumsum(0), (1, 0))
    halting = table[:, rates].norm(dim=1) / table.shape[1] ** 0.5
    covered = np.zeros(count, bool)
    for moment in table.diff(dim=0).norm(dim=1).argsort(descending=True, stable=True).tolist():
        if covered[max(0, moment - near) : moment + near + 1].any() or barred[moment]:
            continue
        firsts = torch.arange(max(0, moment - longest), max(0, moment - around) + 1)
        lasts = torch.arange(min(count - 1, moment + around), min(count, moment + longest + 1))
        span = lasts - firsts[:, None]
        allowed = (span >= min(shortest, count - 1)) & (down[lasts + 1] == down[firsts, None])
        seams = (
            torch.cdist(table[firsts], table[lasts]) / table.shape[1] ** 0.5,
            halting[firsts, None] + halting[lasts] + _REVERSAL_COST,
        )
        frames = torch.stack([span, 2 * span if returning else span + longest + 1])
        cost = torch.stack(seams) + _SECOND_COST * frames / hz
        cost.masked_fill_(~allowed | (frames > longest), torch.inf)
        if cost.min().isfinite():
            returns, first, last = np.unravel_index(int(cost.argmin()), cost.shape)
            cuts.append(Cut(int(firsts[first]), int(lasts[last]), bool(returns)))
            covered[cuts[-1].first : cuts[-1].last + 1] = True
    return sorted(cuts)


def time_shares(cuts: list[Cut], frames: int, hz: int = USUAL_HZ) -> Tensor:
    """Return each loop's share `[cuts]` of a clip: that of the clip's second-long windows which lie nearest to it."""
    ends, times = torch.tensor([cut[:2] for cut in cuts]), torch.arange(frames)
    windows = torch.minimum(times + 1, frames - times).clamp_max(hz).float()
    shares = torch.zeros(len(cuts))
    for part, weights in zip(times.split(4096), windows.split(4096), strict=True):
        gaps = (ends[:, :1] - part).maximum(part - ends[:, 1:]).clamp_min(0)
        nearest = (gaps == gaps.amin(0)) & (gaps <= hz // 2)
        shares += (nearest / nearest.sum(0).clamp_min(1)) @ weights
    return shares / windows.sum()


def close_loop(clip: Clip, cut: Cut, features: Features, spread: Tensor) -> Tensor:
    """Return the poses of one cycle, with the frame before it and the frame after. `spread` is that of the features."""
    pose = clip.pose[cut.first : cut.last + 1]
    if cut.returns or len(pose) == 1:
        pose = torch.cat([pose, pose.flip(0)[min(1, len(pose) - 1) :]])
    cycle = _hurried(Edits(loop=True)(replace(clip, pose=pose)), features, spread)
    frames = len(cycle.pose) - 1
    return cycle.repeated(3).pose[frames - 1 : 2 * frames + 1]


def hold_get_up(clip: Clip, cut: Cut, features: Features, spread: Tensor) -> Tensor:
    """Do as `close_loop` does for a motion that does not repeat, and ends in a pose that it holds."""
    pose = _hurried(replace(clip, pose=clip.pose[cut.first : cut.last + 1], loop=False), features, spread).pose
    return pose[torch.arange(-1, len(pose) + HOLD + 1).clamp(0, len(pose) - 1)]


def _hurried(cycle: Clip, features: Features, spread: Tensor) -> Clip:
    """Shorten the waits in a lively loop. A policy has no clock to end them by, and would wait for ever.

    A frame that changes less than `_WAITING` times the loop's quick ones gets that much less time, down to `_QUICKEST`.
    A loop whose quick frames change by less than `_STILL` standard deviations is an idle, and stays as it is.
    """
    hz = cycle.character.control_hz
    shortest = round(_SHORTEST * hz / USUAL_HZ)
    if (frames := len(cycle.pose) - 1) < shortest:
        return cycle
    whole, around = cycle, torch.arange(-1, frames + 2).clamp(0, frames)
    if cycle.loop:
        whole, around = cycle.repeated(3), torch.arange(frames - 1, 2 * frames + 2)
    table = twisted(features(features.frame(whole.pose[around], whole.velocity()[around])), features.vectors) / spread
    pace = table.diff(dim=0).norm(dim=1).unfold(0, 3, 1).mean(1) * (hz / USUAL_HZ)
    if (quick := pace.quantile(0.8)) < _STILL:
        return cycle
    pace += quick * cycle.pose[:, :2].diff(dim=0).norm(dim=1) * hz / (_QUICK_SPEED * size_of(features))
    times = torch.nn.functional.pad((pace / (_WAITING * quick)).clamp(_QUICKEST, 1).cumsum(0), (1, 0))
    wanted = torch.linspace(0, times[-1], max(shortest // 2, round(float(times[-1]))) + 1)
    return replace(cycle, pose=interpolate(cycle.character, cycle.pose, times, wanted))
