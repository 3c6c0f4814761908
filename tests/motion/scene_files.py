"""The made-up walk as FBX and glTF files. They are worked out with SciPy and not with dsd."""

import base64
import functools
import json
import struct
import zlib

import numpy as np
from scipy.spatial.transform import Rotation

from motion.rigs import Y_UP, Z_UP, Rig, walk

RIG = Rig("xsens", frames="random", seconds=0.5)
TIMES = np.arange(16) / 30
TICKS = 46_186_158_000
ORDERS = "xyz", "xzy", "yzx", "yxz", "zxy", "zyx"


def expected(take):
    """Where the take's joints should be, in metres with Y up, and which of them those are."""
    joints = [take.names.index(RIG.name(key)) for key in RIG.joints]
    return np.stack([Y_UP.apply(RIG.positions(key)) for key in RIG.joints]), joints


@functools.cache
def joints(z_up=False):
    """Each joint's name, parent, and places and rotations in it. Frame 0 is the rest pose, and the walk follows."""
    axes, keys, world, rows = Z_UP if z_up else Y_UP, list(RIG.joints), {None: (0, Rotation.identity())}, []
    for key, (name, parent, driver, rest) in RIG.joints.items():
        turn = Rotation.concatenate([Rotation.identity(), walk(RIG.seconds)[0][driver][2]])
        pos, turn = world[key] = axes.apply([rest, *RIG.positions(key)]), axes * turn * RIG._frame(key)
        start, base = world[parent]
        rows.append((name, keys.index(parent) if parent else -1, base.inv().apply(pos - start), base.inv() * turn))
    return rows


def record(name, *values, inside=()):
    return name, values, list(inside)


def properties(fields, old=False):
    def row(name, value):
        kind = name if name.startswith("Lcl") else "Vector3D" if np.ndim(value) else "double"
        kind = kind if np.asarray(value).dtype.kind == "f" else "KTime" if name.startswith("Local") else "enum"
        return record("Property" if old else "P", name, kind, *[""] * (2 - old), *np.ravel(value).tolist())

    return record("Properties60" if old else "Properties70", inside=[row(*field) for field in fields.items()])


