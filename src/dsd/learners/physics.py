"""Recent steps of the simulator, and a model that is fitted to them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from dsd.envs.skill import Transitions
from dsd.features.columns import importance
from dsd.features.physical import PhysicalState, root_step
from dsd.learners.optimiser import average_over_ranks, descend
from dsd.learners.soap import SOAP
from dsd.memory import require_room
from dsd.models.world_model import WorldModel
from dsd.settings import in_range

_WINDOW = 2  # steps that the model predicts from its own output while it learns
_DOOMED, _RECENT = 10, 100  # steps
_LEAST_SPREAD, _LEAST_CHANGE = 0.15, 0.01


class Steps(NamedTuple):
    """Control steps with any leading shape. Where one is `done`, the next follows a reset or a push."""

    state: Tensor
    action: Tensor
    latent: Tensor
    root_step: Tensor
    done: Tensor
    fallen: Tensor


class Memory:
    """The last `length` steps of each environment."""

    def __init__(self, length: int) -> None:
        self.length, self.count = length, 0
        self._tables: list[Tensor] = []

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


def require_room_to_remember(physical: PhysicalState, envs: int, steps: int, key: str, device: torch.device) -> None:
    """Refuse a `Memory` of `steps`, the setting `key`, unless it fits beside the copy that a checkpoint makes."""
    needed = 2 * 4 * envs * steps * (physical.dim + physical.sizes[1] + 12)
    require_room(needed, device, num_envs=envs, **{key: steps})


class LearnedPhysics(nn.Module):
    """A `model` of the control step, with the `memory` that it learns from. Its error is L1, over two steps."""

    emphasis: Tensor

    def __init__(
        self, physical: PhysicalState, hidden: Sequence[int], lr: float, updates: int, batch: int, memory: int
    ) -> None:
        super().__init__()
        in_range(0, **{"learner.physics.lr": lr})
        self.physical, self.memory = physical, Memory(memory)
        self.model = WorldModel(self.physical, hidden)
        self.lr, self.updates, self.batch = lr, updates, batch
        self.optimiser = SOAP(self.model, lr)
        self.register_buffer("emphasis", torch.ones(self.physical.dim + 3))

    def remember(self, steps: Transitions) -> None:
        moved = root_step(steps.frame, steps.next_frame)
        cut = steps.done | steps.pushed
        self.memory.add(Steps(self.physical(steps.frame), steps.action, steps.latent, moved, cut, steps.fallen))

    def recent(self, count: int, before: int = 0) -> Tensor:
        """Draw recent steps to imagine from, but if possible none just before a fall, which nothing would prevent.

        Return the places `[2, count]` of the steps that came `before` them, and their own.
        """
        places = self.memory.draw(3 * count, before + _DOOMED, None, _RECENT)
        doomed = self.memory.read("fallen", places[before:]).any(0)
        return torch.stack([places[0], places[before]])[:, doomed.float().argsort(stable=True)[:count]]

    def calibrate(self, data: Tensor) -> None:
        """Set the model's units, from the states `[n, dim]` of the motion data and the steps so far."""
        model, read, places = self.model, self.memory.read, self.memory.draw(8192, 2, None)
        before, after = read("state", places)
        changes = torch.cat([after - before, read("root_step", places[0])], 1) * ~read("done", places[0])[:, None]
        seen = torch.cat([before, data[torch.randint(len(data), (len(before),), device=data.device)]])
        model.mean.copy_(seen.mean(0))
        model.spread.copy_(seen.std(0).clamp_min(_LEAST_SPREAD))
        model.change.copy_(changes.std(0).clamp_min(_LEAST_CHANGE))
        average_over_ranks([model.mean, model.spread, model.change])
        self.weigh()

    def weigh(self) -> None:
        """Set how much each of the model's errors counts, from its units."""
        model, dim = self.model, self.physical.features.dim
        self.emphasis.fill_(1)
        weighted = importance(self.physical.features).sqrt() * model.change[:dim]
        self.emphasis[:dim], self.emphasis[-3:] = 0.5 + weighted / weighted.mean(), 8.0
        self.emphasis /= model.change * len(self.emphasis)

    def fit(self, updates: int, generator: torch.Generator | None = None) -> Tensor:
        """Take steps of gradient descent, and return the last one's error."""
        for _ in range(updates):
            places = self.memory.draw(self.batch, _WINDOW + 1, generator)
            states = self.memory.read("state", places)
            actions, moves, done = (self.memory.read(name, places[:-1]) for name in ("action", "root_step", "done"))
            state, made = states[0], []
            for action in actions:
                state, moved = self.model(state, action)
                made.append(torch.cat([state, moved], 1))
            errors = (torch.stack(made) - torch.cat([states[1:], moves], -1)).abs() @ self.emphasis
            error = (errors * (done.cumsum(0) == 0)).mean()
            descend(self.optimiser, {"loss_model": error}, 1.0)
        return error.detach()
