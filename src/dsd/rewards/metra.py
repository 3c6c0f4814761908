"""METRA: move along the latent, in an embedding where one step is at most one unit."""

import math
from collections.abc import Sequence

import torch
from tensordict import TensorDict, TensorDictBase
from tensordict.utils import NestedKey
from torch import Tensor, nn

from dsd.errors import InputError
from dsd.features import Normalizer
from dsd.models.layers import mlp
from dsd.rewards.base import LearnedReward, read_transitions

_SLACK = 1e-3


class METRAReward(LearnedReward):
    """Pays ⟨φ(after) − φ(before), z⟩ for a window's last two frames.

    φ maximises the same, while a Lagrange multiplier that starts at `multiplier` holds the mean square of its change
    to 1. That is a mean over the latent's coordinates, as in METRA's code, so the reward can reach √`latent_dim`.
    `bounded` divides it by that. It is never floored, as a character could then earn by going to and fro.

    `pretrain` scores a batch before φ is updated on it. Its features hold no place or heading, so no skill can gain by
    travelling.

    `LearnedReward` describes the arguments that the rewards share.

    Examples:
        >>> reward = METRAReward(feature_dim=6, latent_dim=3)
        >>> reward(torch.randn(4, 10, 6), sample_latents(4, 3)).shape
        torch.Size([4, 1])
    """

    def __init__(
        self,
        feature_dim: int,
        latent_dim: int,
        history: int = 10,
        in_key: NestedKey = "history",
        out_key: NestedKey = "metra",
        *,
        latent_key: NestedKey = "latent",
        hidden: Sequence[int] = (128, 128),
        min_std: float = 0.15,
        multiplier: float = 30.0,
        bounded: bool = False,
    ) -> None:
        super().__init__([in_key, latent_key], out_key)
        if multiplier <= 0:
            raise InputError(f"multiplier={multiplier}: must be above 0.")
        self.shape, self.normalizer = (history, feature_dim), Normalizer(feature_dim, min_std)
        self.net = mlp(feature_dim, hidden, latent_dim)
        self.scale = latent_dim**-0.5 if bounded else 1.0
        self.log_multiplier = nn.Parameter(torch.tensor(math.log(multiplier)))

    def _step(self, batch: TensorDictBase) -> tuple[Tensor, Tensor]:
        """Return the change of the embedding `[n, Z]`, and how far it goes along the latent, `[n]`."""
        before, after = self.net(self.normalizer(torch.stack(read_transitions(batch, self.in_keys[0], self.shape))))
        change = (after - before).float()
        return change, (change * batch[self.in_keys[1]].detach().reshape(change.shape)).sum(-1)

    def observe(self, batch: TensorDictBase) -> None:
        self.normalizer.update(read_transitions(batch, self.in_keys[0], self.shape)[1])

    def loss(self, batch: TensorDictBase) -> TensorDict:
        change, along = self._step(batch)
        room, multiplier = (1 - change.square().mean(-1)).clamp_max(_SLACK).mean(), self.log_multiplier.detach().exp()
        return TensorDict(
            loss_embedding=-along.mean() - multiplier * room,
            loss_multiplier=self.log_multiplier * room.detach(),
            multiplier=multiplier,
        )

    def score(self, batch: TensorDictBase) -> Tensor:
        return self.scale * self._step(batch)[1].view(*batch.batch_size, 1)
