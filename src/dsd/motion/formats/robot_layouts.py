"""What a file of motion in a robot's own joints leaves unsaid: it is assumed, and checked against the numbers.

- The order of the joints must keep the angles in their ranges, and put the bodies where the file has them, if it does.
  If another order does so and the usual one does not, it is used.
- The order within a quaternion is checked likewise, even where the file states it. It must put the bodies in their
  places, or else leave the root upright and the planted feet still.
- The rate is doubted if steps take far more or less time than legs of that length need, and is never changed. A motion
  with fewer than three steps cannot be checked.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from dsd.characters import Character
from dsd.characters.mjcf import file_root_quat
from dsd.errors import InputError
from dsd.geometry import conjugate, multiply, rotate
from dsd.motion import contacts
from dsd.motion.formats import skeletons
from dsd.motion.formats.tables import label_key
from dsd.motion.take import SIMULATED_FLOOR, Take, check_rate, check_size, listed, stretches

CSV_FPS = 30
MODEL, BREADTH = "the model's order", "breadth-first order"
_PAST_RANGE, _OFTEN = 0.1, 0.01  # radians, and a share of all angles
_ASTRAY = 0.02  # the mean distance of a file's bodies from the character's, in heights of the standing root
_SWING_SECONDS = 0.1, 0.5, 0.85  # the least, the usual and the most that a foot is under way, with a root 1 m high
_SLIDES, _MOST_FRAMES = 0.2, 600  # heights of the standing root a second; the frames that are looked at


class RobotMotion(NamedTuple):
    """`T` frames as a file has them. What is None, it does not state."""

    pos: Tensor
    quat: Tensor
    angles: Tensor
    fps: float | None
    names: Sequence[str] | None = None
    """Of the columns of `angles`."""
    w_first: bool | None = None
    places: Tensor | None = None
    """`[T, n, 3]`: those of its bodies, from the root on."""
    usual_order: str = MODEL
    assumed: Sequence[str] = ()


def ball_joints(character: Character) -> str:
    """Return a phrase that names the character's ball joints, if it has any."""
    balls = [joint.name for joint in character.joints if not joint.axis]
    return f"{character.name} has ball joints ({listed(balls, 2)})" if balls else ""


def is_unit(quat: Tensor) -> bool:
    return not ((quat.norm(dim=-1) - 1).abs() > 0.1).float().mean() > 0.5


def in_degrees(angles: Tensor) -> bool:
    return bool((angles.abs() > 2 * math.pi + 0.1).float().mean() > _OFTEN)


def robot_take(character: Character, motion: RobotMotion) -> Take:
    if balls := ball_joints(character):
        raise InputError(f"holds an angle for each hinge of a robot, and {balls}. Give that robot as character=.")
    pos, quat, angles, fps, names, w_first, *_ = motion
    bones, assumed = skeletons.of_character(character), list(motion.assumed)
    check_size([body.parent for body in character.bodies], len(pos))
    check_rate(CSV_FPS if fps is None else fps, len(pos))
    columns = _named(character, names or (), angles.shape[1])
    if columns is None and character.locked and angles.shape[1] == character.num_dofs + len(character.locked):
        columns = [column for column in range(angles.shape[1]) if column not in character.locked.values()]
        assumed.append(f"joints in {MODEL}, with the locked ones")
    if columns is None and angles.shape[1] != character.num_dofs:
        raise InputError(
            f"has {angles.shape[1]} joint angles a frame, and {character.name} has {character.num_dofs}. "
            "Give the character= that it was made for."
        )
    if not is_unit(quat):
        raise InputError("the 4 numbers after the root's position are no unit quaternion. Write them as x, y, z, w.")
    if in_degrees(angles[:, columns or slice(None)]):
        raise InputError("its joint angles are too large to be radians. Convert them from degrees.")

    layout, reading, doubts = _layout(character, motion, columns)
    assumed += [f"quaternions as {layout}"] * (w_first is None)
    if columns is None:
        assumed.append(f"joints in {reading.order}")
        doubts += reading.doubts + ["Its names for the joints are not the character's, and were ignored."] * bool(names)
    root, angles = reading.root, angles[:, reading.columns]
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
    keys = {label_key(name): column for column, name in reversed(list(enumerate(names)))}
    keys |= {name: column for column, name in enumerate(names)}
    columns = {joint.name: keys.get(joint.name, keys.get(label_key(joint.name), -1)) for joint in character.joints}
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


