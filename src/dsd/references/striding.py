"""Stride warping: refitting a robot's gait to another velocity, so that its planted feet still stand still."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from dsd.characters.reaching import reach
from dsd.features.columns import size_of
from dsd.features.physical import PhysicalState, root_step
from dsd.geometry import conjugate, from_rotvec, multiply, to_rotvec, turn, yaw_quat
from dsd.geometry.heading import twist

_PHASES = 64
_PLANTED = 0.2  # of its top speed, under which a foot is
_MOST_PAUSE = 0.5  # the share of a cycle with all feet planted
_SIZES, _MOST_TEMPO, _SLOWEST = (0.3, 1.1), 1.3, 1.1  # factors on a gait's swing and on its tempo; seconds for a cycle
_LIFT, _CROUCH, _NARROWEST = 0.06, 0.015, 0.75  # metres, metres, and a share of the feet's gap in a stand
_WEIGHTS = (1.0, 2.0, 0.25)  # in a mismatch: a stride is more easily lengthened or bent than moved aside
_RESIZING = 0.15  # in a mismatch, for a gait at twice or half its speed


class Stride(NamedTuple):
    """One cycle of a gait at evenly spread phases `[..., P, ·]`, in a frame that moves with its mean velocity."""

    pose: Tensor
    """The root's place and rotation vector, and then the joints' angles."""
    lift: Tensor
    """`[..., P, feet]`: the metres by which each foot is to clear the floor."""
    lead: Tensor
    """How far each foot is ahead of its mean place, as a share of a cycle's travel."""
    travel: Tensor
    """`[..., 3]`: the velocity ahead and to the left, and the rate of turn."""
    seconds: Tensor
    steady: Tensor
    """Whether each foot swings once, with no long pause. In a pause, a state would not tell the phase."""


def stride_of(physical: PhysicalState, cycle: Tensor) -> Stride:
    """Take apart a skill's poses `[frames + 2, pose_dim]`, which have a frame before and one after."""
    robot, feet, pose = physical.features.character, physical.bodies[0], cycle[1:-1]
    steps, bodies = root_step(pose, cycle[2:]), robot.kinematics(cycle)
    yaw = _about_mean(steps[:, 2:])[:, 0]
    moves = turn(steps[:, :2], yaw)
    tilt = to_rotvec(multiply(yaw_quat(yaw - twist(pose[:, 3:7])), pose[:, 3:7]))
    speeds = bodies.pos[1:, feet, :2].diff(dim=0).norm(dim=2)
    swing = (speeds / speeds.amax(0).clamp_min(1e-6) - _PLANTED).relu()
    lift = robot.clearance(bodies)[1:-1, feet].maximum(_LIFT * size_of(physical.features) * (3 * swing).clamp_max(1))
    lead = _about_mean(swing / swing.sum(0).clamp_min(1e-6))
    fast = swing > _PLANTED
    steady = ((fast & ~fast.roll(1, 0)).sum(0) == 1).all() & ((swing == 0).all(1).float().mean() < _MOST_PAUSE)
    parts = torch.cat([_about_mean(moves), pose[:, 2:3], tilt, pose[:, 7:]], 1), lift, lead
    phases, first = torch.arange(_PHASES) / _PHASES, torch.zeros(_PHASES, dtype=torch.long)
    pose, lift, lead = (_sampled(part[None], first, phases) for part in parts)
    travel = torch.cat([moves, steps[:, 2:]], 1).mean(0) * robot.control_hz
    return Stride(pose, lift, lead, travel, torch.tensor(len(steps) / robot.control_hz), steady)


def _about_mean(steps: Tensor) -> Tensor:
    """Return where a cycle's `steps` `[T, ·]` have led before each one, less their steady part and their mean."""
    sums = (steps := steps - steps.mean(0)).cumsum(0) - steps
    return sums - sums.mean(0)


def _sampled(tables: Tensor, which: Tensor, share: Tensor) -> Tensor:
    """Return the values `[n, ·]` of the cycles `which` `[n]` of `tables` `[K, T, ·]`, at a `share` `[n]` of each."""
    place, count = share * tables.shape[1], tables.shape[1]
    return tables[which, place.long() % count].lerp(tables[which, (place.long() + 1) % count], place[:, None] % 1)


