"""Parts that several networks share."""

import itertools
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from dsd.errors import InputError
from dsd.features.normalizer import Normalizer
from dsd.memory import require_room


def mlp(inputs: int, hidden: Sequence[int], outputs: int) -> nn.Sequential:
    """Return linear layers with ReLU between them."""
    weights = sum(before * after for before, after in itertools.pairwise([inputs, *hidden, outputs]))
    require_room(4 * weights, hidden=list(hidden))
    layers: list[nn.Module] = []
    for before, after in itertools.pairwise([inputs, *hidden, outputs]):
        layers += [nn.Linear(before, after), nn.ReLU(inplace=True)]
    return nn.Sequential(*layers[:-1])


def zero_linear(inputs: int, outputs: int, device: torch.device, bias: bool = True) -> nn.Linear:
    """Return a linear layer that gives zeros, without drawing random numbers."""
    layer = nn.utils.skip_init(nn.Linear, inputs, outputs, bias, device=device)
    for parameter in layer.parameters():
        nn.init.zeros_(parameter)
    return layer


class WindowInput(nn.Module):
    """Takes windows `[..., history, feature_dim]` to `frames` standardised frames, evenly spread up to the newest."""

    kept: Tensor

    def __init__(self, feature_dim: int, history: int, frames: int | None, min_std: float) -> None:
        super().__init__()
        self.shape = (history, feature_dim)
        self.frames = history if frames is None else frames
        if not 1 <= self.frames <= history:
            raise InputError(f"frames={frames}: must be from 1 to the history's length, {history}.")
        self.register_buffer(
            "kept", torch.linspace(history - 1, 0, self.frames).round().long().flip(0), persistent=False
        )
        self.normalizer = Normalizer(feature_dim, min_std)

    def select(self, windows: Tensor) -> Tensor:
        """Return the kept frames as they are, `[..., frames, feature_dim]`."""
        return windows if self.frames == self.shape[0] else windows.index_select(-2, self.kept)

    def forward(self, windows: Tensor) -> Tensor:
        return self.normalizer(self.select(windows))
