"""Solids as triangle meshes, for the renderers that need them."""

import numpy as np
from scipy.spatial import ConvexHull

from dsd.characters.appearance import Part

_DIRECTIONS = 160
_THINNEST = 1e-3  # metres, so that a flat solid has a hull too


def surface(points: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the vertices and the outward faces of all that lies within `radius` of the hull of `points` `[n, 3]`."""
    count = _DIRECTIONS if radius > _THINNEST else 8
    height, angle = np.linspace(-1, 1, 2 * count + 1)[1::2], np.pi * (3 - 5**0.5) * np.arange(count)
    ring = np.sqrt(1 - height**2)
    ball = max(radius, _THINNEST) * np.stack([ring * np.cos(angle), ring * np.sin(angle), height], -1)
    hull = ConvexHull((points[:, None] + ball).reshape(-1, 3))
    corners = hull.points[hull.simplices]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    inward = (normals * hull.equations[:, :3]).sum(-1, keepdims=True) < 0
    used, faces = np.unique(np.where(inward, hull.simplices[:, ::-1], hull.simplices), return_inverse=True)
    return hull.points[used], faces.reshape(-1, 3)


def centred(points: np.ndarray, radius: float, mesh: Part | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a solid's `points` `[n, 3]` about their mean, for `placement`, and its vertices and faces around them."""
    points = points if mesh is None else mesh.points.numpy()
    centre = points.mean(0)
    if mesh is None:
        return points - centre, *surface(points - centre, radius)
    return points - centre, mesh.vertices.numpy() - centre, mesh.faces.numpy()


def placement(shape: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the position `[..., 3]` and quaternion `[..., 4]` that best take `shape` to `points` `[..., n, 3]`.

    `shape` `[n, 3]` is centred on the origin.
    """
    from scipy.spatial.transform import Rotation

    centre = points.mean(-2)
    left, _, right = np.linalg.svd((points - centre[..., None, :]).swapaxes(-1, -2).astype(float) @ shape)
    left[..., -1] *= np.sign(np.linalg.det(left @ right))[..., None]
    return centre, Rotation.from_matrix(left @ right).as_quat(scalar_first=True)
