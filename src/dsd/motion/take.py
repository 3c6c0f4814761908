"""A motion as a file has it: on its own skeleton, in its own axes and units."""

import difflib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import torch
from torch import Tensor

from dsd.characters import Character
from dsd.characters.character import Bodies
from dsd.errors import InputError
from dsd.geometry import conjugate, multiply, rotate

MOST_JOINTS = 2048
DEEPEST = 128
MOST_VALUES = 2**27  # frames times joints
MOST_HOURS = 100
SIMULATED_FLOOR = 0.15  # `floor_within` for formats whose clips were made ready for a simulator
_SLOWEST, _FASTEST = 0.1, 10_000  # frames a second


@dataclass(frozen=True, eq=False)
class Take:
    """`T` frames of `J` joints. A parent comes before its children, and a root's is -1. Joints lead in each tensor."""

    names: Sequence[str]
    parents: Sequence[int]
    offsets: Tensor
    """`[J, 3]`: each joint's place in its parent's frame."""
    turns: Tensor
    """`[J, T, 4]`: each joint's rotation in its parent's frame."""
    moves: dict[int, Tensor]
    """`[T, 3]` for each joint that moves in its parent's frame, in place of its offset."""
    fps: float
    loop: bool = False
    axes: tuple[str, str] | None = None
    """The world's up and forward, such as `("+z", "+x")`, if the format fixes them."""
    floor_within: float = 0.015
    """Metres. On the character's own skeleton, a motion whose feet stand this near to height 0 keeps its height."""
    tips: frozenset[int] = field(default_factory=frozenset)
    """Joints that only mark where a bone ends."""
    name: str = ""
    """What the file calls it, in formats that name their takes."""
    assumed: Sequence[str] = ()
    """Phrases for what the file does not state, such as its rate."""
    doubts: Sequence[str] = ()
    """Sentences about those that its numbers do not bear out."""
    notes: Sequence[str] = ()
    """Sentences about what its reader changed on purpose."""
    stated_up: str | None = None
    """The axis that should be up, in a format whose files are sometimes wrong about it."""
    parts: Mapping[str, int] = field(default_factory=dict)
    """The joints that the file itself says are parts of a human."""
    caption: str = ""

    @property
    def frames(self) -> int:
        return self.turns.shape[1]

    @cached_property
    def world(self) -> Bodies:
        """Every joint's position `[J, T, 3]` and rotation `[J, T, 4]`."""
        pos = torch.empty(len(self.names), 3, self.frames).transpose(1, 2)
        quat = torch.empty(len(self.names), 4, self.frames).transpose(1, 2)
        levels: dict[int, list[int]] = {}
        for joint in range(len(self.names)):
            levels.setdefault(len(self.line(joint)), []).append(joint)
        for depth, joints in sorted(levels.items()):
            shift, turn = self.offsets[joints, None], _rows(self.turns, joints)
            if self.moves.keys() & joints:
                shift = torch.stack([self.moves.get(j, self.offsets[j].expand(self.frames, 3)) for j in joints])
            if depth > 1:
                parents = [self.parents[joint] for joint in joints]
                base = _rows(quat, parents)
                shift, turn = _rows(pos, parents) + rotate(base, shift), multiply(base, turn)
            pos[joints], quat[joints] = shift, turn
        return Bodies(pos, quat)

    @cached_property
    def bones(self) -> Tensor:
        """`[J, 3]`: each joint's usual place in its parent's frame; zero for a root."""
        bones = self.offsets.clone()
        for joint, move in self.moves.items():
            bones[joint] = move.median(0).values
        return bones * (torch.tensor(self.parents) >= 0)[:, None]

    @cached_property
    def unturned(self) -> "Take":
        """The one frame in which every rotation is zero."""
        return replace(self, offsets=self.bones, turns=no_turns(len(self.names), 1), moves={})

    def at(self, frames: slice | Tensor) -> "Take":
        """Return some of the frames."""
        moves = {joint: move[frames] for joint, move in self.moves.items()}
        return replace(self, turns=self.turns[:, frames], moves=moves)

    def sampled(self, most: int) -> "Take":
        """Return up to `most` frames, spread evenly."""
        return self.at(slice(None, None, math.ceil(self.frames / most)))

    def below(self, joint: int) -> list[int]:
        """Return `joint` and all that hang from it."""
        found = {joint: None}
        for child in range(joint + 1, len(self.parents)):
            if self.parents[child] in found:
                found[child] = None
        return list(found)

    def line(self, joint: int) -> list[int]:
        """Return the joints from the root down to `joint`."""
        line = [joint]
        while self.parents[line[-1]] >= 0:
            line.append(self.parents[line[-1]])
        return line[::-1]

    def checked(self) -> "Take":
        """Return the take with unit quaternions, or say what is wrong with it."""
        check_size(self.parents, self.frames)
        check_rate(self.fps, self.frames)
        lengths = self.turns.square().sum(-1, keepdim=True).sqrt()
        bad = ~lengths[..., 0].isfinite() | ~self.offsets.isfinite().all(-1, keepdim=True)
        for joint, move in self.moves.items():
            bad[joint] |= ~move.isfinite().all(-1)
        for faults, what in (bad, "NaN or infinite values"), (lengths[..., 0] < 1e-6, "quaternions of length 0"):
            if faults.any():
                names = [self.names[joint] for joint in faults.any(1).nonzero()[:, 0]]
                raise InputError(
                    f"has {what} in {listed(names, 6)}, at frames {_ranges(faults.any(0))} (counted from 0). "
                    "Repair or cut those frames."
                )
        return replace(self, turns=self.turns / lengths)


