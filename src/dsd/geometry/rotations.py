"""Unit quaternions `[..., 4]`, wxyz.

Many of these run on every frame, so they are written component by component and return tensors that keep each
component together in memory: torch cannot vectorise over a last axis of length 3 or 4.
"""

import torch
from torch import Tensor, addcmul


def pack(*components: Tensor) -> Tensor:
    """Stack tensors along a new last axis, each staying in one block of memory."""
    return torch.stack(components).movedim(0, -1)


def conjugate(q: Tensor) -> Tensor:
    """Return the inverse rotation."""
    w, x, y, z = q.unbind(-1)
    return pack(w, -x, -y, -z)


def multiply(a: Tensor, b: Tensor) -> Tensor:
    """Return the rotation that applies `b` and then `a`."""
    aw, ax, ay, az = a.unbind(-1)
    bw, bx, by, bz = b.unbind(-1)
    return pack(
        (aw * bw).addcmul_(ax, bx, value=-1).addcmul_(ay, by, value=-1).addcmul_(az, bz, value=-1),
        (aw * bx).addcmul_(ax, bw).addcmul_(ay, bz).addcmul_(az, by, value=-1),
        (aw * by).addcmul_(ay, bw).addcmul_(az, bx).addcmul_(ax, bz, value=-1),
        (aw * bz).addcmul_(az, bw).addcmul_(ax, by).addcmul_(ay, bx, value=-1),
    )


def rotate(q: Tensor, v: Tensor) -> Tensor:
    """Rotate vectors `[..., 3]`: v + 2u × (u × v + wv), where u is the vector part of `q`."""
    w, x, y, z = q.unbind(-1)
    vx, vy, vz = v.unbind(-1)
    tx = (w * vx).addcmul_(y, vz).addcmul_(z, vy, value=-1)
    ty = (w * vy).addcmul_(z, vx).addcmul_(x, vz, value=-1)
    tz = (w * vz).addcmul_(x, vy).addcmul_(y, vx, value=-1)
    return pack(
        addcmul(vx, y, tz, value=2).addcmul_(z, ty, value=-2),
        addcmul(vy, z, tx, value=2).addcmul_(x, tz, value=-2),
        addcmul(vz, x, ty, value=2).addcmul_(y, tx, value=-2),
    )


def from_rotvec(v: Tensor) -> Tensor:
    """Turn exponential maps `[..., 3]` into quaternions."""
    x, y, z = v.unbind(-1)
    angle = (x * x).addcmul_(y, y).addcmul_(z, z).sqrt().clamp_min(1e-9)
    scale = (angle / 2).sin() / angle
    return pack((angle / 2).cos(), x * scale, y * scale, z * scale)


def to_rotvec(q: Tensor) -> Tensor:
    """Turn quaternions into exponential maps `[..., 3]` of length at most π."""
    w, x, y, z = q.unbind(-1)
    sine = (x * x).addcmul_(y, y).addcmul_(z, z).sqrt().clamp_min(1e-9)
    scale = 2 * (sine / w).atan() / sine
    return pack(x * scale, y * scale, z * scale)


def slerp(a: Tensor, b: Tensor, share: Tensor | float) -> Tensor:
    """Go `share` (a number, or `[...]`) of the shorter way from `a` to `b`."""
    first, second = a.unbind(-1), b.unbind(-1)
    cosine = first[0] * second[0]
    for u, v in zip(first[1:], second[1:], strict=True):
        cosine.addcmul_(u, v)
    angle = cosine.abs().clamp_max(1 - 1e-7).acos()
    sine = angle.sin()
    stay, go = (angle * (1 - share)).sin() / sine, (angle * share).sin() / sine.copysign(cosine)
    return addcmul(a * stay.unsqueeze(-1), b, go.unsqueeze(-1))
