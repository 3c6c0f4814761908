"""A terrain as something to look at: tiles of one metre in two greys, as the flat floor has."""

import io
from typing import Any

import numpy as np
from PIL import Image

from dsd.motion.rigs.gltf_writing import Document
from dsd.terrain import Terrain
from dsd.terrain.surfaces import surface_of

TILES = (226, 224, 214), (198, 200, 196)
_NEAREST, _VERTICES = 9728, 34962  # glTF's codes for a filter, and for what a buffer view is for


def triangles(terrain: Terrain, around: np.ndarray | None = None, metres: float = 0.0) -> np.ndarray:
    """Return its faces' corners `[n, 3, 3]`: all, or those within `metres` of the bounds of `around` `[..., 2]`."""
    vertices, faces = surface_of(terrain)
    corners = vertices[faces]
    if around is None:
        return corners
    low, high = around.reshape(-1, 2).min(0) - metres, around.reshape(-1, 2).max(0) + metres
    return corners[((corners[..., :2].max(1) > low) & (corners[..., :2].min(1) < high)).all(1)]


def add_terrain(document: Document, corners: np.ndarray, matrix: np.ndarray) -> None:
    """Add a node called `terrain` to a glTF file's scene. `matrix` takes our axes and metres to the file's."""
    Image.fromarray(np.array([TILES, TILES[::-1]], np.uint8).repeat(16, 0).repeat(16, 1)).save(
        png := io.BytesIO(), "PNG"
    )
    image = document.append("images", {"bufferView": document.view(png.getvalue()), "mimeType": "image/png"})
    texture = document.append(
        "textures", {"source": image, "sampler": document.append("samplers", {"magFilter": _NEAREST})}
    )
    shading = {"baseColorTexture": {"index": texture}, "metallicFactor": 0, "roughnessFactor": 1}
    material = document.append("materials", {"name": "terrain", "pbrMetallicRoughness": shading, "doubleSided": True})
    points, index = np.unique(corners.reshape(-1, 3).astype(np.float32), axis=0, return_inverse=True)
    tables = {"POSITION": points @ matrix.T, "TEXCOORD_0": points[:, :2] / 2}  # with no normals, faces are shaded flat
    primitive: dict[str, Any] = {key: document.table(values, target=_VERTICES) for key, values in tables.items()}
    primitive = {"attributes": primitive, "indices": document.table(index.ravel(), "<u4", target=_VERTICES + 1)}
    mesh = document.append("meshes", {"name": "terrain", "primitives": [primitive | {"material": material}]})
    scenes = document.fields.setdefault("scenes", [{}])
    scene = scenes[document.fields.get("scene", 0)]
    scene.setdefault("nodes", []).append(document.append("nodes", {"name": "terrain", "mesh": mesh}))
