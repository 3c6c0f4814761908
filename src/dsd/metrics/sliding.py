"""How fast feet slide while they touch the floor."""

import math
from collections.abc import Sequence

import torch

from dsd.features.frames import Ground
from dsd.motion import Clip, contacts

_TOUCHING = 0.005  # metres: any higher, and a foot that swings low counts as sliding


def foot_slide(clips: Sequence[Clip], ground: Ground | None = None) -> float:
    """Return the mean speed over the floor, in m/s, of the point on which a foot rests. NaN if none ever rests.

    A foot counts from one frame to the next if it touches in both. One that rolls from heel to toe does not slide.
    Each clip counts by its weight, whatever its length.
    """
    feet = contacts.feet(clips[0].character) if clips else []
    speeds = touches = 0.0
    for clip in (clip for clip in clips if clip.weight > 0 and len(clip.pose) > 1):
        soles = contacts.soles(clip.character, clip.bodies(), feet, clip.fps, ground)
        touching = torch.maximum(soles.height[:, :-1], soles.height[:, 1:]) <= _TOUCHING
        share = clip.weight / (len(clip.pose) - 1)
        speeds += share * float(soles.slip[:, :-1, :2][touching].norm(dim=-1).sum())
        touches += share * int(touching.sum())
    return speeds / touches if touches else math.nan
