"""What a clip does on the floor: which bodies it puts there, and where it gets up."""

import torch
from torch import Tensor

from dsd.geometry import rotate
from dsd.motion.clip import Clip

TRUNK = 0.57
"""How far the head is above the root, in standing heights of the root."""
_NEAR = 0.17  # in the same unit: a body this near the floor may well touch it when the motion is played in physics
_FLAT, _LEVEL, _SLOW = 0.3, 0.5, 0.6  # of lying: the root's most height, the sine of its tilt, and its speed in 1/s
_TALL, _UPRIGHT = 0.85, 0.85  # of standing: the root's least height, and the cosine of its tilt
_REST, _LEAD_IN, _LEAD_OUT, _LONGEST = 0.25, 0.4, 0.25, 8.0  # seconds


def may_touch(clip: Clip, seconds: float | None = None) -> Tensor:
    """Return the bodies `[T, B]` that may touch the floor in each frame, judged by the `seconds` on either side of it.

    They are the feet and, if anything else touches the floor in that time, all that come near it. By default the
    whole clip counts.
    """
    character, frames = clip.character, len(clip.pose)
    near = character.clearance(clip.bodies()) < _NEAR * character.standing_pose[2]
    flags = torch.cat([clip.fallen()[:, None], near], 1)
    reach = frames if seconds is None else round(seconds * clip.fps)
    counts, times = torch.nn.functional.pad(flags.cumsum(0), (0, 0, 1, 0)), torch.arange(frames)
    flags = counts[(times + reach + 1).clamp_max(frames)] > counts[(times - reach).clamp_min(0)]
    return character.is_foot | (flags[:, :1] & flags[:, 1:])


def posture(clip: Clip) -> Tensor:
    """Return how tall the character is `[T, 2]`: the height of its root, and of a head on a straight back."""
    height = clip.pose[:, 2]
    return torch.stack([height, height + TRUNK * clip.character.standing_pose[2] * _uprightness(clip)], 1)


def find_get_ups(clip: Clip) -> list[tuple[int, int]]:
    """Return the first and the last frame of each stretch that leads from lying still to standing."""
    unit, upright, fallen = clip.character.standing_pose[2], _uprightness(clip), clip.fallen()
    height, speed = clip.pose[:, 2] / unit, clip.velocity()[:, :3].norm(dim=1) / unit
    lying = fallen & (height < _FLAT) & (upright.abs() < _LEVEL) & (speed < _SLOW)
    rest = max(1, round(_REST * clip.fps))
    lying = torch.nn.functional.pad(lying, (rest - 1, 0), value=True).unfold(0, rest, 1).all(1)
    standing = ~fallen & (height > _TALL) & (upright > _UPRIGHT)
    frames = (lying | standing).nonzero()[:, 0]
    before, after = frames[:-1], frames[1:]
    rising = lying[before] & standing[after] & (after - before < _LONGEST * clip.fps)
    get_ups = []
    for left, stood in zip(before[rising].tolist(), after[rising].tolist(), strict=True):
        lead = lying[max(0, left - round(_LEAD_IN * clip.fps)) : left + 1]
        first = left + 1 - len(lead) + int(lead.int().argmax())
        get_ups.append((first, min(len(clip.pose) - 1, stood + round(_LEAD_OUT * clip.fps))))
    return get_ups


def _uprightness(clip: Clip) -> Tensor:
    return rotate(clip.pose[:, 3:7], torch.eye(3)[2].expand(len(clip.pose), 3))[:, 2]
