"""The shaded renderer: MuJoCo's, with light and shadows, in a process of its own and with no display."""

import io
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from dsd.characters.appearance import Part
from dsd.errors import InputError
from dsd.terrain import Terrain
from dsd.viz.ground import triangles
from dsd.viz.meshes import centred, placement
from dsd.viz.plain import AZIMUTH


class NoOpenGL(Exception):
    """Raised before the first picture."""


class Track(NamedTuple):
    """A rigid solid in an episode: its `points` `[T, n, 3]` and `colours` `[T, 3]`."""

    episode: int
    points: np.ndarray
    radius: float
    colours: np.ndarray
    mesh: Part | None = None


def _back_ends() -> list[str]:
    if "MUJOCO_GL" in os.environ:
        return [os.environ["MUJOCO_GL"]]
    return ["egl", "osmesa", *["glfw"] * ("DISPLAY" in os.environ)] if sys.platform == "linux" else [""]


def _job(
    tracks: Sequence[Track], centres: np.ndarray, size: int, metres: float, terrain: Terrain | None, azimuth: float
) -> bytes:
    def by_frame(values: Sequence[np.ndarray], *shape: int) -> np.ndarray:
        return np.array(values, float).reshape(len(values), len(centres), *shape).swapaxes(0, 1)

    rods, meshes = ([track for track in tracks if (track.points.shape[1] <= 2) == thin] for thin in (True, False))
    keys = [id(track.mesh or track) for track in meshes]  # all episodes share a character's own meshes
    distinct = dict(zip(keys, meshes, strict=True))
    shapes = {key: centred(track.points[0], track.radius, track.mesh) for key, track in distinct.items()}
    placed = [placement(shapes[key][0], track.points) for key, track in zip(keys, meshes, strict=True)]
    arrays: dict[str, Any] = {
        "rod_ends": by_frame([track.points[:, [0, -1]] for track in rods], 2, 3),
        "rod_radius": [track.radius for track in rods],
        "mesh_shape": np.array([list(shapes).index(key) for key in keys], int),
        "mesh_pos": by_frame([pos for pos, _ in placed], 3),
        "mesh_quat": by_frame([quat for _, quat in placed], 4),
    }
    for kind, own in ("rod", rods), ("mesh", meshes):
        colours = by_frame([track.colours / 255 for track in own], 3)
        arrays[f"{kind}_colour"] = np.concatenate([colours, np.ones_like(colours[..., :1])], -1).astype(np.float32)
        arrays[f"{kind}_episode"] = np.array([track.episode for track in own], int)
    for index, (_, vertices, faces) in enumerate(shapes.values()):
        arrays[f"mesh_{index}"] = vertices[faces]
    if terrain:
        arrays |= {"terrain": triangles(terrain, centres[..., :2], 4 * metres), "floor": terrain.floor}
    np.savez(buffer := io.BytesIO(), centres=centres.astype(float), size=size, metres=metres, azimuth=azimuth, **arrays)
    return buffer.getvalue()


def render(
    tracks: Sequence[Track],
    centres: np.ndarray,
    size: int,
    metres: float,
    terrain: Terrain | None = None,
    azimuth: float = AZIMUTH,
) -> Iterator[Image.Image]:
    """Yield square pictures, `metres` across, around `centres` `[T, E, 3]`: each episode of a frame, then the next."""
    job, wanted = _job(tracks, centres, size, metres, terrain, azimuth), centres[..., 0].size
    command = [sys.executable, "-P", str(Path(__file__).with_name("gl_worker.py"))]
    for back_end in _back_ends():
        drawn, options = 0, {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": -1}
        with (
            tempfile.TemporaryFile() as errors,
            subprocess.Popen(command, stderr=errors, env=os.environ | {"MUJOCO_GL": back_end}, **options) as worker,  # type: ignore[call-overload]
        ):
            try:
                with suppress(OSError), worker.stdin:  # it may be gone already
                    worker.stdin.write(job)
                while drawn < wanted and len(content := worker.stdout.read(3 * size**2)) == 3 * size**2:
                    drawn += 1
                    yield Image.frombytes("RGB", (size, size), content)
            finally:
                worker.kill()
            errors.seek(0)
            last_words = (errors.read().decode(errors="replace").strip().splitlines() or ["it said nothing"])[-1]
        if drawn == wanted:
            return
        if drawn:
            raise InputError(f"The OpenGL renderer stopped ({last_words}). MUJOCO_GL=disable uses the plain one.")
    raise NoOpenGL(last_words)
