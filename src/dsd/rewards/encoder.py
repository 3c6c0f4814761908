"""The conditional-entropy reward: motion should tell which latent made it."""

from collections.abc import Sequence

from tensordict import TensorDict, TensorDictBase
from tensordict.utils import NestedKey
from torch import Tensor

from dsd.models import SkillEncoder
from dsd.rewards.base import LearnedReward, read_windows


class SkillEncoderReward(LearnedReward):
    """Pays κ·⟨μ(window), latent⟩, floored at 0 if `clamp`, where μ is an encoder trained to maximise the same.

    The floor is ASE's, and not in the paper. There is no replay: `loss` trains on the batch alone.

    `kappa` is κ. `LearnedReward` describes the arguments that the rewards share.

    Examples:
        >>> reward = SkillEncoderReward(feature_dim=6, latent_dim=3)
        >>> reward(torch.randn(4, 10, 6), sample_latents(4, 3)).shape
        torch.Size([4, 1])
    """

    def __init__(
        self,
        feature_dim: int,
        latent_dim: int,
        history: int = 10,
        in_key: NestedKey = "history",
        out_key: NestedKey = "conditional_entropy",
        *,
        latent_key: NestedKey = "latent",
        hidden: Sequence[int] = (128, 128),
        frames: int | None = None,
        min_std: float = 0.15,
        kappa: float = 1.0,
        clamp: bool = True,
    ) -> None:
        super().__init__([in_key, latent_key], out_key)
        self.encoder = SkillEncoder(feature_dim, latent_dim, history, hidden, frames, min_std)
        self.kappa, self.clamp = kappa, clamp

    def _windows(self, batch: TensorDictBase) -> Tensor:
        return read_windows(batch, self.in_keys[0], self.encoder.input.shape)

    def _cosine(self, batch: TensorDictBase) -> Tensor:
        return (self.encoder(self._windows(batch)) * batch[self.in_keys[1]].detach()).sum(-1, keepdim=True)

    def observe(self, batch: TensorDictBase) -> None:
        self.encoder.input.normalizer.update(self._windows(batch).reshape(-1, *self.encoder.input.shape))

    def loss(self, batch: TensorDictBase) -> TensorDict:
        cosine = self._cosine(batch).mean()
        return TensorDict(loss_encoder=-self.kappa * cosine, cosine=cosine.detach())

    def score(self, batch: TensorDictBase) -> Tensor:
        cosine = self._cosine(batch)
        return self.kappa * (cosine.clamp_min(0) if self.clamp else cosine)
