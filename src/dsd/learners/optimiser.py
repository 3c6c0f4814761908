"""One gradient step, on one device or on many."""

from collections.abc import Iterable, Mapping

import torch
import torch.distributed as dist
from tensordict import TensorDict, TensorDictBase
from torch import Tensor, nn

from dsd.errors import InputError
from dsd.learners.soap import SOAP


def average_over_ranks(tensors: Iterable[Tensor]) -> None:
    """Replace each float32 tensor by its mean over all processes, if there are several."""
    if dist.is_available() and dist.is_initialized() and (tensors := list(tensors)):
        flat = torch.cat([tensor.reshape(-1) for tensor in tensors])
        dist.all_reduce(flat)
        flat /= dist.get_world_size()
        for tensor, mean in zip(tensors, flat.split([tensor.numel() for tensor in tensors]), strict=True):
            tensor.copy_(mean.view_as(tensor))


def adam(module: nn.Module, lr: float, weight_decay: float = 0.0) -> torch.optim.Adam:
    return torch.optim.Adam(module.parameters(), lr, weight_decay=weight_decay, fused=True)


def make_optimiser(name: str, module: nn.Module, lr: float, key: str = "optimiser") -> torch.optim.Optimizer:
    """Return the optimiser that the setting `key` names."""
    if name not in ("adam", "soap"):
        raise InputError(f"{key}={name}: choose adam or soap.")
    return SOAP(module, lr) if name == "soap" else adam(module, lr)


def pick(data: TensorDictBase, rows: Tensor) -> TensorDictBase:
    """Return `data[rows]` of a flat batch, by the faster `index_select`."""
    # A batch need not say which device its entries are on, and then its rows were drawn on the CPU.
    entries = {key: value.index_select(0, rows.to(value.device)) for key, value in data.items(True, True)}
    return TensorDict(entries, rows.shape)


def descend(optimiser: torch.optim.Optimizer, losses: Mapping[str, Tensor], max_norm: float | None = None) -> None:
    """Take one step down the sum of the entries named `loss_*`, with gradients averaged over all processes."""
    first, *others = [value for key, value in losses.items() if key.startswith("loss_")]
    optimiser.zero_grad()
    with torch.autocast(first.device.type, enabled=False):
        sum(others, first).backward()
    parameters = [p for group in optimiser.param_groups for p in group["params"] if p.grad is not None]
    average_over_ranks(parameter.grad for parameter in parameters)
    if max_norm is not None:
        nn.utils.clip_grad_norm_(parameters, max_norm, foreach=True)
    optimiser.step()


@torch.no_grad()
def update_average(average: nn.Module, latest: nn.Module, rate: float) -> None:
    """Move the parameters of a moving average the share `rate` of the way to the latest."""
    for own, other in zip(average.parameters(), latest.parameters(), strict=True):
        own.lerp_(other, rate)


def mean_figures(steps: Iterable[Mapping[str, Tensor]]) -> dict[str, Tensor]:
    """Average each scalar over several steps."""
    steps = list(steps)
    return {
        key: torch.stack([step[key].detach() for step in steps]).mean() for key in (steps[0].keys() if steps else ())
    }
