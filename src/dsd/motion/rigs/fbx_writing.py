"""A rig and its animation as binary FBX 7.4, with no mesh. Game engines match its bones to a model's by name."""

import itertools
import struct
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from dsd.files import atomic_write
from dsd.motion.formats.bvh import euler_angles
from dsd.motion.formats.fbx import TICKS
from dsd.motion.formats.fbx_layers import SCALE, SHIFT, TURN
from dsd.motion.formats.fbx_records import MAGIC
from dsd.motion.rigs.rig import Animated

_VERSION, _LINEAR, _OWN_RATE = 7400, 0x4, 14
_RATES: dict[float, int] = {120: 1, 100: 2, 60: 3, 50: 4, 48: 5, 30: 6, 25: 10, 24: 11}
# Autodesk's reader checks a file's id and its footer against its time of creation. These three agree.
_CREATED = "1970-01-01 10:00:00:000"
_FILE_ID, _FOOTER = bytes.fromhex("28b32aebb624ccc2bfc8b02aa92bfcf1"), bytes.fromhex("fabcab09d0c8d466b176fb831cf7267e")
_LAST_BYTES = bytes.fromhex("f85a8c6adef5d97eece90ce3758f290b")
_ARRAYS = {"<i8": b"l", "<i4": b"i", "<f4": b"f", "<f8": b"d"}


class _Record(NamedTuple):
    name: str
    values: Sequence[Any] = ()
    inside: Sequence["_Record"] = ()


def _each(**values: Any) -> list[_Record]:
    return [_Record(name, [value]) for name, value in values.items()]


def _properties(*rows: Sequence[Any]) -> _Record:
    """Each row has a name, two names of its type, its flags, and its values."""
    return _Record("Properties70", (), [_Record("P", row) for row in rows])


def _time(name: str, ticks: int) -> list[Any]:
    return [name, "KTime", "Time", "", np.int64(ticks)]


class _Objects:
    def __init__(self) -> None:
        self.records, self.links = list[_Record](), list[_Record]()

    def add(self, kind: str, name: str, sort: str, inside: Sequence[_Record], *links: Sequence[Any]) -> np.int64:
        """Add an object, linked to each parent or parent's property of `links`, and return its id."""
        key, label = (
            np.int64(1000 + len(self.records)),
            name.replace("\0", "") + "\0\1" + kind.replace("Animation", "Anim"),
        )
        self.records.append(_Record(kind, [key, label, sort], inside))
        self.links += [
            _Record("C", ["OP" if target else "OO", key, np.int64(parent), *target]) for parent, *target in links
        ]
        return key


def write_fbx(animated: Animated, path: Path) -> None:
    rig, take, objects = animated.rig, animated.take, _Objects()
    (turns, shifts), name = animated.local(), take.name or "take"
    ticks = np.round(np.arange(take.frames) / take.fps * TICKS).astype("<i8")
    span = [
        _time(f"{kind}{end}", tick)
        for kind in ("Local", "Reference")
        for end, tick in (("Start", 0), ("Stop", ticks[-1]))
    ]
    stack = objects.add("AnimationStack", name, "", [_properties(*span)])
    layer, models = objects.add("AnimationLayer", name, "", [], [stack]), list[np.int64]()
    for joint, (parent, saved) in enumerate(zip(take.parents, _euler(rig.local.turn[:, None])[:, 0], strict=True)):
        rest = {SHIFT: rig.local.shift[joint], TURN: saved, SCALE: rig.local.scale[joint]}
        rows = [["InheritType", "enum", "", "", 1], ["DefaultAttributeIndex", "int", "Integer", "", 0]]
        rows += [[target, target, "", "A+", *map(float, values)] for target, values in rest.items()]
        bone = not rig.bones or rig.bones[joint] or any(rig.bones[above] for above in take.line(joint))
        sort, inside = (
            "LimbNode" if bone else "Null",
            [*_each(Version=232), _properties(*rows), *_each(Culling="CullingOff")],
        )
        models.append(objects.add("Model", take.names[joint], sort, inside, [models[parent] if parent >= 0 else 0]))
        objects.add(
            "NodeAttribute", take.names[joint], sort, _each(TypeFlags="Skeleton" if bone else "Null"), [models[-1]]
        )
        curves = {TURN: _euler(turns[joint, None])[0]} | ({SHIFT: shifts[joint].numpy()} if joint in shifts else {})
        for target, table in curves.items():
            first = _properties(
                *([f"d|{axis}", "Number", "", "A", float(value)] for axis, value in zip("XYZ", table[0], strict=True))
            )
            group = objects.add("AnimationCurveNode", target[4], "", [first], [layer], [models[-1], target])
            for axis, values in zip("XYZ", table.T, strict=True):
                objects.add("AnimationCurve", "", "", _curve(ticks, values), [group, f"d|{axis}"])
    kinds = ["GlobalSettings", *sorted(record.name for record in objects.records)]
    counts = [_Record("ObjectType", [kind], _each(Count=len(list(own)))) for kind, own in itertools.groupby(kinds)]
    stamp = _each(Version=1000, Year=1970, Month=1, Day=1, Hour=10, Minute=0, Second=0, Millisecond=0)
    header = [
        *_each(FBXHeaderVersion=1003, FBXVersion=_VERSION, EncryptionType=0, Creator="dsd"),
        _Record("CreationTimeStamp", (), stamp),
    ]
    document = _Record("Document", [np.int64(1), "Scene", "Scene"], _each(RootNode=np.int64(0)))
    times = [_Record(f"{kind}Time", [np.int64(0), ticks[-1]]) for kind in ("Local", "Reference")]
    records = [
        _Record("FBXHeaderExtension", (), header),
        *_each(FileId=_FILE_ID, CreationTime=_CREATED, Creator="dsd"),
        _Record("GlobalSettings", (), [*_each(Version=1000), _settings(animated.basis, take.fps, ticks[-1])]),
        _Record("Documents", (), [*_each(Count=1), document]),
        _Record("References"),
        _Record("Definitions", (), [*_each(Version=100, Count=len(kinds)), *counts]),
        _Record("Objects", (), objects.records),
        _Record("Connections", (), objects.links),
        _Record("Takes", (), [*_each(Current=name), _Record("Take", [name], [*_each(FileName=f"{name}.tak"), *times])]),
    ]
    content = bytearray(MAGIC + struct.pack("<I", _VERSION))
    _encode(records, content)
    content += _FOOTER + bytes(4)
    content += bytes(16 - len(content) % 16) + struct.pack("<I", _VERSION) + bytes(120) + _LAST_BYTES
    with atomic_write(path) as file:
        file.write(content)


