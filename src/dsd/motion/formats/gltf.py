"""glTF 2 and GLB: a tree of nodes in JSON, and animations in buffers. Metres, Y up; quaternions are xyzw.

A node has a translation, a rotation and a scale, or a matrix. Keys are steps, linear or cubic splines, and their tables
may be quantised or sparse. No URI or link that leads out of the file's folder is followed, and nothing is fetched.
VRM's avatars and animations are glTF with a map of the human bones.
"""

import base64
import contextlib
import functools
import json
import posixpath
import re
import struct
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np
import torch
from torch import Tensor

from dsd.errors import InputError
from dsd.geometry import slerp
from dsd.motion.formats import scenes
from dsd.motion.formats.scenes import Allowance, Animation, Local, Node
from dsd.motion.formats.text import MOST_BYTES, decode, strict_json
from dsd.motion.retarget.frames import frame
from dsd.motion.take import Take

COMPONENTS = {5120: "<i1", 5121: "<u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4, "MAT4": 16}
_USUAL = {"translation": (0, 0, 0), "rotation": (0, 0, 0, 1), "scale": (1, 1, 1)}
_VRM_LIMBS = {"UpperLeg": "thigh", "LowerLeg": "shin", "Foot": "foot"}
_VRM_LIMBS |= {"UpperArm": "upper_arm", "LowerArm": "lower_arm", "Hand": "hand"}
_VRM_PARTS = {side + bone: f"{side}_{part}" for side in ("left", "right") for bone, part in _VRM_LIMBS.items()}
_VRM_PARTS |= {"hips": "pelvis", "head": "head"}


class _Channel(NamedTuple):
    keys: np.ndarray
    values: np.ndarray
    """`[keys, width]`; for a spline `[keys, 3, width]`, with the slopes of arriving and of leaving on either side."""
    steps: bool

    def at(self, times: np.ndarray) -> Tensor:
        before, after, share = scenes.between(self.keys, times)
        a, b, share = self.values[before], self.values[after], share[:, None] * (not self.steps)
        if a.ndim == 3:
            seconds = (self.keys[after] - self.keys[before])[:, None]
            return torch.from_numpy(scenes.hermite(a[:, 1], b[:, 1], seconds * a[:, 2], seconds * b[:, 0], share))
        if a.shape[1] == 4:
            return slerp(*map(torch.from_numpy, (a, b, share[:, 0])))
        return torch.from_numpy(a + share * (b - a))


@contextlib.contextmanager
def damage_named() -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):  # NaN is reported later, with its joint
            yield
    except InputError:
        raise
    except RecursionError as error:
        raise InputError("is nested too deeply for a glTF file.") from error
    except (ValueError, TypeError, LookupError, ArithmeticError, AttributeError, struct.error) as error:
        said = f"it lacks {error}" if isinstance(error, KeyError) else str(error) * isinstance(error, ValueError)
        cause = f" ({said[:100]})" if said else ""
        raise InputError(f"is a damaged or cut-off glTF file{cause}. Copy or export it again.") from error


def read_gltf(content: bytes, beside: Mapping[str, bytes]) -> list[Take]:
    """Read each animation that moves the skeleton. `beside` is what `read_buffers` returned."""
    with damage_named():
        return scenes.sample(read_scene(content, beside))


def read_scene(content: bytes, beside: Mapping[str, bytes]) -> scenes.Scene:
    """Read and use it within `damage_named`."""
    return _Scene(content, beside).whole()


def read_buffers(content: bytes, folder: Path, always: bool = False) -> dict[str, bytes]:
    """Return the buffers that are files of their own, by URI. Unless `always`, a file with no animation needs none."""
    with damage_named():
        fields = unpack(content)[0]
        uris = dict.fromkeys(buffer.get("uri", "data:") for buffer in fields.get("buffers", ()))
        buffers, left = {}, MOST_BYTES - len(content)
        for uri in (uri for uri in uris if not uri.startswith("data:") and (always or fields.get("animations"))):
            buffers[uri] = read_beside(folder, uri, "buffer", left)
            left -= len(buffers[uri])
        return buffers


def read_beside(folder: Path, uri: str, what: str, most: int = MOST_BYTES) -> bytes:
    """Return a buffer or an image of up to `most` bytes. It must lie in or under the glTF file's `folder`."""
    name, said = posixpath.normpath(unquote(uri).replace("\\", "/")), f"its {what} {uri[:100]!r}"
    try:
        # The name is judged first: on Windows, even looking at a path can reach the network.
        if re.match(r"/|\.\.(/|$)|.*:", name, re.DOTALL) or not (folder / name).resolve().is_relative_to(
            folder.resolve()
        ):
            raise InputError(
                f"{said} lies outside the file's folder, so it was not opened. "
                "Put it beside the file and correct its uri, or export a .glb."
            )
        if not (path := folder / name).is_file():
            raise FileNotFoundError(name)
        if path.stat().st_size > most:
            raise InputError(f"has over {MOST_BYTES // 2**20} MiB with its {what}s, which is the limit.")
        content = path.read_bytes()
    except (OSError, RuntimeError) as error:  # the second, for links in a ring
        raise InputError(f"{said} cannot be read. Copy it too, or export a .glb.") from error
    if content.startswith(b"version https://git-lfs"):
        raise InputError(f"{said} is a Git LFS pointer. Fetch the data with `git lfs pull`.")
    return content


