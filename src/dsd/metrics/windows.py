"""Second-long windows of motion, in the form that the metrics compare."""

from typing import NamedTuple

import torch
from torch import Tensor

from dsd.characters.character import USUAL_HZ, Character
from dsd.characters.mjcf import with_control_hz
from dsd.geometry import heading, turn
from dsd.geometry.heading import wrapped
from dsd.motion import Clip, MotionLibrary
from dsd.motion.clip import interpolate
from dsd.skills.trajectories import Trajectories

FRAMES = 30
_PIECE = 2048  # frames of kinematics at once, which fit the cache
_TOPPLING = 2  # seconds before a fall, in which the character may already be on its way down


class Windows(NamedTuple):
    """`n` windows of 30 frames, each moved and turned so that it starts at the origin and faces +X."""

    bodies: Tensor
    """`[n, 30, B, 3]`. The first body is the root."""
    heading: Tensor
    """`[n, 30]`, with no jumps of 2π."""

    @classmethod
    def of(cls, motions: MotionLibrary, ends: Tensor) -> "Windows":
        return cls.cut(motions.clips[0].character, motions.pose, motions.windows(ends, FRAMES))

    @classmethod
    def cut(cls, character: Character, pose: Tensor, frames: Tensor) -> "Windows":
        """Return the windows `frames` `[n, 30]` of `pose` `[T, pose_dim]`."""
        frames, rows = frames.unique(return_inverse=True)
        pose = pose[frames]
        bodies = torch.cat([character.kinematics(part).pos for part in pose.split(_PIECE)])[rows]
        facing = heading(pose[:, 3:7])[rows]
        bodies[..., :2] -= pose[rows[:, :1], None, :2]
        turned = wrapped(facing.diff(prepend=facing[:, :1]))
        return cls(turn(bodies, -facing[:, :1, None]).contiguous(), turned.cumsum(1))

    @property
    def root(self) -> Tensor:
        return self.bodies[:, :, 0]

    @property
    def local(self) -> Tensor:
        """The other bodies' offsets `[n, 30, B - 1, 3]` from the root, in each frame's own heading frame."""
        return turn(self.bodies[:, :, 1:] - self.bodies[:, :, :1], -self.heading[..., None])


def upright_clips(trajectories: Trajectories) -> list[Clip]:
    """Return each episode, weighted by its windows, up to 2 s before any fall: toppling is not a skill."""
    alive, hz = trajectories.alive, trajectories.character.control_hz
    lengths = (alive.sum(1) - _TOPPLING * hz * ~alive[:, -1]).tolist()
    return [
        Clip(str(index), trajectories.character, pose[:length], hz, weight=length - hz + 1)
        for index, (pose, length) in enumerate(zip(trajectories.states.pose, lengths, strict=True))
        if length >= hz
    ]


def at_usual_rate(made: Trajectories) -> Trajectories:
    """Return episodes at 30 Hz, as windows are. Only their poses are interpolated, and a task's markers are lost."""
    if (hz := made.character.control_hz) == USUAL_HZ:
        return made
    times = torch.arange(made.pose.shape[1], dtype=torch.float64)
    wanted = torch.arange((len(times) - 1) * USUAL_HZ // hz + 1, dtype=torch.float64) * hz / USUAL_HZ
    pose = torch.stack([interpolate(made.character, own, times, wanted) for own in made.pose])
    velocity, alive, latent = (part[:, wanted.round().long()] for part in (made.velocity, made.alive, made.latent))
    return Trajectories(with_control_hz(made.character, USUAL_HZ), pose, velocity, alive, latent)


def diversity(points: Tensor) -> float:
    """Return the mean distance between like points of two windows, for random windows `[n, ..., D]`."""
    shifts = range(1, min(5, len(points)))
    return sum(float((points - points.roll(shift, 0)).norm(dim=-1).mean()) for shift in shifts) / max(1, len(shifts))
