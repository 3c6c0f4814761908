"""Where a character's feet are against the floor, and how they slip on it."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from dsd.characters.character import Bodies, Character, Shape
from dsd.geometry import rotate

_DIRECTIONS = torch.tensor(list(itertools.product((-1.0, 0.0, 1.0), repeat=3)))
_SOFT = 0.004  # metres: points this near to the lowest share in the contact
_STILL = 0.3  # metres a second
_STANDS_SECONDS = 0.5


class Soles(NamedTuple):
    height: Tensor
    """`[F, T]`: of each foot's lowest point."""
    slip: Tensor
    """`[F, T, 3]`: the velocity of that point of the foot, from each frame to the next."""


def below(character: Character, body: int) -> list[int]:
    """Return a body and all that hang from it."""
    found = [body]
    for index, other in enumerate(character.bodies):
        if other.parent in found:
            found.append(index)
    return found


def feet(character: Character) -> list[list[int]]:
    """Return the bodies of each foot: those that the fall rule spares and that the character stands on."""
    clearance = character.clearance(character.kinematics(character.standing_pose))
    bodies = (character.is_foot & (clearance < 0.05)).nonzero()[:, 0].tolist() or [int(clearance.argmin())]
    return [below(character, body) for body in bodies if character.bodies[body].parent not in bodies]


def corners(shape: Shape) -> Tensor:
    """Return up to 26 points `[n, 3]` that outline a shape."""
    return shape.points[(shape.points @ _DIRECTIONS.T).argmax(0).unique()]


def soles(
    character: Character,
    bodies: Bodies,
    groups: Sequence[Sequence[int]],
    fps: float,
    ground: Callable[[Tensor], Tensor] | None = None,
) -> Soles:
    """Follow the lowest point of each of `groups` of bodies through the frames `[T, B, ...]`, over any `ground`."""
    outlines = []
    for group in groups:
        parts = []
        for shape in character.shapes:
            if shape.body in group:
                points = rotate(bodies.quat[None, :, shape.body], corners(shape)[:, None]) + bodies.pos[:, shape.body]
                points[..., 2] -= shape.radius + (ground(points[..., :2]) if ground else 0)
                parts.append(points)
        outlines.append(torch.cat(parts) if parts else bodies.pos[None, :, group[0]])
    return lowest_points(outlines, fps)


def lowest_points(outlines: Sequence[Tensor], fps: float) -> Soles:
    """Follow the lowest of each foot's points `[n, T, 3]`."""
    heights, slips = [], []
    for points in outlines:
        heights.append(points[..., 2].amin(0))
        if points.shape[1] == 1:
            slips.append(torch.zeros(1, 3))
            continue
        shares = ((points[:, 1:, 2] + points[:, :-1, 2]) / (-2 * _SOFT)).softmax(0)
        slip = fps * (shares[..., None] * points.diff(dim=1)).sum(0)
        slips.append(torch.cat([slip, slip[-1:]]))
    return Soles(torch.stack(heights), torch.stack(slips))


def steady_speed(velocity: Tensor, fps: float) -> Tensor:
    """Return the speed `[F, T]` of velocities `[F, T, 3]` over a twentieth of a second, which hides mocap's noise."""
    half = round(fps / 40)
    padded = torch.nn.functional.pad(velocity.transpose(1, 2), (half, half), "replicate")
    return torch.nn.functional.avg_pool1d(padded, 2 * half + 1, 1).square().sum(1).sqrt()


def floor_height(character: Character, bodies: Bodies, sole: Soles, lowest: Tensor, fps: float) -> float:
    """Return the height of what the feet stand on. `lowest` `[T]` is that of the body's lowest point.

    That is the median height of a sole that is still and bears the body; on stairs, of those on the lowest step. If
    there is none, the body is at the floor or below it a tenth of the time.
    """
    rise = (bodies.pos[:, 0, 2] - lowest) / character.standing_pose[2]
    under = sole.height < lowest + 0.04
    still, floor = under & (steady_speed(sole.slip, fps) < _STILL), _low(lowest)
    # Feet say most about the floor while the body is up on them.
    for frames in rise > 0.5, lowest.isfinite():
        if frames.any():
            bearing = still & frames & (sole.height < _low(lowest[frames]) + 0.1)
            if bearing.any(0).float().mean() > 0.02:
                floor = float(sole.height[bearing].median())
                break
    # Feet that jitter as they stand are still a better guide than those of a body that lies.
    if (rise <= 0.5).any() and (tall := under & (rise > 0.9)).any():
        level = tall & (sole.height < sole.height[tall].quantile(0.3) + 0.05)
        if level.any(0).sum() > _STANDS_SECONDS * fps and abs((height := sole.height[level].median()) - floor) > 0.05:
            return float(height)
    return floor


def _low(heights: Tensor) -> float:
    return float(heights.kthvalue(1 + len(heights) // 10).values)
