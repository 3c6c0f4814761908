"""How new and how natural played motion is, by learned rewards."""

from collections.abc import Mapping
from typing import Any

import torch
from tensordict import TensorDict, TensorDictBase
from torch import Tensor
from torch.nn.functional import normalize

from dsd.features import JIDS, Features
from dsd.features.columns import importance
from dsd.learners.reward_trainer import ScheduledRewards
from dsd.models.partition import Resizable
from dsd.settings import in_range

_WINDOWS, _LATENT_DIM = 12, 16  # of each skill
_SETTLING_SECONDS = 0.5
_COMPANY = 48  # known skills beside which candidates are scored
_LESSON = 128  # known skills from which the novelty learns at once


class Judge(Resizable):
    """Remembers windows of the known skills, and scores those of others by two learned rewards.

    `novelty` learns from the skills that are kept. Its windows span `seconds`, behind the filter `jids`. `prior` learns
    to tell the clips' own skills from candidates, on consecutive frames as they are. Either may be None.

    Both are given a batch as in pretraining, with `("next", "history")`, `("next", "filtered_history")` and `latent`,
    so any `LearnedReward` will do. A skill's latent is a random direction of its own.
    """

    filtered: Tensor
    """`[K, W, history, F]`, in half precision: the known skills' windows."""
    natural: Tensor
    """`[n, history, F]`: plain windows of the clips' own skills."""

    def __init__(
        self,
        features: Features,
        novelty: Mapping[str, Any] | None,
        prior: Mapping[str, Any] | None,
        jids: JIDS | None,
        history: int = 10,
        seconds: float = 1.0,
        speed_unit: float | None = None,
        turn_unit: float | None = None,
    ) -> None:
        super().__init__()
        in_range(2, 30, **{"judge.history": history})
        in_range(0.1, 3, **{"judge.seconds": seconds})
        self.features, self.jids, self.history, self.hz = features, jids, history, features.character.control_hz
        self.stride = max(1, round(seconds * self.hz / history))
        self.register_buffer("filtered", torch.empty(0, _WINDOWS, history, features.dim, dtype=torch.half))
        self.register_buffer("natural", torch.empty(0, history, features.dim, dtype=torch.half))
        context = {"history": history, "latent_dim": _LATENT_DIM, "reference": self._natural}
        self.rewards = torch.nn.ModuleDict(
            {
                name: ScheduledRewards(features, {name: own}, {name: 1.0}, context, speed_unit, turn_unit, group="")
                for name, own in (("novelty", novelty), ("prior", prior))
                if own
            }
        )

    @property
    def optimisers(self) -> dict[str, torch.optim.Optimizer]:
        return {name: each for own in self.rewards.values() for name, each in own.optimisers.items()}  # type: ignore[operator, union-attr]

    def _natural(self, count: int) -> Tensor:
        return self.natural[torch.randint(len(self.natural), (count,), device=self.natural.device)].float()

    def windows(self, frames: Tensor, count: int = _WINDOWS) -> TensorDictBase:
        """Return a batch `[n, count]` of windows that are spread over motions `[n, T, frame_dim]`."""
        frames = frames.to(self.natural.device)[:, round(_SETTLING_SECONDS * self.hz) :]
        smooth = self.jids(frames, self.features.character.quat_columns, self.hz) if self.jids else frames

        def cut(motion: Tensor, stride: int) -> Tensor:
            last = motion.shape[1] - 1 - stride * (self.history - 1)
            rows = torch.linspace(0, last, count).long()[:, None] + stride * torch.arange(self.history)
            used, rows = rows.unique(return_inverse=True)
            return self.features(motion[:, used])[:, rows]

        return self._batch(cut(frames, 1), cut(smooth, self.stride))

    def _batch(self, plain: Tensor, filtered: Tensor) -> TensorDictBase:
        # Some chaotic function of a skill's windows gives it the same latent whenever it is seen.
        waves = torch.arange(1, _LATENT_DIM + 1, device=plain.device) * 1000
        latent = normalize((filtered.half()[:, :1, 0, :1].float() * waves).sin(), dim=-1).expand(-1, plain.shape[1], -1)
        windows = {"history": plain, "filtered_history": filtered}
        return TensorDict(next=windows, latent=latent, batch_size=plain.shape[:2], device=plain.device)

    def _known(self, count: int) -> TensorDictBase:
        windows = self.filtered[torch.randperm(max(count, len(self.filtered)))[:count] % len(self.filtered)].float()
        return self._batch(windows, windows)

    def begin(self, frames: Tensor, natural: Tensor, lessons: int) -> None:
        """Take in the first skills' motions `[n, T, frame_dim]`, of which the clips' own are `natural` `[n]`."""
        self.natural = self.windows(frames[natural], 4 * _WINDOWS)["next", "history"].flatten(0, 1).half()
        self.filtered = self.windows(frames)["next", "filtered_history"].half()
        for _ in range(lessons):
            self._teach("novelty", self._known(_LESSON))

    def _teach(self, name: str, batch: TensorDictBase) -> dict[str, Tensor]:
        if name not in self.rewards:
            return {}
        self._reward(name).observe(batch)
        return self._reward(name).update(batch)

    def _reward(self, name: str) -> ScheduledRewards:
        return self.rewards[name]  # type: ignore[return-value]

    def keep(self, batch: TensorDictBase) -> dict[str, Tensor]:
        """Remember these skills, and learn that they are no longer new. Return figures for the log."""
        self.filtered = torch.cat([self.filtered, batch["next", "filtered_history"].half()])
        return self._teach("novelty", torch.cat([batch] * max(1, _LESSON // 4 // len(batch)) + [self._known(_LESSON)]))

    def contrast(self, batch: TensorDictBase) -> dict[str, Tensor]:
        """Teach the prior that these candidates are not the clips' skills. Return figures for the log."""
        return self._teach("prior", batch)

    def pace(self, batch: TensorDictBase) -> Tensor:
        """Return how lively each skill is `[n]`, on the CPU."""
        changes = batch["next", "filtered_history"].diff(dim=2)
        return (changes.square() @ importance(self.features)).sqrt().mean((1, 2)).cpu()

    def score(self, name: str, batch: TensorDictBase) -> Tensor:
        """Return each skill's score `[n]` on the CPU: its windows' mean reward, and for novelty that of the best third.

        With no such reward, novelty is chance and the prior 0.
        """
        if name not in self.rewards:
            return torch.rand(len(batch)) * (name == "novelty")
        # A particle estimate compares the windows of one batch, so known ones must be among them.
        among = torch.cat([batch, self._known(_COMPANY)]) if name == "novelty" else batch.clone(False)
        rewards = self._reward(name)(among)["next", "reward"][: len(batch), :, 0].cpu()
        return (rewards.topk(_WINDOWS // 3).values if name == "novelty" else rewards).mean(1)