def _euler(turns: Tensor) -> np.ndarray:
    return np.stack([euler_angles(own, "ZYX")[:, ::-1] for own in turns])


def _curve(ticks: np.ndarray, values: np.ndarray) -> list[_Record]:
    return _each(
        Default=float(values[0]),
        KeyVer=4008,
        KeyTime=ticks,
        KeyValueFloat=values.astype("<f4"),
        KeyAttrFlags=np.array([_LINEAR], "<i4"),
        KeyAttrDataFloat=np.zeros(4, "<f4"),
        KeyAttrRefCount=np.array([len(ticks)], "<i4"),
    )


def _settings(basis: Tensor, fps: float, ticks: int) -> _Record:
    rows: list[Sequence[Any]] = []
    for name, row in zip(("CoordAxis", "UpAxis", "FrontAxis"), basis, strict=True):
        axis = int(row.abs().argmax())
        rows += [[name, "int", "Integer", "", axis], [f"{name}Sign", "int", "Integer", "", int(row[axis].sign())]]
    centimetres = float(f"{100 * basis.abs().max():.6g}")
    rows += [[name, "double", "Number", "", centimetres] for name in ("UnitScaleFactor", "OriginalUnitScaleFactor")]
    rows += [
        ["TimeMode", "enum", "", "", _RATES.get(fps, _OWN_RATE)],
        ["CustomFrameRate", "double", "Number", "", float(fps)],
    ]
    return _properties(*rows, _time("TimeSpanStart", 0), _time("TimeSpanStop", ticks))


def _encode(records: Sequence[_Record], content: bytearray) -> None:
    """Append records and the empty one that ends them. Each begins with where it ends."""
    header = struct.Struct("<IIIB")
    for name, values, inside in records:
        start, data = len(content), b"".join(map(_value, values))
        content += bytes(header.size) + name.encode() + data
        if inside or not values or name == "AnimationLayer":
            _encode(inside, content)
        header.pack_into(content, start, len(content), len(values), len(data), len(name))
    content += bytes(header.size)


def _value(value: Any) -> bytes:
    if isinstance(value, np.ndarray):
        data = zlib.compress(value.tobytes())
        return _ARRAYS[value.dtype.str] + struct.pack("<III", len(value), 1, len(data)) + data
    if isinstance(value, str | bytes):
        data = value.encode() if isinstance(value, str) else value
        return (b"S" if isinstance(value, str) else b"R") + struct.pack("<I", len(data)) + data
    kind, layout = (
        (b"L", "<q") if isinstance(value, np.int64) else (b"I", "<i") if isinstance(value, int) else (b"D", "<d")
    )
    return kind + struct.pack(layout, value)
