"""Which feature is which, and how much each counts when two motions are compared."""

from typing import NamedTuple

import torch
from torch import Tensor

from dsd.features.frames import Features

_HUMAN_HIP_HEIGHT = 0.88  # metres, standing


class Columns(NamedTuple):
    """The indices of each kind of feature. Vectors are `[3, ...]`, with x, y and z first."""

    height: Tensor
    forward: Tensor
    up: Tensor
    velocity: Tensor
    keys: Tensor
    spin: Tensor
    joints: Tensor
    joint_velocities: Tensor

    @classmethod
    def of(cls, features: Features) -> "Columns":
        character = features.character
        vectors, dofs = 3 * (3 + len(character.key_bodies)), character.num_dofs
        sizes = [1, vectors, 3, features.dim - 4 - vectors - dofs, dofs]
        height, rows, *rest = torch.arange(features.dim, device=character.offsets.device).split(sizes)
        rows = rows.view(3, -1)
        return cls(height, rows[:, 0], rows[:, 1], rows[:, 2], rows[:, 3:], *rest)

    @property
    def rates(self) -> Tensor:
        """Those that change sign when a motion plays backwards."""
        return torch.cat([self.velocity, self.spin, self.joint_velocities])


def size_of(features: Features) -> float:
    """Return the character's height as a share of a human's, by which lengths and speeds are judged."""
    return float(features.character.standing_pose[2]) / _HUMAN_HIP_HEIGHT


def importance(features: Features) -> Tensor:
    """Return weights `[dim]` for squared differences of features. Like motions differ by under 1 in their sum."""
    columns, area = Columns.of(features), size_of(features) ** 2
    totals = (
        (columns.height, 80 / area),
        (columns.forward, 3.0),
        (columns.up, 18.0),
        (columns.velocity, 3.6 / area),
        (columns.keys, 36 / area),
        (columns.spin, 0.06),
        (columns.joints, 12.0),
        (columns.joint_velocities, 3.0),
    )
    weights = torch.empty(features.dim, device=columns.height.device)
    for part, total in totals:
        weights[part] = total / max(1, part.numel())
    return weights
