"""The heading frame: the world turned about Z until +X is the way that a body faces."""

import torch
from torch import Tensor

from dsd.geometry.rotations import pack


def heading(q: Tensor) -> Tensor:
    """Return the angle `[...]` about Z of a rotation's X axis."""
    w, x, y, z = q.unbind(-1)
    return torch.atan2(x * y + w * z, 0.5 - y * y - z * z)


def yaw_quat(angle: Tensor) -> Tensor:
    """Return the quaternions `[..., 4]` that turn by `angle` about Z."""
    zero = torch.zeros_like(angle)
    return pack((angle / 2).cos(), zero, zero, (angle / 2).sin())


def turn(v: Tensor, angle: Tensor) -> Tensor:
    """Turn vectors `[..., 2]` or `[..., 3]` by `angle` `[...]` about Z; by minus a heading to enter its frame."""
    x, y, *rest = v.unbind(-1)
    cos, sin = angle.cos(), angle.sin()
    return pack(*torch.broadcast_tensors(cos * x - sin * y, sin * x + cos * y, *rest))
