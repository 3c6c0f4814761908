"""Stepping on the spot: a made-up gait in which a character turns and edges onto a mark."""

import math

import torch
from torch import Tensor

from dsd.characters.reaching import chain, dofs_of, reach
from dsd.features.columns import size_of
from dsd.features.physical import PhysicalState

_SECONDS, _SWING = 0.9, 0.42  # of a cycle, and the share of it for which each foot is lifted
_LIFT, _SWAY, _CROUCH = 0.12, 0.04, 0.03  # metres. A tracker lifts a foot about half as high as it is asked to
_BENT = 0.25  # of the way to the middle of a knee's range: inverse kinematics cannot tell how a straight one bends
_PLANTED = 0.3  # of its top speed, under which a foot is


def stepping_cycle(physical: PhysicalState, idle: Tensor) -> Tensor:
    """Return poses `[frames + 2, pose_dim]` that lift each foot in turn, with the upper body of the pose `idle`.

    The first foot is highest at the start of the cycle.
    """
    character, feet, size = physical.features.character.on_cpu(), physical.bodies[0], size_of(physical.features)
    count = round(_SECONDS * size**0.5 * character.control_hz)
    standing = character.standing_pose.repeat(count + 2, 1)
    bodies, place = character.kinematics(standing), standing[:, :3].clone()
    sides = (bodies.pos[0, feet, 1] - place[0, 1]).sign()
    fronts = (bodies.pos[0, feet, 0] - place[0, 0]).sign() if len(feet) > 2 else 1  # four legs trot
    late = (sides * fronts != (sides * fronts)[0]) / 2
    from_top = (torch.arange(-1, count + 1)[:, None] / count - late + 0.5) % 1 - 0.5
    place[:, 1] -= _SWAY * size * ((math.tau * from_top).cos() * sides).mean(1)
    place[:, 2] -= _CROUCH * size
    legs, angles = dofs_of(character, [j for foot in feet for j in chain(character, foot)]), character.angles(idle)
    middle = (character.lower.clamp_min(-math.pi) + character.upper.clamp_max(math.pi)) / 2
    knees = torch.tensor([bool(joint.axis) for joint in character.joints for _ in range(joint.dofs)])
    angles[legs] = character.angles(character.standing_pose).lerp(middle, _BENT * knees * (not character.is_robot))[
        legs
    ]
    pose = character.make_pose(place, standing[:, 3:7], angles.expand(count + 2, -1))
    bodies.pos[:, feet, 2] += _LIFT * size * (math.pi * (from_top / _SWING).clamp(-0.5, 0.5)).cos()
    for foot in feet:
        reach(character, pose, foot, bodies.pos[:, foot], bodies.quat[:, foot], rounds=8)
    return pose


def swing_phase(physical: PhysicalState, cycle: Tensor) -> float | None:
    """Return the share of a gait's `cycle` at which its first foot is in mid-swing.

    It is None unless two feet swing in turn and once each, as they must to blend with `stepping_cycle`.
    """
    character, feet = physical.features.character.on_cpu(), physical.bodies[0]
    if len(feet) != 2:
        return None
    places = character.kinematics(cycle).pos[:, feet, :2]
    speeds = (places[2:] - places[:-2]).norm(dim=2)
    swing = (speeds / speeds.amax(0).clamp_min(1e-6) - _PLANTED).relu()
    waves = torch.fft.rfft(swing[:, 0] - swing[:, 1])[1:]
    return float(-waves[0].angle() / math.tau % 1) if len(waves) and waves.abs().argmax() == 0 else None
