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
    pieces = [
        targets_at(physical, poses[earlier], poses[own], poses[later], (later - earlier).clamp_min(1)[:, None])
        for earlier, own, later in torch.stack([before, rows, after]).split(_PIECE, 1)
    ]
    return Targets(*(torch.cat(column) for column in zip(*pieces, strict=True)))


def targets_at(
    physical: PhysicalState, before: Tensor, pose: Tensor, after: Tensor, apart: Tensor | int = 2
) -> Targets:
    """Return the same for poses `[..., pose_dim]`, given those `before` and `after`, which are steps `apart`."""
    character = physical.features.character
    velocity = character.velocity(before, after, apart / character.control_hz)
    action = character.angles(after) + velocity[..., 6:] * character.damping / character.stiffness
    return Targets(physical(physical.features.frame(pose, velocity)), root_step(pose, after), action)


def pick(table: Tensor, rows: Tensor) -> Tensor:
    """Return `table[rows]`, by the faster `index_select`."""
    return table.index_select(0, rows.flatten()).unflatten(0, rows.shape)
