"""Fitting a world model to the simulator's recent steps."""

import torch
from torch import Tensor, nn

from dsd.features.columns import importance
from dsd.features.physical import PhysicalState
from dsd.learners.fused.world_model import replay
from dsd.learners.optimiser import average_over_ranks, descend
from dsd.learners.replay import ReplayBuffer, Steps
from dsd.learners.soap import SOAP
from dsd.models import WorldModel
from dsd.settings import in_range

_WINDOW = 2  # steps that the model predicts from its own output while it learns
_LEAST_SPREAD, _LEAST_CHANGE = 0.15, 0.01


class WorldModelTrainer(nn.Module):
    """Trains `model` on a `replay` buffer of each environment's last `memory` steps. Its error is L1, over two steps.

    Each iteration has `updates` steps of the size `lr`, each on `batch` stretches. `group` is their key, for errors.
    """

    emphasis: Tensor

    def __init__(
        self, physical: PhysicalState, model: WorldModel, lr: float, updates: int, batch: int, memory: int, group: str
    ) -> None:
        super().__init__()
        in_range(0, **{f"{group}.lr": lr})
        self.physical, self.model, self.replay = physical, model, ReplayBuffer(memory)
        self.lr, self.updates, self.batch = lr, updates, batch
        self.optimiser = SOAP(model, lr)
        self.register_buffer("emphasis", torch.ones_like(model.change))
        self._weigh()

    def calibrate(self, data: Tensor) -> None:
        """Set the model's units, from the states `[n, dim]` of the motion data and the steps so far."""
        model, read, places = self.model, self.replay.read, self.replay.draw(8192, 2, None)
        before, after = read("state", places)
        changes = torch.cat([after - before, read("root_step", places[0])], 1) * ~read("done", places[0])[:, None]
        seen = torch.cat([before, data[torch.randint(len(data), (len(before),), device=data.device)]])
        model.mean.copy_(seen.mean(0))
        model.spread.copy_(seen.std(0).clamp_min(_LEAST_SPREAD))
        model.change.copy_(changes.std(0).clamp_min(_LEAST_CHANGE))
        average_over_ranks([model.mean, model.spread, model.change])
        self._weigh()

    def _weigh(self) -> None:
        """Set how much each of the model's errors counts, from its units."""
        model, dim = self.model, self.physical.features.dim
        self.emphasis.fill_(1)
        weighted = importance(self.physical.features).sqrt() * model.change[:dim]
        self.emphasis[:dim], self.emphasis[-3:] = 0.5 + weighted / weighted.mean(), 8.0
        self.emphasis /= model.change * len(self.emphasis)

    def fit(self, updates: int, generator: torch.Generator | None = None) -> Tensor:
        """Take steps of gradient descent, and return the last one's error."""
        for _ in range(updates):
            places = self.replay.draw(self.batch, _WINDOW + 1, generator)
            states = self.replay.read("state", places)
            actions, moves, done = (self.replay.read(name, places[:-1]) for name in ("action", "root_step", "done"))
            errors = (replay(self.model, states[0], actions) - torch.cat([states[1:], moves], -1)).abs() @ self.emphasis
            error = (errors * (done.cumsum(0) == 0)).mean()
            descend(self.optimiser, {"loss_model": error}, 1.0)
        return error.detach()


@torch.no_grad()
def residuals_of(model: WorldModel, taken: Steps) -> Tensor:
    """Return the model's errors `[steps, n, dim + 3]` in stretches of `steps + 1` real steps, until each is cut short.

    With them a rollout goes as the real one did, and the model only says what other actions would change. These are the
    on-policy corrections of Fröhlich and colleagues (2022). Without, small errors add up to a landing that works only
    in the model.
    """
    states, actions = taken.state[:-1], taken.action[:-1]
    predicted = torch.cat(model.predict(states.flatten(0, 1), actions.flatten(0, 1)), 1)
    errors = torch.cat([taken.state[1:], taken.root_step[:-1]], 2) - predicted.unflatten(0, states.shape[:2])
    return errors.where(taken.done[:-1, :, None].cumsum(0) == 0, 0)
