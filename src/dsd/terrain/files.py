"""A user's terrain: a height map, a mesh or an MJCF scene. Each reader takes the keys that its kind of file needs."""

import io
import math
import re
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import mujoco
import numpy as np
import torch
from PIL import Image, ImageOps

from dsd.characters.importing.source import compile_file, read_text
from dsd.characters.mjcf import mesh_vertices
from dsd.errors import InputError
from dsd.settings import checked, in_range
from dsd.terrain.ground import Block, Terrain
from dsd.terrain.surfaces import Mesh, joined, rasterised

_MOST_BYTES, _MOST_SIDE, _MOST_FACES, _MOST_BLOCKS, _MOST_METRES = 64 * 2**20, 4097, 500_000, 2000, 1000
_FIELD_CELL, _FIELD_CELLS = 0.05, 1024  # what physics collides with: the finest cell in metres, and the most on a side
_MAP_CELL = 0.02  # the same for a scene's map of heights
_USUAL_SIZE, _USUAL_HEIGHT, _HEADROOM = 20.0, 1.0, 1.5  # metres
_Y_UP = [2, 0, 1]  # as in the glTF that dsd writes, +Z is ahead


def height_map(
    path: Path,
    size: float | Sequence[float] | None = None,
    height: float | None = None,
    start: Sequence[float] = (0, 0),
) -> Terrain:
    """Read a picture or a table that is a map seen from above, with +X to the right and the origin in its middle."""
    table, brightest = _MAPS[path.suffix.lower()](path)
    if table.ndim != 2 or min(table.shape) < 2 or table.dtype.kind not in "biuf":
        raise InputError(f"holds {table.dtype} of the shape {list(table.shape)}, and a map is at least 2 × 2 numbers.")
    _require_side(table.shape)
    if not np.isfinite(table).all():
        raise InputError("has heights that are not finite numbers.")
    guessed = [f"terrain.size={_USUAL_SIZE:g}"] * (size is None)
    guessed += [f"terrain.height={_USUAL_HEIGHT:g}"] * (height is None and brightest is not None)
    in_range(0, _MOST_METRES, **{"terrain.height": height})
    heights = np.array(table[::-1].T, float)
    if brightest is not None:
        heights *= (_USUAL_HEIGHT if height is None else height) / brightest
    elif height is not None:
        heights *= height / max(np.ptp(heights), 1e-12)
    if isinstance(size, Sequence):
        sides = np.array(_pair(size, "terrain.size"))
    else:
        across = _USUAL_SIZE if size is None else checked(size, float, "terrain.size")
        sides = across * (np.array(heights.shape) - 1) / (len(heights) - 1)
    for side in sides.tolist():
        in_range(0.1, _MOST_METRES, **{"terrain.size": side})
    _require_extent(np.ptp(heights), "terrain.height")
    if guessed:
        warnings.warn(
            f"terrain={path}: does not say how large it is. Guessed {' '.join(guessed)}, in metres.", stacklevel=2
        )
    whole = Terrain("", [], 0, heights, -sides / 2, sides / 2)
    shape = np.minimum(heights.shape, (sides / _FIELD_CELL).clip(1, _FIELD_CELLS).astype(int) + 1)
    if tuple(shape) != heights.shape:
        grid = [
            torch.linspace(-side / 2, side / 2, count) * (1 - 1e-6) for side, count in zip(sides, shape, strict=True)
        ]
        heights = whole(torch.stack(torch.meshgrid(*grid, indexing="ij"), -1)).double().numpy()
    return _placed(path, [_field(heights, -sides / 2, sides / 2)], heights.min(), heights, -sides / 2, sides / 2, start)


def _picture(path: Path) -> tuple[np.ndarray, float | None]:
    with warnings.catch_warnings(action="ignore"), Image.open(path, formats=["PNG", "JPEG", "TIFF", "BMP"]) as image:
        _require_side(image.size)
        if image.mode == "F":
            return np.asarray(image), None
        if image.mode.startswith("I"):
            return np.asarray(image), 65535
        colours = np.asarray(ImageOps.exif_transpose(image).convert("RGB"))
    if np.ptp(colours[::4, ::4], axis=2).max() > 16:
        warnings.warn(
            f"terrain={path}: is in colour, so it may be no height map. Its brightness is used.", stacklevel=2
        )
    return colours.mean(2), 255


