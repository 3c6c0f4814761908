"""Rotations built from directions."""

import torch
from torch import Tensor

from dsd.geometry import conjugate, pack
from dsd.motion.overrides import AXES

X, Y, Z = torch.eye(3)


def dot(a: Tensor, b: Tensor) -> Tensor:
    """Return the products `[..., 1]` of vectors."""
    return (a * b).sum(-1, keepdim=True)


def cross(a: Tensor, b: Tensor) -> Tensor:
    (ax, ay, az), (bx, by, bz) = a.unbind(-1), b.unbind(-1)
    return pack(ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx)


def length(v: Tensor) -> Tensor:
    """Return the lengths `[..., 1]` of vectors."""
    return dot(v, v).sqrt()


def unit(v: Tensor) -> Tensor:
    return v / length(v).clamp_min(1e-12)


def across(v: Tensor, axis: Tensor) -> Tensor:
    """Return the part of `v` that is at right angles to the unit vector `axis`."""
    return v - axis * dot(v, axis)


def ramp(values: Tensor, start: Tensor | float, end: Tensor | float) -> Tensor:
    """Return what goes evenly from 0 at `start` to 1 at `end`, and stays there beyond them."""
    return ((values - start) / (end - start)).clamp(0, 1)


def frame(z: Tensor, y: Tensor) -> Tensor:
    """Return the rotation that takes Z along `z`, and Y as near to `y` as that allows."""
    z = unit(z + 1e-12 * Z)
    y = unit(across(unit(y) + 1e-6 * z.roll(1, -1) * torch.tensor([1, -1, 1]), z))  # also if they are parallel
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = cross(y, z).unbind(-1), y.unbind(-1), z.expand_as(y).unbind(-1)
    # Each row is the quaternion times one of its components. The longest is the most exact.
    rows = torch.stack(
        [
            pack(1 + xx + yy + zz, yz - zy, zx - xz, xy - yx),
            pack(yz - zy, 1 + xx - yy - zz, xy + yx, zx + xz),
            pack(zx - xz, xy + yx, 1 - xx + yy - zz, yz + zy),
            pack(xy - yx, zx + xz, yz + zy, 1 - xx - yy + zz),
        ],
        -2,
    )
    best = rows.take_along_dim(rows.diagonal(dim1=-2, dim2=-1).argmax(-1)[..., None, None], -2)[..., 0, :]
    return best / best.norm(dim=-1, keepdim=True)


def swing(start: Tensor, end: Tensor) -> Tensor:
    """Return the shortest rotation from one direction to another."""
    start, end = unit(start), unit(end)
    quat = torch.cat([1 + 1e-7 + dot(start, end), cross(start, end)], -1)
    return quat / quat.norm(dim=-1, keepdim=True).clamp_min(1e-12)


def axis_vector(name: str) -> Tensor:
    return torch.eye(3)["xyz".index(name[1])] * (-1 if name[0] == "-" else 1)


def nearest_axis(v: Tensor) -> str:
    return max(AXES, key=lambda name: float(axis_vector(name) @ v))


def snapped(v: Tensor, cosine: float) -> Tensor:
    """Return the axis that is nearest to `v` if it is as near as `cosine`, or else the direction of `v`."""
    axis = axis_vector(nearest_axis(v))
    return axis if axis @ unit(v) >= cosine else unit(v)


def axes_frame(up: str, facing: str) -> Tensor:
    """Return the rotation from our axes to those with this up and forward."""
    return frame(axis_vector(up), cross(axis_vector(up), axis_vector(facing)))


def usual_facing(up: str) -> str:
    """Return the way that characters face in most programs with this axis up."""
    return "-y" if up[1] == "z" else "+z"


def into_ours(up: str, facing: str) -> Tensor:
    """Return the rotation from a world with these axes into ours."""
    return conjugate(axes_frame(up, facing))
