"""The heading frame: the world turned about Z until +X is the way that a body faces."""

import torch
from torch import Tensor

from dsd.geometry.rotations import conjugate, multiply, pack

_STEEP = 0.8  # the sine of a slope, beyond which an X axis is a poor guide to where a body faces


def heading(q: Tensor) -> Tensor:
    """Return the angle `[...]` about Z of a rotation's X axis."""
    w, x, y, z = q.unbind(-1)
    return torch.atan2(x * y + w * z, 0.5 - y * y - z * z)


def twist(q: Tensor) -> Tensor:
    """Return the angle `[...]` about Z that is left of a rotation once its Z axis is swung straight up."""
    w, _, _, z = q.unbind(-1)
    return torch.atan2(2 * w * z, w * w - z * z)


def heading_change(before: Tensor, after: Tensor) -> Tensor:
    """Return the angle `[...]` about Z from one rotation to a like one, also if their X axes point up or down."""
    w, x, y, z = before.unbind(-1)
    steep = 2 * (x * z - w * y).abs() > _STEEP
    return twist(multiply(after, conjugate(before))).where(steep, heading(after) - heading(before))


def wrapped(angle: Tensor) -> Tensor:
    """Return the same angles from -π to π."""
    return (angle + torch.pi) % (2 * torch.pi) - torch.pi


def yaw_quat(angle: Tensor) -> Tensor:
    """Return the quaternions `[..., 4]` that turn by `angle` about Z."""
    zero = torch.zeros_like(angle)
    return pack((angle / 2).cos(), zero, zero, (angle / 2).sin())


def turn(v: Tensor, angle: Tensor) -> Tensor:
    """Turn vectors `[..., 2]` or `[..., 3]` by `angle` `[...]` about Z; by minus a heading to enter its frame."""
    x, y, *rest = v.unbind(-1)
    cos, sin = angle.cos(), angle.sin()
    return pack(*torch.broadcast_tensors(cos * x - sin * y, sin * x + cos * y, *rest))
