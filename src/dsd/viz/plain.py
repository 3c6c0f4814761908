"""The plain renderer: flat-shaded shapes over a floor grid, painted from back to front with Pillow."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from PIL import Image, ImageDraw
from scipy.spatial import ConvexHull, QhullError
from torch import Tensor

from dsd.characters.appearance import Part
from dsd.characters.character import Bodies, Character, Shape
from dsd.features.frames import Ground, levelled
from dsd.geometry import rotate
from dsd.viz.ground import TILES

Colour = tuple[int, int, int]
BLUE: Colour = (74, 128, 190)
GREY: Colour = (160, 160, 165)
_BACKGROUND, _GRID, _SHADOW = (247, 247, 244), (205, 207, 205), (222, 223, 220)
_GROUND_SHADOW, _LIGHT = (165, 165, 160), np.array([0.3, -0.2, 0.93])
_FALLEN = (215, 60, 50)  # the tint of a character with colours of its own, many of which are grey already
_OVERSAMPLE = 2

AZIMUTH, _ELEVATION = -60.0, 18.0
"""The camera's degrees from +X: it looks at the character's right side and front, from a little above."""


class Solid(NamedTuple):
    """All that lies within `radius` of the hull of `points` `[..., n, 3]`, in the world."""

    points: np.ndarray
    radius: float
    colour: Colour
    mesh: Part | None = None
    """The part whose true surface a renderer may draw in its place."""


def drawn(character: Character) -> Sequence[Part | Shape]:
    return character.appearance or character.shapes


def solids(character: Character, bodies: Bodies, colour: Colour = BLUE) -> list[Solid]:
    """Return a character's appearance, or else its shapes with the left side lighter, where `bodies` puts them.

    `GREY` is the colour of one that has fallen.
    """
    result = []
    for shape in drawn(character):
        points: Tensor = (
            rotate(bodies.quat[..., shape.body, None, :], shape.points) + bodies.pos[..., shape.body, None, :]
        )
        if isinstance(shape, Part):
            own = _mix(shape.colour, _FALLEN, 0.5) if colour == GREY else shape.colour
            result.append(Solid(points.numpy(), shape.radius, own, shape if len(shape.faces) else None))
            continue
        left = character.body_names[shape.body].lower().startswith(("left", "l_"))
        result.append(Solid(points.numpy(), shape.radius, _mix(colour, (255, 255, 255), 0.4) if left else colour))
    return result


def render(
    scene: Sequence[Solid],
    centre: np.ndarray,
    size: int,
    metres: float,
    ground: Ground | None = None,
    azimuth: float = AZIMUTH,
) -> Image.Image:
    """Draw a square picture, `metres` across, of the floor or `ground` and of `scene` around `centre` `[3]`."""
    pixels = size * _OVERSAMPLE
    image = Image.new("RGB", (pixels, pixels), _BACKGROUND)
    draw, scale = ImageDraw.Draw(image), pixels / metres

    toward, view = _camera(azimuth)

    def project(points: np.ndarray) -> np.ndarray:
        return (points - centre) @ view * scale + pixels / 2

    reach = math.ceil(metres)
    x, y = np.round(centre[:2])
    for corners, colour in _patches(ground, centre, metres, azimuth) if ground else ():
        draw.polygon(project(corners).ravel().tolist(), colour)
    for offset in () if ground else range(-reach, reach + 1):
        along = np.array([[offset, -reach, 0], [offset, reach, 0]])
        for line in along, along[:, [1, 0, 2]]:
            draw.line(project(line + np.array([x, y, 0])).ravel().tolist(), _GRID, _OVERSAMPLE)
    for solid in scene:
        under = levelled(torch.tensor(solid.points * [1, 1, 0]).float(), ground, 1).numpy()
        _paint(draw, project(under), 0.5 * solid.radius * scale, _GROUND_SHADOW if ground else _SHADOW, 0)
    for solid in sorted(scene, key=lambda solid: solid.points.mean(0) @ toward):
        outline = _outline(project(solid.points))
        _paint(draw, outline, solid.radius * scale, _mix(solid.colour, (0, 0, 0), 0.45), _OVERSAMPLE)
        _paint(draw, outline, solid.radius * scale, solid.colour, 0)
    return image.reduce(_OVERSAMPLE)


def _camera(azimuth: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the way toward the camera, and the ways `[3, 2]` to its picture's right and down."""
    around, up = math.radians(azimuth), math.radians(_ELEVATION)
    toward = np.array([math.cos(around) * math.cos(up), math.sin(around) * math.cos(up), math.sin(up)])
    right = np.array([-math.sin(around), math.cos(around), 0])
    return toward, np.stack([right, np.cross(right, toward)], -1)


def _patches(ground: Ground, centre: np.ndarray, metres: float, azimuth: float) -> Iterator[tuple[np.ndarray, Colour]]:
    """Yield the ground in view as shaded quadrangles `[4, 3]`, from the back. They are narrow along X, for stairs."""
    steps, (toward, view) = np.array([0.05, 0.5]) * math.ceil(metres / 3), _camera(azimuth)
    counts = (np.array([1.0, 1.5]) * metres / steps).astype(int)
    x, y = (
        step * (middle // step + np.arange(-count, count + 2))
        for step, middle, count in zip(steps, centre, counts, strict=False)
    )
    grid = levelled(torch.tensor(np.stack(np.broadcast_arrays(x[:, None], y, 0), -1)).float(), ground, 1).numpy()
    quads = np.stack([grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]], 2).reshape(-1, 4, 3)
    quads = quads[(np.abs((quads - centre) @ view).min(1) < 0.55 * metres).all(1)]
    quads = quads[(quads.mean(1)[:, :2] @ toward[:2]).argsort()]
    normals = np.cross(quads[:, 2] - quads[:, 0], quads[:, 3] - quads[:, 1])
    light = 0.62 + 0.38 * (normals @ _LIGHT / np.linalg.norm(normals, axis=1)).clip(0)
    colours = np.array(TILES)[np.floor(quads.mean(1)[:, :2]).sum(1).astype(int) % 2] * light[:, None]
    return zip(quads, map(tuple, colours.astype(int).tolist()), strict=True)


def _outline(points: np.ndarray) -> np.ndarray:
    try:
        return points[ConvexHull(points).vertices] if len(points) > 2 else points
    except QhullError:  # seen edge on
        return points


def _paint(draw: ImageDraw.ImageDraw, outline: np.ndarray, radius: float, colour: Colour, margin: int) -> None:
    corners, radius = [tuple(corner) for corner in outline.tolist()], radius + margin
    if len(corners) > 2:
        draw.polygon(corners, colour)
    if len(corners) > 1:
        draw.line([*corners, corners[0]], colour, max(1, round(2 * radius)))
    if radius > _OVERSAMPLE:
        for x, y in corners:
            draw.ellipse((x - radius, y - radius, x + radius, y + radius), colour)


def _mix(colour: Colour, other: Colour, share: float) -> Colour:
    red, green, blue = (round(a + share * (b - a)) for a, b in zip(colour, other, strict=True))
    return red, green, blue
