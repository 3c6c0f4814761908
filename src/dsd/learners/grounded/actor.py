"""The grounded policy's steps in an imagined rollout."""

from typing import Any

import torch
from torch import Tensor

from dsd.learners.rollouts import Actor
from dsd.models.loop_policy import LoopPolicy, Route


def loop_actor(policy: LoopPolicy, route: Route, steps: int) -> Actor:
    """Return what acts as `policy` does for `steps`, with the same gradients."""
    # The codes' gradient is one product for all steps, where a product for each would take a tenth of the update.
    weights: list[Tensor] = []
    inlets = iter(_Inlets.apply(route.codes, weights, steps).unbind(1))

    def act(state: Tensor, _: Tensor | None) -> Tensor:
        observation = policy.normalizer(state[:, : len(policy.projection)])
        own, getting_up = policy.attend(observation[:, None], route)
        weights.append(own)
        code = (own @ route.codes.detach() + getting_up).squeeze(1) + next(inlets)
        return policy.steer(observation, code, route.style)

    return act


class _Inlets(torch.autograd.Function):
    """Zeros `[n, steps, CODE_DIM]`, whose gradient goes to `codes` by the `weights` that each step then adds."""

    @staticmethod
    def forward(context: Any, codes: Tensor, weights: list[Tensor], steps: int) -> Tensor:
        context.weights = weights
        return codes.new_zeros(len(codes), steps, codes.shape[2])

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return torch.cat(context.weights, 1).mT @ gradient, None, None
