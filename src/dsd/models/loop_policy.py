"""A policy that finds its own place in the loop that a latent asks for."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from dsd.errors import InputError
from dsd.features.normalizer import Normalizer
from dsd.models.atlas import PLACE, Atlas, Resizable
from dsd.models.layers import mlp

SLOTS, KEY_DIM, CODE_DIM = 32, 32, 48
_FAINT = 1e-6  # attention below this is dropped, as denormal numbers are slow


class Route(NamedTuple):
    """What the policy needs of `n` latents, for as long as they are held."""

    loops: Tensor
    shares: Tensor
    keys: Tensor
    codes: Tensor
    style: Tensor


class LoopPolicy(Resizable):
    """Gives PD targets `[..., action_dim]` from an observation and a latent, with no clock and no memory.

    The latent's direction in its first three coordinates picks two loops, and the others are a style. Each loop has
    32 slots. The observation attends to their keys, which gives a learned code of what comes next for an MLP to act on.
    """

    regions = None
    centre: Tensor
    projection: Tensor
    """`[observation_dim, KEY_DIM - 1]`: from a standardised observation to the space of the keys."""
    keys: Tensor

    def __init__(
        self, observation_dim: int, latent_dim: int, action_dim: int, loops: int, hidden: Sequence[int]
    ) -> None:
        super().__init__()
        if not hidden:
            raise InputError("hidden=[]: the policy needs at least one hidden layer.")
        self.latent_dim, self.hidden = latent_dim, list(hidden)
        self.normalizer, self.atlas = Normalizer(observation_dim), Atlas(loops)
        self.codes = nn.Parameter(torch.zeros(loops, SLOTS, CODE_DIM))
        self.net = mlp(observation_dim + CODE_DIM + latent_dim - PLACE, hidden[:-1], hidden[-1])
        self.head = nn.Linear(hidden[-1] + CODE_DIM, action_dim)
        self.register_buffer("keys", torch.zeros(loops, SLOTS, KEY_DIM))
        self.register_buffer("projection", torch.zeros(observation_dim, KEY_DIM - 1))
        self.register_buffer("centre", torch.zeros(action_dim))

    @property
    def settings(self) -> dict[str, Any]:
        sizes = {"observation_dim": len(self.projection), "latent_dim": self.latent_dim, "action_dim": len(self.centre)}
        return sizes | {"loops": len(self.keys), "hidden": self.hidden}

    def route(self, latent: Tensor) -> Route:
        """Look up latents `[n, latent_dim]`."""
        loops, shares = self.atlas(latent)
        keys, codes = (
            table.index_select(0, loops.flatten()).view(-1, 2 * SLOTS, table.shape[2])
            for table in (self.keys, self.codes)
        )
        return Route(loops, shares, keys, codes, self.latent_dim**0.5 * latent[:, PLACE:])

    def attend(self, standardised: Tensor, route: Route) -> Tensor:
        """Return the slots' weights `[n, m, 2 * SLOTS]` for observations `[n, m, ·]`. They pass no gradient."""
        query = nn.functional.pad(standardised.detach() @ self.projection, (0, 1), value=1.0)
        weights = (query @ route.keys.mT).unflatten(2, (2, SLOTS)).softmax(-1) * route.shares[:, None, :, None]
        return nn.functional.threshold(weights, _FAINT, 0.0).flatten(2)

    def code(self, standardised: Tensor, route: Route) -> Tensor:
        """Return the code `[n, CODE_DIM]` of what comes next."""
        return (self.attend(standardised[:, None], route) @ route.codes).squeeze(1)

    def steer(self, standardised: Tensor, code: Tensor, style: Tensor) -> Tensor:
        hidden = self.net(torch.cat([standardised, code, style], 1)).relu()
        return self.centre + self.head(torch.cat([hidden, code], 1))

    def forward(self, observation: Tensor, latent: Tensor) -> Tensor:
        with torch.autocast(observation.device.type, enabled=False):
            standardised = self.normalizer(observation.reshape(-1, observation.shape[-1]))
            route = self.route(latent.reshape(-1, self.latent_dim))
            return self.steer(standardised, self.code(standardised, route), route.style).view(
                *observation.shape[:-1], len(self.centre)
            )
