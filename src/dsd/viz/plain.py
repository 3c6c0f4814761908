"""The plain renderer: flat-shaded shapes over a floor grid, painted from back to front with Pillow."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw
from scipy.spatial import ConvexHull, QhullError
from torch import Tensor

from dsd.characters.appearance import Part
from dsd.characters.character import Bodies, Character, Shape
from dsd.geometry import rotate

Colour = tuple[int, int, int]
BLUE: Colour = (74, 128, 190)
GREY: Colour = (160, 160, 165)
_BACKGROUND, _GRID, _SHADOW = (247, 247, 244), (205, 207, 205), (222, 223, 220)
_FALLEN = (215, 60, 50)  # the tint of a character with colours of its own, many of which are grey already
_OVERSAMPLE = 2

# The camera looks at the character's right side and front, from a little above.
_AZIMUTH, _ELEVATION = math.radians(-60), math.radians(18)
_TOWARD = np.array(
    [math.cos(_AZIMUTH) * math.cos(_ELEVATION), math.sin(_AZIMUTH) * math.cos(_ELEVATION), math.sin(_ELEVATION)]
)
_RIGHT = np.array([-math.sin(_AZIMUTH), math.cos(_AZIMUTH), 0])
_VIEW = np.stack([_RIGHT, np.cross(_RIGHT, _TOWARD)], -1)  # to the picture's right and down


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


def render(scene: Sequence[Solid], centre: np.ndarray, size: int, metres: float) -> Image.Image:
    """Draw a square picture, `metres` across, of the floor and of `scene` around the point `centre` `[3]`."""
    pixels = size * _OVERSAMPLE
    image = Image.new("RGB", (pixels, pixels), _BACKGROUND)
    draw, scale = ImageDraw.Draw(image), pixels / metres

    def project(points: np.ndarray) -> np.ndarray:
        return (points - centre) @ _VIEW * scale + pixels / 2

    reach = math.ceil(metres)
    x, y = np.round(centre[:2])
    for offset in range(-reach, reach + 1):
        along = np.array([[offset, -reach, 0], [offset, reach, 0]])
        for line in along, along[:, [1, 0, 2]]:
            draw.line(project(line + np.array([x, y, 0])).ravel().tolist(), _GRID, _OVERSAMPLE)
    for solid in scene:
        _paint(draw, project(solid.points * [1, 1, 0]), 0.5 * solid.radius * scale, _SHADOW, 0)
    for solid in sorted(scene, key=lambda solid: solid.points.mean(0) @ _TOWARD):
        outline = _outline(project(solid.points))
        _paint(draw, outline, solid.radius * scale, _mix(solid.colour, (0, 0, 0), 0.45), _OVERSAMPLE)
        _paint(draw, outline, solid.radius * scale, solid.colour, 0)
    return image.reduce(_OVERSAMPLE)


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