def _rows(values: Tensor, joints: list[int]) -> Tensor:
    return values.transpose(1, 2)[joints].transpose(1, 2)


def no_turns(joints: int, frames: int) -> Tensor:
    """Return rotations `[joints, frames, 4]` of zero, laid out as the rotation functions like them."""
    turns = torch.zeros(joints, 4, frames).transpose(1, 2)
    turns[..., 0] = 1
    return turns


def from_world(names: Sequence[str], parents: Sequence[int], world: Bodies, fps: float, loop: bool = False) -> Take:
    """Return the take whose joints are at `world`, `[J, T, ...]`, with Z up and the floor at 0."""
    turns, shifts = world.quat.clone(), world.pos.clone()
    for joint, parent in enumerate(parents):
        if parent >= 0:
            back = conjugate(world.quat[parent])
            turns[joint] = multiply(back, world.quat[joint])
            shifts[joint] = rotate(back, world.pos[joint] - world.pos[parent])
    offsets = torch.zeros(len(names), 3)
    return Take(names, parents, offsets, turns, dict(enumerate(shifts)), fps, loop, ("+z", "+x"), floor_within=math.inf)


def from_poses(character: Character, pose: Tensor, fps: float, loop: bool = False) -> Take:
    """Return a character's poses `[T, pose_dim]` as a take."""
    world = Bodies(*(part.transpose(0, 1) for part in character.kinematics(pose)))
    return from_world(character.body_names, [body.parent for body in character.bodies], world, fps, loop)


def check_size(parents: Sequence[int], frames: int) -> None:
    """Refuse a skeleton that is no tree, or a motion that is past the limits."""
    if not 0 < len(parents) <= MOST_JOINTS:
        raise InputError(f"has {len(parents)} joints. A skeleton has from 1 to {MOST_JOINTS}.")
    depths: list[int] = []
    for joint, parent in enumerate(parents):
        if not -1 <= parent < joint:
            raise InputError(f"its skeleton is no tree: joint {joint} has the parent {parent}.")
        depths.append(1 if parent < 0 else depths[parent] + 1)
    if max(depths) > DEEPEST:
        raise InputError(f"its joints are nested more than {DEEPEST} deep, which is the limit.")
    if frames < 1:
        raise InputError("has no frames. Export it again with its animation.")
    if frames * len(parents) > MOST_VALUES:
        raise InputError(f"has {frames} frames of {len(parents)} joints; their product is limited to {MOST_VALUES}.")


def check_rate(fps: float, frames: int) -> None:
    if not _SLOWEST <= fps <= _FASTEST:
        raise InputError(f"has {fps:g} frames a second. The rate must be from {_SLOWEST} to {_FASTEST}.")
    if frames / fps > MOST_HOURS * 3600:
        raise InputError(f"lasts more than {MOST_HOURS} hours, which is the limit. Split it.")


def listed(names: Sequence[str], most: int) -> str:
    """Join names for a message."""
    shown = ", ".join(name[:60] for name in names[:most])
    return shown + (f" and {len(names) - most} more" if len(names) > most else "")


def suggestion(name: str, names: Sequence[str]) -> str:
    """Return a sentence for a user who gave a `name` that is none of `names`."""
    close = difflib.get_close_matches(name, names, 1)
    return f"Did you mean {close[0]}?" if close else f"It has: {listed(names, 70)}."


def stretches(mask: Tensor) -> list[list[int]]:
    """Return the first frame of each stretch in which `mask` `[T]` holds, and the frame after its last."""
    return torch.nn.functional.pad(mask.int(), (1, 1)).diff().nonzero().view(-1, 2).tolist()


def _ranges(mask: Tensor) -> str:
    return listed([f"{start}" if stop == start + 1 else f"{start}-{stop - 1}" for start, stop in stretches(mask)], 5)
