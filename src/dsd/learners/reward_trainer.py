"""A method's learned rewards, with the training of their models."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import torch
from tensordict import TensorDictBase
from torch import Tensor

from dsd.envs import SkillEnv
from dsd.errors import InputError
from dsd.features import Features, Normalizer
from dsd.learners.optimiser import adam, average_over_ranks, descend, mean_figures, pick
from dsd.models import Discriminator, SkillEncoder
from dsd.rewards import RewardSum
from dsd.settings import build, call, checked, in_range


@dataclass
class _Schedule:
    """How a reward's model is trained in each iteration: `updates` steps of Adam, each on `batch` random samples."""

    lr: float = 1e-3
    updates: int = 4
    batch: int = 256
    weight_decay: float = 0.0


class ScheduledRewards(RewardSum):
    """The sum of those `rewards`, each given by its settings, that have `weights` other than 0.

    `context` has the arguments that a reward is given if it takes them. The rewards standardise ground speed and
    turning by at most `speed_unit` and `turn_unit`. Errors name a reward's keys after `group`.
    """

    def __init__(
        self,
        features: Features,
        rewards: Mapping[str, Any],
        weights: Mapping[str, float],
        context: Mapping[str, Any],
        speed_unit: float | None = None,
        turn_unit: float | None = None,
        group: str = "rewards.",
    ) -> None:
        in_range(0, speed_unit=speed_unit, turn_unit=turn_unit)
        context, device = {"feature_dim": features.dim, **context}, features.character.offsets.device
        terms, schedules, optimisers = {}, {}, {}
        for name in (weights := weights_in_use(rewards, weights)):
            where = group + name
            options = dict(checked(rewards[name], dict[str, Any], where))
            schedule = call(_Schedule, options.pop("train", {}), f"{where}.train")
            in_range(0, **{f"{where}.train.lr": schedule.lr, f"{where}.train.weight_decay": schedule.weight_decay})
            term = build(options, where, ("observe", "loss", "forward"), out_key=("rewards", name), **context)
            terms[name] = term.to(device)
            if list(term.parameters()):
                schedules[name], optimisers[where] = schedule, adam(term, schedule.lr, schedule.weight_decay)
        super().__init__(terms, weights)
        self.schedules, self.optimisers, self._group = schedules, optimisers, group
        columns = torch.arange(features.dim)
        self._dim = features.dim
        self._units = (features.root_velocity(columns)[:2], speed_unit), (features.turning(columns), turn_unit)
        self._emphasise_travel()
        self.register_load_state_dict_post_hook(ScheduledRewards._emphasise_travel)  # a copy of a run may change units

    def _emphasise_travel(self, *_: Any) -> None:
        """Standardised like the rest, speed and turning are three features in a hundred, and all but ignored."""
        for module in self.modules():
            if isinstance(module, Normalizer) and len(module.max_std) == self._dim:
                for columns, unit in self._units:
                    module.max_std[columns] = torch.inf if unit is None else unit

    def observe(self, batch: TensorDictBase) -> None:
        """Update each reward's statistics and replay, and average the statistics over all processes."""
        super().observe(batch)
        average_over_ranks(statistic for statistic in self.buffers() if statistic.dtype == torch.float32)

    def pay(self, batch: TensorDictBase) -> dict[str, Tensor]:
        """Observe `batch`, write each reward and their weighted sum into it, and return their means."""
        self.observe(batch)
        self(batch)
        terms = {f"{name}/reward": batch[self[name].out_keys[0]].mean() for name in self.weights}
        return {"reward": batch["next", "reward"].mean(), **terms}

    def update(self, batch: TensorDictBase) -> dict[str, Tensor]:
        """Train each reward's model on a batch that has been observed, and return figures for the log."""
        figures: dict[str, Tensor] = {}
        for name, schedule in self.schedules.items():
            data, steps = batch.select(*self[name].in_keys).reshape(-1), []
            for _ in range(schedule.updates):
                rows = torch.randint(len(data), (min(schedule.batch, len(data)),), device=data.device)
                steps.append(losses := self[name].loss(pick(data, rows)))
                descend(self.optimisers[self._group + name], losses)
            figures |= {f"{name}/{key}": value for key, value in mean_figures(steps).items()}
        return figures


class RewardTrainer(ScheduledRewards):
    """The rewards of a method that trains in `env`.

    Give each new batch of `env.collect` to `pay`, and then to `update`. A learner that makes its own batches gives
    their `sizes`: `feature_dim`, `history` or `latent_dim`.

    `rewards` has each one's settings, and `weights` chooses among them. They standardise ground speed and turning by at
    most `speed_unit` m/s and `turn_unit` rad/s.

    Examples:
        >>> skill = {"_target_": "dsd.rewards.SkillEncoderReward", "in_key": ["next", "history"]}
        >>> rewards = RewardTrainer(env, {"skill": skill}, weights={"skill": 1.0})
        >>> figures = rewards.pay(batch) | rewards.update(batch)
    """

    def __init__(
        self,
        env: SkillEnv,
        rewards: Mapping[str, Any],
        weights: Mapping[str, float],
        speed_unit: float | None = None,
        turn_unit: float | None = None,
        **sizes: int,
    ) -> None:
        context = {
            "feature_dim": env.world.features.dim,
            "history": env.motions.history,
            "latent_dim": env.latent_dim,
            "reference": env.reference,
            "references": env.references,
            "num_groups": len(env.layout.group_names),
        } | sizes
        if context["feature_dim"] != env.world.features.dim:
            context |= {"reference": _no_reference, "references": _no_reference}
        super().__init__(env.world.features, rewards, weights, context, speed_unit, turn_unit)
        self._jids = env.jids

    def kept(self) -> dict[str, Any]:
        """Return what a `SkillModel` keeps of the rewards, as its arguments."""
        kept: dict[str, Any] = {}
        for term in (self[name] for name in self.weights):
            if isinstance(getattr(term, "encoder", None), SkillEncoder):
                kept |= {"encoder": term.encoder, "jids": self._jids if "filtered_history" in term.in_keys[0] else None}
            if isinstance(getattr(term, "discriminator", None), Discriminator):
                kept["discriminator"] = term.discriminator
        return kept


def _no_reference(_: Any) -> Tensor:
    raise InputError("weights: a motion prior compares whole motions, and this learner shows its rewards none.")


def weights_in_use(rewards: Mapping[str, Any], weights: Mapping[str, float]) -> dict[str, float]:
    """Return the weights other than 0, having checked that each is a number and is of one of `rewards`."""
    for name in weights:
        if name not in rewards:
            raise InputError(f"weights.{name}: no such reward. There are: {', '.join(rewards)}.")
    return {name: weight for name, weight in weights.items() if checked(weight, float, f"weights.{name}")}
