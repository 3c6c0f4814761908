"""ExDM: a state that a diffusion model of past states denoises badly is new."""

import torch
from tensordict import TensorDict, TensorDictBase
from tensordict.utils import NestedKey
from torch import Tensor

from dsd.features import Normalizer
from dsd.models.score import ScoreNetwork, signal_level
from dsd.rewards.base import LearnedReward, read_windows
from dsd.rewards.replay import Replay

_EARLIEST = 1e-3


class ExDMReward(LearnedReward):
    """Pays the squared error of the noise predicted for a window's last frame, over `draws` random times and noises.

    The mean error is divided by its standard deviation so far, and nothing is subtracted. It takes no latent.
    `loss` trains on as many states from replay as the batch holds. The authors train their policy by DDPG, and
    `pretrain` by PPO.

    Its network has `blocks` residual blocks of `width` units. `LearnedReward` describes the arguments that the rewards
    share.

    Examples:
        >>> reward = ExDMReward(feature_dim=6, width=32)
        >>> reward(torch.randn(4, 10, 6)).shape
        torch.Size([4, 1])
    """

    def __init__(
        self,
        feature_dim: int,
        history: int = 10,
        in_key: NestedKey = "history",
        out_key: NestedKey = "exdm",
        *,
        min_std: float = 0.15,
        width: int = 256,
        blocks: int = 3,
        draws: int = 10,
        replay_size: int = 100_000,
        replay_subsample: int = 8,
    ) -> None:
        super().__init__([in_key], out_key)
        self.shape, self.draws = (history, feature_dim), draws
        self.normalizer, self.errors = Normalizer(feature_dim, min_std), Normalizer(1, 1e-8)
        self.net = ScoreNetwork(feature_dim, width, blocks)
        self.replay = Replay(replay_size, replay_subsample, half=False)

    def _states(self, batch: TensorDictBase) -> Tensor:
        return read_windows(batch, self.in_keys[0], self.shape)[..., -1, :].reshape(-1, self.shape[1])

    def _error(self, states: Tensor, draws: int, dropout: bool = False) -> Tensor:
        """Return the mean over draws `[n, 1]` of the error, which is summed over features."""
        clean, errors = self.normalizer(states), []
        for _ in range(draws):
            time, noise = _EARLIEST + (1 - _EARLIEST) * torch.rand_like(clean[:, :1]), torch.randn_like(clean)
            alpha = signal_level(time)
            predicted = self.net(alpha * clean + (1 - alpha**2).sqrt() * noise, time, dropout)
            errors.append((predicted - noise).square().sum(-1, keepdim=True))
        return torch.stack(errors).mean(0)

    @torch.no_grad()
    def observe(self, batch: TensorDictBase) -> None:
        self.normalizer.update(states := self._states(batch))
        self.replay.add(kept := self.replay.choose(states))
        self.errors.update(self._error(kept if len(kept) > 1 else states, self.draws))

    def loss(self, batch: TensorDictBase) -> TensorDict:
        states = self._states(batch)
        states = self.replay.sample(len(states), states.device) if len(self.replay) else states
        return TensorDict(loss_score=self._error(states, 1, dropout=True).mean())

    def score(self, batch: TensorDictBase) -> Tensor:
        return (self._error(self._states(batch), self.draws) / self.errors.std).view(*batch.batch_size, 1)