class Fbx:
    """A file of `version`. Ids are names in FBX 6."""

    def __init__(self, version=7400, **settings):
        self.version, self.old, self.links, self.takes = version, version < 7000, [], []
        self.settings, self.objects = record("GlobalSettings", inside=[properties(settings, self.old)]), []

    def add(self, kind, name, sort, inside, *links):
        name = f"{kind.replace('Animation', 'Anim')}::{name}"
        key = name if self.old else 2**40 + len(self.objects)
        self.objects.append(record(kind, *[key][self.old :], name, sort, inside=inside))
        for parent, *target in links:
            parent = parent or ("Model::Scene" if self.old else 0)
            self.links.append(record("Connect" if self.old else "C", "OP" if target else "OO", key, parent, *target))
        return key

    def model(self, name, parent=None, sort="LimbNode", **fields):
        fields = {key.replace("_", " "): value for key, value in fields.items()}
        return self.add("Model", name, sort, [properties(fields, self.old)], [parent])

    def take(self, name, curves, times=TIMES, span=None, flags=(0x4,), slopes=(0, 0)):
        """`curves` has values `[keys, 3]` for each model and letter. The last of `flags` holds for the other keys."""
        ticks, span = (np.round(np.multiply(t, TICKS)).astype("<i8") for t in (times, span or (times[0], times[-1])))
        if self.old:
            return self._old_take(name, curves, ticks.tolist(), span.tolist())
        stack = self.add("AnimationStack", name, "", [properties({"LocalStart": span[0], "LocalStop": span[1]})])
        self.layer(stack, curves, ticks, flags, slopes)
        return stack

    def layer(self, stack, curves, ticks=(), flags=(0x4,), slopes=(0, 0), **fields):
        layer = self.add("AnimationLayer", "", "", [properties(fields)], [stack])
        for (model, letter), values in curves.items():
            target = "Lcl " + {"T": "Translation", "R": "Rotation", "S": "Scaling"}[letter]
            first = properties({f"d|{axis}": float(value) for axis, value in zip("XYZ", values[0], strict=True)})
            group = self.add("AnimationCurveNode", letter, "", [first], [layer], [model, target])
            for axis, column in zip("XYZ", np.transpose(values), strict=True):
                arrays = {
                    "KeyTime": np.array(ticks, "<i8"),
                    "KeyValueFloat": column.astype("<f4"),
                    "KeyAttrFlags": np.array(flags, "<i4"),
                    "KeyAttrDataFloat": np.array([*slopes, 0, 0] * len(flags), "<f4"),
                    "KeyAttrRefCount": np.array([1] * (len(flags) - 1) + [len(ticks) - len(flags) + 1], "<i4"),
                }
                if np.ptp(column) > 1e-9 or axis == "X":
                    self.add("AnimationCurve", "", "", [record(*item) for item in arrays.items()], [group, f"d|{axis}"])

    def _old_take(self, name, curves, ticks, span):
        def channel(axis, column):
            kinds = [[b"L"], [b"U", b"s", 0.0, 0.0, b"n"], [b"C", b"n"], [b"U", b"a", b"n"]]
            keys = [item for at, key in enumerate(zip(ticks, column, strict=True)) for item in (*key, *kinds[at % 4])]
            inside = [record("Default", column[0]), record("KeyCount", len(ticks)), record("Key", *keys)]
            return record("Channel", axis, inside=inside)

        groups = {}
        for (model, letter), values in curves.items():
            channels = map(channel, "XYZ", np.transpose(values).astype(float).tolist())
            groups.setdefault(model, []).append(record("Channel", letter, inside=channels))
        models = [record("Model", key, inside=[record("Channel", "Transform", inside=groups[key])]) for key in groups]
        self.takes.append(record("Take", name, inside=[record("LocalTime", *span), *models]))

    def records(self):
        return [
            record("FBXHeaderExtension", inside=[record("FBXVersion", self.version)]),
            *[self.settings] * (not self.old),
            record("Objects", inside=self.objects + [self.settings] * self.old),
            record("Connections", inside=self.links),
            record("Takes", inside=self.takes),
        ]

    def ascii(self):
        def lines(name, values, inside, indent=""):
            if values and isinstance(array := values[0], np.ndarray):
                numbers = ",".join(map(str, array.view("<i4") if name == "KeyAttrDataFloat" else array))
                return [f"{indent}{name}: *{len(array)} {{", f"{indent}\ta: {numbers}", f"{indent}}}"]
            words = (
                f'"{v}"' if isinstance(v, str) else v.decode() if isinstance(v, bytes) else repr(v) for v in values
            )
            head, body = f"{indent}{name}: {','.join(words)}", [x for r in inside for x in lines(*r, indent + "\t")]
            return [f"{head} {{", *body, f"{indent}}}"] if inside or not values else [head]

        title = f"; FBX {self.version // 1000}.{self.version // 100 % 10}.0 project file"
        return "\n".join([title, '; a "remark: {', *(line for r in self.records() for line in lines(*r)), ""]).encode()

    def binary(self):
        header = struct.Struct("<QQQB" if self.version >= 7500 else "<IIIB")

        def value(item):
            if isinstance(item, np.ndarray):
                data = zlib.compress(item.tobytes()) if len(item) > 4 else item.tobytes()
                letter = {"<i8": b"l", "<i4": b"i", "<f4": b"f"}[item.dtype.str]
                return letter + struct.pack("<III", len(item), len(item) > 4, len(data)) + data
            if isinstance(item, str):
                data = "\0\1".join(reversed(item.split("::"))).encode()
                return b"S" + struct.pack("<I", len(data)) + data
            if isinstance(item, bytes):
                return b"C" + item
            return b"D" + struct.pack("<d", item) if isinstance(item, float) else b"L" + struct.pack("<q", item)

        def write(out, records):
            for name, values, inside in records:
                at, data = len(out), b"".join(map(value, values))
                out += bytes(header.size) + name.encode() + data
                if inside:
                    write(out, inside)
                header.pack_into(out, at, len(out), len(values), len(data), len(name))
            out += bytes(header.size)
            return out

        return bytes(
            write(bytearray(b"Kaydara FBX Binary  \0\x1a\0" + struct.pack("<I", self.version)), self.records())
        )


