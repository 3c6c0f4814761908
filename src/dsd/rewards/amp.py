"""The adversarial motion prior."""

from collections.abc import Callable, Sequence

import torch
from tensordict import TensorDict, TensorDictBase
from tensordict.utils import NestedKey
from torch import Tensor
from torch.nn.functional import softplus

from dsd.models import Discriminator
from dsd.rewards.base import LearnedReward, read_windows
from dsd.rewards.replay import Replay

_LOGIT_DECAY = 0.01


class AMPReward(LearnedReward):
    """Pays −2·log(1 − D) for windows that a discriminator takes for reference motion.

    `reference` is a tensor of windows `[n, history, feature_dim]`, or a function that draws a given number of them.
    `loss` sets as many against the batch, a `replay_share` of which it first exchanges for earlier experience.

    The loss is as in AMP's code: the cross-entropy is halved, the gradient penalty is on the logit for standardised
    reference windows, and the last layer's weights decay. So are the reward's factor 2 and a floor of 10⁻⁴ on 1 − D.

    `gradient_penalty` is that penalty's weight. `LearnedReward` describes the arguments that the rewards share.

    Examples:
        >>> reward = AMPReward(feature_dim=6, reference=torch.randn(100, 10, 6))
        >>> reward(torch.randn(4, 10, 6)).shape
        torch.Size([4, 1])
    """

    def __init__(
        self,
        feature_dim: int,
        reference: Tensor | Callable[[int], Tensor],
        history: int = 10,
        in_key: NestedKey = "history",
        out_key: NestedKey = "style",
        *,
        hidden: Sequence[int] = (256, 128),
        frames: int | None = None,
        min_std: float = 0.15,
        gradient_penalty: float = 5.0,
        replay_size: int = 20_000,
        replay_subsample: int = 16,
        replay_share: float = 0.25,
        half_replay: bool = False,
    ) -> None:
        super().__init__([in_key], out_key)
        self.discriminator = Discriminator(feature_dim, history, hidden, frames, min_std)
        self.replay = Replay(replay_size, replay_subsample, half_replay)
        self.reference, self.gradient_penalty, self.replay_share = reference, gradient_penalty, replay_share

    def _windows(self, batch: TensorDictBase) -> Tensor:
        return read_windows(batch, self.in_keys[0], self.discriminator.input.shape)

    def _draw_reference(self, like: Tensor) -> Tensor:
        if isinstance(self.reference, Tensor):
            return self.reference[torch.randint(len(self.reference), (len(like),))].to(like)
        return self.reference(len(like)).to(like)

    def observe(self, batch: TensorDictBase) -> None:
        inputs = self.discriminator.input
        kept = self.replay.choose(self._windows(batch).reshape(-1, *inputs.shape))
        inputs.normalizer.update(torch.cat([kept, self._draw_reference(kept)]))
        self.replay.add(inputs.select(kept))

    def loss(self, batch: TensorDictBase) -> TensorDict:
        inputs = self.discriminator.input
        fake = inputs.select(self._windows(batch).reshape(-1, *inputs.shape))
        if replayed := int(len(fake) * self.replay_share) if len(self.replay) else 0:
            fake = torch.cat([fake[replayed:], self.replay.sample(replayed, fake.device)])
        real = inputs(self._draw_reference(fake))
        return adversarial_losses(self.discriminator, real, inputs.normalizer(fake), self.gradient_penalty)

    def score(self, batch: TensorDictBase) -> Tensor:
        return self.discriminator.style(self._windows(batch))


def adversarial_losses(
    discriminator: Discriminator, real: Tensor, fake: Tensor, gradient_penalty: float, group: Tensor | None = None
) -> TensorDict:
    """Return the discriminator's losses on as many standardised windows of each kind."""
    with torch.enable_grad():
        real_logit = discriminator.logit(real.requires_grad_(), group)
        (slope,) = torch.autograd.grad(real_logit.sum(), real, create_graph=True)
    fake_logit, last = discriminator.logit(fake, group), discriminator.net[-1].get_parameter("weight")
    return TensorDict(
        loss_classification=(softplus(-real_logit).mean() + softplus(fake_logit).mean()) / 2,
        loss_gradient_penalty=gradient_penalty * slope.square().sum() / len(real),
        loss_logit_decay=_LOGIT_DECAY / len(last) * last.square().sum(),
        reference_logit=real_logit.detach().mean(),
        policy_logit=fake_logit.detach().mean(),
    )
