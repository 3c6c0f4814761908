"""Episodes side by side, as an animation."""

import itertools
import math
import warnings
from collections.abc import Iterator, Sequence

import numpy as np
from PIL import Image, ImageDraw
from scipy.ndimage import gaussian_filter1d
from torch import Tensor

from dsd.characters.character import USUAL_HZ, Bodies, Character
from dsd.errors import InputError
from dsd.features.frames import Ground
from dsd.progress import counted
from dsd.terrain import Terrain
from dsd.viz import plain
from dsd.viz.plain import BLUE, GREY, Solid, solids
from dsd.viz.shaded import NoOpenGL, Track, render

MOST_EPISODES = 16
_RISING, _FROM_BELOW = 0.05, -112.0  # ground that rises so many metres along +X is seen from so many degrees
_CAMERA_FRAMES = 4  # over which the camera's path is smoothed, so that it does not sway with each step


def animate(
    character: Character,
    pose: Tensor,
    alive: Tensor | None = None,
    *,
    labels: Sequence[str] | None = None,
    extras: Sequence[Sequence[Solid]] | None = None,
    columns: int | None = None,
    size: int | None = None,
    metres: float | None = None,
    fps: int = 15,
    shaded: bool = False,
    ground: Ground | None = None,
) -> Iterator[Image.Image]:
    """Yield `fps` pictures a second of a grid of episodes `[E, T, pose_dim]`, which are at the control rate.

    The camera follows each character, which turns grey where `alive` `[E, T]` is false, or red if it has colours of
    its own. `extras` has further solids for each episode, with points `[T, n, 3]`. Each picture is `size` pixels and
    `metres` across. `shaded` uses OpenGL, or warns that there is none. On Linux it tries EGL, OSMesa and then a window
    system, unless `MUJOCO_GL` names one. Reports always use the plain renderer. `ground` is a terrain to draw.
    """
    if fps < 1 or USUAL_HZ % fps:
        raise InputError(f"fps={fps}: must divide {USUAL_HZ}.")
    columns = columns or math.ceil(math.sqrt(len(pose)))
    size, hz = size or min(480, 960 // columns), character.control_hz
    shown = np.rint(np.arange((pose.shape[1] - 1) * fps // hz + 1) * hz / fps).astype(int)
    snug = 1.85 * max(float(character.kinematics(character.standing_pose).pos.norm(dim=-1).max()), 0.3)
    centres = gaussian_filter1d(pose[..., :3].transpose(0, 1).numpy(), _CAMERA_FRAMES, 0, mode="nearest")[shown]
    centres[..., 2] = 0.37 * snug
    azimuth = plain.AZIMUTH
    if ground:
        levels = ground(pose[..., :2]).T.numpy()
        azimuth = _FROM_BELOW if (levels * pose[..., 0].T.sign().numpy()).mean() > _RISING else azimuth
        centres[..., 2] += gaussian_filter1d(levels, 2 * _CAMERA_FRAMES, 0, mode="nearest")[shown]
    tracks, upright = [], np.ones(pose.shape[:2], bool) if alive is None else alive.numpy()
    for index, bodies in enumerate(zip(*character.kinematics(pose), strict=True)):
        for own, fallen in zip(*(solids(character, Bodies(*bodies), colour) for colour in (BLUE, GREY)), strict=True):
            colours = np.where(upright[index, shown, None], own.colour, fallen.colour)
            tracks.append(Track(index, own.points[shown], own.radius, colours, own.mesh))
        for extra in extras[index] if extras else ():
            tracks.append(Track(index, extra.points[shown], extra.radius, np.tile(extra.colour, (len(centres), 1))))
    tiles = _tiles(tracks, centres, size - 2, metres or snug, shaded, ground, azimuth)
    for _ in counted(centres, "Drawing"):
        sheet = Image.new("RGB", (columns * size, math.ceil(len(pose) / columns) * size), "white")
        for index, tile in enumerate(itertools.islice(tiles, len(pose))):
            if labels:
                ImageDraw.Draw(tile).text((5, 3), labels[index], (70, 70, 70), font_size=max(10, size // 16))
            sheet.paste(tile, (index % columns * size + 1, index // columns * size + 1))
        yield sheet


def _tiles(
    tracks: list[Track],
    centres: np.ndarray,
    size: int,
    metres: float,
    shaded: bool,
    ground: Ground | None,
    azimuth: float,
) -> Iterator[Image.Image]:
    if shaded and (ground is None or isinstance(ground, Terrain)):
        try:
            yield from render(tracks, centres, size, metres, ground, azimuth)
            return
        except NoOpenGL as error:
            remedy = "On Debian or Ubuntu, install libegl1 and libgl1-mesa-dri for shaded pictures."
            warnings.warn(f"OpenGL is not available ({error}), so the plain renderer draws. {remedy}", stacklevel=3)
    for frame, episode in np.ndindex(centres.shape[:2]):
        own = [track for track in tracks if track.episode == episode]
        scene = [Solid(track.points[frame], track.radius, tuple(track.colours[frame].tolist())) for track in own]
        yield plain.render(scene, centres[frame, episode], size, metres, ground, azimuth)