def walking_fbx(version=7400, z_up=False, saved_at=0):
    """Return a file with no take yet, and the walk's curves. Each joint has its own order, pivot and extra turns."""
    axes = {"UpAxis": 2, "UpAxisSign": 1, "FrontAxis": 1, "FrontAxisSign": -1} if z_up else {}
    axes |= {"CoordAxis": 0, "CoordAxisSign": 1}
    fbx, keys, curves = Fbx(version, UnitScaleFactor=2.54, **axes), [], {}
    top = fbx.model("Armature", sort="Null", Lcl_Scaling=[4.0] * 3)
    for index, (name, parent, shift, turn) in enumerate(joints(z_up)):
        (before, after), pivot = Rotation.random(2, rng=index), np.array([0.1, 0.2, 0.3]) * (index % 3 == 0)
        angles = (before.inv() * turn * after).as_euler(ORDERS[index % 6], degrees=True)
        angles, shift = angles[:, np.argsort(list(ORDERS[index % 6]))], shift / 0.0254 / 4 - pivot + turn.apply(pivot)
        fields = {"RotationActive": 1, "RotationOrder": index % 6, "RotationPivot": pivot}
        fields |= {"PreRotation": before.as_euler("xyz", True), "PostRotation": after.as_euler("xyz", True)}
        fields |= {"Lcl_Translation": shift[saved_at], "Lcl_Rotation": angles[saved_at]}
        keys.append(fbx.model(name, keys[parent] if parent >= 0 else top, **fields))
        curves |= {(keys[-1], "R"): angles[1:]} | ({(keys[-1], "T"): shift[1:]} if index % 3 == 0 else {})
    fbx.model("Camera", sort="Camera")
    return fbx, curves


class Gltf:
    def __init__(self, nodes):
        self.fields = {
            "asset": {"version": "2.0"},
            "nodes": nodes,
            "accessors": [],
            "bufferViews": [],
            "animations": [],
        }
        self.data = b""

    def view(self, table, **fields):
        self.fields["bufferViews"].append({"buffer": 0, "byteOffset": len(self.data), "byteLength": table.nbytes})
        self.fields["bufferViews"][-1] |= fields
        self.data += table.tobytes() + bytes(-table.nbytes % 4)
        return len(self.fields["bufferViews"]) - 1

    def accessor(self, values):
        table = np.array(values, "<f4").reshape(len(values), -1)
        kind = {1: "SCALAR", 3: "VEC3", 4: "VEC4"}[table.shape[1]]
        accessor = {"bufferView": self.view(table), "componentType": 5126, "count": len(table), "type": kind}
        self.fields["accessors"].append(accessor)
        return len(self.fields["accessors"]) - 1

    def animate(self, name, curves, times=TIMES, interpolation="LINEAR"):
        common = {"input": self.accessor(times), "interpolation": interpolation}
        samplers = [common | {"output": self.accessor(values)} for values in curves.values()]
        channels = [{"sampler": at, "target": {"node": node, "path": path}} for at, (node, path) in enumerate(curves)]
        self.fields["animations"].append({"name": name, "channels": channels, "samplers": samplers})
        return self

    def text(self, uri=None):
        uri = uri or "data:application/octet-stream;base64," + base64.b64encode(self.data).decode()
        return json.dumps(self.fields | {"buffers": [{"uri": uri, "byteLength": len(self.data)}]}, indent=1).encode()

    def binary(self):
        text = json.dumps(self.fields | {"buffers": [{"byteLength": len(self.data)}]}).encode()
        text += b" " * (-len(text) % 4)
        chunks = (
            struct.pack("<I", len(text)) + b"JSON" + text + struct.pack("<I", len(self.data)) + b"BIN\0" + self.data
        )
        return b"glTF" + struct.pack("<II", 2, 12 + len(chunks)) + chunks


def walking_gltf():
    """The walk in centimetres with Z up, under a node whose matrix puts that right. Children come before parents."""
    rows, matrix = joints(z_up=True), np.eye(4)
    matrix[:3, :3] = 0.01 * (Y_UP * Z_UP.inv()).as_matrix()
    last, nodes, curves = len(rows) - 1, [], {}
    for index, (name, parent, shift, turn) in enumerate(rows):
        nodes.append({"name": name, "translation": (100 * shift[0]).tolist(), "rotation": turn[0].as_quat().tolist()})
        curves[last - index, "rotation"] = turn[1:].as_quat()
        if parent >= 0:
            nodes[parent].setdefault("children", []).append(last - index)
    gltf = Gltf([*nodes[::-1], {"matrix": matrix.T.ravel().tolist(), "children": [last]}, {"name": "Lamp"}])
    gltf.fields["skins"] = [{"joints": list(range(len(rows)))}]
    return gltf.animate("walk", curves | {(last, "translation"): 100 * rows[0][2][1:]})
