"""The servo targets that would play a captured motion, by inverse dynamics."""

import mujoco
import numpy as np
import torch
from torch import Tensor

from dsd.characters import Character
from dsd.characters.servos import TargetLimiter
from dsd.geometry import rotate
from dsd.motion import MotionLibrary
from dsd.sim.protocol import Physics
from dsd.sim.scene import Scene

_HEIGHT, _SPEED = 0.05, 0.8  # m and m/s: a point of a sole bears less and less weight as it rises or moves so much
# How freely the floor may leave part of the root's force, and of its torque, unexplained. Mocap is not quite physical.
_SLACK = np.array([1e-3] * 3 + [0.01] * 3)


def playing_targets(motions: MotionLibrary) -> Tensor:
    """Return, for each frame, the PD targets `[M, num_dofs]` that take the joints to the next one under their loads."""
    character, rows = motions.clips[0].character.on_cpu(), torch.arange(len(motions.pose), device=motions.pose.device)
    pose, velocity, after = motions.pose.cpu(), motions.velocity.cpu(), motions.following(rows).cpu()
    torque = _torques(character, pose, velocity, (velocity[after] - velocity) * character.control_hz)
    torque = torque.clamp(-character.torque_limit, character.torque_limit)
    targets = character.angles(pose[after]) + (character.damping * velocity[after, 6:] + torque) / character.stiffness
    limits = TargetLimiter(character)
    return targets.clamp(limits.lower, limits.upper).to(motions.pose.device)


def _torques(character: Character, pose: Tensor, velocity: Tensor, acceleration: Tensor) -> Tensor:
    """Return the joints' torques `[M, num_dofs]`, if the floor pushes on the soles that are low and still."""
    model = Scene([character], Physics.of(character)).model
    data, force, torques = mujoco.MjData(model), np.zeros(model.nv), []
    feet = [shape for shape in character.shapes if character.is_foot[shape.body]]
    bodies = [1 + shape.body for shape in feet for _ in shape.points]
    pos, quat = character.kinematics(pose)
    corners = [
        rotate(quat[:, shape.body, None], shape.points) + pos[:, shape.body, None] - shape.radius * torch.eye(3)[2]
        for shape in feet
    ]
    points, jacobians = torch.cat([pos[:, :0], *corners], 1).double().numpy(), np.zeros((len(bodies), 3, model.nv))
    for frame, own in enumerate(points):
        data.qpos, data.qvel, data.qacc = pose[frame].numpy(), velocity[frame].numpy(), acceleration[frame].numpy()
        for stage in mujoco.mj_kinematics, mujoco.mj_comPos, mujoco.mj_comVel:
            stage(model, data)
        mujoco.mj_rne(model, data, 1, force)
        for jacobian, point, body in zip(jacobians, own, bodies, strict=True):
            mujoco.mj_jac(model, data, jacobian, None, point, body)
        speed = np.linalg.norm((jacobians @ data.qvel)[:, :2], axis=-1)
        bearing = np.exp(-((own[:, 2].clip(0) / _HEIGHT) ** 2) - (speed / _SPEED) ** 2).repeat(3)
        # The least forces on those points that account for what the free root would otherwise need.
        root, joints = np.split(jacobians.reshape(-1, model.nv), [6], 1)
        slack = np.diag(_SLACK * np.r_[np.ones(3), np.full(3, bearing.sum() / 3 + 1e-3)])
        pushes = bearing * (root @ np.linalg.solve(root.T * bearing @ root + slack, force[:6]))
        torques.append(force[6:] - pushes @ joints)
    return torch.from_numpy(np.array(torques)).float()
