"""BVH: a tree of joints with offsets and channels, and then a row of numbers for each frame. Angles are degrees."""

import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from dsd.errors import InputError
from dsd.files import atomic_write
from dsd.geometry import conjugate, multiply, rotate
from dsd.motion.clip import Clip
from dsd.motion.formats.text import decode
from dsd.motion.take import DEEPEST, MOST_JOINTS, Take, check_size, no_turns

_MOTION = re.compile(r"\bMOTION\s+Frames\s*(?::\s*)?(\S+)\s+Frame[\s_]*Time\s*(?::\s*)?(\S+)", re.IGNORECASE)
_CHANNEL = re.compile(r"[xyz](position|rotation|scale)")
_ORDER = "ZXY"
_WINDOWS_NAN = re.compile(r"1\.#\w+|nan\(\w*\)", re.IGNORECASE)


@dataclass
class _Joint:
    name: str
    parent: int
    tip: bool
    offset: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])
    channels: dict[int, str] = field(default_factory=dict)
    """By column."""


class _Words:
    """The words of the hierarchy, one at a time, with the line that each is on."""

    def __init__(self, text: str, end: int) -> None:
        self._text, self._at = text, 0
        self._matches = re.compile(r"^[ \t]*(#|//).*|[{}]|[^\s{}]+", re.MULTILINE).finditer(text, 0, end)

    def __iter__(self) -> Iterator[str]:
        for match in self._matches:
            if not match[1]:
                self._at = match.start()
                yield match[0]

    def next(self) -> str:
        for word in self:
            return word
        raise self.fault("the file is cut off inside its hierarchy. Copy or export it again")

    def number(self) -> float:
        if (value := _number(word := self.next())) is None:
            raise self.fault(f"expected a number, and found {word[:30]!r}")
        return value

    def fault(self, cause: str) -> InputError:
        line = self._text.count("\n", 0, self._at) + 1
        return InputError(f"line {line}: {cause}.")


def read_bvh(content: bytes) -> Take:
    """Read a motion. Each End Site becomes a joint that is named after its parent.

    Any joint may have any channels, in any order. Keywords may have any letter case, and numbers decimal commas.
    """
    return _read(content, bare=False)[0]


def read_skeleton(content: bytes) -> tuple[Take, list[str]]:
    """Read a file that may have no frames. The second result is each joint's order of rotations, such as `ZXY`."""
    take, joints = _read(content, bare=True)
    axes = ("".join(name[0] for name in joint.channels.values() if name.endswith("rotation")) for joint in joints)
    return take, [order.upper() if sorted(order) == [*"xyz"] else _ORDER for order in axes]


def _read(content: bytes, bare: bool) -> tuple[Take, list[_Joint]]:
    text = decode(content)
    motion = _MOTION.search(text)
    joints = _hierarchy(_Words(text, motion.start() if motion else len(text)))
    names, tips = [joint.name for joint in joints], frozenset(i for i, joint in enumerate(joints) if joint.tip)
    parents, offsets = [joint.parent for joint in joints], torch.tensor([joint.offset for joint in joints])
    if bare and (motion is None or _number(motion[1]) == 0):
        return Take(names, parents, offsets, no_turns(len(joints), 1), {}, 30, tips=tips).checked().at(slice(0)), joints
    if motion is None:
        raise InputError("has no MOTION section with Frames and Frame Time. It is cut off, or holds only a skeleton.")
    frames, step = _number(motion[1]), _number(motion[2])
    if frames is None or not frames.is_integer():
        raise InputError(f"has Frames: {motion[1][:30]}, which must be a whole number.")
    if step is None or not 1e-9 < step < 1e9:
        raise InputError(f"has Frame Time: {motion[2][:30]}, which must be a number of seconds above 0.")
    width = sum(len(joint.channels) for joint in joints)
    check_size(parents, int(frames))
    first_line, lines = text.count("\n", 0, motion.end()) + 1, text[motion.end() :].split("\n")
    del text, motion
    columns = torch.from_numpy(_rows(lines, first_line, int(frames), width)).T
    del lines
    # Frame Time is rounded: 0.033333 stands for a thirtieth.
    fps = round(1 / step) if abs(round(1 / step) * step - 1) < 1e-4 else 1 / step
    take = Take(names, parents, offsets, _turns(joints, columns), _moves(joints, columns), fps, tips=tips)
    return take.checked(), joints


