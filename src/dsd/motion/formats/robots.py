"""Motion in a robot's own joints: Unitree's and BeyondMimic's CSV, GMR's `.pkl` and BeyondMimic's `.npz`.

None holds a skeleton, and most name no joints. What a file leaves unsaid is assumed, and checked against its numbers.

- The order of the joints must keep the angles in their ranges, and in an `.npz` put the bodies where the file has them.
  If another order does so and the usual one does not, it is used.
- Quaternions are read as wxyz if only that leaves the root upright.
- The rate is doubted if steps take far more or less time than legs of that length need, and is never changed. A motion
  with fewer than three steps cannot be checked.

A CSV file may have commas, semicolons, tabs or spaces between its values, decimal commas, and a title. Under a header
its columns may be in any order, and those that are not needed are ignored.
"""

import csv
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dsd.characters import Character
from dsd.characters.mjcf import file_root_quat
from dsd.errors import InputError
from dsd.files import atomic_write
from dsd.geometry import conjugate, multiply, rotate
from dsd.motion import contacts
from dsd.motion.clip import Clip
from dsd.motion.formats import skeletons
from dsd.motion.formats.pickles import numbers, plain
from dsd.motion.formats.text import NoMotion, decode
from dsd.motion.take import SIMULATED_FLOOR, Take, check_rate, check_size, listed, stretches

NPZ_KEYS = ("fps", "joint_pos", "joint_names", "body_pos_w", "body_quat_w")
CSV_FPS = 30
_MODEL, _BREADTH = "the model's order", "breadth-first order"
_PAST_RANGE, _OFTEN = 0.1, 0.01  # radians, and a share of all angles
_ASTRAY = 0.02  # the mean distance of a file's bodies from the character's, in heights of the standing root
_SWING_SECONDS = 0.1, 0.5, 0.85  # the least, the usual and the most that a foot is under way, with a root 1 m high
_TIMES, _COUNTERS = ("t", "time", "times", "timestamp", "seconds"), ("", "frame", "index", "unnamed0")
_NO_TABLE = "is no robot motion, whose rows are the root's position, its quaternion and the joints' angles."


def read_csv(content: bytes, character: Character) -> Take:
    """Read rows of the root's position, its quaternion and the joints' angles, under a header or none."""
    header, table = _table(decode(content))
    labels, fps = [_key(label) for label in header], None
    if times := [column for column, label in enumerate(labels) if label in _TIMES]:
        steps = np.diff(table[:, times[0]])
        if len(steps) and not (steps.min() > 0 and steps.max() < 1.5 * steps.min()):
            raise InputError(f"its column {header[times[0]]!r} must rise in even steps, in seconds.")
        fps = 1 / float(steps.mean()) if len(steps) else None
    kept = [column for column in range(table.shape[1]) if not labels or labels[column] not in _TIMES + _COUNTERS]
    if len(kept) < 8:
        raise NoMotion(_NO_TABLE)
    root = _root_columns(labels)
    others = [column for column in kept if column not in (root or kept[:7])]
    values = torch.from_numpy(table[:, (root or kept[:7]) + others]).float()
    names = [header[column] for column in others] if header else None
    return _take(character, values[:, :3], values[:, 3:7], values[:, 7:], fps, names, True if root else None)


def _root_columns(labels: list[str]) -> list[int]:
    """Return the columns of the root's x, y and z and of its quaternion as wxyz, if the `labels` show them."""

    def columns(axes: str) -> list[list[int]]:
        groups = ([label[:-1] + axis for axis in axes] for label in labels if label.endswith(axes[0]))
        return [[labels.index(name) for name in group] for group in groups if set(group) <= set(labels)]

    quats = columns("wxyz")
    places = [group for group in columns("xyz") if group not in [quat[1:] for quat in quats]]
    plain_first = sorted(places, key=lambda group: "vel" in labels[group[0]])
    return plain_first[0] + quats[0] if places and quats else []