def buffer_data(buffer: Mapping[str, Any], binary: memoryview, beside: Mapping[str, bytes]) -> memoryview:
    """Return what a buffer of the JSON holds, given a GLB file's own and those `beside` it."""
    if (uri := buffer.get("uri")) is None:
        return binary
    return memoryview(base64.b64decode(uri.partition(",")[2]) if uri.startswith("data:") else beside[uri])


def unpack(content: bytes) -> tuple[dict[str, Any], memoryview]:
    """Return the JSON, and a GLB file's own buffer."""
    binary = memoryview(b"")
    if content.startswith(b"glTF"):
        version, total, size = struct.unpack_from("<III", content, 4)
        _check_version(version)
        if total > len(content):
            raise ValueError(f"it has {len(content)} of its {total} bytes")
        content, binary = content[20 : 20 + size], memoryview(content)[28 + size : total]
    text = decode(content)
    try:
        fields = json.loads(text)
    except ValueError:
        fields = json.loads(strict_json(text))
    _check_version(str(fields["asset"]["version"]).partition(".")[0])
    return fields, binary


def _check_version(version: object) -> None:
    if str(version) != "2":
        raise InputError(f"is glTF {str(version)[:10]}, and dsd reads version 2. Export it again.")


def _whole(value: Any) -> int:
    if not isinstance(value, int | float) or value < 0 or value != int(value):
        raise ValueError("an index or a count is no whole number")
    return int(value)


def _item(items: Sequence[Any], index: Any) -> Any:
    if _whole(index) >= len(items):
        raise ValueError(f"it refers to item {index} of {len(items)}")
    return items[int(index)]