def _hierarchy(words: _Words) -> list[_Joint]:
    joints: list[_Joint] = []
    inside: list[int] = []
    column = 0
    for word in words:
        keyword = word.upper().rstrip(":")
        if keyword in ("ROOT", "JOINT", "END", "ENDSITE"):
            if len(joints) == MOST_JOINTS or len(inside) == DEEPEST:
                raise words.fault(f"a skeleton is limited to {MOST_JOINTS} joints, nested {DEEPEST} deep")
            parts: list[str] = []
            while (part := words.next()) != "{":
                parts.append(part)
                if part == "}" or len(parts) > 16:
                    raise words.fault(f"expected {{ after {keyword} {parts[0][:30]}")
            parent, tip = inside[-1] if inside else -1, keyword.startswith("END") and bool(inside)
            name = f"{joints[parent].name} (end)" if tip else " ".join(parts).strip('"') or f"joint {len(joints)}"
            inside.append(len(joints))
            joints.append(_Joint(name, parent, tip))
        elif keyword == "OFFSET" and inside:
            joints[inside[-1]].offset = [words.number() for _ in range(3)]
        elif keyword == "CHANNELS" and inside:
            if (count := words.number()) not in range(10):
                raise words.fault(f"a joint has from 0 to 9 channels, not {count:g}")
            for _ in range(int(count)):
                if not _CHANNEL.fullmatch(channel := words.next().lower()):
                    raise words.fault(f"expected {count:g} channels such as Xrotation, and found {channel[:30]!r}")
                joints[inside[-1]].channels[column] = channel
                column += 1
        elif word == "}" and inside:
            inside.pop()
        elif keyword == "MOTION":
            break
        elif joints:  # before the first joint come HIERARCHY and whatever an exporter says of itself
            raise words.fault(f"did not expect {word[:30]!r}. The file is cut off or damaged")
    if inside:
        raise words.fault(f"the joint {joints[inside[-1]].name[:60]} is never closed. The file is cut off or damaged")
    if not column:
        raise InputError("is not a BVH motion: it has no ROOT with CHANNELS.")
    return joints


def _number(word: str) -> float | None:
    try:
        return float(_WINDOWS_NAN.sub("nan", word.rstrip(",;").replace(",", ".")))
    except ValueError:
        return None


def _rows(lines: list[str], first_line: int, frames: int, width: int) -> np.ndarray:
    """Return the table `[frames, width]`."""
    if any("," in line for line in lines):
        comma = " " if any("." in line for line in lines) else "."
        lines = [line.replace(",", comma) for line in lines]
    try:
        with warnings.catch_warnings(action="ignore"):  # of an empty table
            rows = np.loadtxt(lines, np.float32, comments=None, ndmin=2)
        if rows.shape == (frames, width):
            return rows
    except ValueError:
        pass
    return _odd_rows(lines, first_line, frames, width)


def _odd_rows(lines: list[str], first_line: int, frames: int, width: int) -> np.ndarray:
    """Read a table that NumPy would not, or find what is wrong with it."""
    rows: dict[int, np.ndarray] = {}
    for number, line in enumerate(lines, first_line):
        if (words := line.split()) and not words[0].startswith(("#", "//")):
            try:
                rows[number] = np.array(words, np.float32)
            except ValueError:
                values = [_number(word) for word in words]
                if None in values[:-1] or (None in values and len(values) == width):  # else it is a row cut short
                    raise InputError(f"line {number}: {words[values.index(None)][:30]!r} is not a number.") from None
                rows[number] = np.array(values, np.float32)
    uneven = [number for number, row in rows.items() if len(row) != width]
    wrapped = len(rows) > frames and sum(map(len, rows.values())) == frames * width
    if uneven and not wrapped:
        count = len(rows[uneven[0]])
        cut = " The file is cut off: copy or export it again." if uneven[0] == max(rows) and count < width else ""
        raise InputError(f"line {uneven[0]}: has {count} numbers, and the joints have {width} channels.{cut}")
    if len(rows) != frames and not wrapped:
        cause = "It is cut off, or the count is wrong" if len(rows) < frames else "The count is wrong"
        raise InputError(f"says Frames: {frames} but has {len(rows)}. {cause}: export it again, or correct that line.")
    return np.concatenate(list(rows.values())).reshape(frames, width)


def _turns(joints: list[_Joint], columns: Tensor) -> Tensor:
    turns = no_turns(len(joints), columns.shape[1])
    for index, joint in enumerate(joints):
        for column, channel in joint.channels.items():
            if channel.endswith("rotation"):
                half, turn = columns[column] * (torch.pi / 360), no_turns(1, columns.shape[1])[0]
                turn[:, 0], turn[:, "wxyz".index(channel[0])] = half.cos(), half.sin()
                turns[index] = multiply(turns[index], turn)
    return turns


def _moves(joints: list[_Joint], columns: Tensor) -> dict[int, Tensor]:
    moves: dict[int, Tensor] = {}
    for index, joint in enumerate(joints):
        for column, channel in joint.channels.items():
            if channel.endswith("position"):
                move = moves.setdefault(index, torch.tensor(joint.offset).repeat(columns.shape[1], 1))
                move[:, "xyz".index(channel[0])] = columns[column]
    # Position channels stand in place of the offset. A few exporters add them to it: then bones would have no length.
    bones = [index for index in moves if joints[index].parent >= 0 and any(joints[index].offset)]
    short = [moves[index].norm(dim=-1).median() < 0.5 * np.linalg.norm(joints[index].offset) for index in bones]
    if sum(short) > len(bones) / 2:
        moves |= {index: moves[index] + torch.tensor(joints[index].offset) for index in bones}
    return moves


