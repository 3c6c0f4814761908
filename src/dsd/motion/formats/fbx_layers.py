"""FBX's animation layers: each replaces, adds to or blends with what the layers below it make of a model."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dsd.motion.formats.fbx_curves import Curve

SHIFT, TURN, SCALE = MOVING = "Lcl Translation", "Lcl Rotation", "Lcl Scaling"
ADDITIVE, OVERRIDE, PASSTHROUGH = range(3)


@dataclass
class Layer:
    channels: dict[tuple[int, str, int], Curve | float] = field(default_factory=dict)
    """A curve or a constant, by a model's index, one of `MOVING` and an axis."""
    mode: int = OVERRIDE
    weight: Curve | float = 100.0
    """In per cent."""
    composes: tuple[str, ...] = ()
    """`TURN` if it turns further, and `SCALE` if it multiplies. Otherwise it goes number by number."""


def blended(
    layers: Sequence[Layer], index: int, target: str, saved: np.ndarray, order: str, times: np.ndarray
) -> np.ndarray:
    """Return the values `[T or 1, 3]` of a model's `target`, which are `saved` `[3]` where no layer has them."""
    values = saved[None]
    for layer in layers:
        channels = [layer.channels.get((index, target, axis)) for axis in range(3)]
        if all(channel is None for channel in channels):
            continue
        idle = values.T if layer.mode != ADDITIVE else np.full((3, 1), float(target in {SCALE} & {*layer.composes}))
        columns = [usual if own is None else _at(own, times) for own, usual in zip(channels, idle, strict=True)]
        own = np.stack(np.broadcast_arrays(*columns), -1)
        if layer.mode not in (ADDITIVE, PASSTHROUGH):
            values = own
            continue
        values, own, share = np.broadcast_arrays(values, own, (_at(layer.weight, times)[:, None] / 100).clip(0, 1))
        kept = 1 - share * (layer.mode == PASSTHROUGH)
        if target not in layer.composes:
            values = kept * values + share * own
        elif target == SCALE:
            values = np.sign(values * own) * abs(values) ** kept * abs(own) ** share
        else:
            values = _turned(values, own, share, order, layer.mode == ADDITIVE)
    return values


def _at(channel: Curve | float, times: np.ndarray) -> np.ndarray:
    return channel.at(times) if isinstance(channel, Curve) else np.array([channel])


def _turned(below: np.ndarray, own: np.ndarray, share: np.ndarray, order: str, additive: bool) -> np.ndarray:
    """Return the Euler angles that are `share` of the way from `below` to `own`, or to `below` and then `own`."""
    from scipy.spatial.transform import Rotation

    columns = ["xyz".index(axis) for axis in order]
    start, end = (Rotation.from_euler(order, angles[:, columns], degrees=True) for angles in (below, own))
    turn = start * Rotation.from_rotvec(share * (end if additive else start.inv() * end).as_rotvec())
    with warnings.catch_warnings(action="ignore"):  # of gimbal lock, in which the angles still give the rotation
        return turn.as_euler(order, degrees=True)[:, np.argsort(columns)]
