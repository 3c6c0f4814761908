"""ExDM's diffusion model of single states, in continuous time."""

import math

import torch
from torch import Tensor, nn

_BETAS = (0.1, 20.0)
_FREQUENCIES = 16
_DROPOUT = 0.1


def signal_level(time: Tensor) -> Tensor:
    """Return α at times from 0 to 1. The noise's spread there is √(1 − α²)."""
    return (-(_BETAS[1] - _BETAS[0]) * time**2 / 4 - _BETAS[0] * time / 2).exp()


class ScoreNetwork(nn.Module):
    """A residual MLP that predicts the noise in states `[..., F]` at times `[..., 1]`: −σ times the score."""

    frequencies: Tensor

    def __init__(self, feature_dim: int, width: int = 256, blocks: int = 3) -> None:
        super().__init__()
        self.register_buffer("frequencies", math.pi * torch.logspace(0, 2, _FREQUENCIES), persistent=False)
        self.embed = nn.Linear(feature_dim + 2 * _FREQUENCIES, width)
        self.blocks = nn.ModuleList(
            nn.Sequential(nn.LayerNorm(width), nn.Linear(width, width), nn.Mish(), nn.Linear(width, width))
            for _ in range(blocks)
        )
        self.output = nn.Linear(width, feature_dim)

    def forward(self, noisy: Tensor, time: Tensor, dropout: bool = False) -> Tensor:
        angles = time * self.frequencies
        hidden = self.embed(torch.cat([noisy, angles.sin(), angles.cos()], -1))
        for block in self.blocks:
            hidden = hidden + block(nn.functional.dropout(hidden, _DROPOUT, dropout))
        return self.output(hidden).float()
