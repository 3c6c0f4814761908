"""A clip as glTF: a skinned figure and its animation, for Blender and game engines."""

import base64
import json
import struct
from pathlib import Path
from typing import Any

import numpy as np
import torch

from dsd.characters.character import Bodies, Character
from dsd.files import atomic_write
from dsd.geometry import rotate
from dsd.motion.clip import Clip
from dsd.motion.formats.bvh import turns_from_rest
from dsd.motion.formats.gltf import COMPONENTS, WIDTHS
from dsd.viz.meshes import surface
from dsd.viz.plain import Colour, drawn, solids

_VERTICES, _INDICES = 34962, 34963  # what a buffer view is for


class _Buffer:
    def __init__(self) -> None:
        self.data = bytearray()
        self.views: list[dict[str, Any]] = []
        self.accessors: list[dict[str, Any]] = []

    def add(self, values: Any, dtype: str = "<f4", target: int | None = None) -> int:
        """Store a table, or a row of single numbers, and return its accessor."""
        table = np.asarray(values).astype(dtype).reshape(len(values), -1)
        view = {"buffer": 0, "byteOffset": len(self.data), "byteLength": table.nbytes}
        self.views.append(view | ({"target": target} if target else {}))
        self.data += table.tobytes() + bytes(-table.nbytes % 4)
        self.accessors.append(
            {
                "bufferView": len(self.views) - 1,
                "componentType": next(code for code, name in COMPONENTS.items() if name == dtype),
                "type": next(name for name, width in WIDTHS.items() if width == table.shape[1]),
                "count": len(table),
                "min": table.min(0).tolist(),
                "max": table.max(0).tolist(),
            }
        )
        return len(self.accessors) - 1


def write_gltf(clip: Clip, path: str | Path) -> None:
    """Write one whole `.glb` or `.gltf` file in metres, with Y up and facing +Z: its (X, Y, Z) is our (Y, Z, X)."""
    character, buffer = clip.character, _Buffer()
    rest, count = character.kinematics(character.standing_pose), len(character.bodies)
    places, parents = rest.pos.roll(-1, -1), [body.parent for body in character.bodies]
    nodes: list[dict[str, Any]] = []
    for index, (name, parent) in enumerate(zip(character.body_names, parents, strict=True)):
        nodes.append({"name": name, "translation": (places[index] - (places[parent] if index else 0)).tolist()})
        if index:
            nodes[parent].setdefault("children", []).append(index)
    unbind = torch.eye(4).repeat(count, 1, 1)  # by columns
    unbind[:, 3, :3] = -places
    fields = {
        "asset": {"version": "2.0", "generator": "dsd"},
        "scene": 0,
        "scenes": [{"nodes": [0, count]}],
        "nodes": [*nodes, {"name": character.name, "mesh": 0, "skin": 0}],
        "skins": [{"name": character.name, "joints": list(range(count)), "inverseBindMatrices": buffer.add(unbind)}],
        **_figure(character, rest, buffer),
        "animations": [_animation(clip, buffer)],
        "accessors": buffer.accessors,
        "bufferViews": buffer.views,
    }
    binary, size = Path(path).suffix.lower() == ".glb", len(buffer.data)
    uri = {} if binary else {"uri": f"data:application/octet-stream;base64,{base64.b64encode(buffer.data).decode()}"}
    text = json.dumps(fields | {"buffers": [{"byteLength": size, **uri}]}, indent=None if binary else 1).encode()
    if binary:
        text += b" " * (-len(text) % 4)
        header = struct.pack("<4sIII4s", b"glTF", 2, 28 + len(text) + size, len(text), b"JSON")
        text = header + text + struct.pack("<I4s", size, b"BIN") + buffer.data
    with atomic_write(path) as file:
        file.write(text)


def _figure(character: Character, rest: Bodies, buffer: _Buffer) -> dict[str, Any]:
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
            "POSITION": buffer.add(vertices, target=_VERTICES),
            "NORMAL": buffer.add(normals, target=_VERTICES),
            "JOINTS_0": buffer.add(joints, "<u2", _VERTICES),
            "WEIGHTS_0": buffer.add(np.tile([1, 0, 0, 0], (len(joints), 1)), target=_VERTICES),
        }
        indices = buffer.add(faces.ravel(), "<u4", _INDICES)
        primitives.append({"attributes": attributes, "indices": indices, "material": len(materials)})
        linear = [(value / 255) ** 2.2 for value in colour]
        shading = {"baseColorFactor": [*linear, 1], "metallicFactor": 0, "roughnessFactor": 0.7}
        materials.append({"pbrMetallicRoughness": shading})
    return {"meshes": [{"name": character.name, "primitives": primitives}], "materials": materials}


def _animation(clip: Clip, buffer: _Buffer) -> dict[str, Any]:
    turns = torch.nn.functional.normalize(turns_from_rest(clip)[..., [2, 3, 1, 0]], dim=-1)
    # Some programs blend the four numbers as they are, so a quaternion must not change its sign from frame to frame.
    turns[1:] *= torch.where((turns[1:] * turns[:-1]).sum(-1, keepdim=True) < 0, -1, 1).cumprod(0)
    tracks = [(0, "translation", clip.pose[:, :3].roll(-1, -1))]
    tracks += [(body, "rotation", turn) for body, turn in enumerate(turns.unbind(1))]
    times = buffer.add(np.arange(len(turns)) / clip.fps)
    channels = [{"sampler": at, "target": {"node": body, "path": path}} for at, (body, path, _) in enumerate(tracks)]
    samplers = [{"input": times, "output": buffer.add(values)} for *_, values in tracks]
    return {"name": clip.name, "channels": channels, "samplers": samplers}
