"""A policy's rollout in the learned physics, with gradients through all of it."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from dsd.learners.model_based import clip_per_sample
from dsd.models.loop_policy import LoopPolicy, Route
from dsd.models.world_model import WorldModel


class Dream(NamedTuple):
    states: Tensor
    """`[steps + 1, n, ·]`, from the start."""
    root_steps: Tensor
    actions: Tensor


def imagine(
    policy: LoopPolicy, model: WorldModel, start: Tensor, route: Route, noise: Tensor, blur: Tensor | None = None
) -> Dream:
    """Act from the states `start` `[n, ·]`, with `noise` `[steps, n, actions]` on the actions.

    `blur` `[F]` is the spread of the sensor noise, which only the policy sees.
    """
    states, root_steps, actions = [start], [], []
    # The codes' gradient is one product for all steps, where a product for each would take a tenth of the update.
    weights: list[Tensor] = []
    inlets = _Inlets.apply(route.codes, weights, len(noise)).unbind(1)
    for shake, inlet in zip(noise, inlets, strict=True):
        seen = states[-1][:, : len(policy.projection)]
        observation = policy.normalizer(seen if blur is None else seen + blur * torch.randn_like(seen))
        own, rising = policy.attend(observation[:, None], route)
        weights.append(own)
        code = (own @ route.codes.detach() + rising).squeeze(1) + inlet
        actions.append(policy.steer(observation, code, route.style))
        state, root_step = model(states[-1], actions[-1] + shake)
        state.register_hook(clip_per_sample)
        states.append(state)
        root_steps.append(root_step)
    return Dream(torch.stack(states), torch.stack(root_steps), torch.stack(actions))


class _Inlets(torch.autograd.Function):
    """Zeros `[n, steps, CODE_DIM]`, whose gradient goes to `codes` by the `weights` that each step then adds."""

    @staticmethod
    def forward(context: Any, codes: Tensor, weights: list[Tensor], steps: int) -> Tensor:
        context.weights = weights
        return codes.new_zeros(len(codes), steps, codes.shape[2])

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return torch.cat(context.weights, 1).mT @ gradient, None, None