class _Scene:
    def __init__(self, content: bytes, beside: Mapping[str, bytes]) -> None:
        (self.fields, self.binary), self.beside = unpack(content), beside
        self.allowance = Allowance(len(content) + sum(map(len, beside.values())))
        self.nodes = nodes = self.fields.get("nodes", [])
        indices = range(len(nodes))
        parents = {_item(indices, child): index for index in indices for child in nodes[index].get("children", ())}
        bones = {_item(indices, joint) for skin in self.fields.get("skins", ()) for joint in skin["joints"]}
        self.human = {bone: _item(indices, node) for bone, node in _human_bones(self.fields).items()}
        bones.update(self.human.values())
        self.joints = scenes.skeleton(
            [Node(str(nodes[index].get("name") or ""), parents.get(index, -1), index in bones) for index in indices]
        )
        self.buffer, self.accessor = functools.cache(self._buffer), functools.cache(self._accessor)
        self.saved = {index: _saved(nodes[index]) for index in self.joints}

    def whole(self) -> scenes.Scene:
        def unturned(index: int) -> Local:
            return self.saved[index]._replace(turn=torch.eye(4)[:1])

        animations = [self._animation(animation) for animation in self.fields.get("animations", ())]
        parts = {_VRM_PARTS[bone]: node for bone, node in self.human.items() if bone in _VRM_PARTS}
        rests = self.saved.__getitem__, unturned, self._bound() if animations or self.beside or self.binary else {}
        return scenes.Scene(self.joints, animations, *rests, torch.eye(3), self.allowance, parts)

    def _bound(self) -> dict[int, np.ndarray]:
        """Return the nodes' matrices in the bind pose of the largest skin. Each skin may have a space of its own."""
        skin = max(self.fields.get("skins") or [{}], key=lambda skin: len(skin.get("joints", ())))
        if "inverseBindMatrices" not in skin:
            return {}
        inverses = self.accessor(skin["inverseBindMatrices"]).reshape(-1, 4, 4)
        pairs = zip(skin["joints"], inverses, strict=False)
        return {joint: np.linalg.inv(inverse) for joint, inverse in pairs if abs(np.linalg.det(inverse)) > 0}

    def _animation(self, animation: dict[str, Any]) -> Animation:
        channels = {}
        for channel in animation["channels"]:
            target = channel["target"]
            if target["path"] in _USUAL and "node" in target:
                index, sampler = _item(range(len(self.nodes)), target["node"]), channel["sampler"]
                if index in self.joints:
                    width = len(_USUAL[target["path"]])
                    channels[index, target["path"]] = self._channel(_item(animation["samplers"], sampler), width)

        def local(index: int, times: np.ndarray) -> Local:
            shift, turn, scale = (channels.get((index, path)) for path in _USUAL)
            saved = self.saved[index]
            return Local(
                shift.at(times).float() if shift else saved.shift,
                _quaternions(turn.at(times)) if turn else saved.turn,
                scale.at(times).float() if scale else saved.scale,
            )

        return Animation(str(animation.get("name") or ""), [channel.keys for channel in channels.values()], local)

    def _channel(self, sampler: dict[str, Any], width: int) -> _Channel:
        keys, values = self.accessor(sampler["input"]), self.accessor(sampler["output"])
        self.allowance.spend(len(keys))  # they may be shared
        kind = sampler.get("interpolation", "LINEAR").strip().upper()
        shape = (len(keys), 3, width) if kind == "CUBICSPLINE" else (len(keys), width)
        if kind not in ("LINEAR", "STEP", "CUBICSPLINE"):
            raise ValueError(f"it has the interpolation {kind[:30]!r}")
        if not len(keys) or keys.shape[1] != 1 or values.shape[1] != width or values.size != np.prod(shape):
            raise ValueError(f"a channel has {len(keys)} times and {len(values)} values of width {values.shape[1]}")
        keys, values = scenes.in_order(keys[:, 0], values.reshape(shape))
        return _Channel(keys, values, kind == "STEP")

    def _accessor(self, index: int) -> np.ndarray:
        """Return a table `[count, width]` of floats."""
        accessor = _item(self.fields["accessors"], index)
        count, width, kind = _whole(accessor["count"]), WIDTHS[accessor["type"]], accessor["componentType"]
        self.allowance.spend(count * width)
        table = self._table(accessor, kind, count, width) if "bufferView" in accessor else np.zeros((count, width))
        if sparse := accessor.get("sparse"):
            self.allowance.spend(width * (count := _whole(sparse["count"])))
            rows = self._table(sparse["indices"], sparse["indices"]["componentType"], count, 1)
            table[rows[:, 0].astype(int)] = self._table(sparse["values"], kind, count, width)
        return (table / np.iinfo(COMPONENTS[kind]).max).clip(-1) if accessor.get("normalized") is True else table

    def _table(self, place: dict[str, Any], kind: int, count: int, width: int) -> np.ndarray:
        view, dtype = _item(self.fields["bufferViews"], place["bufferView"]), np.dtype(COMPONENTS[kind])
        if any("meshopt" in name for name in view.get("extensions", ())):
            raise InputError("its animation is compressed with meshopt. Export it again with no compression.")
        data = self.buffer(view["buffer"])[_whole(view.get("byteOffset", 0)) :][: _whole(view["byteLength"])]
        start, row = _whole(place.get("byteOffset", 0)), width * dtype.itemsize
        stride = _whole(view.get("byteStride", 0)) or row
        if start + stride * (count - 1) + row > len(data):
            raise ValueError("a buffer is shorter than what it should hold")
        return np.ndarray((count, width), dtype, data, start, (stride, dtype.itemsize)).astype(float)

    def _buffer(self, index: int) -> memoryview:
        return buffer_data(_item(self.fields["buffers"], index), self.binary, self.beside)


def _human_bones(fields: dict[str, Any]) -> dict[str, Any]:
    """Return the node of each bone that VRM names, in an animation, an avatar of version 1, or one of version 0."""
    for name in "VRMC_vrm_animation", "VRMC_vrm", "VRM":
        if bones := fields.get("extensions", {}).get(name, {}).get("humanoid", {}).get("humanBones"):
            pairs = bones.items() if isinstance(bones, dict) else ((bone.get("bone"), bone) for bone in bones)
            return {name: bone["node"] for name, bone in pairs if bone and bone.get("node", -1) != -1}
    return {}


def _quaternions(xyzw: Tensor) -> Tensor:
    return (xyzw / xyzw.norm(dim=-1, keepdim=True)).roll(1, -1).float()


def _saved(node: dict[str, Any]) -> Local:
    def vector(values: Sequence[float], size: int) -> Tensor:
        return torch.from_numpy(np.array([float(value) for value in values]).reshape(1, size))

    # Some exporters write a matrix that does nothing beside the parts.
    if "matrix" in node and not node.keys() & _USUAL.keys():
        matrix = vector(node["matrix"], 16).float().view(4, 4)  # by columns
        scale = matrix[:3, :3].norm(dim=-1)
        scale[0] *= matrix[:3, :3].det().sign()
        return Local(matrix[3:, :3], frame(matrix[2:3, :3], matrix[1:2, :3]), scale[None])
    shift, turn, scale = (vector(node.get(path, usual), len(usual)) for path, usual in _USUAL.items())
    return Local(shift.float(), _quaternions(turn), scale.float())
