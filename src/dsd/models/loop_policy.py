"""A policy that finds its own place in the loop that a latent asks for."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from dsd.errors import InputError
from dsd.features.normalizer import Normalizer
from dsd.features.twisting import twisted
from dsd.models.layers import mlp
from dsd.models.partition import CLOSED, PLACE, LatentPartition, Resizable, cell_centres, of_either
from dsd.models.skill_policy import SkillPolicy

SLOTS, KEY_DIM, CODE_DIM = 32, 32, 48
_FAINT = 1e-6  # attention below this is dropped, as denormal numbers are slow


class Route(NamedTuple):
    """What the policy needs of `n` latents, for as long as they are held."""

    loops: Tensor
    shares: Tensor
    keys: Tensor
    codes: Tensor
    style: Tensor
    limits: Tensor


class LoopPolicy(Resizable, SkillPolicy):
    """Gives PD targets `[..., action_dim]` from an observation and a latent, with no clock and no memory.

    The latent's direction in its first three coordinates picks two loops, and the others are a style. Each loop has
    32 slots. The observation attends to their keys, which gives a learned code of what comes next for an MLP to act on.
    A character that is much lower than its loops ever are attends to the slots of the get-ups, of which it has `rises`.

    Of the observation, `vectors` are in the heading frame. Inside, they are in the frame of the root's twist.
    """

    regions = None
    centre: Tensor
    projection: Tensor
    """`[observation_dim, KEY_DIM - 1]`: from a standardised observation to the space of the keys."""
    keys: Tensor
    rise_keys: Tensor
    gauge: Tensor
    """`[observation_dim, 2]`: from a standardised observation to two measures of how tall the character is."""
    limits: Tensor
    """`[loops, 2]`: below either of these, it is down."""
    touches: Tensor
    """`[loops, bodies]`: those that a loop may put on the floor."""

    def __init__(
        self,
        observation_dim: int,
        latent_dim: int,
        action_dim: int,
        loops: int,
        hidden: Sequence[int],
        vectors: int,
        bodies: int,
        rises: int,
    ) -> None:
        super().__init__()
        if not hidden:
            raise InputError("hidden=[]: the policy needs at least one hidden layer.")
        self.latent_dim, self.hidden, self.vectors = latent_dim, list(hidden), vectors
        self.normalizer, self.atlas = Normalizer(observation_dim), LatentPartition(loops)
        self.codes = nn.Parameter(torch.zeros(loops, SLOTS, CODE_DIM))
        self.rise_codes = nn.Parameter(torch.zeros(rises * SLOTS, CODE_DIM))
        self.net = mlp(observation_dim + CODE_DIM + latent_dim - PLACE, hidden[:-1], hidden[-1])
        self.head = nn.Linear(hidden[-1] + CODE_DIM, action_dim)
        tables = {
            "keys": torch.zeros(loops, SLOTS, KEY_DIM),
            "rise_keys": torch.zeros(rises * SLOTS, KEY_DIM),
            "projection": torch.zeros(observation_dim, KEY_DIM - 1),
            "centre": torch.zeros(action_dim),
            "gauge": torch.zeros(observation_dim, 2),
            "limits": torch.zeros(loops, 2),
            "touches": torch.zeros(loops, bodies, dtype=torch.bool),
        }
        for name, table in tables.items():
            self.register_buffer(name, table)

    @property
    def rises(self) -> int:
        return len(self.rise_keys) // SLOTS

    @property
    def settings(self) -> dict[str, Any]:  # type: ignore[override]
        sizes = {"observation_dim": len(self.projection), "latent_dim": self.latent_dim, "action_dim": len(self.centre)}
        floor = {"vectors": self.vectors, "bodies": self.touches.shape[1], "rises": self.rises}
        return sizes | {"loops": len(self.keys), "hidden": self.hidden} | floor

    def may_touch(self, latent: Tensor) -> Tensor:
        """Return the bodies `[n, bodies]` that the skills `latent` `[n, latent_dim]` may put on the floor."""
        return of_either(self.touches, *self.atlas(latent)).any(1)

    @property
    def gets_up(self) -> bool:
        return self.rises > 0

    @property
    def partition(self) -> LatentPartition:
        return self.atlas

    def repertoire(self) -> Tensor:
        centres = cell_centres(self.atlas)[self.atlas.bias > CLOSED / 2]
        return nn.functional.pad(centres, (0, self.latent_dim - PLACE))

    def route(self, latent: Tensor) -> Route:
        """Look up latents `[n, latent_dim]`."""
        loops, shares = self.atlas(latent)
        keys, codes = (
            table.index_select(0, loops.flatten()).view(-1, 2 * SLOTS, table.shape[2])
            for table in (self.keys, self.codes)
        )
        style = self.latent_dim**0.5 * latent[:, PLACE:]
        return Route(loops, shares, keys, codes, style, of_either(self.limits, loops, shares).amin(1))

    def down(self, standardised: Tensor, route: Route) -> Tensor:
        """Return, from 0 to 1, how far observations `[n, m, ·]` are too low for their loops `[n, m, 1]`."""
        return (route.limits[:, None] - standardised @ self.gauge).amax(-1, keepdim=True).clamp(0, 1)

    def attend(self, standardised: Tensor, route: Route) -> tuple[Tensor, Tensor | float]:
        """Return the weights `[n, m, 2 * SLOTS]` of the route's slots for observations `[n, m, ·]`, and what get-ups
        add to the code. Neither passes a gradient to the observations."""
        standardised = standardised.detach()
        query = nn.functional.pad(standardised @ self.projection, (0, 1), value=1.0)
        weights = (
            (query @ route.keys.mT).unflatten(2, (2, SLOTS)).softmax(-1) * route.shares[:, None, :, None]
        ).flatten(2)
        if not self.rises:
            return nn.functional.threshold(weights, _FAINT, 0.0), 0.0
        down = self.down(standardised, route)
        rising = nn.functional.threshold(down * (query @ self.rise_keys.T).softmax(-1), _FAINT, 0.0)
        return nn.functional.threshold((1 - down) * weights, _FAINT, 0.0), rising @ self.rise_codes

    def code(self, standardised: Tensor, route: Route) -> Tensor:
        """Return the codes `[n, m, CODE_DIM]` of what comes next after observations `[n, m, ·]`."""
        weights, rising = self.attend(standardised, route)
        return weights @ route.codes + rising

    def steer(self, standardised: Tensor, code: Tensor, style: Tensor) -> Tensor:
        hidden = self.net(torch.cat([standardised, code, style], 1)).relu()
        return self.centre + self.head(torch.cat([hidden, code], 1))

    def forward(self, observation: Tensor, latent: Tensor) -> Tensor:
        with torch.autocast(observation.device.type, enabled=False):
            standardised = self.normalizer(twisted(observation.reshape(-1, observation.shape[-1]), self.vectors))
            route = self.route(latent.reshape(-1, self.latent_dim))
            action = self.steer(standardised, self.code(standardised[:, None], route).squeeze(1), route.style)
            return action.view(*observation.shape[:-1], len(self.centre))
