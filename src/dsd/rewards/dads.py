"""DADS: a skill should make the next state predictable, and other skills should not."""

import math
from collections.abc import Sequence

import torch
from tensordict import TensorDict, TensorDictBase
from tensordict.utils import NestedKey
from torch import Tensor

from dsd.features import Normalizer
from dsd.models import sample_latents
from dsd.models.layers import mlp
from dsd.rewards.base import LearnedReward, read_transitions

_CLIP = 50.0
_LEAST_CHANGE = 0.01  # the floor on the spread of a feature's change in one step
_CHUNK_ROWS = {"cpu": 2048}  # passed through the model at once: what fits a processor's cache
_GPU_CHUNK_ROWS = 2**18


class DADSReward(LearnedReward):
    """Pays log q(Δ | s, z) less the log of its mean over z and `alternatives` random latents.

    q is a mixture of Gaussians of unit variance over the standardised change Δ between a window's last two frames.
    The reward is at most log(1 + `alternatives`), and is negative where other latents explain the change better.
    `bounded` divides it by that most and floors it at 0, which is the range of the encoder reward that it replaces.
    Without that it drowns the motion prior: the humanoid had not learned to stay up after 2.9 million samples.
    Running statistics stand in for the batch normalisation of the authors' code.

    The mixture has `components` Gaussians. `LearnedReward` describes the arguments that the rewards share.

    Examples:
        >>> reward = DADSReward(feature_dim=6, latent_dim=3, bounded=True)
        >>> reward(torch.randn(4, 10, 6), sample_latents(4, 3)).shape
        torch.Size([4, 1])
    """

    def __init__(
        self,
        feature_dim: int,
        latent_dim: int,
        history: int = 10,
        in_key: NestedKey = "history",
        out_key: NestedKey = "dads",
        *,
        latent_key: NestedKey = "latent",
        hidden: Sequence[int] = (256, 256),
        min_std: float = 0.15,
        components: int = 4,
        alternatives: int = 100,
        bounded: bool = False,
    ) -> None:
        super().__init__([in_key, latent_key], out_key)
        self.shape, self.latent_dim = (history, feature_dim), latent_dim
        self.components, self.alternatives, self.bounded = components, alternatives, bounded
        self.normalizer, self.changes = Normalizer(feature_dim, min_std), Normalizer(feature_dim, _LEAST_CHANGE)
        self.net = mlp(feature_dim + latent_dim, hidden, components * (feature_dim + 1))

    def _read(self, batch: TensorDictBase) -> tuple[Tensor, Tensor, Tensor]:
        before, after = read_transitions(batch, self.in_keys[0], self.shape)
        return before, after - before, batch[self.in_keys[1]].detach().reshape(-1, self.latent_dim)

    def log_likelihood(self, state: Tensor, change: Tensor, latents: Tensor) -> Tensor:
        """Return log q `[n, L]` of transitions `[n, F]` under latents `[n, L, Z]`, without the Gaussian's constant."""
        state = self.normalizer(state)[:, None].expand(-1, latents.shape[1], -1)
        outputs = self.net(torch.cat([state, latents * self.latent_dim**0.5], -1)).float()
        logits, means = outputs[..., : self.components], outputs[..., self.components :]
        miss = means.unflatten(-1, (self.components, -1)) - self.changes(change)[:, None, None]
        return (logits.log_softmax(-1) - torch.linalg.vector_norm(miss, dim=-1).square() / 2).logsumexp(-1)

    def observe(self, batch: TensorDictBase) -> None:
        state, change, _ = self._read(batch)
        self.normalizer.update(state)
        self.changes.update(change)

    def loss(self, batch: TensorDictBase) -> TensorDict:
        state, change, latent = self._read(batch)
        return TensorDict(loss_dynamics=-self.log_likelihood(state, change, latent[:, None]).mean())

    def score(self, batch: TensorDictBase) -> Tensor:
        state, change, latent = self._read(batch)
        others = sample_latents(len(latent) * self.alternatives, self.latent_dim, device=latent.device)
        latents = torch.cat([latent[:, None], others.view(len(latent), self.alternatives, -1)], 1)
        size = max(1, _CHUNK_ROWS.get(latent.device.type, _GPU_CHUNK_ROWS) // latents.shape[1])
        log_q = torch.cat(list(map(self.log_likelihood, state.split(size), change.split(size), latents.split(size))))
        relative = (log_q - log_q[:, :1]).clamp(-_CLIP, _CLIP)
        most = math.log(latents.shape[1])
        reward = (most - relative.logsumexp(-1)).view(*batch.batch_size, 1)
        return (reward / most).clamp_min(0) if self.bounded else reward
