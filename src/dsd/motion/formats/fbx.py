"""FBX 6 and 7: models in a tree, and takes with a curve for each number that moves. Angles are degrees.

A model's transform has pre- and post-rotations, one of six rotation orders, pivots and offsets, and inherits scale in
one of three ways. A take's layers are blended. With no rotations, as in a rest pose that had to be made up, a
model keeps its pre- and post-rotations.
"""

import contextlib
import functools
import math
import struct
import zlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from dsd.errors import InputError
from dsd.geometry import conjugate, from_rotvec, multiply, rotate
from dsd.motion.formats import scenes
from dsd.motion.formats.fbx_curves import Curve, read_channel, read_curve
from dsd.motion.formats.fbx_layers import MOVING, OVERRIDE, SCALE, TURN, Layer, blended
from dsd.motion.formats.fbx_records import Record, read_records
from dsd.motion.formats.scenes import Allowance, Animation, Local, Node
from dsd.motion.take import Take

_ORDERS = dict(enumerate(("xyz", "xzy", "yzx", "yxz", "zxy", "zyx")))  # about fixed axes, the first one first
_INHERITS = {0: "size", 1: "all", 2: "none"}
_BONES = ("LimbNode", "Limb", "Root")
TICKS, _NEW_TICKS = 46_186_158_000, 141_120_000  # in a second

Properties = Mapping[str, Sequence[Any]]


class _Keyframes(NamedTuple):
    """One take."""

    name: str
    span: Sequence[int]
    layers: list[Layer]


def read_fbx(content: bytes) -> list[Take]:
    """Read each take that moves the skeleton, in metres and with the file's up along +Y."""
    with damage_named():
        return scenes.sample(read_scene(content))


def read_scene(content: bytes) -> scenes.Scene:
    """Read and use it within `damage_named`."""
    return _Scene(content).whole()


@contextlib.contextmanager
def damage_named() -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):  # NaN is reported later, with its joint
            yield
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, ArithmeticError, struct.error, zlib.error) as error:
        cause = f" ({str(error)[:100]})" if type(error) is ValueError else ""
        raise InputError(f"is a damaged or cut-off FBX file{cause}. Copy or export it again.") from error