def _raw(path: Path) -> tuple[np.ndarray, float | None]:
    side = math.isqrt((count := path.stat().st_size) // 2)
    if 2 * side * side != count:
        raise InputError(f"has {count} bytes, which is no square of 16-bit heights. Save it as a 16-bit PNG.")
    # Unity writes either order of bytes, and only the right one is smooth.
    orders = [np.fromfile(path, order).reshape(side, side) for order in ("<u2", ">u2")]
    return min(orders, key=lambda own: np.abs(np.diff(own[::8].astype(int))).sum()), 65535


def _array(path: Path) -> tuple[np.ndarray, float | None]:
    table = np.load(path, mmap_mode="r", allow_pickle=False)
    return table.squeeze(), {"uint8": 255, "uint16": 65535}.get(table.dtype.name)


_MAPS: dict[str, Callable[[Path], tuple[np.ndarray, float | None]]] = {".npy": _array, ".raw": _raw, ".r16": _raw}
_MAPS |= dict.fromkeys((".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp"), _picture)


def mesh(
    path: Path, scale: float = 1.0, up: str | None = None, start: Sequence[float] = (0, 0), ceiling: float | None = None
) -> Terrain:
    """Read a mesh. MuJoCo collides only with convex ones, so it becomes a height field of its upper side."""
    if up not in (None, "y", "z"):
        raise InputError(f"terrain.up={up}: choose y or z.")
    in_range(1e-6, 1e6, **{"terrain.scale": scale})
    vertices, faces = _triangles(path)
    _require_extent(scale * np.ptp(vertices, axis=0).max(), "terrain.scale")
    if up is None and path.suffix.lower() not in (".glb", ".gltf"):
        first, second, third = vertices[faces].swapaxes(0, 1)
        _, y, z = np.abs(np.cross(second - first, third - first)).sum(0)
        if (up := "y" if y > z else "z") and max(y, z) < 2 * min(y, z):
            warnings.warn(f"terrain={path}: does not say which way is up. Guessed terrain.up={up}.", stacklevel=2)
    whole = Mesh(scale * (vertices if up == "z" else vertices[:, _Y_UP]), faces)
    heights, low, high = _mapped(path, whole := _below(whole, ceiling), _FIELD_CELL, start)
    heights[np.isinf(heights)] = floor = whole.vertices[whole.faces, 2].min()
    return _placed(path, [_field(heights, low, high)], floor, heights, low, high, start, whole)


def _triangles(path: Path) -> Mesh:
    import trimesh

    kind = path.suffix.lower()[1:]
    text = kind in ("obj", "gltf")
    content = io.BytesIO(read_text(path).encode() if text else path.read_bytes())
    if re.search(rb"KHR_draco_mesh_compression|_meshopt_compression", content.getbuffer()):
        raise InputError("is compressed with Draco or meshopt. Export it again with no compression.")
    beside = trimesh.resolvers.FilePathResolver(str(path)) if kind == "gltf" else None
    scene: Any = trimesh.load_scene(content, kind, resolver=beside, process=False, skip_materials=True)
    placed = [(matrix, scene.geometry[name]) for matrix, name in map(scene.graph.get, scene.graph.nodes_geometry)]
    placed = [(matrix, own) for matrix, own in placed if len(getattr(own, "faces", ()))]
    if not 0 < (count := sum(len(own.faces) for _, own in placed)) <= _MOST_FACES:
        raise InputError(f"has {count:,} triangles, and a terrain has 1 to {_MOST_FACES:,}.")
    corners = np.concatenate([own.vertices[own.faces] @ matrix[:3, :3].T + matrix[:3, 3] for matrix, own in placed])
    if not np.isfinite(corners).all():
        raise InputError("has vertices that are not finite numbers.")
    return Mesh(corners.reshape(-1, 3), np.arange(3 * count).reshape(-1, 3))


def scene(path: Path, start: Sequence[float] = (0, 0), ceiling: float | None = None) -> Terrain:
    """Read the fixed geoms of an MJCF file, which physics takes as they are."""
    sizes = re.findall(r"""\b(?:nrow|ncol|count)\s*=\s*["']\s*(\d+)""", read_text(path))
    if (most := max(map(int, sizes), default=0)) > _MOST_SIDE:
        raise InputError(f"asks for {most:,} rows, columns or copies, and the limit is {_MOST_SIDE:,}.")
    model = compile_file(path).model
    mujoco.mj_kinematics(model, data := mujoco.MjData(model))
    solid, fixed = (model.geom_contype | model.geom_conaffinity) > 0, model.body_weldid[model.geom_bodyid] == 0
    if (count := int((solid & fixed).sum())) > _MOST_BLOCKS:
        raise InputError(f"has {count:,} fixed geoms, and the limit is {_MOST_BLOCKS:,}.")
    blocks = [_block(model, data, index) for index in np.flatnonzero(solid & fixed).tolist()]
    floors = [block.pos[2] for block in blocks if block.kind == "plane"]
    blocks = [block for block in blocks if block.kind != "plane"]
    blocks = [block for block in blocks if ceiling is None or joined([block], 2).vertices[:, 2].min() < ceiling]
    if not blocks:
        raise InputError("has no fixed geom that collides, other than a level floor.")
    if (solid & ~fixed).any():
        warnings.warn(f"terrain={path}: its bodies that can move are left out.", stacklevel=2)
    whole = joined(blocks, _FIELD_CELLS // 2)
    _require_extent(np.ptp(whole.vertices, axis=0).max(), None)
    heights, low, high = _mapped(path, whole, _MAP_CELL, start)
    floor = max(floors) if floors else whole.vertices[:, 2].min()
    return _placed(path, blocks, floor, heights.clip(floor), low, high, start)


def _block(model: Any, data: Any, index: int) -> Block:
    kind, size = mujoco.mjtGeom(model.geom_type[index]).name.removeprefix("mjGEOM_").lower(), model.geom_size[index]
    mujoco.mju_mat2Quat(quat := np.zeros(4), data.geom_xmat[index])
    block, normal = (
        Block(kind, size.tolist(), data.geom_xpos[index].tolist(), quat.tolist()),
        data.geom_xmat[index, 2::3],
    )
    if kind == "plane" and normal[2] < 1 - 1e-9:
        return Block("box", (*(side or 50.0 for side in size[:2]), 0.5), (block.pos - normal / 2).tolist(), block.quat)
    if kind == "hfield":
        field = model.hfield(model.geom_dataid[index])
        return block._replace(size=field.size[:2].tolist(), data=field.size[2] * field.data.T.astype(float))
    if kind == "sdf":
        raise InputError("has a geom of the type sdf, which a terrain cannot have.")
    return block._replace(data=mesh_vertices(model, index)) if kind == "mesh" else block


READERS: dict[str, Callable[..., Terrain]] = dict.fromkeys(_MAPS, height_map)
READERS |= dict.fromkeys((".obj", ".stl", ".ply", ".glb", ".gltf"), mesh) | dict.fromkeys((".xml", ".mjcf"), scene)


def require_readable(path: Path) -> None:
    if not 0 < (size := path.stat().st_size) <= _MOST_BYTES:
        raise InputError(f"has {size / 2**20:.0f} MB, and the limit is {_MOST_BYTES >> 20}." if size else "is empty.")
    with path.open("rb") as file:
        if file.read(23) == b"version https://git-lfs":
            raise InputError("is a Git LFS pointer and not the file itself. Run `git lfs pull`.")


def _require_side(shape: Sequence[int]) -> None:
    if max(shape) > _MOST_SIDE:
        raise InputError(f"has {max(shape):,} heights along a side, and the limit is {_MOST_SIDE:,}.")


def _require_extent(metres: float, key: str | None) -> None:
    if metres > _MOST_METRES:
        remedy = f" If it is not in metres, give {key}." * bool(key)
        raise InputError(f"spans {metres:,.0f} m, and the limit is {_MOST_METRES:,}.{remedy}")


def _pair(values: Sequence[float], key: str) -> list[float]:
    if len(pair := checked(values, list[float], key)) != 2:
        raise InputError(f"{key}={list(values)}: give two numbers, as in [x,y].")
    return pair


def _below(whole: Mesh, ceiling: float | None) -> Mesh:
    faces = whole.faces if ceiling is None else whole.faces[whole.vertices[whole.faces, 2].min(1) < ceiling]
    if not len(faces):
        raise InputError(f"has nothing below terrain.ceiling={ceiling}.")
    return whole._replace(faces=faces)


def _mapped(path: Path, whole: Mesh, cell: float, start: Sequence[float]) -> tuple[np.ndarray, ...]:
    """Return what `rasterised` does, and warn if there may be a roof over the start."""
    if np.ptp(whole.vertices[whole.faces, :2].reshape(-1, 2), axis=0).min() < cell:
        raise InputError(f"is under {100 * cell:g} cm wide, seen from above. Check terrain.up and terrain.scale.")
    arms = whole.vertices[whole.faces, :2] - np.add(_pair(start, "terrain.start"), [1e-4, 3e-4])
    turns = arms[..., 0] * np.roll(arms[..., 1], 1, 1) - arms[..., 1] * np.roll(arms[..., 0], 1, 1)
    upper = whole.vertices[whole.faces[(turns < 0).all(1)], 2].mean(1)
    if len(upper) and np.ptp(upper) > _HEADROOM:
        message = f"terrain={path}: has ground at several heights at the start, and the top one counts."
        warnings.warn(f"{message} If that is a roof, leave it out with terrain.ceiling=HEIGHT.", stacklevel=2)
    return rasterised(whole, cell, _FIELD_CELLS)


def _field(heights: np.ndarray, low: np.ndarray, high: np.ndarray) -> Block:
    return Block("hfield", ((high - low) / 2).tolist(), [*((low + high) / 2).tolist(), 0.0], data=heights)


def _placed(
    path: Path,
    blocks: Sequence[Block],
    floor: float,
    heights: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    start: Sequence[float],
    surface: Mesh | None = None,
) -> Terrain:
    """Return the terrain moved so that the ground at `start` is the origin."""
    place, lowest = np.array(_pair(start, "terrain.start")), heights.min()
    if blocks[0].kind == "hfield" and len(blocks) == 1 and ((place < low - 2) | (place > high + 2)).any():
        middle = ",".join(f"{value:.3g}" for value in (low + high) / 2)
        warnings.warn(f"terrain={path}: the start is beside it. Its middle is terrain.start=[{middle}].", stacklevel=2)
    level = lowest + float(Terrain("", [], floor - lowest, heights - lowest, low - place, high - place)(torch.zeros(2)))
    origin = np.append(place, level)
    blocks = [block._replace(pos=(block.pos - origin).tolist()) for block in blocks]
    drawn = surface and (surface.vertices - origin, surface.faces)
    grid = heights - level, (low - place).tolist(), (high - place).tolist()
    return Terrain(path.name, blocks, floor - level - 0.002, *grid, surface=drawn)
