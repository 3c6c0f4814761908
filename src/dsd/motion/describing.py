"""Frames as points whose distance says how unlike two motions look."""

import torch
from torch import Tensor

from dsd.geometry import heading, rotate, turn


def describe(pose: Tensor, velocity: Tensor, bodies: Tensor, scales: tuple[float, float, float, float]) -> Tensor:
    """Return points `[..., D]` that do not depend on where the character stands or which way it faces.

    `scales` are the differences that each count 1: in the RMS of the positions `bodies` `[..., B, 3]` and in the
    root's height, in m; in its velocity, in m/s; and in its rate of turn, in rad/s.
    """
    root, back = pose[..., :3], -heading(pose[..., 3:7])
    offsets = turn(bodies[..., 1:, :] - root[..., None, :], back[..., None])
    parts = [
        offsets.flatten(-2) / offsets.shape[-2] ** 0.5,
        root[..., 2:],
        turn(velocity[..., :3], back),
        rotate(pose[..., 3:7], velocity[..., 3:6])[..., 2:],
    ]
    return torch.cat([part / scale for part, scale in zip(parts, scales, strict=True)], -1)