class _Scene:
    def __init__(self, content: bytes) -> None:
        self.allowance = Allowance(len(content))
        self.root = root = read_records(content, self.allowance)
        header = root["FBXHeaderExtension"]
        self.version = header["FBXVersion"].value(7000 if root["Connections"]["C"].values else 6000)
        if root["Version5"].children and not root["Objects"].children:
            raise InputError("is FBX 5, and dsd reads versions 6 and 7. Export it again.")
        if not root["Objects"].name or not root["Connections"].name:
            raise ValueError(f"it has no {'Connections' if root['Objects'].name else 'Objects'}")
        new = header["FBXHeaderVersion"].value(0) >= 1004 and header["OtherFlags"]["TCDefinition"].value(127) != 127
        self.second = _NEW_TICKS if new else TICKS
        # An object goes by a number in FBX 7, and by its name before that.
        kinds = ("Model", "AnimationStack", "AnimationLayer", "AnimationCurveNode", "AnimationCurve", "Deformer")
        self.objects = {record.value(): record for record in root["Objects"].children if record.name in kinds}
        self.below: dict[Any, dict[tuple[Any, str], None]] = {}
        self.driven: dict[Any, list[tuple[Any, str]]] = {}
        for connection in root["Connections"].children:
            _, child, parent, target, *_ = *connection.values, ""
            if child in self.objects and parent in self.objects:
                self.below.setdefault(parent, {})[child, target] = None
                self.driven.setdefault(child, []).append((parent, target))
        models = [key for key, record in self.objects.items() if record.name == "Model"]
        self.index = {key: index for index, key in enumerate(models)}
        types = root["Definitions"].all("ObjectType")
        usual = _properties(next((kind for kind in types if kind.value() == "Model"), Record())["PropertyTemplate"])
        self.properties = [usual | _properties(self.objects[key]) for key in models]
        self.joints = scenes.skeleton([self._node(key) for key in models])
        self.curve = functools.cache(lambda key: read_curve(self.objects[key], self.second, self.version >= 7200))

    def _node(self, key: Any) -> Node:
        *_, name, kind = self.objects[key].values
        parents = (
            self.index[other] for other, target in self.driven.get(key, ()) if not target and other in self.index
        )
        inherits = _INHERITS.get(_number(self.properties[self.index[key]], "InheritType", 0), "all")
        return Node(_name(name), next(parents, -1), kind in _BONES, inherits)

    def whole(self) -> scenes.Scene:
        animations = [self._animation(take) for take in (self._stacks() if self.version >= 7000 else self._old_takes())]

        def saved(index: int) -> Local:
            return _local(self.properties[index], {})

        def unturned(index: int) -> Local:
            return _local(self.properties[index], {TURN: torch.zeros(1, 3)})

        return scenes.Scene(self.joints, animations, saved, unturned, self._bound(), self._basis(), self.allowance, {})

    def _bound(self) -> dict[int, np.ndarray]:
        """Return the models' matrices in the bind pose, which a pose holds, or else the skin's clusters."""
        matrices = {
            model: self.objects[cluster]["TransformLink"].array()
            for model in self.index
            for cluster, _ in self.driven.get(model, ())
            if self.objects[cluster].name == "Deformer" and self.version >= 7000
        }
        for pose in self.root["Objects"].all("Pose"):
            if pose["Type"].value() == "BindPose" and self.version >= 7000:
                matrices |= {node["Node"].value(): node["Matrix"].array() for node in pose.all("PoseNode")}
        whole = {key: matrix for key, matrix in matrices.items() if key in self.index and matrix.size == 16}
        return {self.index[key]: matrix.reshape(4, 4) for key, matrix in whole.items()}

    def _basis(self) -> Tensor:
        settings = _properties(self.root["Objects"]["GlobalSettings"]) | _properties(self.root["GlobalSettings"])
        basis = np.zeros((3, 3))
        for row, name in enumerate(("CoordAxis", "UpAxis", "FrontAxis")):
            basis[row, int(_number(settings, name, row)) % 3] = math.copysign(1, _number(settings, f"{name}Sign", 1))
        centimetres = _number(settings, "UnitScaleFactor", 1)
        metres = centimetres / 100 if 0 < centimetres < 1e9 else 0.01
        return torch.tensor(metres * (basis if np.linalg.det(basis) else np.eye(3))).float()

    def _inside(self, key: Any, kind: str) -> list[tuple[Any, str]]:
        self.allowance.spend(100 * len(self.below.get(key, ())))
        return [(child, target) for child, target in self.below.get(key, ()) if self.objects[child].name == kind]

    def _stacks(self) -> Iterator[_Keyframes]:
        for key, record in self.objects.items():
            if record.name == "AnimationStack":
                name, settings = _name(record.values[1]), _properties(record)
                layers = [layer for layer, _ in self._inside(key, "AnimationLayer")]
                flagged = {
                    flag: [layer for layer in layers if _number(_properties(self.objects[layer]), flag, 0)]
                    for flag in ("Mute", "Solo")
                }
                heard = [layer for layer in layers if layer in layers[:1] + (flagged["Solo"] or layers)]
                span = [int(_number(settings, end, 0)) for end in ("LocalStart", "LocalStop")]
                yield _Keyframes(
                    name, span, [self._layer(own, own == layers[0]) for own in heard if own not in flagged["Mute"]]
                )

    def _layer(self, key: Any, base: bool) -> Layer:
        settings = _properties(self.objects[key])
        groups = [group for group, target in self._inside(key, "AnimationCurveNode") if target == "Weight"]
        curves = [self.curve(curve) for group in groups for curve, _ in self._inside(group, "AnimationCurve")]
        weight = next((curve for curve in curves if len(curve.keys)), _number(settings, "Weight", 100))
        modes = {TURN: "RotationAccumulationMode", SCALE: "ScaleAccumulationMode"}
        composes = tuple(target for target, mode in modes.items() if not _number(settings, mode, 0))
        return Layer(
            dict(self._channels(key)), OVERRIDE if base else _number(settings, "BlendMode", 0), weight, composes
        )

    def _channels(self, layer: Any) -> Iterator[tuple[tuple[int, str, int], Curve | float]]:
        for group, _ in self._inside(layer, "AnimationCurveNode"):
            self.allowance.spend(100 * len(self.driven[group]))
            for model, target in self.driven[group]:
                if target in MOVING and self.index.get(model) in self.joints:
                    constants = _properties(self.objects[group])
                    curves = {name: self.curve(curve) for curve, name in self._inside(group, "AnimationCurve")}
                    for axis, name in enumerate(("d|X", "d|Y", "d|Z")):
                        if name in curves and len(curves[name].keys):
                            yield (self.index[model], target, axis), curves[name]
                        elif name in constants:
                            yield (self.index[model], target, axis), _number(constants, name, 0)

    def _old_takes(self) -> Iterator[_Keyframes]:
        for record in self.root["Takes"].all("Take"):
            layer = Layer()
            for model in record.all("Model"):
                if (index := self.index.get(model.value(), -1)) in self.joints:
                    groups = _named_channels(_named_channels(model).get("Transform", Record()))
                    for letter, target in zip("TRS", MOVING, strict=True):
                        for name, channel in _named_channels(groups.get(letter, Record())).items():
                            curve, key = read_channel(channel, self.second), (index, target, "XYZ".find(name))
                            if len(curve.keys) or channel["Default"].values:
                                layer.channels[key] = curve if len(curve.keys) else float(channel["Default"].value())
            yield _Keyframes(str(record.value("")), record["LocalTime"].values or (0, 0), [layer])

    def _animation(self, take: _Keyframes) -> Animation:
        def local(index: int, times: np.ndarray) -> Local:
            own, changes = self.properties[index], {}
            for target in MOVING:
                saved = _vector(own, target)[0].double().numpy()
                changes[target] = torch.from_numpy(
                    blended(take.layers, index, target, saved, _order(own), times)
                ).float()
            return _local(own, changes)

        curves = [channel for layer in take.layers for channel in layer.channels.values() if isinstance(channel, Curve)]
        self.allowance.spend(sum(len(curve.keys) for curve in curves) / 4)  # a curve may be shared
        start, stop = (end / self.second for end in take.span)
        repeating = [np.array([start, stop])] * (start < stop and any(curve.beyond for curve in curves))
        return Animation(take.name, [curve.keys for curve in curves] + repeating, local, (start, stop))


