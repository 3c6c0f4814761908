"""Choosing among many skills by what they do."""

import torch
from torch import Tensor

from dsd.models.atlas import Resizable


class Menu(Resizable):
    """Takes a wish `[..., traits]` to the one of `latents` `[K, Z]` whose row of `traits` `[K, traits]` is nearest."""

    traits: Tensor
    latents: Tensor

    def __init__(self, traits: Tensor, latents: Tensor) -> None:
        super().__init__()
        self.register_buffer("traits", traits)
        self.register_buffer("latents", latents)

    def forward(self, wish: Tensor) -> Tensor:
        with torch.autocast(wish.device.type, enabled=False):
            return self.latents[(2 * wish @ self.traits.T - self.traits.square().sum(1)).argmax(-1)]
