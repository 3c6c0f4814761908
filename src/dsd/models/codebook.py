"""Choosing among many skills by what they do."""

import torch
from torch import Tensor

from dsd.models.partition import Resizable


class Codebook(Resizable):
    """Takes a query `[..., traits]` to the one of `latents` `[K, Z]` whose row of `traits` `[K, traits]` is nearest."""

    traits: Tensor
    latents: Tensor

    def __init__(self, traits: Tensor, latents: Tensor, rates: Tensor | None = None) -> None:
        super().__init__()
        self.rates = rates
        """`[K, seconds, 3]`: each skill's velocity and turning in a survey. They are not saved."""
        self.register_buffer("traits", traits)
        self.register_buffer("latents", latents)

    def forward(self, query: Tensor) -> Tensor:
        with torch.autocast(query.device.type, enabled=False):
            return self.latents[(2 * query @ self.traits.T - self.traits.square().sum(1)).argmax(-1)]