def _name(value: Any) -> str:
    """Return an object's name without its class."""
    return str(value).split("::", 1)[-1]


def _named_channels(record: Record) -> dict[str, Record]:
    return {str(channel.value()): channel for channel in record.all("Channel")}


def _properties(record: Record) -> dict[str, Sequence[Any]]:
    """Return each property's values, which follow its name, its types and its flags."""
    old = {str(item.value()): item.values[3:] for item in record["Properties60"].children}
    return old | {str(item.value()): item.values[4:] for item in record["Properties70"].children}


def _number(properties: Properties, name: str, default: float) -> Any:
    return float(properties[name][0]) if properties.get(name) else default


def _vector(properties: Properties, name: str) -> Tensor:
    x, y, z = properties.get(name) or [name == SCALE] * 3
    return torch.tensor([[float(x), float(y), float(z)]], dtype=torch.float64).float()


def _euler(degrees: Tensor, order: str = "xyz") -> Tensor:
    turns = from_rotvec(degrees.deg2rad()[:, None] * torch.eye(3))
    first, second, third = (turns[:, "xyz".index(axis)] for axis in order)
    return multiply(third, multiply(second, first))


def _turns_freely(properties: Properties) -> bool:
    """Return whether a model's order of rotation and its pre- and post-rotations are in use."""
    return bool(_number(properties, "RotationActive", 0) and not _number(properties, "RotationSpaceForLimitOnly", 0))


def _order(properties: Properties) -> str:
    return _ORDERS.get(_number(properties, "RotationOrder", 0) * _turns_freely(properties), "xyz")


def _local(properties: Properties, changes: Mapping[str, Tensor]) -> Local:
    """Put a model's transform together: it scales about one pivot, turns about another, and then shifts."""
    shift, angles, scale = (changes[name] if name in changes else _vector(properties, name) for name in MOVING)
    turn = _euler(angles, _order(properties))
    if _turns_freely(properties):
        before, after = (_euler(_vector(properties, name)) for name in ("PreRotation", "PostRotation"))
        turn = multiply(before, multiply(turn, conjugate(after)))
    pivot, scale_pivot = _vector(properties, "RotationPivot"), _vector(properties, "ScalingPivot")
    origin = _vector(properties, "ScalingOffset") + scale_pivot * (1 - scale)
    return Local(shift + _vector(properties, "RotationOffset") + pivot + rotate(turn, origin - pivot), turn, scale)
