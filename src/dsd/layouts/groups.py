"""A region of the sphere for each group of motion."""

from collections.abc import Callable

import torch
from torch import Tensor

from dsd.layouts.base import Layout, Network
from dsd.models.regions import Regions
from dsd.motion import Groups, MotionLibrary

_FALLS_RATE = 0.05  # at which each rollout enters the record of where falls happen


class GroupLayout(Layout):
    """Gives each group its share of the sphere, and starts an episode from a frame of its latent's group.

    `groups` are the groups, or the number of clusters to sort the clips that have no `group` into.

    `motions` and `latent_dim` are as in `Layout`.

    Examples:
        >>> layout = GroupLayout(motions, latent_dim=12, groups=2)
        >>> groups = layout.labels(layout.draw(4))
    """

    falls: Tensor
    """`[G]`: each group's recent falls for each step."""

    def __init__(self, motions: MotionLibrary, latent_dim: int, groups: Groups | int = 8) -> None:
        super().__init__(motions, latent_dim)
        self.groups = groups if isinstance(groups, Groups) else Groups(motions, groups)
        self.group_names = self.groups.names
        self.regions = Regions(self.group_names, latent_dim)
        self.register_buffer("falls", torch.ones(len(self.group_names)))
        self.refit()

    def draw(self, count: int, generator: torch.Generator | None = None, focus: float = 0.0) -> Tensor:
        latents = super().draw(count, generator)
        if not focus:
            return latents
        odds = 1 - focus + focus * self.falls / (self.falls @ self.groups.shares)
        return latents[torch.multinomial(odds[self.regions(latents)], count, True, generator=generator)]

    def starts(self, latents: Tensor, generator: torch.Generator | None = None) -> Tensor:
        return self.groups.sample_starts(self.regions(latents), generator)

    def record(self, latents: Tensor, fallen: Tensor) -> None:
        group, fallen = self.regions(latents), fallen.float()
        steps, falls = (torch.zeros_like(self.falls).index_add_(0, group, each) for each in (fallen**0, fallen))
        self.falls = self.falls.lerp((falls + 0.1) / (steps + 10), _FALLS_RATE)

    def refit(self) -> None:
        self.regions.fit(self.groups.shares)

    def labels(self, latents: Tensor) -> dict[str, Tensor]:
        return {"group": self.regions(latents)}

    def frames(self, groups: Tensor, generator: torch.Generator | None = None) -> Tensor:
        return self.groups.sample(groups, generator)

    def network(self, make: Callable[..., Network]) -> Network:
        network = make(latent_dim=self.latent_dim, groups=self.group_names)
        network.regions = self.regions  # shared, so that it follows `refit`
        return network
