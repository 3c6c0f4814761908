"""The loops that motion data holds, as one table."""

from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch import Tensor

from dsd.errors import InputError
from dsd.features import Features
from dsd.features.columns import Columns, importance
from dsd.features.twisting import twisted
from dsd.layouts.cutting import Cut, close_loop, find_cuts, hold_get_up, time_shares
from dsd.models.partition import Resizable
from dsd.motion import Clip, MotionLibrary
from dsd.motion.clip import MIRRORED
from dsd.motion.floor import find_get_ups, may_touch, posture
from dsd.motion.library import outline

_LEAST_SPREAD = 0.15
_ALIKE = 0.25  # loops of one clip whose looks are nearer than this are one skill
_MOST_GET_UPS = 8  # the quickest are kept
_MUCH = 0.05  # of a clip on the floor, from which the report says so
_PIECE = 2**13  # frames of kinematics at once


class _Loop(NamedTuple):
    clip: int
    cut: Cut
    share: float
    pose: Tensor
    look: Tensor


class Loops(Resizable):
    """Finds the loops of `motions`, and merges like ones of a clip until there are `most`, or one for each clip.

    With `floor`, they may hold frames in which more than the feet touch it, and the ways from lying to standing are
    kept apart as get-ups. All are saved whole, so that a run resumes with the loops that it began with.
    """

    pose: Tensor
    """Each loop's poses in turn and then each get-up's, with one frame before and one after."""
    lengths: Tensor
    """`[L + R]`."""
    shares: Tensor
    """`[L]`: of the motion data, by its weights. They sum to 1."""
    looks: Tensor
    """`[L, 2 * F]`: the mean and the spread of each loop's weighted features."""
    sources: Tensor
    """`[L + R, 3]`: each one's clip, and its first and last frame there."""
    touches: Tensor
    """`[L, B]`: the bodies that each loop may put on the floor."""
    lowest: Tensor
    """`[L, 2]`: the least of each loop's `posture`."""

    def __init__(self, motions: MotionLibrary, most: int, floor: bool = True) -> None:
        super().__init__()
        features = Features(motions.clips[0].character)
        parts = zip(motions.pose.split(_PIECE), motions.velocity.split(_PIECE), strict=True)
        table = torch.cat([twisted(features(features.frame(*part)), features.vectors) for part in parts])
        spread = table.std(0, correction=0).clamp_min(_LEAST_SPREAD)
        tables = (table / spread).split([len(clip.pose) for clip in motions.clips])
        rates, found, get_ups = Columns.of(features).rates, [], []
        self.on_floor: dict[str, float] = {}
        """Without `floor`, the share of a clip that is left out, if that is much or leaves it no loop."""
        for index, clip in enumerate(motions.clips):
            if clip.weight:
                barred = clip.fallen() & (not floor)
                for first, last in find_get_ups(clip) if floor else ():
                    barred[first : last + 1] = True
                    # A character may come to rest on either side, so each has its mirror image, but only once.
                    for side in () if clip.name.endswith(MIRRORED) else (clip, clip.mirrored(strict=False)):
                        get_ups.append((hold_get_up(side, Cut(first, last), features, spread), [index, first, last]))
                cuts = find_cuts(tables[index], rates, barred, features.character.control_hz)
                found.append(_loops_of(index, clip, cuts, tables[index], features, spread))
                if not floor and ((share := float(barred.float().mean())) >= _MUCH or not cuts):
                    self.on_floor[clip.name] = share
        if not any(found):
            lack = "does anything but get up" if floor else "stays on its feet"
            raise InputError(f"motions: no clip {lack} for two thirds of a second, so there is no skill.")
        self.clips = [outline(clip) for clip in motions.clips]
        """Each clip's name and group, and what tells whether it has changed."""
        alike = _ALIKE
        while len(loops := [loop for own in found for loop in _merged(own, alike)]) > max(most, sum(map(bool, found))):
            alike *= 1.15
        shares = torch.tensor([loop.share for loop in loops], dtype=torch.float64)
        paths = [(loop.pose, [loop.clip, *loop.cut[:2]]) for loop in loops]
        paths += sorted(get_ups, key=lambda get_up: len(get_up[0]))[:_MOST_GET_UPS]
        cycles = [replace(motions.clips[loop.clip], pose=loop.pose) for loop in loops]
        feet = features.character.is_foot
        self.register_buffer("pose", torch.cat([pose for pose, _ in paths]))
        self.register_buffer("lengths", torch.tensor([len(pose) - 2 for pose, _ in paths]))
        self.register_buffer("touches", torch.stack([may_touch(cycle)[0] if floor else feet for cycle in cycles]))
        self.register_buffer("lowest", torch.stack([posture(cycle).amin(0) for cycle in cycles]))
        self.register_buffer("shares", (shares / shares.sum()).float())
        self.register_buffer("looks", torch.stack([loop.look for loop in loops]))
        self.register_buffer("sources", torch.tensor([source for _, source in paths]))

    def __len__(self) -> int:
        return len(self.shares)

    @property
    def get_ups(self) -> int:
        return len(self.lengths) - len(self)

    def get_extra_state(self) -> dict[str, Any]:
        return {"clips": self.clips, "on_floor": self.on_floor}

    def set_extra_state(self, state: dict[str, Any]) -> None:
        self.clips, self.on_floor = state["clips"], state["on_floor"]


def _loops_of(
    index: int, clip: Clip, cuts: list[Cut], table: Tensor, features: Features, spread: Tensor
) -> list[_Loop]:
    if not cuts:
        return []
    loops, scale = [], spread * importance(features).sqrt()
    for cut, share in zip(cuts, time_shares(cuts, len(table), clip.character.control_hz).tolist(), strict=True):
        own = table[cut.first : max(cut.last, cut.first + 1)] * scale
        look = torch.cat([own.mean(0), own.std(0, correction=0)])
        loops.append(_Loop(index, cut, clip.weight * share, close_loop(clip, cut, features, spread), look))
    return loops


def _merged(loops: list[_Loop], alike: float) -> list[_Loop]:
    """Give each loop's share to a larger one that looks like it, if there is one."""
    kept: list[_Loop] = []
    looks = torch.empty(len(loops), len(loops[0].look) if loops else 0)
    for loop in sorted(loops, key=lambda loop: -loop.share):
        if kept:
            gap, nearest = (looks[: len(kept)] - loop.look).norm(dim=1).min(0)
            if gap < alike:
                kept[nearest] = kept[nearest]._replace(share=kept[nearest].share + loop.share)
                continue
        looks[len(kept)] = loop.look
        kept.append(loop)
    return kept