def read_gmr(fields: Mapping[str, Any], character: Character) -> Take:
    if missing := [key for key in ("fps", "root_pos", "root_rot", "dof_pos") if key not in fields]:
        raise InputError(f"is not a whole GMR motion: it lacks {', '.join(missing)}.")
    pos, quat, angles = (_floats(fields, key, 2) for key in ("root_pos", "root_rot", "dof_pos"))
    if (pos.shape, quat.shape) != ((len(angles), 3), (len(angles), 4)):
        raise InputError(f"with {len(angles)} rows of dof_pos, root_pos and root_rot must have as many, of 3 and of 4.")
    return _take(character, pos, quat, angles, _rate(fields["fps"]))


def read_body_states(arrays: Mapping[str, np.ndarray], character: Character) -> Take:
    """Read BeyondMimic's `.npz`, whose first body is the root."""
    if missing := [key for key in NPZ_KEYS if key not in (*arrays, "joint_names")]:
        raise InputError(f"is not a whole BeyondMimic motion: it lacks {', '.join(missing)}.")
    angles, pos, quat = _floats(arrays, "joint_pos", 2), *(_floats(arrays, key, 3) for key in NPZ_KEYS[3:])
    if not pos.shape[1] or (pos.shape, quat.shape) != tuple((len(angles), pos.shape[1], size) for size in (3, 4)):
        raise InputError(f"its body_pos_w and body_quat_w must be [{len(angles)}, bodies, 3] and [..., 4].")
    names = arrays["joint_names"].astype(str).ravel().tolist() if "joint_names" in arrays else None
    if names is not None and len(names) != angles.shape[1]:
        raise InputError(f"has {len(names)} joint_names for {angles.shape[1]} columns of joint_pos.")
    return _take(character, pos[:, 0], quat[:, 0], angles, _rate(arrays["fps"]), names, True, pos)


def write_csv(clip: Clip, path: str | Path) -> None:
    """Write Unitree's layout, which is always at 30 frames a second."""
    if balls := _balls(character := clip.character):
        raise InputError(f"{path}: a CSV file holds an angle for each hinge, and {balls}. Write .npz, .bvh or .glb.")
    pose = clip.pose if clip.fps == CSV_FPS else clip.resampled(CSV_FPS).pose
    quat = multiply(pose[:, 3:7], file_root_quat(character))
    with atomic_write(path) as file:
        np.savetxt(file, torch.cat([pose[:, :3], quat.roll(-1, 1), pose[:, 7:]], 1).numpy(), "%.7f", ",")


def _floats(fields: Mapping[str, Any], key: str, dims: int) -> Tensor:
    return torch.from_numpy(numbers(fields[key], key, dims)).float()


def _rate(value: Any) -> float:
    value = plain(value)
    return float(numbers(value.item() if isinstance(value, np.ndarray) and value.size == 1 else value, "fps", 0))


def _key(name: str) -> str:
    """Return a name without its case, its separators, or an ending that only says that it is a joint's."""
    return re.sub(r"(?<=.)(joint)?(dof|pos|rad)?$", "", re.sub(r"[\W_]", "", name.casefold()), count=1)


def _table(text: str) -> tuple[list[str], np.ndarray]:
    """Return the header, which may be empty, and the numbers. Titles above them and blank lines are passed over."""
    lines = text.split("\n")
    mark = next((mark for mark in "\t;|," if any(line.count(mark) >= 7 for line in lines[:50])), " ")
    header, rows, remarks = list[str](), list[list[float]](), set[int]()
    try:
        records = list(csv.reader(lines, delimiter=mark, skipinitialspace=True))
    except csv.Error as error:
        raise NoMotion(_NO_TABLE) from error
    for line, record in enumerate(records, 1):
        cells = [cell.strip() for cell in record]
        while cells and not cells[-1]:
            cells.pop()
        if not cells or (rows and (cells[0].startswith("#") or cells == header)):
            continue
        row = [_number(cell) for cell in cells]
        if not rows and (len(row) < 8 or row.count(None) > len(row) / 2):
            header = cells if len(set(cells)) >= 8 else header  # a row of units repeats itself
            continue
        if not rows and header:  # columns of remarks are passed over
            remarks = {column for column, cell in enumerate(cells) if row[column] is None and cell[:1].isalpha()}
        if faults := [column for column, value in enumerate(row) if value is None and column not in remarks]:
            raise InputError(f"line {line}: {cells[faults[0]][:40]!r} in column {faults[0] + 1} is no number.")
        if len(row) != (width := len(rows[0] if rows else header or row)):
            raise InputError(f"line {line}: has {len(row)} values, and the lines above it have {width}.")
        rows.append([math.nan if value is None else value for value in row])
    if not rows:
        raise NoMotion(_NO_TABLE)
    return header, np.array(rows)


