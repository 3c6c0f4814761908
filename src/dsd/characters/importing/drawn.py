"""The geoms that a file shows, as the parts of a character's appearance.

They are those of groups 0 to 2, in their own or their material's colour, with no texture or transparency. They are kept
only if there are meshes or geoms that are only drawn, or if a robot has colours. The plain renderer draws the hulls of
meshes. For a Unitree G1, the parts take 1.4 MB.
"""

import mujoco
import numpy as np
import torch

from dsd.characters.appearance import Part
from dsd.characters.importing.draft import Draft
from dsd.characters.importing.links import hull
from dsd.characters.importing.source import PLAIN
from dsd.characters.mjcf import geom_shape

_HIDDEN_GROUP = 3  # from this one up, MuJoCo does not show geoms unless it is asked to
_GRAIN = 1 / 250  # of the character's size: a mesh's vertices are merged on a grid this fine
_LEAST_CELLS = 12  # along a mesh, however small it is
_SHAPELESS = (mujoco.mjtGeom.mjGEOM_SDF, mujoco.mjtGeom.mjGEOM_HFIELD, mujoco.mjtGeom.mjGEOM_PLANE)


def read_parts(model: mujoco.MjModel, colours: np.ndarray, draft: Draft, size: float) -> tuple[Part, ...]:
    """Return what is drawn of a character that is `size` metres tall, or nothing if its shapes will do."""
    links = {link.body: index for index, link in enumerate(draft.links)}
    shown = np.isin(model.geom_bodyid, list(links)) & (model.geom_group < _HIDDEN_GROUP) & (colours[:, 3] > 0)
    shown &= ~np.isin(model.geom_type, np.array(_SHAPELESS, int))
    meshes = model.geom_type == mujoco.mjtGeom.mjGEOM_MESH
    only_drawn = (model.geom_contype | model.geom_conaffinity) == 0
    coloured = (colours != PLAIN).any(1) & bool(draft.robot)
    if not (shown & (meshes | only_drawn | coloured)).any():
        return ()
    parts = []
    for geom in np.flatnonzero(shown).tolist():
        shape, link = geom_shape(model, geom), links[model.geom_bodyid[geom]]
        points = shape.points.numpy() - draft.links[link].origin
        points = points if link else draft.file_root.apply(points)
        vertices, faces = np.zeros((0, 3)), np.zeros((0, 3), int)
        if meshes[geom]:
            mesh = model.geom_dataid[geom]
            grain = min(_GRAIN * size, np.ptp(points, axis=0).max() / _LEAST_CELLS)
            own = model.mesh_face[model.mesh_faceadr[mesh] :][: model.mesh_facenum[mesh]]
            vertices, faces = _coarser(points, own, grain)
            points = hull(vertices) if len(vertices) > 4 else vertices
        red, green, blue = np.rint(255 * colours[geom, :3].clip(0, 1)).astype(int).tolist()
        corners, surface = torch.tensor(points).float(), (torch.tensor(vertices).float(), torch.tensor(faces).int())
        parts.append(Part(link, corners, shape.radius, (red, green, blue), *surface))
    return tuple(parts)


def _coarser(vertices: np.ndarray, faces: np.ndarray, grain: float) -> tuple[np.ndarray, np.ndarray]:
    """Merge the vertices in each cell of a grid. A maker's meshes have far more detail than a picture shows."""
    cells = ((vertices - vertices.min(0)) / grain).astype(int)
    _, merged, counts = np.unique(
        np.ravel_multi_index(cells.T, cells.max(0) + 1), return_inverse=True, return_counts=True
    )
    centres = np.stack([np.bincount(merged, column) for column in vertices.T], 1) / counts[:, None]
    faces = merged[faces]
    return centres, faces[(faces != np.roll(faces, 1, 1)).all(1)]
