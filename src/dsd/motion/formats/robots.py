"""Motion in a robot's own joints: CSV files, GMR's `.pkl`, and the `.npz` of BeyondMimic and of holosoma.

None holds a skeleton, and most name no joints. `robot_layouts` fills in what they leave unsaid. Under a header, a CSV
file's columns may be in any order, and those that are not needed are ignored.
"""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dsd.characters import Character
from dsd.characters.mjcf import file_root_quat
from dsd.errors import InputError
from dsd.files import atomic_write
from dsd.geometry import from_rotvec, multiply
from dsd.motion.clip import Clip
from dsd.motion.formats.pickles import numbers, plain
from dsd.motion.formats.robot_layouts import (
    BREADTH,
    CSV_FPS,
    MODEL,
    RobotMotion,
    ball_joints,
    in_degrees,
    is_unit,
    robot_take,
)
from dsd.motion.formats.tables import label_key, read_table
from dsd.motion.take import Take

_BODY_KEYS = ("fps", "joint_pos", "body_pos_w", "body_quat_w")
NPZ_KEYS = (*_BODY_KEYS, "joint_names", "body_names", "qpos")
_UNITS = {"metres": 1.0, "centimetres": 0.01, "millimetres": 0.001}
_ROOT = 7  # the numbers of a free body in MuJoCo's qpos


def read_csv(content: bytes, character: Character) -> Take:
    """Read rows of the root's position, its quaternion or Euler angles, and the joints' angles."""
    header, table, fps = read_table(content)
    root, values = _root_columns([label_key(label) for label in header]), torch.from_numpy(table).float()
    stated = bool(root)
    root = root or list(range(6 if values.shape[1] == 6 + character.num_dofs and not is_unit(values[:, 3:7]) else 7))
    others = [column for column in range(values.shape[1]) if column not in root]
    names = [header[column] for column in others] if header else None
    motion = RobotMotion(values[:, root[:3]], values[:, root[3:]], values[:, others], fps, names, stated or None)
    return robot_take(character, motion if len(root) == _ROOT else _from_euler(motion, character))


def _root_columns(labels: list[str]) -> list[int]:
    """Return the columns of the root's x, y and z, and then of wxyz or of three angles, if the `labels` show them."""

    def columns(*endings: str) -> list[list[int]]:
        stems = (label.removesuffix(endings[0]) for label in labels if label.endswith(endings[0]))
        groups = ([stem + ending for ending in endings] for stem in stems)
        return [[labels.index(name) for name in group] for group in groups if set(group) <= set(labels)]

    quats, triples = columns(*"wxyz"), columns(*"xyz")
    triples = sorted(
        (own for own in triples if own not in [quat[1:] for quat in quats]), key=lambda own: "vel" in labels[own[0]]
    )
    turns = [own for own in triples if re.search("rot|euler|rpy|ori|^(root|base)?r.$", labels[own[0]])]
    turns += [own for own in columns("roll", "pitch", "yaw") if re.fullmatch("(root|base|pelvis)?roll", labels[own[0]])]
    places = [own for own in triples if own not in turns]
    return places[0] + (quats + turns)[0] if places and quats + turns else []


def _from_euler(motion: RobotMotion, character: Character) -> RobotMotion:
    """Convert a root that turns about the fixed X, Y and Z in turn. Such files come from animation, in any units."""
    degrees = in_degrees(motion.angles)
    turns = motion.quat.deg2rad() if degrees or in_degrees(motion.quat[:, :2]) else motion.quat
    x, y, z = from_rotvec(turns[:, None] * torch.eye(3)).unbind(1)
    height = float(motion.pos[:, 2].max().nan_to_num().clamp_min(1e-6) / character.standing_pose[2])
    unit = min(_UNITS, key=lambda name: abs(math.log(height * _UNITS[name] / 0.7)))
    return motion._replace(
        pos=motion.pos * _UNITS[unit],
        quat=multiply(z, multiply(y, x)),
        angles=motion.angles.deg2rad() if degrees else motion.angles,
        w_first=True,
        assumed=[unit, "degrees" if degrees else "radians", "a root that turns about the fixed X, Y and Z in turn"],
    )


def read_gmr(fields: Mapping[str, Any], character: Character) -> Take:
    if missing := [key for key in ("fps", "root_pos", "root_rot", "dof_pos") if key not in fields]:
        raise InputError(f"is not a whole GMR motion: it lacks {', '.join(missing)}.")
    pos, quat, angles = (_floats(fields, key, 2) for key in ("root_pos", "root_rot", "dof_pos"))
    if (pos.shape, quat.shape) != ((len(angles), 3), (len(angles), 4)):
        raise InputError(f"with {len(angles)} rows of dof_pos, root_pos and root_rot must have as many, of 3 and of 4.")
    return robot_take(character, RobotMotion(pos, quat, angles, _rate(fields["fps"])))


