"""Copying rotations onto a character's joints, which is all that motion on its own skeleton needs.

The clip is then raised or lowered as a whole, unless its feet are already within `Take.floor_within` of the floor. That
is 15 cm for poselib, MimicKit and robots' files, and 1.5 cm for BVH, FBX and glTF. dsd's own `.npz` keeps its height.

A character that does not stand on two legs with knees can take motion only in this way: from a file that has its body
names, or for which `joints` gives them, or from a MimicKit or robot's file of its width.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import torch
from torch import Tensor

from dsd.characters import Character
from dsd.geometry import conjugate, from_rotvec, multiply, rotate, to_rotvec
from dsd.motion.overrides import AXES
from dsd.motion.retarget.frames import axes_frame, dot
from dsd.motion.take import Take

_SWEEPS = 12
# All ways to lay out the axes, the usual ones first.
_LAYOUTS = [("+z", "+x"), ("+y", "+z"), ("+y", "+x"), ("+z", "-y")]
_LAYOUTS += [(up, facing) for up in AXES for facing in AXES if up[1] != facing[1] and (up, facing) not in _LAYOUTS]


@dataclass(frozen=True)
class Likeness:
    """How a take's skeleton, with no rotations, lies on the character's."""

    joints: Mapping[int, int]
    """The take's joint for each body."""
    axes: tuple[str, str]
    scale: float
    error: float
    """The largest difference of a bone, in metres."""
    frames: Tensor
    """`[B, 4]`: each body's frame in that of its joint."""


@functools.cache
def _layouts() -> Tensor:
    return torch.stack([axes_frame(*layout) for layout in _LAYOUTS])


def compare(take: Take, character: Character, joints: Mapping[int, int]) -> Likeness:
    """Find the axes and the scale in which the take's bones are most like the character's."""
    bodies = [body for body in joints if character.bodies[body].parent in joints]
    parents = [character.bodies[body].parent for body in bodies]
    places = take.unturned.world.pos[:, 0]
    theirs = places[[joints[body] for body in bodies]] - places[[joints[body] for body in parents]]
    ratio = float(character.offsets[bodies].norm(dim=-1).sum() / theirs.norm(dim=-1).sum().clamp_min(1e-9))
    scale = 1.0 if abs(ratio - 1) < 0.01 or ratio == 0 else ratio
    rest = character.kinematics(character.standing_pose)
    # A file has either the character's own frames, or frames that are all alike at rest, as BVH does.
    ours = torch.stack([character.offsets[bodies], rest.pos[bodies] - rest.pos[parents]])
    misses = (rotate(_layouts()[:, None, None], ours) - scale * theirs).norm(dim=-1)
    totals = misses.sum(-1)
    layout, alike = (totals <= totals.min() + 1e-4).nonzero()[0].tolist()
    turn = _layouts()[layout]
    frames = multiply(turn, rest.quat) if alike else turn.expand_as(rest.quat)
    return Likeness(joints, _LAYOUTS[layout], scale, max(misses[layout, alike].tolist(), default=0.0), frames)


def copy_pose(take: Take, character: Character, likeness: Likeness, to_ours: Tensor, scale: float) -> Tensor:
    """Return the character's poses. `to_ours` turns the take's world into ours."""
    pos, quat = take.world
    wanted = {
        body: multiply(to_ours, multiply(quat[joint], likeness.frames[body])) for body, joint in likeness.joints.items()
    }
    return fit_pose(character, scale * rotate(to_ours, pos[likeness.joints[0]]), wanted)


def fit_pose(
    character: Character, root_pos: Tensor, wanted: Mapping[int, Tensor], within_limits: bool = False
) -> Tensor:
    """Return poses `[T, pose_dim]` that turn bodies as near to `wanted` `[T, 4]` as their joints can.

    The root must be among them. Other joints stay as they stand. `within_limits` holds hinges to their range.
    """
    joints = {joint.body: joint for joint in character.joints}
    standing = character.angles(character.standing_pose).expand(len(root_pos), -1)
    angles = dict(zip(joints, standing.split([joint.dofs for joint in character.joints], -1), strict=True))
    world = {0: wanted[0] / wanted[0].norm(dim=-1, keepdim=True)}

    def base(index: int) -> Tensor:
        body = character.bodies[index]
        unturned = body.rest_quat == (1, 0, 0, 0)
        return world[body.parent] if unturned else multiply(world[body.parent], character.rest_quats[index])

    def place(index: int) -> None:
        world[index] = base(index)
        if joint := joints.get(index):
            turn = angles[index] * torch.tensor(joint.axis) if joint.axis else angles[index]
            world[index] = multiply(world[index], from_rotvec(turn))

    def aim(index: int, goal: Tensor) -> None:
        joint, local = joints[index], multiply(conjugate(base(index)), goal)
        if joint.axis:
            middle = sum(joint.limits) / 2
            angle = 2 * torch.atan2(dot(local[:, 1:], torch.tensor(joint.axis)), local[:, :1])
            angle = (angle - middle + torch.pi) % (2 * torch.pi) + middle - torch.pi
            angles[index] = angle.clamp(*joint.limits) if within_limits else angle
        else:
            angles[index] = to_rotvec(local)

    for index in range(1, len(character.bodies)):
        stack = [index]
        if index in wanted and index in joints:
            # Hinges in one place share the work, each in its turn.
            while not any((top := character.bodies[stack[0]]).offset) and top.parent in joints.keys() - wanted.keys():
                stack.insert(0, top.parent)
            for _ in range(_SWEEPS if len(stack) > 1 else 1):
                aim(index, wanted[index])
                for order, link in enumerate(stack[:-1]):
                    place(index)
                    aim(link, multiply(multiply(wanted[index], conjugate(world[index])), world[link]))
                    for lower in stack[order:-1]:
                        place(lower)
        place(index)
    return character.make_pose(root_pos, world[0], torch.cat([root_pos[:, :0], *angles.values()], -1))
