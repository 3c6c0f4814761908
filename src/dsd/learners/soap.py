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
    """Trains each linear layer of `module` as one matrix whose last column is the bias, and all else as Adam does.

    A character's features are strongly correlated, and Adam's steps then go mostly along a few directions.
    """

    def __init__(self, module: nn.Module, lr: float) -> None:
        layers = [layer for layer in module.modules() if isinstance(layer, nn.Linear)]
        matrices = {layer.weight: list(layer.parameters(recurse=False)) for layer in layers}
        self._matrices = [parts for weight, parts in matrices.items() if parts and parts[0] is weight]
        taken = dict.fromkeys(part for parts in self._matrices for part in parts)
        self._others = [parameter for parameter in module.parameters() if parameter not in taken]
        super().__init__([*taken, *self._others], {"lr": lr})

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        (group,) = self.param_groups
        for matrix in self._matrices:
            if parts := [part.view(len(part), -1) for part in matrix if part.grad is not None]:
                gradient = torch.column_stack([part.grad for part in matrix if part.grad is not None])
                with torch.autocast(gradient.device.type, enabled=False):
                    direction = _direction(gradient, self.state[matrix[0]])
                for part, own in zip(parts, direction.split([part.shape[1] for part in parts], 1), strict=True):
                    part.sub_(own, alpha=group["lr"])
        for parameter in self._others:
            if parameter.grad is not None:
                parameter.sub_(_adam(parameter.grad, self.state[parameter]), alpha=group["lr"])

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Take up a state, also one of a release that trained the linear layers alone. They come first."""
        (stored,), (own,) = state_dict["param_groups"], self.param_groups
        if len(stored["params"]) == len(own["params"]) - len(self._others):
            state_dict = state_dict | {"param_groups": [stored | {"params": list(range(len(own["params"])))}]}
        super().load_state_dict(state_dict)


def _adam(gradient: Tensor, state: dict[str, Any]) -> Tensor:
    if not state:
        state.update(steps=0, mean=torch.zeros_like(gradient), square=torch.zeros_like(gradient))
    state["steps"] += 1
    return _scaled(gradient.clone(), state)


def _scaled(gradient: Tensor, state: dict[str, Any]) -> Tensor:
    """Take `gradient` into Adam's two moments, using it up, and return the step."""
    mean = state["mean"].lerp_(gradient, max(_MEAN_RATE, 1 / state["steps"]))
    square = state["square"].lerp_(gradient.square_(), max(_SQUARE_RATE, 1 / state["steps"]))
    return mean / (square + (_DAMPING * square.mean() + 1e-30)).sqrt_()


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
    return rows @ _scaled(rows.T @ gradient @ columns, state) @ columns.T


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