def _number(cell: str) -> float | None:
    try:
        return float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return None


def _balls(character: Character) -> str:
    """Return a phrase that names the character's ball joints, if it has any."""
    balls = [joint.name for joint in character.joints if not joint.axis]
    return f"{character.name} has ball joints ({listed(balls, 2)})" if balls else ""


def _take(
    character: Character,
    pos: Tensor,
    quat: Tensor,
    angles: Tensor,
    fps: float | None,
    names: Sequence[str] | None = None,
    w_first: bool | None = None,
    places: Tensor | None = None,
) -> Take:
    """Return the motion. What is None is not stated by the file. `places` `[T, n, 3]` are those of its bodies."""
    if balls := _balls(character):
        raise InputError(f"holds an angle for each hinge of a robot, and {balls}. Give that robot as character=.")
    bones, assumed, doubts = skeletons.of_character(character), list[str](), list[str]()
    check_size([body.parent for body in character.bodies], len(pos))
    check_rate(CSV_FPS if fps is None else fps, len(pos))
    columns = _named(character, names or (), angles.shape[1])
    if columns is None and angles.shape[1] != character.num_dofs:
        raise InputError(
            f"has {angles.shape[1]} joint angles a frame, and {character.name} has {character.num_dofs}. "
            "Give the character= that it was made for."
        )
    if ((quat.norm(dim=-1) - 1).abs() > 0.1).float().mean() > 0.5:
        raise InputError("the 4 numbers after the root's position are no unit quaternion. Write them as x, y, z, w.")
    if (angles[:, columns or slice(None)].abs() > 2 * math.pi + 0.1).float().mean() > _OFTEN:
        raise InputError("its joint angles are too large to be radians. Convert them from degrees.")

    back = conjugate(file_root_quat(character))
    roots = {"wxyz": multiply(quat, back), "xyzw": multiply(quat.roll(1, 1), back)}
    layout = "wxyz" if w_first else "xyzw"
    if w_first is None:
        upright = {key: float(rotate(root, torch.eye(3)[2])[:, 2].mean()) for key, root in roots.items()}
        if upright["wxyz"] > 0.8 and upright["xyzw"] < upright["wxyz"] - 0.3:
            layout = "wxyz"
            doubts.append("Its root is upright only with quaternions as wxyz, not the usual xyzw, so it was read so.")
        assumed.append(f"quaternions as {layout}")
    root = roots[layout]

    if columns is None:
        order, columns, doubt = _order(character, pos, root, angles, places)
        assumed.append(f"joints in {order}")
        doubts += doubt + ["Its names for the joints are not the character's, and were ignored."] * bool(names)
    angles = angles[:, columns]
    if (share := _past_range(character, angles)) > _OFTEN:
        doubts.append(f"{share:.0%} of its angles are outside their range: it may be for another robot or joint order.")
    if fps is None:
        assumed.append(f"{CSV_FPS} frames a second")
        doubts += _doubts_of_rate(character, character.make_pose(pos, root, angles))
    values = [root, *angles.split([bone.dofs for bone in bones[1:]], -1)]
    take = skeletons.posed(bones, pos, values, CSV_FPS if fps is None else fps)
    return replace(take, floor_within=SIMULATED_FLOOR, assumed=assumed, doubts=doubts).checked()