def distance(gap: Tensor) -> Tensor:
    """Return the size `[...]` of a difference `[..., 3]` of velocities."""
    return (gap.square() @ gap.new_tensor(_WEIGHTS)).sqrt()


def _ratio(velocity: Tensor, travel: Tensor) -> Tensor:
    ratio = (velocity * travel)[..., :2].sum(-1) / travel[..., :2].square().sum(-1).clamp_min(1e-2)
    return ratio.clamp(_SIZES[0], _SIZES[1] * _MOST_TEMPO)


def mismatch(velocity: Tensor, travel: Tensor) -> Tensor:
    """Return how much gaits that `travel` `[..., 3]` must be warped for velocities `[..., 3]`."""
    ratio = _ratio(velocity, travel)
    return distance(velocity - ratio[..., None] * travel) + _RESIZING * ratio.log2().abs()


def warped(physical: PhysicalState, strides: Stride, velocities: Tensor) -> list[Tensor]:
    """Return for each of `velocities` `[n, 3]` a cycle of it, made of the one of `strides` `[K]` that suits it best.

    Each has the poses `[frames, pose_dim]` in the frame that moves at that velocity. The gait's swing and tempo change
    with the speed. What that leaves over is added to the feet's paths, which the legs then reach.
    """
    robot, feet, size = physical.features.character, physical.bodies[0], size_of(physical.features)
    gait = mismatch(velocities[:, None], strides.travel).argmin(1)
    ratio, own_seconds = _ratio(velocities, strides.travel[gait]), strides.seconds[gait]
    seconds = (own_seconds / ratio.sqrt().clamp(1, _MOST_TEMPO)).clamp_max(_SLOWEST * size**0.5)
    lengths = (seconds * robot.control_hz).round().long().clamp_min(2)
    seconds = lengths / robot.control_hz
    scale = (ratio * seconds / own_seconds).clamp(*_SIZES)
    rest = velocities * seconds[:, None] - (scale * own_seconds)[:, None] * strides.travel[gait]

    cycle = torch.repeat_interleave(lengths)
    share = (torch.arange(len(cycle)) - (lengths.cumsum(0) - lengths)[cycle]) / lengths[cycle]
    values, lift, lead = (_sampled(table, gait[cycle], share) for table in strides[:3])
    values = torch.stack([values, strides.pose.mean(1)[gait[cycle]].lerp(values, scale[cycle, None])])
    whole, pose = robot.make_pose(values[..., :3], from_rotvec(values[..., 3:6]), values[..., 6:])
    bodies, stand, shift = (
        robot.kinematics(pose),
        robot.kinematics(robot.standing_pose),
        lead[..., None] * rest[cycle, None],
    )
    # A foot rolls about lying flat, and not about its mean.
    rolls = to_rotvec(multiply(robot.kinematics(whole).quat[:, feet], conjugate(stand.quat[None, feet])))
    bodies.quat[:, feet] = multiply(from_rotvec(rolls * scale[cycle, None, None].clamp_max(1)), stand.quat[None, feet])
    places = turn(bodies.pos[:, feet], shift[..., 2]) + pad(shift[..., :2], (0, 1))
    places[..., 2] += lift.relu() - robot.clearance(bodies)[:, feet]
    standing = stand.pos[feet, 1] - robot.standing_pose[1]
    cramped = (_NARROWEST * standing.abs().sum() - places[..., 1] @ standing.sign()).relu() / len(feet)
    places[..., 1] += torch.zeros_like(scale).scatter_reduce_(0, cycle, cramped, "amax")[cycle, None] * standing.sign()
    pose[:, 2] -= _CROUCH * size
    quats = multiply(yaw_quat(shift[..., 2]), bodies.quat[:, feet])
    for index, foot in enumerate(feet):
        reach(robot, pose, foot, places[:, index], quats[:, index])
    return list(pose.split(lengths.tolist()))
