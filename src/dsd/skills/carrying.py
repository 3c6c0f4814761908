"""Copying a tracker's weights to another character's, wherever joints and bodies have the same names."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple, Self

import torch
from torch import Tensor

from dsd.features.onboard import TOLD, OnboardState
from dsd.features.physical import PhysicalState
from dsd.models.tracking_policy import AHEAD

Names = Sequence[Hashable]
Weights = Mapping[str, Tensor]
_Pair = tuple[Names, Names] | None


class Parts(NamedTuple):
    """The names that decide what a tracker's networks take and give."""

    joints: Mapping[str, int]
    """Each with its degrees of freedom."""
    keys: Sequence[str]
    soles: Sequence[str]
    others: Sequence[str] | None
    """The further bodies that can touch the floor. An onboard tracker has None."""

    @classmethod
    def of(cls, physical: PhysicalState) -> Self:
        character = physical.features.character
        keys, soles, others = (
            [character.body_names[body] for body in bodies] for bodies in (character.key_bodies, *physical.bodies)
        )
        joints = {joint.name: joint.dofs for joint in character.joints}
        return cls(joints, keys, soles, None if isinstance(physical, OnboardState) else others)


class _Layout(NamedTuple):
    """A name for each entry of the vectors that a tracker's networks take and give."""

    state: Names
    action: Names
    seen: Names
    model_inputs: Names
    model_outputs: Names


def carry(weights: Weights, parts: Parts, given: Weights, given_parts: Parts) -> Weights:
    """Fill a tracker's `weights` in place, and return them. Those of its layers that `given` lacks become zero."""
    new, old = _layout(parts), _layout(given_parts)
    state, action, seen, inputs, outputs = zip(new, old, strict=True)
    for key in "policy.normalizer.mean", "policy.normalizer.variance", "model.mean", "model.spread":
        _copy(weights[key], given[key], state)
    _copy(weights["model.change"], given["model.change"], outputs)
    hidden = range(given["model.head.weight"].shape[1] - len(old.model_inputs))
    joined = [*hidden, *new.model_inputs], [*hidden, *old.model_inputs]
    networks: dict[str, tuple[_Pair, _Pair]] = {"policy.net": (seen, action), "critic.net": (seen, None)}
    networks |= {"model.net": (inputs, None), "model.head": (joined, outputs)}
    for network, (first, last) in networks.items():
        layers = [key.removesuffix("weight") for key in weights if key.startswith(network) and key.endswith("weight")]
        for layer in layers:
            rows, columns = last if layer == layers[-1] else None, first if layer == layers[0] else None
            _copy(weights[f"{layer}weight"].zero_(), given[f"{layer}weight"], rows, columns)
            _copy(weights[f"{layer}bias"].zero_(), given[f"{layer}bias"], rows)
    return weights


def _layout(parts: Parts) -> _Layout:
    """Name what `Features`, `PhysicalState`, `TrackingPolicy.see` and `WorldModel.predict` lay out."""

    def each(kind: str, owners: Sequence[Hashable], size: int = 1) -> list[Hashable]:
        return [(kind, owner, index) for owner in owners for index in range(size)]

    action = [(name, dof) for name, dofs in parts.joints.items() for dof in range(dofs)]
    balls, hinges = ([name for name, own in parts.joints.items() if own == dofs] for dofs in (3, 1))
    vectors, others = [0, 1, 2, *parts.keys], parts.others or []
    coarse = ["height", *(name for axis in "xyz" for name in each(axis, vectors)), *each("spin", range(3))]
    features = [*coarse, *each("ball", balls, 6), *each("hinge", hinges), *each("rate", action)]
    heights = [*each("corner", parts.soles, 8), *each("soon", others), *each("now", others or [""])]
    onboard = [*each("pull", action), *TOLD] if parts.others is None else []
    state = [*features, *each("idle", action), *each("sole", parts.soles, 3), *onboard, *heights]
    later = [name for step in AHEAD for name in each(f"gap {step}", coarse)]
    return _Layout(
        state,
        action,
        [*state, *each("gap", features), *later, *each("drift", range(3))],
        [*state, *each("torque", action), *each("touch", heights)],
        [*state, *each("step", range(3))],
    )


def _copy(new: Tensor, old: Tensor, *names: _Pair) -> None:
    """Copy those entries of `old` that `new` has too. `names` has theirs along each dimension, or None if alike."""
    places = []
    for size, pair in zip(new.shape, names, strict=True):
        own, others = pair or (range(size), range(size))
        where = {name: index for index, name in enumerate(others)}
        places.append(torch.tensor([(index, where[name]) for index, name in enumerate(own) if name in where]).T)
    to, source = (torch.meshgrid(*(each[side] for each in places), indexing="ij") for side in (0, 1))
    new[to] = old[source]
