"""Inverse kinematics for one limb."""

import torch
from torch import Tensor
from torch.nn.functional import normalize

from dsd.characters.character import Character
from dsd.geometry import conjugate, from_rotvec, multiply, rotate, to_rotvec

_DAMPING, _METRES_A_RADIAN = 2e-3, 0.2


def lineage(character: Character, body: int) -> list[int]:
    """Return a body, its parent, and so on up to the root."""
    return [body, *lineage(character, character.bodies[body].parent)] if body >= 0 else []


def chain(character: Character, body: int) -> list[int]:
    """Return the joints between the root and a body."""
    line = lineage(character, body)
    return [index for index, joint in enumerate(character.joints) if joint.body in line]


def dofs_of(character: Character, joints: list[int]) -> Tensor:
    """Return the degrees of freedom of some joints."""
    owners = torch.tensor([index for index, joint in enumerate(character.joints) for _ in range(joint.dofs)])
    return torch.isin(owners, torch.tensor(joints, dtype=torch.long)).nonzero()[:, 0]


def reach(character: Character, pose: Tensor, body: int, place: Tensor, quat: Tensor, rounds: int = 5) -> None:
    """Turn the joints above `body` in poses `[n, pose_dim]` until it is placed so, by damped least squares."""
    numbers = chain(character, body)
    joints, dofs = [character.joints[number] for number in numbers], dofs_of(character, numbers)
    owners = [joint.body for joint in joints for _ in range(joint.dofs)]
    own_axes = torch.cat([torch.tensor([joint.axis]) if joint.axis else torch.eye(3) for joint in joints])
    hinges, balls = character.hinge_columns, character.quat_columns[1:]
    for _ in range(rounds):
        bodies = character.kinematics(pose)
        axes = normalize(rotate(bodies.quat[:, owners], own_axes.expand(len(pose), -1, -1)), dim=2)
        arms = bodies.pos[:, body, None] - bodies.pos[:, owners]
        slopes = torch.cat([axes.cross(arms, dim=2), _METRES_A_RADIAN * axes], 2)
        turned = to_rotvec(multiply(quat, conjugate(bodies.quat[:, body])))
        gap = torch.cat([place - bodies.pos[:, body], _METRES_A_RADIAN * turned], 1)
        step = torch.linalg.solve(slopes @ slopes.mT + _DAMPING * torch.eye(len(dofs)), slopes @ gap[..., None])
        change = pose.new_zeros(len(pose), character.num_dofs).index_copy_(1, dofs, step[..., 0])
        change = character.make_pose(pose[:, :3], from_rotvec(pose[:1, :3] * 0), change)
        pose[:, hinges] += change[:, hinges]
        pose[:, balls] = multiply(pose[:, balls], change[:, balls])
        angles = character.angles(pose)
        angles[:, dofs] = angles[:, dofs].clamp(character.lower[dofs], character.upper[dofs])
        pose.copy_(character.make_pose(pose[:, :3], pose[:, 3:7], angles))
