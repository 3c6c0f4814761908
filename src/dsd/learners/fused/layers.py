"""What the fused networks share."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn


def matrices_of(module: nn.Module) -> list[Tensor]:
    """Return a copy of each linear layer `[outputs, inputs + 1]`, with its bias as the last column."""
    return [torch.column_stack([own.weight, own.bias]) for own in module.modules() if isinstance(own, nn.Linear)]


def by_parameter(matrices: Sequence[Tensor]) -> list[Tensor]:
    """Undo `matrices_of`: return each layer's weight, and then its bias."""
    return [part for matrix in matrices for part in (matrix[:, :-1], matrix[:, -1])]


def layer_inputs(like: Tensor, steps: int, size: int, count: int) -> Tensor:
    """Return room `[steps, size + 1, count]` for what a layer takes in each step."""
    room = like.new_empty(steps, size + 1, count)
    room[:, -1].fill_(1)
    return room


def flipped(values: Tensor) -> Tensor:
    """Take `[..., n, features]` to `[..., features, n]`, or back."""
    return values.mT.contiguous()


def unclipped(gradient: Tensor, clipped: Tensor, limit: float) -> Tensor:
    """Zero `gradient`, in place, where its value was clipped to ±`limit`."""
    return torch.ops.aten.hardtanh_backward.grad_input(gradient, clipped, -limit, limit, grad_input=gradient)
