"""Beginning a character's tracker from that of a character with like joints."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from dsd.characters import Character
from dsd.errors import InputError
from dsd.models import Critic, WorldModel
from dsd.models.tracking_policy import AHEAD
from dsd.sim import Physics
from dsd.skills.tracker import Tracker

_SPREAD, _CHANGE = 0.4, 0.1  # guessed for a quantity that the first character lacks, and for its change in a step

Names = Sequence[Hashable]


class _Layout(NamedTuple):
    """A name for each entry of the vectors that a tracker's networks take and give."""

    state: Names
    action: Names
    seen: Names
    model_inputs: Names
    model_outputs: Names


def transferred(tracker: Tracker, character: Character, physics: Physics) -> Tracker:
    """Return a tracker for `character` that acts as `tracker` does, wherever joints and bodies have the same names.

    What is new, such as a wrist, at first follows the reference's own PD targets and is not heeded. Fine-tune it.
    """
    joints = {(joint.name, joint.dofs) for joint in character.joints}
    if missing := [joint.name for joint in tracker.character.joints if (joint.name, joint.dofs) not in joints]:
        raise InputError(f"{character.name} has no joint like its {missing[0]}.")
    if (type(tracker.model), type(tracker.critic)) != (WorldModel, Critic):
        raise InputError("its world model or its critic is not the usual one.")
    made = Tracker.from_settings(tracker.settings, character, physics).requires_grad_(False)
    old, new = _layout(tracker), _layout(made)
    pose = character.standing_pose
    standing = made.physical(made.physical.features.frame(pose, pose.new_zeros(6 + character.num_dofs)))
    for own, other in (made.policy.normalizer, tracker.policy.normalizer), (made.model, tracker.model):
        _carry(own.mean.copy_(standing), other.mean, (new.state, old.state))
    _carry(
        made.policy.normalizer.variance.fill_(_SPREAD**2), tracker.policy.normalizer.variance, (new.state, old.state)
    )
    _carry(made.model.spread.fill_(_SPREAD), tracker.model.spread, (new.state, old.state))
    _carry(made.model.change.fill_(_CHANGE), tracker.model.change, (new.model_outputs, old.model_outputs))

    seen, inputs = (new.seen, old.seen), (new.model_inputs, old.model_inputs)
    _carry_layers(made.policy.net, tracker.policy.net, seen, (new.action, old.action))
    _carry_layers(made.critic.net, tracker.critic.net, seen, None)
    _carry_layers(made.model.net, tracker.model.net, inputs, None)
    hidden = range(tracker.model.head.in_features - len(old.model_inputs))
    joined = [*hidden, *new.model_inputs], [*hidden, *old.model_inputs]
    _carry_layers(made.model.head, tracker.model.head, joined, (new.model_outputs, old.model_outputs))
    return made


def _layout(tracker: Tracker) -> _Layout:
    """Name what `Features`, `PhysicalState`, `TrackingPolicy.see` and `WorldModel.predict` lay out."""
    character, names = tracker.character, tracker.character.body_names

    def each(kind: str, owners: Sequence[Hashable], size: int = 1) -> list[Hashable]:
        return [(kind, owner, index) for owner in owners for index in range(size)]

    action = [(joint.name, dof) for joint in character.joints for dof in range(joint.dofs)]
    balls, hinges = ([joint.name for joint in character.joints if joint.dofs == dofs] for dofs in (3, 1))
    solid = sorted({shape.body for shape in character.shapes})
    feet, others = ([names[body] for body in solid if character.is_foot[body] == foot] for foot in (True, False))
    vectors = [0, 1, 2, *(names[body] for body in character.key_bodies)]
    coarse = ["height", *(name for axis in "xyz" for name in each(axis, vectors)), *each("spin", range(3))]
    features = [*coarse, *each("ball", balls, 6), *each("hinge", hinges), *each("rate", action)]
    heights = [*each("corner", feet, 8), *each("soon", others), *each("now", others or [""])]
    state = [*features, *each("idle", action), *each("sole", feet, 3), *heights]
    later = [name for step in AHEAD for name in each(f"gap {step}", coarse)]
    return _Layout(
        state,
        action,
        [*state, *each("gap", features), *later, *each("drift", range(3))],
        [*state, *each("torque", action), *each("touch", heights)],
        [*state, *each("step", range(3))],
    )


def _carry(new: Tensor, old: Tensor, *names: tuple[Names, Names] | None) -> None:
    """Copy those entries of `old` that `new` has too. `names` has theirs along each dimension, or None if alike."""
    places = []
    for size, pair in zip(new.shape, names, strict=True):
        own, others = pair or (range(size), range(size))
        where = {name: index for index, name in enumerate(others)}
        places.append(torch.tensor([(index, where[name]) for index, name in enumerate(own) if name in where]).T)
    to, source = (torch.meshgrid(*(each[side] for each in places), indexing="ij") for side in (0, 1))
    new[to] = old[source]


def _carry_layers(
    new: nn.Module, old: nn.Module, inputs: tuple[Names, Names], outputs: tuple[Names, Names] | None
) -> None:
    """Copy a network whose first layer takes `inputs` and whose last gives `outputs`. New weights are zero."""
    pairs = [pair for pair in zip(new.modules(), old.modules(), strict=True) if isinstance(pair[0], nn.Linear)]
    for index, (own, other) in enumerate(pairs):
        rows = outputs if index == len(pairs) - 1 else None
        _carry(own.weight.zero_(), other.weight, rows, None if index else inputs)  # type: ignore[arg-type, operator]
        _carry(own.bias.zero_(), other.bias, rows)  # type: ignore[arg-type, operator]
