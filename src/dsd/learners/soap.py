"""SOAP (Vyas and colleagues, 2024): Adam, in the eigenbases of each layer's gradients."""

from typing import Any

import torch
from torch import Tensor, nn

_MEAN_RATE, _SQUARE_RATE, _COVARIANCE_RATE = 0.1, 0.01, 0.03
_COVARIANCE_STEPS = 3
_BASIS_STEPS, _EARLY_BASES = 48, (1, 4, 10, 22)
_DAMPING = 1e-3  # of the mean square, so that directions with next to no gradient get no full step
_SIDES = ("rows", "columns")


class SOAP(torch.optim.Optimizer):
    """Trains the linear layers of `module`, each as one matrix whose last column is the bias.

    A character's features are strongly correlated, and Adam's steps then go mostly along a few directions.
    """

    def __init__(self, module: nn.Module, lr: float) -> None:
        layers = [layer for layer in module.modules() if isinstance(layer, nn.Linear)]
        super().__init__([part for layer in layers for part in (layer.weight, layer.bias)], {"lr": lr})

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        (group,) = self.param_groups
        for weight, bias in zip(group["params"][::2], group["params"][1::2], strict=True):
            with torch.autocast(weight.device.type, enabled=False):
                direction = _direction(torch.cat([weight.grad, bias.grad[:, None]], 1), self.state[weight])
            weight.sub_(direction[:, :-1], alpha=group["lr"])
            bias.sub_(direction[:, -1], alpha=group["lr"])


def _direction(gradient: Tensor, state: dict[str, Any]) -> Tensor:
    if not state:
        state.update(steps=0, mean=torch.zeros_like(gradient), square=torch.zeros_like(gradient))
        for side, size in zip(_SIDES, gradient.shape, strict=True):
            state[side], state[f"{side}_basis"] = (
                gradient.new_zeros(size, size),
                torch.eye(size, device=gradient.device),
            )
    steps = state["steps"] = state["steps"] + 1
    if steps % _COVARIANCE_STEPS == 1:
        unit = gradient / gradient.norm().clamp_min(1e-20)
        state["rows"].addmm_(unit, unit.T, beta=1 - _COVARIANCE_RATE)
        state["columns"].addmm_(unit.T, unit, beta=1 - _COVARIANCE_RATE)
    if steps % _BASIS_STEPS == 0 or steps in _EARLY_BASES:
        _renew_bases(state)
    rows, columns = state["rows_basis"], state["columns_basis"]
    turned = rows.T @ gradient @ columns
    mean = state["mean"].lerp_(turned, max(_MEAN_RATE, 1 / steps))
    square = state["square"].lerp_(turned.square_(), max(_SQUARE_RATE, 1 / steps))
    return rows @ (mean / (square + (_DAMPING * square.mean() + 1e-30)).sqrt_()) @ columns.T


def _renew_bases(state: dict[str, Any]) -> None:
    """Take up the covariances' eigenvectors, and carry both moments over to them."""
    turns = []
    for side in _SIDES:
        covariance = state[side].nan_to_num()  # a run that has diverged is reported by its weights
        basis = torch.linalg.eigh(covariance.double())[1].float().contiguous()
        turns.append(basis.T @ state[f"{side}_basis"])
        state[f"{side}_basis"] = basis
    state["mean"] = turns[0] @ state["mean"] @ turns[1].T
    state["square"] = turns[0].square() @ state["square"] @ turns[1].square().T
