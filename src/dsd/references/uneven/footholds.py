"""Where a foot can stand, and how the ground lies under it."""

import torch
from torch import Tensor, nn

from dsd.features.frames import Ground

# Lengths are in metres, for a character of a human's size.
_SPACING, _MOST_SHIFT = 0.02, 12  # of the points that are looked at, and so many of those spaces
_INSET, _SIDE = 0.02, 0.04  # a sole bears from so far within its ends, and so far to each side
_BUMP, _EDGE = 0.04, 0.05  # ground within the first of a sole's plane is even, and at the second beyond that an edge
# At points from 12 cm behind the heel to as far beyond the toe: how bad higher ground is there, and how bad lower.
_HIGHER, _LOWER = (1.3, 1.2, 3, 3, 0, 3, 3, 2, 2), (0, 0.3, 1.5, 2, 0, 2, 0.3, 0.02, 0)
_HIGH, _CLIMBING = 0.32, 3.0  # a step that rises or falls by more than the first costs the second for each metre
_FIRST_DOWN = 0.12  # by which a step down counts as higher while strides are still long
_WALL, _STEEPEST = 0.08, 0.5  # ground so far above a sole is not under it; a foot's greatest gradient


class Footholds(nn.Module):
    """For soles that are twice `half` metres long. A sole lies about a `centre` `[..., 2]`, `along` a unit vector."""

    _line: Tensor
    _probes: Tensor
    _offsets: Tensor
    _weights: Tensor
    _shifts: Tensor

    def __init__(self, half: float, size: float) -> None:
        super().__init__()
        self.size, self.arms = size, (max(half - _INSET * size, half / 2), _SIDE * size)
        spacing = _SPACING * size
        end = max(3, round(half / spacing - 0.4))
        probes = torch.tensor([-end - 6, -end - 3, -end, -2, 0, 2, end, end + 4, end + 6])
        shifts = torch.arange(-_MOST_SHIFT, _MOST_SHIFT + 1)
        places = shifts[:, None] + probes
        tables = {
            "_line": spacing * torch.arange(int(places.min()), int(places.max()) + 1),
            "_probes": places - places.min(),
            "_offsets": probes / 2,
            "_weights": torch.tensor([*_HIGHER, *_LOWER]),
            "_shifts": spacing * shifts,
        }
        for name, table in tables.items():
            self.register_buffer(name, table, persistent=False)

    def forward(
        self,
        ground: Ground,
        centre: Tensor,
        along: Tensor,
        earlier: Tensor,
        committed: Tensor,
        other: Tensor,
        onset: Tensor,
    ) -> Tensor:
        """Return how far `[...]` to move a foothold along itself, off an edge and away from a wall.

        A foot that is `committed` keeps near its `earlier` shift, so that it does not waver between two stairs.
        `other` is the level of the foot that it steps from, and `onset` is 1 unless strides are short already.
        """
        earlier = earlier.clamp(-_MOST_SHIFT * _SPACING * self.size, _MOST_SHIFT * _SPACING * self.size)
        heights = ground(centre[..., None, :] + along[..., None, :] * self._line[:, None])[..., self._probes]
        rise = (heights[..., 4] - other[..., None]) / self.size
        effort = (rise.maximum(_FIRST_DOWN * onset[..., None] - rise) - _HIGH).relu()
        heights = (heights - heights[..., 4:5]) / self.size
        off = heights - _gentler(heights[..., 5:6], -heights[..., 3:4]) * self._offsets
        bad = (torch.cat([off, -off], -1) - _BUMP).clamp(0.0, _EDGE) @ self._weights
        wavering = committed[..., None] * (self._shifts - earlier[..., None]).square() / self.size**2
        costs = bad + (bad.amax(-1, keepdim=True) > 0) * (_CLIMBING * effort + wavering)
        return self._shifts[(costs + (self._shifts / self.size).square()).argmin(-1)]

    def plane(self, ground: Ground, centre: Tensor, along: Tensor, sole: Tensor | None = None) -> Tensor:
        """Return the plane that a sole would rest on `[..., 3]`: its height at the centre, and its gradient.

        For a foot that is there already, `sole` is the height of its lowest point.
        """
        ways = torch.stack([along, torch.stack([-along[..., 1], along[..., 0]], -1)], -2)
        arms = torch.stack([ways[..., index, :] * length for index, length in enumerate(self.arms)], -2)
        heights = ground(centre[..., None, :] + torch.cat([arms, -arms, 0 * arms[..., :1, :]], -2))
        if sole is not None:
            heights = heights.where(heights < sole[..., None] + _WALL * self.size, heights.amin(-1, keepdim=True))
        ahead, behind, middle = heights.split([2, 2, 1], -1)
        rise = _gentler(ahead - middle, middle - behind)
        level = torch.cat([ahead - rise, behind + rise, middle], -1).amax(-1, keepdim=True)
        gradient = (rise[..., None] * arms / arms.square().sum(-1, keepdim=True)).sum(-2)
        return torch.cat([level, gradient.clamp(-_STEEPEST, _STEEPEST)], -1)


def _gentler(first: Tensor, second: Tensor) -> Tensor:
    """Return the smaller of two rises, or 0 if one is a fall. A slope passes this, and a stair's edge does not."""
    return first.minimum(second).relu() - (-first.maximum(second)).relu()
