"""A learned reward of your own, which conf/method/familiar.yaml puts in the place of the motion prior.

In this folder, run `PYTHONPATH=. dsd-recipe pretrain --config-dir conf method=familiar`.

The constructor gets the keys of that YAML file. It also gets any of these that it names: `feature_dim`, `history`,
`latent_dim`, `out_key`, `reference` (which draws windows of the motion data), `references` and `num_groups`.
"""

from collections.abc import Callable

from tensordict import TensorDict, TensorDictBase
from torch import Tensor, nn

from dsd.rewards import LearnedReward


class Familiarity(LearnedReward):
    """Pays for states that an autoencoder of the motion data can rebuild."""

    def __init__(self, feature_dim: int, reference: Callable[[int], Tensor], out_key: str, sharpness: float = 1.0):
        super().__init__([("next", "history")], out_key)
        self.net = nn.Sequential(nn.Linear(feature_dim, 32), nn.Tanh(), nn.Linear(32, feature_dim))
        self.reference, self.sharpness = reference, sharpness

    def error(self, windows: Tensor) -> Tensor:
        return (self.net(windows[..., -1, :]) - windows[..., -1, :]).square().mean(-1, keepdim=True)

    def loss(self, batch: TensorDictBase) -> TensorDictBase:
        return TensorDict(loss_rebuilding=self.error(self.reference(batch.numel())).mean())

    def score(self, batch: TensorDictBase) -> Tensor:
        return (-self.sharpness * self.error(batch["next", "history"])).exp()
