"""How hard a robot's motors work."""

from collections.abc import Sequence
from typing import NamedTuple

import torch

from dsd.skills.trajectories import Trajectories


class MotorUse(NamedTuple):
    """One motor's peaks, each beside its limit, in N m and rad/s. A top speed of 0 is one that is not known."""

    joint: str
    torque: float
    torque_limit: float
    speed: float
    top_speed: float
    target_rate: float
    """The root mean square of how fast its PD target changes, in rad/s."""


def motor_use(takes: Sequence[Trajectories]) -> list[MotorUse]:
    """Measure a robot's takes up to any fall. Torques are those of the PD law as each control step begins and ends."""
    character, torques, speeds, rates = takes[0].character, [], [], []
    for take in takes:
        targets, angles, velocity = take.extras["targets"], character.angles(take.pose), take.velocity[..., 6:]
        up = take.alive[:, 1:]
        for ends in slice(None, -1), slice(1, None):
            torques.append(
                (character.stiffness * (targets - angles[:, ends]) - character.damping * velocity[:, ends])[up]
            )
        speeds.append(velocity[take.alive])
        rates.append(targets.diff(dim=1)[up[:, 1:]] * character.control_hz)
    torque, speed = (torch.cat([*own, torch.zeros(1, character.num_dofs)]).abs().amax(0) for own in (torques, speeds))
    columns = torque.minimum(character.torque_limit), character.torque_limit, speed, character.motor_speeds[1]
    rows = torch.stack([*columns, torch.cat(rates).square().mean(0).sqrt().nan_to_num()], 1).tolist()
    return [MotorUse(joint.name, *row) for joint, row in zip(character.joints, rows, strict=True)]