def take_of(clip: Clip, tips: bool = False) -> Take:
    """Return a clip on bones that are all turned like the world at rest. Its (X, Y, Z) is our (Y, Z, X).

    So it is in metres, with Y up and facing +Z, as Blender expects. With `tips`, each last body gets an end.
    """
    character = clip.character
    rest, parents = character.kinematics(character.standing_pose), [body.parent for body in character.bodies]
    world = multiply(clip.bodies().quat, conjugate(rest.quat)).transpose(0, 1)
    turns = torch.cat([world[:1], multiply(conjugate(world[parents[1:]]), world[1:])])
    offsets, names = torch.cat([rest.pos[:1], rest.pos[1:] - rest.pos[parents[1:]]]), list(character.body_names)
    for body in sorted(set(range(len(names))) - set(parents)) if tips else ():
        points = [shape.points for shape in character.shapes if shape.body == body] or [torch.zeros(1, 3)]
        middle = rotate(rest.quat[body], torch.cat(points).mean(0))
        end = 2 * middle if middle.norm() > 0.01 else offsets[body] / 4  # across its shapes, or else onward
        offsets, turns = torch.cat([offsets, end[None]]), torch.cat([turns, no_turns(1, len(clip.pose))])
        names, parents = [*names, f"{names[body]} (end)"], [*parents, body]
    ends, moves = frozenset(range(len(character.bodies), len(names))), {0: clip.pose[:, :3].roll(-1, -1)}
    return Take(
        names, parents, offsets.roll(-1, -1), turns[..., [0, 2, 3, 1]], moves, clip.fps, tips=ends, name=clip.name
    )


def euler_angles(turns: Tensor, order: str) -> np.ndarray:
    """Return degrees `[T, 3]` about a joint's own axes in `order`, which never jump from one frame to the next."""
    from scipy.spatial.transform import Rotation

    with warnings.catch_warnings(action="ignore"):  # at gimbal lock the angles are not unique, but they are right
        angles = Rotation.from_quat(turns.numpy(), scalar_first=True).as_euler(order)
    # Each rotation has a second set of angles, which is the nearer one beyond a quarter turn about the middle axis.
    other = angles * [1, -1, 1] + np.pi
    stay, change = (-np.cos(each[1:] - angles[:-1]).sum(1) for each in (angles, other))
    swapped = np.cumsum(np.r_[False, change < stay]) % 2
    return np.degrees(np.unwrap(np.where(swapped[:, None], other, angles), axis=0))


def write_bvh(clip: Clip, path: str | Path) -> None:
    """Write a clip on its character's own bones."""
    write_take(take_of(clip, tips=True), path)


def write_take(take: Take, path: str | Path, orders: Sequence[str] = ()) -> None:
    """Write a take, with each joint's rotations in the order that `orders` has for it."""
    lines, columns = ["HIERARCHY"], list[np.ndarray]()

    def block(indent: str, title: str, offset: Tensor) -> None:
        lines.extend(
            [indent + title, f"{indent}{{", f"{indent}\tOFFSET " + " ".join(f"{x:.6f}" for x in offset.tolist())]
        )

    def describe(joint: int, indent: str) -> None:
        root, order = take.parents[joint] < 0, orders[joint] if orders else _ORDER
        if joint in take.tips and not root and take.names[joint].endswith(" (end)"):
            block(indent, "End Site", take.offsets[joint])
        else:
            name = re.sub(r"[\s{}]", "_", take.names[joint]) if not orders else take.names[joint]
            block(indent, f"{'ROOT' if root else 'JOINT'} {name}", take.offsets[joint] * (not root))
            moves = root or joint in take.moves
            channels = [f"{axis}position" for axis in "XYZ" * moves] + [f"{axis}rotation" for axis in order]
            lines.append(f"{indent}\tCHANNELS {len(channels)} {' '.join(channels)}")
            columns.extend([take.moves.get(joint, take.offsets[joint].expand(take.frames, 3)).numpy()] * moves)
            columns.append(euler_angles(take.turns[joint], order))
            for child in (children := [child for child, parent in enumerate(take.parents) if parent == joint]):
                describe(child, indent + "\t")
            if not children:
                block(indent + "\t", "End Site", take.offsets[joint] / 4)
                lines.append(f"{indent}\t}}")
        lines.append(f"{indent}}}")

    for root in (joint for joint, parent in enumerate(take.parents) if parent < 0):
        describe(root, "")
    lines += ["MOTION", f"Frames: {take.frames}", f"Frame Time: {1 / take.fps:.9f}", ""]
    with atomic_write(path) as file:
        file.write("\n".join(lines).encode())
        np.savetxt(file, np.hstack(columns), "%.6f")
