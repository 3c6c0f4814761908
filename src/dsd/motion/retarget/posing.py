"""From the rotations that bodies should have in the world to a character's pose."""

from collections.abc import Mapping

import torch
from torch import Tensor

from dsd.characters import Character
from dsd.geometry import conjugate, from_rotvec, multiply, to_rotvec
from dsd.motion.retarget.frames import dot

_SWEEPS = 12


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
