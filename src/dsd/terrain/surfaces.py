"""A terrain's triangles, and the heights of triangles on a grid."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from dsd.terrain.ground import Block, Terrain

_MOST_DRAWN = 256  # cells along each side of a height field
_MOST_WORK, _PIECE = 2e7, 2**20  # points that are tested against a triangle, in all and at once
_ROUND = np.linspace(0, 2 * np.pi, 24, endpoint=False)
_CIRCLE = np.stack([np.cos(_ROUND), np.sin(_ROUND)], 1)


class Mesh(NamedTuple):
    vertices: np.ndarray
    faces: np.ndarray
    """`[n, 3]`, each anticlockwise as seen from outside."""


def surface_of(terrain: Terrain) -> Mesh:
    """Return what is drawn of a terrain, without its floor."""
    return Mesh(*terrain.surface) if terrain.surface else joined(terrain.blocks, _MOST_DRAWN)


def joined(blocks: Sequence[Block], most_cells: int | None = None) -> Mesh:
    """Return the surfaces of `blocks` as one mesh. A height field is thinned to `most_cells` along each side."""
    meshes = [_mesh(block, most_cells) for block in blocks]
    firsts = np.cumsum([0, *(len(mesh.vertices) for mesh in meshes)])
    faces = [mesh.faces + first for mesh, first in zip(meshes, firsts, strict=False)]
    return Mesh(np.concatenate([mesh.vertices for mesh in meshes]), np.concatenate(faces))


def _mesh(block: Block, most_cells: int | None) -> Mesh:
    if block.kind == "hfield" and block.data is not None:
        vertices, faces = _field(block.data, block.size, most_cells)
    else:
        hull = ConvexHull(_outline(block), qhull_options="QJ" if block.kind == "mesh" else None)
        vertices, (first, second, third) = hull.points, hull.points[hull.simplices].swapaxes(0, 1)
        inward = (np.cross(second - first, third - first) * hull.equations[:, :3]).sum(1, keepdims=True) < 0
        faces = np.where(inward, hull.simplices[:, ::-1], hull.simplices)
    return Mesh(Rotation.from_quat(block.quat, scalar_first=True).apply(vertices) + block.pos, faces)


def _outline(block: Block) -> np.ndarray:
    """Return points whose hull is a convex block."""
    size, up = np.array(block.size), np.array([0, 0, 1.0])
    ball = np.array([(ring * x, ring * y, z) for z, ring in _CIRCLE[:13] for x, y in _CIRCLE])
    if block.data is not None:
        return block.data
    if block.kind == "box":
        return size * list(itertools.product((-1, 1), repeat=3))
    if block.kind == "ellipsoid":
        return size * ball
    around = np.pad(_CIRCLE, ((0, 0), (0, 1))) if block.kind == "cylinder" else ball
    return np.concatenate([size[0] * around + end * size[1] * up for end in (-1, 1)])


def _field(heights: np.ndarray, size: Sequence[float], most_cells: int | None) -> Mesh:
    counts = (min(count, (most_cells or count) + 1) for count in heights.shape)
    kept = [np.linspace(0, whole - 1, count).round() for whole, count in zip(heights.shape, counts, strict=True)]
    x, y = np.meshgrid(*(half * (2 * own / own[-1] - 1) for half, own in zip(size, kept, strict=False)), indexing="ij")
    vertices = np.stack([x, y, heights[np.ix_(*(own.astype(int) for own in kept))]], -1)
    index = np.arange(x.size).reshape(x.shape)
    start, ahead, end, left = index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]
    return Mesh(vertices.reshape(-1, 3), np.stack([start, ahead, end, start, end, left], -1).reshape(-1, 3))


def rasterised(mesh: Mesh, cell: float, most_cells: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a grid of a mesh's greatest heights, with -inf where it has none, and the grid's first and last points.

    The points are `cell` metres apart, or more if that would take over `most_cells` along a side, or too long.
    """
    corners = mesh.vertices[mesh.faces]
    low, high = corners[..., :2].min((0, 1)), corners[..., :2].max((0, 1))
    area = _cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    corners = corners[np.abs(area) > 1e-12]  # an upright face has no height of its own
    cell = max(cell, (np.ptp(corners[..., :2], axis=1).prod(1).sum() / _MOST_WORK) ** 0.5)
    shape = np.ceil((high - low) / cell - 1e-6).clip(1, most_cells).astype(int) + 1
    corners[..., :2] = (corners[..., :2] - low) / (high - low) * (shape - 1)
    first, last = np.ceil(corners[..., :2].min(1) - 1e-6).astype(int), (corners[..., :2].max(1) + 1e-6).astype(int)
    spans, heights = last - first + 1, np.full(shape, -np.inf)
    ends = np.cumsum(counts := spans.prod(1))
    for start in range(0, int(counts.sum()), _PIECE):  # every point within each triangle's bounds
        number = np.arange(start, min(start + _PIECE, ends[-1]))
        own = np.searchsorted(ends, number, "right")
        point = first[own] + np.stack(np.divmod(number - (ends - counts)[own], spans[own, 1]), 1)
        arms = corners[own, :, :2] - point[:, None]
        shares = _cross(np.roll(arms, -1, 1), np.roll(arms, -2, 1))
        shares /= shares.sum(1, keepdims=True)
        inside = shares.min(1) > -1e-6
        np.maximum.at(heights, tuple(point[inside].T), (shares * corners[own, :, 2]).sum(1)[inside])
    return heights, low, high


def _cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]
