"""Which loops of motion a latent asks for."""

from typing import Any

import torch
from torch import Tensor, nn

PLACE = 3
"""The number of a latent's first coordinates, whose direction places it among the loops."""
CLOSED = -1e9
"""The bias of a loop that has no part of the sphere."""
_FAINT = 0.05
_POINTS, _POINTS_A_CELL = 8000, 40


class Resizable(nn.Module):
    """A module whose own tables take the sizes of those that it loads."""

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *arguments: Any) -> None:
        for name, table in (*self.named_parameters(recurse=False), *self.named_buffers(recurse=False)):
            stored = state.get(prefix + name)
            if isinstance(stored, Tensor) and table.dim() and stored.shape[1:] == table.shape[1:]:
                table.data = table.data if stored.shape == table.shape else table.new_empty(stored.shape)
        super()._load_from_state_dict(state, prefix, *arguments)


class LatentPartition(Resizable):
    """Divides an ordinary sphere into a cell for each loop, where `spots` · direction + `bias` is highest."""

    spots: Tensor
    bias: Tensor

    def __init__(self, loops: int) -> None:
        super().__init__()
        self.register_buffer("spots", torch.zeros(loops, PLACE))
        self.register_buffer("bias", torch.zeros(loops))

    def forward(self, latent: Tensor) -> tuple[Tensor, Tensor]:
        """Return the two nearest loops `[n, 2]` of latents `[n, ·]`, and their shares `[n, 2]`.

        The shares are a softmax less that of the third nearest, so that none jumps when two loops change places.
        """
        with torch.autocast(latent.device.type, enabled=False):
            scores = torch.addmm(self.bias, nn.functional.normalize(latent[:, :PLACE], dim=1), self.spots.T)
        if len(self.bias) < 3:
            scores = nn.functional.pad(scores, (0, 2), value=2 * CLOSED)
        best, loops = scores.topk(3)
        odds = (best - best[:, :1]).exp()
        second = odds[:, 1] - odds[:, 2]
        second = second / (second + (1 - odds[:, 2]) + 1e-6)
        return loops[:, :2].clamp_max(len(self.bias) - 1), torch.stack([1 - second, second], 1)


def of_either(table: Tensor, loops: Tensor, shares: Tensor) -> Tensor:
    """Return the rows `[n, 2, ·]` of `table` for an atlas's `loops`: the first's twice, where the second is faint."""
    return table[torch.where(shares < _FAINT, loops[:, :1], loops)]


def cell_centres(atlas: LatentPartition) -> Tensor:
    """Return for each loop the direction `[L, 3]` in which it leads all others by most."""
    count = len(atlas.bias)
    points = even_points(count).to(atlas.bias.device)
    if count == 1:
        return points[:1]
    best = [torch.addmm(atlas.bias, part, atlas.spots.T).topk(2) for part in points.split(4096)]
    scores, loops = (torch.cat(column) for column in zip(*best, strict=True))
    lead, owner = scores[:, 0] - scores[:, 1], loops[:, 0]
    found = nn.functional.normalize(atlas.spots)
    deepest = lead == lead.new_zeros(count).scatter_reduce_(0, owner, lead, "amax")[owner]
    found[owner[deepest]] = points[deepest]
    return found


def even_points(cells: int) -> Tensor:
    """Return a Fibonacci lattice `[n, 3]` on the sphere that is fine enough for so many `cells`."""
    count = max(_POINTS, _POINTS_A_CELL * cells)
    index = torch.arange(count, dtype=torch.float64) + 0.5
    z, angle = 1 - 2 * index / count, torch.pi * (1 + 5**0.5) * index
    radius = (1 - z * z).sqrt()
    return torch.stack([radius * angle.cos(), radius * angle.sin(), z], 1).float()
