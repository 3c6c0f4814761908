"""Uneven ground: the blocks that physics collides with, and a map of their heights for everything else."""

import copy
import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn


class Block(NamedTuple):
    """A fixed part of the ground, described as a MuJoCo geom is."""

    kind: str
    """`box`, `sphere`, `capsule`, `cylinder`, `ellipsoid`, `mesh` or `hfield`."""
    size: Sequence[float]
    pos: Sequence[float]
    quat: Sequence[float] = (1.0, 0.0, 0.0, 0.0)
    data: np.ndarray | None = None
    """The vertices `[n, 3]` of a convex mesh, or a height field's metres `[along x, along y]` above `pos`."""


class Terrain(nn.Module):
    """Ground that is not flat. Called with places `[..., 2]`, it gives the height `[...]` of the ground there.

    Make one with `load_terrain`, and give it to a simulator as `terrain=`. Its height is 0 at the origin.

    Args:
        name: What it is called in messages.
        blocks: What stands on the floor.
        floor: The height of the endless plane under them.
        heights: `[along x, along y]`: that of the topmost surface on a grid, outside of which there is only the floor.
        low: The x and y of the grid's first point.
        high: Those of its last.
        practice: Two corners of the part in which episodes of training begin. None is the whole grid.
        surface: The vertices and faces to draw, if they are not those of the blocks.

    Examples:
        >>> stairs = load_terrain("stairs", rise=0.1)
        >>> round(float(stairs(torch.tensor([2.1, 0.0]))), 2)
        0.1
    """

    heights: Tensor
    low: Tensor
    scale: Tensor
    last: Tensor
    practice: Tensor

    def __init__(
        self,
        name: str,
        blocks: Sequence[Block],
        floor: float,
        heights: np.ndarray,
        low: Sequence[float],
        high: Sequence[float],
        practice: Sequence[Sequence[float]] | None = None,
        surface: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        super().__init__()
        self.name, self.blocks, self.floor, self.surface = name, tuple(blocks), float(floor), surface
        last = np.array(heights.shape) - 1
        tables = {"heights": heights, "low": low, "scale": last / np.subtract(high, low), "last": last}
        for key, values in (tables | {"practice": practice or [low, high]}).items():
            self.register_buffer(key, torch.tensor(np.ascontiguousarray(values), dtype=torch.float32), persistent=False)

    def forward(self, places: Tensor) -> Tensor:
        grid = ((places - self.low) * self.scale).nan_to_num(-1.0)
        held = grid.clamp_min(0).minimum(self.last)
        cell = held.floor().minimum(self.last - 1)
        (u, v), (row, column), across = (held - cell).unbind(-1), cell.long().unbind(-1), self.heights.shape[1]
        # Each cell is two triangles, split from its first corner to its last as in MuJoCo's height fields.
        first, table = row * across + column, self.heights.flatten()
        start, side, end = table[first], table[first + torch.where(u > v, across, 1)], table[first + (across + 1)]
        height = start + (side - start) * u.maximum(v) + (end - side) * u.minimum(v)
        return torch.where((grid - held).abs().sum(-1) > 0, self.floor, height)

    def on(self, device: torch.device | str) -> "Terrain":
        """Return this terrain on a device, leaving it where it is."""
        twin = copy.copy(self)
        twin._buffers = dict(self._buffers)
        return twin.to(device)

    def digest(self) -> str:
        """Return a short text that differs for another shape."""
        return hashlib.sha256(b"".join(table.cpu().numpy().tobytes() for table in self.buffers())).hexdigest()[:12]
