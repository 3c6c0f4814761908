"""Made-up states and skills for the tests of tasks."""

import torch

from dsd import SkillModel
from dsd.features import Features
from dsd.geometry import yaw_quat
from dsd.models import Discriminator, Policy, SkillEncoder
from dsd.sim import Physics
from dsd.tasks import States


def placed(character, x=0.0, y=0.0, z=None, heading=0.0, vx=0.0, vy=0.0):
    """The standing pose, moved. Each argument is a number or a list, and all broadcast."""
    values = (x, y, character.standing_pose[2] if z is None else z, heading, vx, vy)
    x, y, z, heading, vx, vy = torch.broadcast_tensors(*(torch.as_tensor(v, dtype=torch.float32) for v in values))
    pose = character.standing_pose.repeat(*x.shape, 1)
    pose[..., :3], pose[..., 3:7] = torch.stack([x, y, z], -1), yaw_quat(heading)
    velocity = torch.zeros(*x.shape, 6 + character.num_dofs)
    velocity[..., 0], velocity[..., 1] = vx, vy
    return States(character, pose, velocity)


def arm_skills(character, gain=0.6):
    """Skills that stand, with the right shoulder's three angles at `gain` times the latent."""
    dim = Features(character).dim
    policy = Policy(dim, 3, character.num_dofs, hidden=[])
    joint = [joint.name for joint in character.joints].index("right_shoulder")
    first = sum(joint.dofs for joint in character.joints[:joint])
    with torch.no_grad():
        weight = next(parameter for parameter in policy.parameters() if parameter.dim() == 2).zero_()
        weight[first : first + 3, dim:] = gain * torch.eye(3) / policy.latent_scale
    parts = {"encoder": SkillEncoder(dim, 3, hidden=[8]), "discriminator": Discriminator(dim, hidden=[8])}
    return SkillModel(character, policy, Physics(self_collision=False), **parts).requires_grad_(False)
