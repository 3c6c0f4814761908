"""The policy π(a | s, z) and its value function V(s, z)."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from dsd.features.normalizer import Normalizer
from dsd.models.layers import mlp
from dsd.models.regions import Regions
from dsd.models.skill_policy import SkillPolicy

_GROUP_SCALE = 4.0  # of the input that names the group, which must stand out among a hundred features


class _Conditioned(nn.Module):
    """An MLP on a standardised observation and a unit latent. With `groups`, it is also told the latent's region."""

    def __init__(
        self, observation_dim: int, latent_dim: int, outputs: int, hidden: Sequence[int], groups: Sequence[str]
    ) -> None:
        super().__init__()
        self.normalizer = Normalizer(observation_dim)
        self.regions = Regions(groups, latent_dim) if groups else None
        self.latent_scale = 0.7 * latent_dim**0.5  # gives each coordinate about the spread of a feature
        self.net = mlp(observation_dim + latent_dim + len(groups), hidden, outputs)

    def group(self, latent: Tensor) -> Tensor:
        """Return the group `[...]` that a latent asks for, which is 0 where there are none."""
        return self.regions(latent) if self.regions else latent.new_zeros(latent.shape[:-1], dtype=torch.long)

    def forward(self, observation: Tensor, latent: Tensor) -> Tensor:
        inputs = [self.normalizer(observation), latent * self.latent_scale]
        if self.regions:
            every = torch.arange(len(self.regions.names), device=latent.device)
            inputs.append(_GROUP_SCALE * (self.regions(latent)[..., None] == every))
        return self.net(torch.cat(inputs, -1))


class Policy(_Conditioned, SkillPolicy):
    """Gives the mean `[..., action_dim]` of a Gaussian with the fixed spread `std`. It starts out at `centre`.

    It reads an observation `[..., observation_dim]` and a latent `[..., latent_dim]`, through layers of the widths
    `hidden`. With the names of `groups`, it is also told which group's region the latent is in.

    Examples:
        >>> Policy(observation_dim=6, latent_dim=3, action_dim=2)(torch.randn(4, 6), sample_latents(4, 3)).shape
        torch.Size([4, 2])
    """

    centre: Tensor

    def __init__(
        self,
        observation_dim: int,
        latent_dim: int,
        action_dim: int,
        hidden: Sequence[int] = (256, 128),
        std: float = 0.15,
        groups: Sequence[str] = (),
    ) -> None:
        super().__init__(observation_dim, latent_dim, action_dim, hidden, groups)
        self.latent_dim, self.std = latent_dim, std
        self.settings = {
            "observation_dim": observation_dim,
            "latent_dim": latent_dim,
            "action_dim": action_dim,
            "hidden": list(hidden),
            "std": std,
            "groups": list(groups),
        }
        self.register_buffer("centre", torch.zeros(action_dim))
        with torch.no_grad():
            self.net[-1].get_parameter("weight").mul_(0.01)
            self.net[-1].get_parameter("bias").zero_()

    def forward(self, observation: Tensor, latent: Tensor) -> Tensor:
        # Always in float32: half precision would move the mean by enough of `std` to spoil PPO's ratio.
        with torch.autocast(observation.device.type, enabled=False):
            return self.centre + super().forward(observation, latent)


class Value(_Conditioned):
    """Gives the expected return `[..., 1]`.

    Its arguments are as in `Policy`.

    Examples:
        >>> Value(observation_dim=6, latent_dim=3)(torch.randn(4, 6), sample_latents(4, 3)).shape
        torch.Size([4, 1])
    """

    def __init__(
        self, observation_dim: int, latent_dim: int, hidden: Sequence[int] = (256, 128), groups: Sequence[str] = ()
    ) -> None:
        super().__init__(observation_dim, latent_dim, 1, hidden, groups)

    def forward(self, observation: Tensor, latent: Tensor) -> Tensor:
        return super().forward(observation, latent).float()
