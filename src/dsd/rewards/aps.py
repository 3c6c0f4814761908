"""APS: a particle estimate of entropy, and a successor term, in one learned embedding."""

from collections.abc import Sequence

import torch
from tensordict import TensorDict, TensorDictBase
from tensordict.utils import NestedKey
from torch import Tensor

from dsd.models import SkillEncoder
from dsd.rewards.base import LearnedReward, read_windows

_SLACK = 1e-4


class APSReward(LearnedReward):
    """Pays `particle_share` of log(1 + the mean relative distance to the nearest embeddings), and the rest of ⟨φ̂, z⟩.

    The `neighbours` of a window, of which it is one itself, are sought among `particles` windows of the same batch.
    Distances are between embeddings φ before they are normalised to φ̂, and are relative to their mean so far.
    φ sees the window that ASE's encoder sees. The default share is that of DSD's own two rewards.

    `LearnedReward` describes the arguments that the rewards share.

    Examples:
        >>> reward = APSReward(feature_dim=6, latent_dim=3, neighbours=2)
        >>> reward(torch.randn(4, 10, 6), sample_latents(4, 3)).shape
        torch.Size([4, 1])
    """

    usual_distance: Tensor
    batches: Tensor

    def __init__(
        self,
        feature_dim: int,
        latent_dim: int,
        history: int = 10,
        in_key: NestedKey = "history",
        out_key: NestedKey = "aps",
        *,
        latent_key: NestedKey = "latent",
        hidden: Sequence[int] = (128, 128),
        frames: int | None = None,
        min_std: float = 0.15,
        neighbours: int = 12,
        particles: int = 1024,
        particle_share: float = 0.25,
    ) -> None:
        super().__init__([in_key, latent_key], out_key)
        self.encoder = SkillEncoder(feature_dim, latent_dim, history, hidden, frames, min_std)
        self.neighbours, self.particles, self.particle_share = neighbours, particles, particle_share
        self.register_buffer("usual_distance", torch.ones(()))
        self.register_buffer("batches", torch.zeros((), dtype=torch.long))

    def _windows(self, batch: TensorDictBase) -> Tensor:
        shape = self.encoder.input.shape
        return read_windows(batch, self.in_keys[0], shape).reshape(-1, *shape)

    def _sets(self, count: int) -> list[slice]:
        """Deal rows out in turn, so that few of a window's neighbours are the steps just before and after it."""
        sets = -(-count // self.particles)
        return [slice(first, None, sets) for first in range(sets)]

    def _distances(self, embedded: Tensor) -> Tensor:
        apart = torch.cdist(embedded, embedded).clone().fill_diagonal_(0)  # a copy, as its gradient needs the first
        return apart.topk(min(self.neighbours, len(apart)), largest=False, sorted=False).values

    def _cosine(self, embedded: Tensor, batch: TensorDictBase) -> Tensor:
        latent = batch[self.in_keys[1]].detach().reshape(embedded.shape)
        return (torch.nn.functional.normalize(embedded, dim=-1) * latent).sum(-1)

    @torch.no_grad()
    def observe(self, batch: TensorDictBase) -> None:
        windows = self._windows(batch)
        self.encoder.input.normalizer.update(windows)
        self.batches += 1
        distances = self._distances(self.encoder.embed(windows[self._sets(len(windows))[0]]))
        self.usual_distance.lerp_(distances.mean(), 1 / self.batches)

    def loss(self, batch: TensorDictBase) -> TensorDict:
        cosine = self._cosine(self.encoder.embed(self._windows(batch)), batch).mean()
        return TensorDict(loss_encoder=-cosine, cosine=cosine.detach())

    def score(self, batch: TensorDictBase) -> Tensor:
        embedded = self.encoder.embed(self._windows(batch))
        particle = torch.empty_like(embedded[:, 0])
        for rows in self._sets(len(embedded)):
            relative = self._distances(embedded[rows]) / self.usual_distance.clamp_min(1e-8)
            particle[rows] = (relative - _SLACK).clamp_min(0).mean(-1).log1p()
        return self._cosine(embedded, batch).lerp(particle, self.particle_share).view(*batch.batch_size, 1)
