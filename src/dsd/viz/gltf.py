"""A clip as glTF: a skinned figure and its animation, for Blender and game engines."""

from pathlib import Path
from typing import Any

import numpy as np

from dsd.characters.character import Bodies, Character
from dsd.geometry import rotate
from dsd.motion.clip import Clip
from dsd.motion.rigs.gltf_writing import Document, document_of
from dsd.motion.rigs.rig import on_its_own_skeleton
from dsd.viz.ground import add_terrain
from dsd.viz.meshes import surface
from dsd.viz.plain import Colour, drawn, solids

_VERTICES, _INDICES = 34962, 34963  # what a buffer view is for


def write_gltf(clip: Clip, path: str | Path, ground: np.ndarray | None = None) -> None:
    """Write one whole `.glb` or `.gltf` file in metres, with Y up and facing +Z: its (X, Y, Z) is our (Y, Z, X).

    `ground` has the corners `[n, 3, 3]` of a terrain's faces.
    """
    character, document = clip.character, document_of(on_its_own_skeleton(clip))
    document.fields |= _figure(character, character.kinematics(character.standing_pose), document)
    document.fields["skins"][0]["name"] = character.name
    figure = document.append("nodes", {"name": character.name, "mesh": 0, "skin": 0})
    document.fields["scenes"][0]["nodes"].append(figure)
    if ground is not None:
        add_terrain(document, ground, np.roll(np.eye(3), -1, 0))
    document.write(path)


def _figure(character: Character, rest: Bodies, document: Document) -> dict[str, Any]:
    """Return one mesh with a part for each colour. Each vertex follows one body."""
    parts: dict[Colour, list[tuple[np.ndarray, ...]]] = {}
    for shape, solid in zip(drawn(character), solids(character, rest), strict=True):
        vertices, faces = surface(np.roll(solid.points, -1, -1), solid.radius)
        if solid.mesh:
            placed = rotate(rest.quat[shape.body], solid.mesh.vertices) + rest.pos[shape.body]
            vertices, faces = placed.roll(-1, -1).numpy(), solid.mesh.faces.numpy()
        if solid.radius > 0.005:  # a round solid's vertex lies straight out from the nearest of its points
            normals = vertices[:, None] - np.roll(solid.points, -1, -1)
            normals = normals[np.arange(len(vertices)), np.linalg.norm(normals, axis=-1).argmin(1)]
        else:  # the faces of one with edges share no vertex
            corners = vertices[faces]
            normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]).repeat(3, 0)
            vertices, faces = corners.reshape(-1, 3), np.arange(faces.size).reshape(-1, 3)
        part = parts.setdefault(solid.colour, [])
        joints = np.tile([shape.body, 0, 0, 0], (len(vertices), 1))
        normals = np.where(normals.any(-1, keepdims=True), normals, 1)  # a face with no area may face any way
        normals = normals / np.linalg.norm(normals, axis=-1, keepdims=True)
        part.append((vertices, normals, joints, faces + sum(len(earlier[0]) for earlier in part)))
    primitives, materials = [], list[dict[str, Any]]()
    for colour, part in parts.items():
        vertices, normals, joints, faces = map(np.concatenate, zip(*part, strict=True))
        attributes = {
            "POSITION": document.table(vertices, target=_VERTICES),
            "NORMAL": document.table(normals, target=_VERTICES),
            "JOINTS_0": document.table(joints, "<u2", target=_VERTICES),
            "WEIGHTS_0": document.table(np.tile([1, 0, 0, 0], (len(joints), 1)), target=_VERTICES),
        }
        indices = document.table(faces.ravel(), "<u4", target=_INDICES)
        primitives.append({"attributes": attributes, "indices": indices, "material": len(materials)})
        linear = [(value / 255) ** 2.2 for value in colour]
        shading = {"baseColorFactor": [*linear, 1], "metallicFactor": 0, "roughnessFactor": 0.7}
        materials.append({"pbrMetallicRoughness": shading})
    return {"meshes": [{"name": character.name, "primitives": primitives}], "materials": materials}
