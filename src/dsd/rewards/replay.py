"""A replay of windows that is saved with the module that owns it."""

from typing import Any

import torch
from torch import Tensor, nn


class Replay(nn.Module):
    """Keeps the last `capacity` of a random 1 in `subsample` of the rows that it is shown.

    It stays in the host's memory, which the system hands over only as it is filled. `half` stores float16.
    """

    def __init__(self, capacity: int, subsample: int, half: bool) -> None:
        super().__init__()
        self.capacity, self.subsample = capacity, subsample
        self._dtype = torch.float16 if half else torch.float32
        self._storage: Any = None
        self._added = 0

    def __len__(self) -> int:
        return min(self._added, self.capacity)

    def choose(self, rows: Tensor) -> Tensor:
        """Return the random share of `rows` that is to be kept: at least one."""
        count = min(max(1, len(rows) // self.subsample), self.capacity)
        return rows[torch.randperm(len(rows), device=rows.device)[:count]]

    def add(self, rows: Tensor) -> None:
        if self._storage is None:
            from torchrl.data import LazyTensorStorage  # here, as TorchRL imports MuJoCo wherever that is installed

            self._storage = LazyTensorStorage(self.capacity, device="cpu")
        self._storage.set(
            (self._added + torch.arange(len(rows), device="cpu")) % self.capacity, rows.to("cpu", self._dtype)
        )
        self._added += len(rows)

    def sample(self, count: int, device: torch.device) -> Tensor:
        return self._storage.get(torch.randint(len(self), (count,), device="cpu")).to(device).float()

    def get_extra_state(self) -> dict[str, Any]:
        # Only the filled part: saving a view would write out the whole storage.
        rows = self._storage.get(slice(0, len(self))) if len(self) else torch.empty(0)
        return {"rows": rows if len(self) == self.capacity else rows.clone(), "added": self._added}

    def set_extra_state(self, state: dict[str, Any]) -> None:
        self._storage, self._added = None, 0
        if len(rows := state["rows"]):
            self.add(rows[: self.capacity])
        if len(rows) == self.capacity:
            self._added = state["added"]
