"""From the rotations that bodies should have in the world to a character's pose."""

from collections.abc import Mapping

import torch
from torch import Tensor

from dsd.characters import Character
from dsd.geometry import conjugate, from_rotvec, multiply, to_rotvec
from dsd.motion.retarget.frames import dot


def fit_pose(character: Character, root_pos: Tensor, wanted: Mapping[int, Tensor]) -> Tensor:
    """Return poses `[T, pose_dim]` that turn bodies as near to `wanted` `[T, 4]` as their joints can.

    The root must be among them. The joints of the others stay at rest.
    """
    joints = {joint.body: joint for joint in character.joints}
    world, angles = [wanted[0]], {}
    for index, body in enumerate(character.bodies[1:], 1):
        quat = world[body.parent]
        if body.rest_quat != (1, 0, 0, 0):
            quat = multiply(quat, character.rest_quats[index])
        if joint := joints.get(index):
            if index not in wanted:
                angles[index] = torch.zeros(len(root_pos), joint.dofs)
            elif joint.axis:
                axis, local = torch.tensor(joint.axis), multiply(conjugate(quat), wanted[index])
                middle = sum(joint.limits) / 2
                angle = 2 * torch.atan2(dot(local[:, 1:], axis), local[:, :1])
                angles[index] = (angle - middle + torch.pi) % (2 * torch.pi) + middle - torch.pi
                quat = multiply(quat, from_rotvec(angles[index] * axis))
            else:
                angles[index], quat = to_rotvec(multiply(conjugate(quat), wanted[index])), wanted[index]
        world.append(quat)
    columns = [root_pos[:, :0], *(angles[joint.body] for joint in character.joints)]
    return character.make_pose(root_pos, wanted[0] / wanted[0].norm(dim=-1, keepdim=True), torch.cat(columns, -1))
