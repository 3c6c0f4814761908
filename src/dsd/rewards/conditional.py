"""The conditional motion prior, in the manner of C·ASE."""

from collections.abc import Callable, Sequence

import torch
from tensordict import TensorDict, TensorDictBase
from tensordict.utils import NestedKey
from torch import Tensor

from dsd.errors import InputError
from dsd.models import Discriminator
from dsd.rewards.amp import adversarial_losses
from dsd.rewards.base import LearnedReward, read_windows
from dsd.rewards.replay import Replay


class ConditionalAMPReward(LearnedReward):
    """Pays as `AMPReward` does, but only for motion of the group that `group_key` `[...]` asks for.

    The discriminator has an output for each of `num_groups`, so easy motion cannot stand in for a hard group's.
    `references` has a tensor of windows for each group, or is a function from groups `[n]` to a window of each.

    Its other arguments are those of `AMPReward` and `LearnedReward`.

    Examples:
        >>> reward = ConditionalAMPReward(6, [torch.randn(100, 10, 6), torch.randn(50, 10, 6)], num_groups=2)
        >>> reward(torch.randn(4, 10, 6), torch.tensor([0, 0, 1, 1])).shape
        torch.Size([4, 1])
    """

    def __init__(
        self,
        feature_dim: int,
        references: Sequence[Tensor] | Callable[[Tensor], Tensor],
        num_groups: int,
        history: int = 10,
        in_key: NestedKey = "history",
        out_key: NestedKey = "style",
        *,
        group_key: NestedKey = "group",
        hidden: Sequence[int] = (256, 128),
        frames: int | None = None,
        min_std: float = 0.15,
        gradient_penalty: float = 5.0,
        replay_size: int = 20_000,
        replay_subsample: int = 16,
        replay_share: float = 0.25,
        half_replay: bool = False,
    ) -> None:
        super().__init__([in_key, group_key], out_key)
        if num_groups < 1 or (not callable(references) and len(references) != num_groups):
            raise InputError(
                "The conditional prior needs reference motion for each of one or more groups: set groups=."
            )
        self.discriminator = Discriminator(feature_dim, history, hidden, frames, min_std, num_groups)
        self.replay = Replay(replay_size, replay_subsample, half_replay)
        self.references, self.gradient_penalty, self.replay_share = references, gradient_penalty, replay_share

    def _read(self, batch: TensorDictBase) -> tuple[Tensor, Tensor]:
        shape = self.discriminator.input.shape
        return read_windows(batch, self.in_keys[0], shape).reshape(-1, *shape), batch[self.in_keys[1]].reshape(-1)

    def _draw_references(self, groups: Tensor) -> Tensor:
        if callable(self.references):
            return self.references(groups)
        drawn = torch.stack([own[torch.randint(len(own), groups.shape)].to(groups.device) for own in self.references])
        return drawn[groups, torch.arange(len(groups))].float()

    def observe(self, batch: TensorDictBase) -> None:
        inputs, (windows, groups) = self.discriminator.input, self._read(batch)
        rows = self.replay.choose(torch.arange(len(groups), device=groups.device))
        kept, groups = windows[rows], groups[rows]
        inputs.normalizer.update(torch.cat([kept, self._draw_references(groups)]))
        # A row of replay is a window's frames and then its group.
        self.replay.add(torch.cat([inputs.select(kept).flatten(1), groups[:, None]], 1))

    def loss(self, batch: TensorDictBase) -> TensorDict:
        inputs, (windows, groups) = self.discriminator.input, self._read(batch)
        fake = inputs.select(windows)
        if replayed := int(len(fake) * self.replay_share) if len(self.replay) else 0:
            rows = self.replay.sample(replayed, fake.device)
            fake = torch.cat([fake[replayed:], rows[:, :-1].unflatten(1, fake.shape[1:])])
            groups = torch.cat([groups[replayed:], rows[:, -1].long()])
        real = inputs(self._draw_references(groups))
        return adversarial_losses(self.discriminator, real, inputs.normalizer(fake), self.gradient_penalty, groups)

    def score(self, batch: TensorDictBase) -> Tensor:
        return self.discriminator.style(*self._read(batch)).view(*batch.batch_size, 1)
