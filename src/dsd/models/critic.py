"""What a rollout in the learned physics will cost after its end."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from dsd.models.layers import mlp

STRIDE = 4
"""The critic judges every fourth state of a rollout."""
_MOST_COST, _LAMBDA = 20.0, 0.85


class Critic(nn.Module):
    """Gives the mean cost `[...]` of the steps to come, discounted. It is what tells of a fall ahead."""

    def __init__(self, inputs: int, hidden: Sequence[int]) -> None:
        super().__init__()
        self.net = mlp(inputs, hidden, 1)

    def forward(self, situation: Tensor) -> Tensor:
        return 1 + self.net(situation).squeeze(-1)

    def loss(self, situations: Tensor, costs: Tensor, gamma: float) -> Tensor:
        """Return the TD(λ) loss of `situations` `[steps / STRIDE + 1, n, ·]`, given `costs` `[steps, n]`."""
        values, kept = self(situations), gamma**STRIDE
        with torch.no_grad():
            known = values.clamp(0, _MOST_COST)
            targets = [known[-1]]
            stretches = costs.clamp_max(_MOST_COST).unflatten(0, (-1, STRIDE)).mean(1)
            for cost, after in zip(stretches.flip(0), known.flip(0), strict=False):
                targets.append(cost.lerp(after.lerp(targets[-1], _LAMBDA), kept))
        return nn.functional.smooth_l1_loss(values[:-1], torch.stack(targets[:0:-1]))
