"""The simulator's recent steps."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from dsd.envs.skill import Transitions
from dsd.features.physical import PhysicalState, root_step

_DOOMED, _RECENT = 10, 100  # steps


class Steps(NamedTuple):
    """Control steps with any leading shape. Where one is `done`, the next follows a reset or a push."""

    state: Tensor
    action: Tensor
    condition: Tensor
    """What the policy was asked: a latent, or a cursor and the drift."""
    root_step: Tensor
    done: Tensor
    fallen: Tensor

    @classmethod
    def of(cls, taken: Transitions, physical: PhysicalState) -> "Steps":
        moved, cut = root_step(taken.frame, taken.next_frame), taken.done | taken.pushed
        return cls(physical(taken.frame), taken.action, taken.latent, moved, cut, taken.fallen)


class ReplayBuffer:
    """The last `length` steps of each environment."""

    def __init__(self, length: int) -> None:
        self.length, self.count = length, 0
        self._tables: list[Tensor] = []
        self.since = 0
        """The `count` at the last `cut`."""

    def cut(self) -> None:
        """End all episodes here. The steps so far still teach physics, but are no longer `recent`."""
        if self.count:
            self._tables[Steps._fields.index("done")][:, (self.count - 1) % self.length] = True
        self.since = self.count

    def add(self, steps: Steps) -> None:
        """Take in `[N, T]`, where T is at most `length`."""
        self._tables = self._tables or [part.new_zeros(len(part), self.length, *part.shape[2:]) for part in steps]
        columns = (self.count + torch.arange(steps.done.shape[1], device=steps.done.device)) % self.length
        for table, part in zip(self._tables, steps, strict=True):
            table.index_copy_(1, columns, part)
        self.count += len(columns)

    def draw(self, count: int, steps: int, generator: torch.Generator | None, recent: int | None = None) -> Tensor:
        """Draw the places `[steps, count]` of stretches of steps, which end within the `recent` ones."""
        envs, device = len(self._tables[0]), self._tables[0].device
        choices = min(min(self.count, self.length) - steps + 1, recent or self.length)
        age, env = (torch.randint(limit, (count,), generator=generator, device=device) for limit in (choices, envs))
        return (
            env * self.length + (self.count - steps - age + torch.arange(steps, device=device)[:, None]) % self.length
        )

    def recent(self, count: int, before: int = 0, after: int = 0) -> Tensor:
        """Draw recent steps to imagine from, but if possible none just before a fall, which nothing would prevent.

        Return the places `[2 + after, count]` of the steps that came `before` them, their own, and those `after` them.
        """
        steps = before + max(_DOOMED, after + 1)
        places = self.draw(3 * count, steps, None, min(_RECENT, self.count - self.since - steps + 1))
        doomed = self.read("fallen", places[before : before + _DOOMED]).any(0)
        places = torch.cat([places[:1], places[before : before + after + 1]])
        return places[:, doomed.float().argsort(stable=True)[:count]]

    def read(self, name: str, places: Tensor) -> Tensor:
        """Return one field of `Steps` at `places`."""
        table = self._tables[Steps._fields.index(name)].flatten(0, 1)
        return table.index_select(0, places.flatten()).unflatten(0, places.shape)

    def snapshot(self) -> dict[str, Any]:
        return {"count": self.count, "tables": [table[:, : self.count].clone() for table in self._tables]}

    def restore(self, snapshot: dict[str, Any], device: torch.device) -> None:
        self.count, self._tables = 0, []
        if snapshot["tables"]:
            self.add(Steps(*(table.to(device) for table in snapshot["tables"])))
        self.count = snapshot["count"]