def _named(character: Character, names: Sequence[str], width: int) -> list[int] | None:
    """Return each joint's column, or None if `names` are not those of joints."""
    keys = {_key(name): column for column, name in reversed(list(enumerate(names)))}
    keys |= {name: column for column, name in enumerate(names)}
    columns = {joint.name: keys.get(joint.name, keys.get(_key(joint.name), -1)) for joint in character.joints}
    missing = [name for name, column in columns.items() if column < 0]
    if len(missing) == len(columns):
        return None
    if missing:
        raise InputError(
            f"names {width} joints, but not {listed(missing, 6)} of {character.name}. "
            "Give the character= that it was made for."
        )
    return list(columns.values())


def _past_range(character: Character, angles: Tensor) -> float:
    return float(((angles - angles.clamp(character.lower, character.upper)).abs() > _PAST_RANGE).float().mean())


def _order(
    character: Character, pos: Tensor, root: Tensor, angles: Tensor, places: Tensor | None
) -> tuple[str, list[int], list[str]]:
    """Return the order of the joints that fits the numbers best, each joint's column, and any doubt."""
    joint_of, lines = {joint.body: index for index, joint in enumerate(character.joints)}, [list[int]()]
    for body, parent in enumerate([body.parent for body in character.bodies][1:], 1):
        lines.append(lines[parent] + ([joint_of[body]] if body in joint_of else []))
    paths = [lines[joint.body] for joint in character.joints]
    ranks: dict[str, list[Any]] = {
        _MODEL: paths,
        _BREADTH: [(len(path), path) for path in paths],
        f"{_BREADTH}, by name": [(len(path), [character.joints[j].name for j in path]) for path in paths],
    }
    orders = {order: [sorted(keys).index(key) for key in keys] for order, keys in ranks.items()}
    usual, frames = _MODEL if places is None else _BREADTH, slice(None, None, math.ceil(len(pos) / 100))
    astray, faults = dict.fromkeys(orders, 0.0), {}
    for order, columns in orders.items():
        if places is not None:
            ours = character.kinematics(character.make_pose(pos, root, angles[:, columns])[frames]).pos
            gaps = (places[frames, : len(character.bodies), None] - ours[:, None]).norm(dim=-1).amin(-1)
            astray[order] = float(gaps.mean() / character.standing_pose[2])
        faults[order] = astray[order] / _ASTRAY + _past_range(character, angles[:, columns]) / _OFTEN
    best = min(faults, key=faults.__getitem__)
    best = best if faults[best] < min(1, faults[usual] - 0.3) else usual
    doubts = [f"Its joints fit {best} and not the usual {usual.removeprefix('the ')}, so it was read so."]
    doubts *= best != usual
    if astray[best] > _ASTRAY:
        doubts.append("Its bodies are not where its angles put them: it may be for another robot or joint order.")
    return best, orders[best], doubts


def _doubts_of_rate(character: Character, pose: Tensor) -> list[str]:
    """A leg swings as a pendulum does, so the frames that a step takes tell the rate, roughly."""
    bodies, size, swings = character.kinematics(pose), float(character.standing_pose[2]), list[int]()
    for foot in contacts.feet(character):
        track = bodies.pos[:, foot[0], :2]
        speeds = track.diff(dim=0).norm(dim=-1).nan_to_num()
        if len(speeds):
            moves = stretches(speeds > 0.2 * speeds.kthvalue(1 + int(0.9 * len(speeds))).values)
            steps = [(a, b) for a, b in moves if 0 < a < b < len(speeds) and (track[b] - track[a]).norm() > 0.3 * size]
            swings += [b - a for a, b in steps]
    least, usual, most = (seconds * math.sqrt(size) for seconds in _SWING_SECONDS)
    if len(swings) < 3 or least < (seconds := float(np.median(swings)) / CSV_FPS) < most:
        return []
    return [
        f"It states no rate. At {CSV_FPS} frames a second a step takes {seconds:.2f} s, where about {usual:.2f} s is "
        f"usual. If its rate is another, give that over {CSV_FPS} as `speed` in a list."
    ]
