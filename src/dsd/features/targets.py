"""Reference motion in the terms of a world model: the states, root steps and actions that would play it."""

from typing import NamedTuple

import torch
from torch import Tensor

from dsd.characters.character import USUAL_HZ, Character
from dsd.features.physical import PhysicalState, root_step

_DRIFT_KEPT = 0.95  # in a 30th of a second
_PIECE = 2**12  # frames of kinematics at once


class Targets(NamedTuple):
    """What `n` characters should do: the states `[steps + 1, n, ·]` from now on, and each step's move and action."""

    state: Tensor
    root_step: Tensor
    action: Tensor


def drift_kept(character: Character) -> float:
    """Return the share of the root's lag behind a reference that still counts a step later."""
    return per_step(_DRIFT_KEPT, character)


def per_step(share: float, character: Character) -> float:
    """Turn the share of something that is left after a 30th of a second into that after a control step."""
    return share ** (USUAL_HZ / character.control_hz)


def targets_through(physical: PhysicalState, poses: Tensor, before: Tensor, rows: Tensor, after: Tensor) -> Targets:
    """Return tables `[M, ·]` for `rows` `[M]` of `poses`, given the rows `before` and `after` each."""
    character, pieces = physical.features.character, []
    for earlier, own, later in torch.stack([before, rows, after]).split(_PIECE, 1):
        seconds = (later - earlier).clamp_min(1)[:, None] / character.control_hz
        velocity = character.velocity(poses[earlier], poses[later], seconds)
        action = character.angles(poses[later]) + velocity[:, 6:] * character.damping / character.stiffness
        state = physical(physical.features.frame(poses[own], velocity))
        pieces.append((state, root_step(poses[own], poses[later]), action))
    return Targets(*(torch.cat(column) for column in zip(*pieces, strict=True)))


def pick(table: Tensor, rows: Tensor) -> Tensor:
    """Return `table[rows]`, by the faster `index_select`."""
    return table.index_select(0, rows.flatten()).unflatten(0, rows.shape)
