"""Writing glTF, and adding an animation to a rig's own file."""

import base64
import json
import mimetypes
import struct
from pathlib import Path
from typing import Any

import numpy as np

from dsd.errors import InputError
from dsd.files import atomic_write
from dsd.motion.formats import gltf
from dsd.motion.retarget.frames import frame
from dsd.motion.rigs.rig import Animated


class Document:
    """A glTF file's JSON, with all of its data in one buffer."""

    def __init__(self, fields: dict[str, Any] | None = None) -> None:
        self.fields, self.data = fields or {"scene": 0}, bytearray()
        self.fields["asset"] = (
            {"generator": "dsd"} | self.fields.pop("asset", {}) | {"version": "2.0", "generator": "dsd"}
        )

    def append(self, key: str, item: dict[str, Any]) -> int:
        """Add to a list of the JSON, and return the new item's index."""
        self.fields.setdefault(key, []).append(item)
        return len(self.fields[key]) - 1

    def store(self, content: bytes | memoryview) -> int:
        """Add to the buffer, and return where."""
        start = len(self.data)
        self.data += bytes(content) + bytes(-len(content) % 4)
        return start

    def view(self, content: bytes, **fields: Any) -> int:
        return self.append(
            "bufferViews", {"buffer": 0, "byteOffset": self.store(content), "byteLength": len(content)} | fields
        )

    def table(self, values: Any, dtype: str = "<f4", **view: Any) -> int:
        """Store a table, or a row of single numbers, and return its accessor."""
        table = np.asarray(values).astype(dtype).reshape(len(values), -1)
        accessor = {
            "bufferView": self.view(table.tobytes(), **view),
            "componentType": next(code for code, name in gltf.COMPONENTS.items() if name == dtype),
            "type": next(name for name, width in gltf.WIDTHS.items() if width == table.shape[1]),
        }
        return self.append(
            "accessors", accessor | {"count": len(table), "min": table.min(0).tolist(), "max": table.max(0).tolist()}
        )

    def write(self, path: str | Path) -> None:
        """Write one whole `.glb` or `.gltf` file."""
        with atomic_write(path) as file:
            file.write(self.content(Path(path).suffix.lower() == ".glb"))

    def content(self, binary: bool = True) -> bytes:
        size = len(self.data)
        uri = {} if binary else {"uri": f"data:application/octet-stream;base64,{base64.b64encode(self.data).decode()}"}
        fields = {"asset": {}, **self.fields, "buffers": [{"byteLength": size, **uri}]}
        text = json.dumps(fields, indent=None if binary else 1).encode()
        if binary:
            text += b" " * (-len(text) % 4)
            header = struct.pack("<4sIII4s", b"glTF", 2, 28 + len(text) + size, len(text), b"JSON")
            text = header + text + struct.pack("<I4s", size, b"BIN") + self.data
        return text


def document_of(animated: Animated) -> Document:
    """Return the rig's own glTF file with the animation put first, or else a new one that has only its bones."""
    rig, take = animated.rig, animated.take
    document, nodes = _own(rig.path, *rig.gltf) if rig.gltf else _new(animated)
    turns, shifts = animated.local()
    for node, shift, turn, scale in zip(nodes, *rig.local, strict=True):
        own = document.fields["nodes"][node]
        own.pop("matrix", None)  # which no animated node may have
        own |= {"translation": shift.tolist(), "rotation": turn.roll(-1).tolist(), "scale": scale.tolist()}
    tracks = [(nodes[joint], "translation", values) for joint, values in shifts.items()]
    tracks += [(node, "rotation", values.roll(-1, -1)) for node, values in zip(nodes, turns, strict=True)]
    times = document.table(np.arange(take.frames) / take.fps)
    channels = [{"sampler": at, "target": {"node": node, "path": path}} for at, (node, path, _) in enumerate(tracks)]
    samplers = [{"input": times, "output": document.table(values)} for *_, values in tracks]
    document.fields.setdefault("animations", []).insert(
        0, {"name": take.name, "channels": channels, "samplers": samplers}
    )
    return document


def _new(animated: Animated) -> tuple[Document, list[int]]:
    """Make nodes for the joints. If their axes or units are not glTF's, one more node above them converts those."""
    document, take, basis, roots = Document(), animated.take, animated.basis, list[int]()
    for name, parent in zip(take.names, take.parents, strict=True):
        siblings = document.fields["nodes"][parent].setdefault("children", []) if parent >= 0 else roots
        siblings.append(document.append("nodes", {"name": name}))
    inverses = np.linalg.pinv(_matrices(animated))
    skin = {"joints": list(range(len(take.names))), "inverseBindMatrices": document.table(inverses)}
    if len(roots) > 1 or not np.allclose(basis, np.eye(3)):
        scale = basis.norm(dim=0) * basis.new_tensor([basis.det().sign(), 1, 1])
        placed = {"rotation": frame(basis[:, 2], basis[:, 1]).roll(-1).tolist(), "scale": scale.tolist()}
        roots = [document.append("nodes", {"name": "Armature", "children": roots} | placed)]
    document.append("scenes", {"nodes": roots})
    document.append("skins", skin)
    return document, skin["joints"]  # type: ignore[return-value]


def _matrices(animated: Animated) -> np.ndarray:
    """Return the joints' matrices `[J, 4, 4]` in the world, in the saved pose and by columns."""
    rig = animated.rig
    matrices = np.tile(np.eye(4), (len(rig.saved.names), 1, 1))
    matrices[:, :3, :3], matrices[:, 3, :3] = rig.axes()[:-1].numpy(), rig.saved.world.pos[:, 0].numpy()
    matrices[..., :3] = matrices[..., :3] @ (animated.basis.numpy().T if rig.basis is None else np.eye(3))
    return matrices


def _own(path: Path, content: bytes, nodes: Any) -> tuple[Document, list[int]]:
    """Gather a file's buffers and images into one document."""
    try:
        with gltf.damage_named():
            (fields, binary), beside = gltf.unpack(content), gltf.read_buffers(content, path.parent, always=True)
            if any("meshopt" in name for name in fields.get("extensionsUsed", ())):
                raise InputError("is compressed with meshopt. Export it again with no compression.")
            document = Document(fields)
            starts = [document.store(gltf.buffer_data(buffer, binary, beside)) for buffer in fields.get("buffers", ())]
            for view in fields.get("bufferViews", ()):
                view |= {"buffer": 0, "byteOffset": starts[view["buffer"]] + view.get("byteOffset", 0)}
            for image in fields.get("images", ()):
                if not image.get("uri", "data:").startswith("data:"):
                    kind = image.get("mimeType") or mimetypes.guess_type(image["uri"])[0] or "image/png"
                    image |= {
                        "bufferView": document.view(gltf.read_beside(path.parent, image.pop("uri"), "image")),
                        "mimeType": kind,
                    }
    except InputError as error:
        raise InputError(f"skeleton={path}: {error}") from error
    return document, nodes