def read_body_states(arrays: Mapping[str, np.ndarray], character: Character) -> Take:
    """Read an `.npz` with the states of the bodies, as BeyondMimic's, or with MuJoCo's `qpos`, as holosoma's."""
    if "joint_pos" not in arrays:
        return _read_qpos(arrays, character)
    if missing := [key for key in _BODY_KEYS if key not in arrays]:
        raise InputError(f"is not a whole BeyondMimic motion: it lacks {', '.join(missing)}.")
    angles, pos, quat = _floats(arrays, "joint_pos", 2), *(_floats(arrays, key, 3) for key in _BODY_KEYS[2:])
    if not pos.shape[1] or (pos.shape, quat.shape) != tuple((len(angles), pos.shape[1], size) for size in (3, 4)):
        raise InputError(f"its body_pos_w and body_quat_w must be [{len(angles)}, bodies, 3] and [..., 4].")
    names, bodies = (_words(arrays, key) for key in ("joint_names", "body_names"))
    # MuJoCo's arrays begin with the world, and its qpos with the root.
    root = int(pos.shape[1] > 1 and not pos[:, 0].any())
    if bodies and character.body_names[0] in bodies[: pos.shape[1]]:
        root = bodies.index(character.body_names[0])
    whole = (
        angles.shape[1] > _ROOT
        and is_unit(angles[:, 3:_ROOT])
        and torch.allclose(angles[:, :3], pos[:, root], atol=0.02)
    )
    angles = angles[:, _ROOT * whole :]
    if names is not None:
        names = names[whole and len(names) == angles.shape[1] + 1 :]
        if len(names) != angles.shape[1]:
            raise InputError(f"has {len(names)} joint_names for {angles.shape[1]} joints in joint_pos.")
    order = MODEL if root or whole else BREADTH
    return robot_take(
        character,
        RobotMotion(pos[:, root], quat[:, root], angles, _rate(arrays["fps"]), names, True, pos[:, root:], order),
    )


def _read_qpos(arrays: Mapping[str, np.ndarray], character: Character) -> Take:
    qpos, assumed = _floats(arrays, "qpos", 2), []
    if qpos.shape[1] <= _ROOT:
        raise InputError(f"its qpos is {list(qpos.shape)}, and needs the root's 7 numbers and then the joints' angles.")
    if qpos.shape[1] == 2 * _ROOT + character.num_dofs:
        qpos, assumed = qpos[:, :-_ROOT], ["an object in the last 7 columns, which is left out"]
    pos, quat = qpos[:, :3], qpos[:, 3:_ROOT]
    if (qpos[:, :4].norm(dim=1) - 1).abs().max() < min(1e-3, float((quat.norm(dim=1) - 1).abs().max())):
        pos, quat, assumed = qpos[:, 4:_ROOT], qpos[:, :4], [*assumed, "the root's quaternion before its position"]
    fps, names = _rate(arrays["fps"]) if "fps" in arrays else None, _words(arrays, "joint_names")
    names = names and names[-(qpos.shape[1] - _ROOT) :]
    return robot_take(character, RobotMotion(pos, quat, qpos[:, _ROOT:], fps, names, True, assumed=assumed))


def write_csv(clip: Clip, path: str | Path) -> None:
    """Write Unitree's layout, which is always at 30 frames a second."""
    if balls := ball_joints(character := clip.character):
        raise InputError(f"{path}: a CSV file holds an angle for each hinge, and {balls}. Write .npz, .bvh or .glb.")
    pose = clip.pose if clip.fps == CSV_FPS else clip.resampled(CSV_FPS).pose
    quat = multiply(pose[:, 3:7], file_root_quat(character))
    with atomic_write(path) as file:
        np.savetxt(file, torch.cat([pose[:, :3], quat.roll(-1, 1), pose[:, 7:]], 1).numpy(), "%.7f", ",")


def _floats(fields: Mapping[str, Any], key: str, dims: int) -> Tensor:
    return torch.from_numpy(numbers(fields[key], key, dims)).float()


def _words(arrays: Mapping[str, np.ndarray], key: str) -> list[str] | None:
    return arrays[key].astype(str).ravel().tolist() if key in arrays else None


def _rate(value: Any) -> float:
    value = plain(value)
    return float(numbers(value.item() if isinstance(value, np.ndarray) and value.size == 1 else value, "fps", 0))