class _Reading(NamedTuple):
    """A motion under one order of its quaternions, with the order of the joints that then fits best."""

    root: Tensor
    order: str
    columns: list[int]
    astray: float
    doubts: list[str]


def _layout(character: Character, motion: RobotMotion, named: list[int] | None) -> tuple[str, _Reading, list[str]]:
    """Return the order within the quaternions, the motion as read so, and any doubt."""
    back, size = conjugate(file_root_quat(character)), float(character.standing_pose[2])
    roots = {"wxyz": multiply(motion.quat, back), "xyzw": multiply(motion.quat.roll(1, 1), back)}
    layouts = ("wxyz", "xyzw") if motion.w_first else ("xyzw", "wxyz")
    usual, other = both = [_order(character, motion, roots[layout], named) for layout in layouts]
    upright = [float(rotate(reading.root, torch.eye(3)[2])[:, 2].mean()) for reading in both]
    tall, sign = motion.w_first is None or motion.pos[:, 2].median() > 0.5 * size, ""
    if motion.places is not None and min(usual.astray, other.astray) < _ASTRAY / 2:
        sign = "Its bodies are in their places" * (usual.astray > 2 * other.astray + _ASTRAY / 4)
    elif upright[1] > 0.8 and tall:
        slides = [_slide(character, motion, reading) / size for reading in both]
        sign = "Its planted feet stay still" * (slides[0] > max(_SLIDES, 3 * slides[1]))
        sign = "Its root is upright" if upright[0] < upright[1] - 0.3 else sign
    if not sign:
        return layouts[0], usual, []
    said = "usual" if motion.w_first is None or motion.places is not None else "stated"
    return (
        layouts[1],
        other,
        [f"{sign} only with quaternions as {layouts[1]}, not the {said} {layouts[0]}, so it was read so."],
    )


def _slide(character: Character, motion: RobotMotion, reading: _Reading) -> float:
    """Return the median speed over the floor of the slowest foot."""
    rows = torch.arange(0, len(motion.pos) - 1, math.ceil(len(motion.pos) / _MOST_FRAMES))
    pose = character.make_pose(motion.pos, reading.root, motion.angles[:, reading.columns])
    feet = character.kinematics(pose[torch.stack([rows, rows + 1])]).pos[
        :, :, [foot[0] for foot in contacts.feet(character)], :2
    ]
    return float((feet[1] - feet[0]).norm(dim=-1).amin(1).median().nan_to_num()) * (motion.fps or CSV_FPS)


def _order(character: Character, motion: RobotMotion, root: Tensor, named: list[int] | None) -> _Reading:
    """Find the order of the joints that fits the numbers best, unless their columns are `named`."""
    pos, angles, places = motion.pos, motion.angles, motion.places
    joint_of, lines = {joint.body: index for index, joint in enumerate(character.joints)}, [list[int]()]
    for body, parent in enumerate([body.parent for body in character.bodies][1:], 1):
        lines.append(lines[parent] + ([joint_of[body]] if body in joint_of else []))
    paths = [lines[joint.body] for joint in character.joints]
    ranks: dict[str, list[Any]] = {
        MODEL: paths,
        BREADTH: [(len(path), path) for path in paths],
        f"{BREADTH}, by name": [(len(path), [character.joints[j].name for j in path]) for path in paths],
    }
    orders = {order: [sorted(keys).index(key) for key in keys] for order, keys in ranks.items()}
    orders = {"": named} if named else orders
    usual, frames = "" if named else motion.usual_order, slice(None, None, math.ceil(len(pos) / 100))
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
    return _Reading(root, best, orders[best], astray[best], doubts)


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
