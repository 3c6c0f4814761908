"""What an imagined rollout will cost after its end."""

from collections.abc import Sequence

import torch
from tensordict import TensorDictBase
from tensordict.nn import TensorDictModuleBase
from torch import Tensor, nn

from dsd.models.layers import mlp

STRIDE = 4
"""The critic judges every fourth state of a rollout."""
_MOST_COST, _LAMBDA = 20.0, 0.85


class Critic(TensorDictModuleBase):
    """Estimates the discounted mean cost of the steps after a short rollout, as in SHAC (Xu and colleagues, 2022).

    This is what warns the policy of a fall that lies beyond the rollout's end. It reads `critic_observation` and writes
    `value` `[..., 1]`. A subclass overrides `value`.

    Args:
        inputs: The size of an observation.
        hidden: The widths of the network's layers.

    Examples:
        >>> Critic(inputs=20, hidden=[32]).value(torch.randn(4, 20)).shape
        torch.Size([4])
    """

    def __init__(self, inputs: int, hidden: Sequence[int]) -> None:
        super().__init__()
        self.in_keys, self.out_keys = ["critic_observation"], ["value"]
        self.net = mlp(inputs, hidden, 1)

    def forward(self, batch: TensorDictBase) -> TensorDictBase:
        return batch.set(self.out_keys[0], self.value(batch[self.in_keys[0]])[..., None])

    def value(self, observation: Tensor) -> Tensor:
        """Return the values `[...]` of observations `[..., inputs]`."""
        return 1 + self.net(observation).squeeze(-1)

    def loss(self, observations: Tensor, costs: Tensor, gamma: float) -> Tensor:
        """Return the TD(λ) loss of `observations` `[steps / STRIDE + 1, n, ·]`, given `costs` `[steps, n]`."""
        values, kept = self.value(observations), gamma**STRIDE
        with torch.no_grad():
            known = values.clamp(0, _MOST_COST)
            targets = [known[-1]]
            stretches = costs.clamp_max(_MOST_COST).unflatten(0, (-1, STRIDE)).mean(1)
            for cost, after in zip(stretches.flip(0), known.flip(0), strict=False):
                targets.append(cost.lerp(after.lerp(targets[-1], _LAMBDA), kept))
        return nn.functional.smooth_l1_loss(values[:-1], torch.stack(targets[:0:-1]))
