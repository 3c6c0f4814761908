"""DeepMimic's `.txt`: JSON with a row of numbers for each frame. Y is up; units are metres; quaternions are wxyz."""

import json
from pathlib import Path

import torch

from dsd.characters import Character
from dsd.errors import InputError
from dsd.geometry import to_rotvec
from dsd.motion.clip import Clip, interpolate

# After the frame's duration and the root's position and rotation. A number is a hinge's sign; None is a ball.
_JOINTS = {"torso": None, "head": None} | {
    f"{side}_{body}": sign
    for side in ("right", "left")
    for body, sign in {"thigh": None, "shin": -1, "foot": None, "upper_arm": None, "lower_arm": 1}.items()
}
_WIDTH = 44


def read_deepmimic(path: Path, humanoid: Character) -> Clip:
    """Read a clip of DeepMimic's humanoid onto ours, which has the same skeleton."""
    try:
        content = json.loads(path.read_bytes())
        rows = torch.tensor(content["Frames"], dtype=torch.float64)
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: is not a DeepMimic motion, which is JSON with a table of Frames.") from error
    if rows.dim() != 2 or rows.shape[1] != _WIDTH or len(rows) < 2 or not rows.isfinite().all():
        raise InputError(f"{path}: a motion of DeepMimic's humanoid has two or more frames of {_WIDTH} finite numbers.")
    angles, column = {}, 8
    for body, sign in _JOINTS.items():
        angles[body] = rows[:, column, None] * sign if sign else to_rotvec(_z_up(rows[:, column : column + 4]))
        column += 1 if sign else 4
    pose = humanoid.make_pose(
        _z_up(rows[:, 1:4]),
        torch.nn.functional.normalize(_z_up(rows[:, 4:8]), dim=-1),
        torch.cat([angles[humanoid.body_names[joint.body]] for joint in humanoid.joints], -1),
    ).float()
    times = rows[:, 0].cumsum(0) - rows[:, 0]
    even = torch.linspace(0, times[-1], len(times), dtype=times.dtype)
    fps = (len(times) - 1) / float(times[-1])
    return Clip(path.stem, humanoid, interpolate(humanoid, pose, times, even), fps, content.get("Loop") == "wrap")


def _z_up(values: torch.Tensor) -> torch.Tensor:
    """Turn vectors or quaternions from Y up to Z up."""
    return torch.cat([values[:, :-2], -values[:, -1:], values[:, -2:-1]], -1)
