"""Dividing the latent sphere among groups of motion."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from dsd.errors import InputError

_FITTING_LATENTS, _FITTING_ROUNDS = 2**15, 40


class Regions(nn.Module):
    """Takes latents `[..., Z]` to the index `[...]` of their group among `names`.

    Group g has the region around axis g: the latents whose coordinate g, plus that group's bias, is the largest.
    """

    bias: Tensor

    def __init__(self, names: Sequence[str], latent_dim: int) -> None:
        super().__init__()
        if len(names) > latent_dim:
            raise InputError(f"latent_dim={latent_dim}: {len(names)} groups of motion need at least as many.")
        self.names, self.latent_dim = list(names), latent_dim
        self.register_buffer("bias", torch.zeros(len(names)))

    def fit(self, shares: Tensor) -> "Regions":
        """Set the biases so that each group has its share `[G]` of the sphere."""
        noise = torch.randn(_FITTING_LATENTS, self.latent_dim, generator=torch.Generator().manual_seed(0), device="cpu")
        latents, wanted = nn.functional.normalize(noise, dim=-1)[:, : len(shares)], shares.cpu()
        bias = torch.zeros_like(wanted)
        for _ in range(_FITTING_ROUNDS):
            counts = (latents + bias).max(-1).indices.bincount(minlength=len(wanted))
            bias += 0.3 * self.latent_dim**-0.5 * ((wanted * len(latents) + 1) / (counts + 1)).log()
        self.bias.copy_(bias)
        return self

    def forward(self, latent: Tensor) -> Tensor:
        return (latent[..., : len(self.names)] + self.bias).argmax(-1)
