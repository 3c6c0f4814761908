"""How a task shows itself in a picture."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from dsd.characters import Character
from dsd.features.frames import Ground
from dsd.geometry import rotate

Colour = tuple[int, int, int]
GREEN: Colour = (60, 165, 95)
ORANGE: Colour = (235, 150, 50)
RED: Colour = (205, 85, 70)


class Marker(NamedTuple):
    """All that lies within `radius` of the hull of `points` `[..., n, 3]`, in the world.

    It is drawn in `colour`.

    Examples:
        >>> ball = Marker(torch.tensor([[2.0, 0.0, 1.0]]), radius=0.1)
    """

    points: Tensor
    radius: float
    colour: Colour = GREEN


def on_ground(markers: Sequence[Marker], ground: Ground | None) -> list[Marker]:
    """Return markers that were made for a flat floor, each raised to the ground under its middle."""
    if ground is None:
        return list(markers)
    levels = (ground(own.points[..., :2].mean(-2, keepdim=True))[..., None] for own in markers)
    return [own._replace(points=own.points + pad(level, (2, 0))) for own, level in zip(markers, levels, strict=True)]


def at_height(place: Tensor, height: Tensor | float) -> Tensor:
    """Return the points `[..., 3]` above places `[..., 2]` on the floor."""
    return torch.cat([place, (torch.zeros_like(place[..., 0]) + height)[..., None]], -1)


def post(place: Tensor, height: float = 0.6, radius: float = 0.05, colour: Colour = GREEN) -> Marker:
    """Stand a post at `place` `[..., 2]`."""
    return Marker(torch.stack([at_height(place, radius), at_height(place, height - radius)], -2), radius, colour)


def arrow(place: Tensor, way: Tensor, colour: Colour = GREEN) -> list[Marker]:
    """Lay an arrow on the floor, from `place` along the unit vector `way`, both `[..., 2]`."""
    side = 0.15 * torch.stack([-way[..., 1], way[..., 0]], -1)
    shaft = torch.stack([place + 0.3 * way, place + way], -2)
    head = torch.stack([place + way + side, place + 1.35 * way, place + way - side], -2)
    return [Marker(at_height(part, 0.02), 0.025, colour) for part in (shaft, head)]


def figure(actor: Character, pose: Tensor, colour: Colour = RED) -> list[Marker]:
    """Return an actor's shapes in the poses `[..., pose_dim]`."""
    pos, quat = actor.kinematics(pose)
    return [
        Marker(rotate(quat[..., body, None, :], points.to(pos)) + pos[..., body, None, :], radius, colour)
        for body, points, radius in ((shape.body, shape.points, shape.radius) for shape in actor.shapes)
    ]
