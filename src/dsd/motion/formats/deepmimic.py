"""DeepMimic's `.txt`: JSON with a row of numbers for each frame. Y is up; units are metres; quaternions are wxyz."""

import json
from dataclasses import replace

import torch
from torch import Tensor

from dsd.errors import InputError
from dsd.geometry import slerp
from dsd.motion.clip import neighbours
from dsd.motion.formats import skeletons
from dsd.motion.formats.pickles import numbers
from dsd.motion.formats.text import decode, strict_json
from dsd.motion.overrides import shown
from dsd.motion.take import Take

# After the frame's duration and the root's position: each body's count of numbers.
_COLUMNS = {"pelvis": 4, "torso": 4, "head": 4} | {
    f"{side}_{body}": count
    for side in ("right", "left")
    for body, count in {"thigh": 4, "shin": 1, "foot": 4, "upper_arm": 4, "lower_arm": 1, "hand": 0}.items()
}
_LOOPS = {"wrap": True, "true": True, "none": False, "false": False}
_WIDTH = 4 + sum(_COLUMNS.values())


def read_deepmimic(content: bytes) -> Take:
    """Read a motion of DeepMimic's humanoid. Frames of uneven duration are resampled."""
    fields = _fields(decode(content))
    rows = torch.from_numpy(numbers(fields["frames"], "Frames", 2))
    if rows.shape[1] != _WIDTH:
        raise InputError(
            f"has {rows.shape[1]} numbers a frame, so it is of another character than DeepMimic's humanoid, "
            f"which has {_WIDTH}. Only that one can be read."
        )
    durations = rows[:-1, 0]
    if not (durations.isfinite().all() and (durations >= 0).all() and durations.sum() > 0):
        raise InputError("needs two or more frames, each starting with its duration in seconds.")
    values = dict(zip(_COLUMNS, rows[:, 4:].split(list(_COLUMNS.values()), -1), strict=True))
    for name, value in values.items():
        values[name] = _z_up(value) if value.shape[1] == 4 else -value if "shin" in name else value
    times = torch.cat([durations.new_zeros(1), durations.cumsum(0)])
    bones, fps = skeletons.humanoid(), len(durations) / float(times[-1])
    if (loop := _LOOPS.get(shown(fields.get("loop") or "none").lower())) is None:
        raise InputError(f"has Loop: {shown(fields['loop'])}, which must be wrap or none.")
    take = skeletons.posed(bones, _z_up(rows[:, 1:4]), [values[bone.name] for bone in bones], fps, loop).checked()
    before, after, share = neighbours(times, torch.linspace(0, times[-1], len(times), dtype=times.dtype))
    root = take.moves[0][before].lerp(take.moves[0][after], share.float()[:, None])
    turns = slerp(take.turns[:, before], take.turns[:, after], share.float())
    return replace(take, turns=turns, moves={0: root}, floor_within=0)


def _fields(text: str) -> dict[str, object]:
    try:
        content = json.loads(strict_json(text))
    except RecursionError as error:
        raise InputError("is nested too deeply for a DeepMimic motion.") from error
    except ValueError as error:
        raise InputError(f"is cut off, or is not the JSON of a DeepMimic motion: {error}.") from error
    fields = {key.lower(): value for key, value in content.items()} if isinstance(content, dict) else {}
    if not fields.get("frames"):
        raise InputError("is not a DeepMimic motion, which is JSON with a table of Frames.")
    return fields


def _z_up(values: Tensor) -> Tensor:
    """Turn vectors or quaternions from Y up to Z up."""
    return torch.cat([values[:, :-2], -values[:, -1:], values[:, -2:-1]], -1)
