"""`dsd-recipe pretrain`: the paper's Algorithm 1."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, ClassVar

import torch
from tensordict import TensorDictBase
from torch import Tensor

from dsd import InputError, SkillModel
from dsd.characters import load_character
from dsd.envs import SkillEnv
from dsd.features import JIDS, Normalizer
from dsd.losses import DiversityLoss, GuideLoss, PolicyLoss
from dsd.losses.diversity import action_units
from dsd.models import Discriminator, Policy, SkillEncoder, Value
from dsd.motion import Groups, MotionLibrary, load_clips
from dsd.motion.library import CONTROL_HZ
from dsd.rewards import RewardSum
from dsd.sim import Physics
from dsd_recipes.arguments import Config, compose
from dsd_recipes.building import build, call, checked, in_range
from dsd_recipes.runtime import make_simulator, mirrors
from dsd_recipes.training.fit import fit
from dsd_recipes.training.optimiser import adam, average_over_ranks, descend, mean_figures
from dsd_recipes.training.ppo import PPO, pick
from dsd_recipes.training.recipe import Recipe

_STATISTICS_FRAMES = 8192


@dataclass
class Settings:
    """The keys of `pretrain` that are not about the run. docs/configuration.md describes them."""

    character: str
    key_bodies: Sequence[str] | None
    foot_bodies: Sequence[str] | None
    motions: str
    mirror: bool | None
    groups: int | None
    sim: Mapping[str, Any]
    sim_hz: int
    self_collision: bool
    num_envs: int
    horizon: int
    history: int
    latent_dim: int | None
    env: Mapping[str, Any]
    jids: Mapping[str, Any] | None
    policy: Mapping[str, Any]
    value: Mapping[str, Any]
    ppo: Mapping[str, Any]
    rewards: Mapping[str, Any]
    weights: Mapping[str, float]
    diversity: Mapping[str, Any]
    guide: Mapping[str, Any]
    speed_unit: float | None
    turn_unit: float | None


@dataclass
class _Schedule:
    """How a reward's model is trained in each iteration: `updates` steps of Adam, each on `batch` random samples."""

    lr: float = 1e-3
    updates: int = 4
    batch: int = 256
    weight_decay: float = 0.0


class Pretrain(Recipe):
    """Learns a latent-conditioned policy from a weighted sum of learned rewards."""

    HEADLINES: ClassVar = {"upright": "{:.0%} upright", "encoder/cosine": "latent recovery {:.2f}"}

    def __init__(self, **settings: Any) -> None:
        super().__init__()
        self.settings = call(Settings, settings)
        self.samples_per_iteration = self.settings.num_envs * self.settings.horizon

    def iterate(self) -> dict[str, Tensor]:
        batch = self.collect()
        figures = self.score(batch) | self.update(batch)
        return self.describe(batch) | figures

    def collect(self) -> TensorDictBase:
        return self.env.collect(self.ppo.explore, self.settings.horizon)

    def score(self, batch: TensorDictBase) -> dict[str, Tensor]:
        """Write each reward and their weighted sum into `batch`."""
        self.rewards.observe(batch)
        average_over_ranks(statistic for statistic in self.rewards.buffers() if statistic.dtype == torch.float32)
        self.rewards(batch)
        terms = {f"{name}/reward": batch[self.rewards[name].out_keys[0]].mean() for name in self.rewards.weights}
        return {"reward": batch["next", "reward"].mean(), **terms}

    def update(self, batch: TensorDictBase) -> dict[str, Tensor]:
        """Train the rewards' models, the value function and the policy, none of which waits for another."""
        figures: dict[str, Tensor] = {}

        def update_rewards() -> None:
            for name in self.schedules:
                figures.update({f"{name}/{key}": value for key, value in self._update_reward(name, batch).items()})

        # A change of latent ends a return as a time limit does: the state is valued under the latent that led to it.
        switched = (batch["next", "latent"] != batch["latent"]).any(-1, keepdim=True)
        ppo = self.ppo.update(batch, batch["latent"], cut=batch["next", "done"] | switched, meanwhile=update_rewards)
        return figures | {f"ppo/{key}": value for key, value in ppo.items()}

    def _update_reward(self, name: str, batch: TensorDictBase) -> dict[str, Tensor]:
        reward, schedule = self.rewards[name], self.schedules[name]
        data, steps = batch.select(*reward.in_keys).reshape(-1), []
        for _ in range(schedule.updates):
            rows = torch.randint(len(data), (min(schedule.batch, len(data)),), device=data.device)
            steps.append(losses := reward.loss(pick(data, rows)))
            descend(self.optimisers[f"rewards.{name}"], losses)
        return mean_figures(steps)

    def describe(self, batch: TensorDictBase) -> dict[str, Tensor]:
        """Return figures on the behaviour itself, which tell a frozen policy from a varied one."""
        speed = self.env.world.features.root_velocity(batch["observation"])[..., :2].mean(1).norm(dim=-1)
        return {
            "upright": (1 - batch["next", "terminated"].float().mean()) ** (10 * CONTROL_HZ),
            "speed": speed.mean(),
            "speed_spread": speed.std(correction=0),
            "pose_spread": batch["action"].mean(1).std(0, correction=0).mean(),
            "physics_failures": batch["next", "failed"].sum(),
        }

    def build(self, device: torch.device) -> None:
        settings = self.settings
        physics = Physics(settings.sim_hz, settings.self_collision)
        jids = None if settings.jids is None else call(JIDS, settings.jids, "jids")
        character = load_character(settings.character, settings.key_bodies, settings.foot_bodies)
        mirror = mirrors(settings.mirror, settings.motions, settings.character)
        motions = MotionLibrary(load_clips(settings.motions, character), settings.history, mirror)
        sim = make_simulator(settings.sim, [character], settings.num_envs, physics, device)
        groups = None if settings.groups is None else Groups(motions, settings.groups)
        context = {
            "sim": sim,
            "motions": motions,
            "latent_dim": settings.latent_dim or 0,
            "jids": jids,
            "groups": groups,
        }
        self.env = call(SkillEnv, settings.env, "env", **context)
        self._build_policy(device)
        self._build_rewards(device)

    def _build_policy(self, device: torch.device) -> None:
        character, motions = self.env.world.character, self.env.motions
        sizes = {
            "observation_dim": self.env.world.features.dim,
            "latent_dim": self.env.latent_dim,
            "groups": self.env.regions.names if self.env.regions else (),
        }
        policy = call(Policy, self.settings.policy, "policy", action_dim=character.num_dofs, **sizes).to(device)
        value = call(Value, self.settings.value, "value", **sizes).to(device)
        policy.regions = value.regions = self.env.regions
        in_range(1e-6, **{"policy.std": policy.std})
        # The data's statistics, fixed from here on, so that they cannot move between a rollout and its update.
        observations = self.env.reference(_STATISTICS_FRAMES)[:, -1]
        policy.normalizer.update(observations)
        value.normalizer.update(observations)
        policy.centre.copy_(character.angles(motions.pose[motions.sample_starts(_STATISTICS_FRAMES)]).mean(0))
        losses = self._build_losses(policy)
        self.ppo = call(PPO, self.settings.ppo, "ppo", policy=policy, value=value, condition="latent", losses=losses)
        self.ppo.to(device)
        self.optimisers = dict(self.ppo.optimisers)

    def _build_losses(self, policy: Policy) -> dict[str, PolicyLoss]:
        diversity = call(
            DiversityLoss, self.settings.diversity, "diversity", units=action_units(self.env.world.character)
        )
        guide = call(GuideLoss, self.settings.guide, "guide", examples=self.env.examples)
        in_range(0, **{"diversity.weight": diversity.weight, "guide.weight": guide.weight, "guide.least": guide.least})
        if guide.weight:
            guide.warm(policy)
        return {name: loss for name, loss in (("diversity", diversity), ("guide", guide)) if loss.weight}

    def _build_rewards(self, device: torch.device) -> None:
        context = {
            "feature_dim": self.env.world.features.dim,
            "history": self.settings.history,
            "latent_dim": self.env.latent_dim,
            "reference": self.env.reference,
            "references": self.env.references,
            "num_groups": len(self.env.regions.names) if self.env.regions else 0,
        }
        terms, weights, self.schedules = {}, {}, {}
        for name, weight in self.settings.weights.items():
            if name not in self.settings.rewards:
                raise InputError(f"weights.{name}: no such reward. There are: {', '.join(self.settings.rewards)}.")
            if checked(weight, float, f"weights.{name}") == 0:
                continue
            where = f"rewards.{name}"
            options = dict(checked(self.settings.rewards[name], dict[str, Any], where))
            schedule = call(_Schedule, options.pop("train", {}), f"{where}.train")
            in_range(0, **{f"{where}.train.lr": schedule.lr, f"{where}.train.weight_decay": schedule.weight_decay})
            term = build(options, where, ("observe", "loss", "forward"), out_key=("rewards", name), **context).to(
                device
            )
            terms[name], weights[name] = term, weight
            if list(term.parameters()):
                self.schedules[name] = schedule
                self.optimisers[where] = adam(term, schedule.lr, schedule.weight_decay)
        if not terms:
            raise InputError("weights: at least one reward needs a weight other than 0.")
        self.rewards = RewardSum(terms, weights)
        self._emphasise_travel()

    def _emphasise_travel(self) -> None:
        """Standardised like the rest, speed and turning are three features in a hundred, and all but ignored."""
        features, speed, turn = self.env.world.features, self.settings.speed_unit, self.settings.turn_unit
        in_range(0, speed_unit=speed, turn_unit=turn)
        for module in self.rewards.modules():
            if isinstance(module, Normalizer) and len(module.max_std) == features.dim:
                features.root_velocity(module.max_std)[:2] = torch.inf if speed is None else speed
                features.turning(module.max_std)[:] = torch.inf if turn is None else turn

    def restore(self, snapshot: dict[str, Any], episodes: bool) -> None:
        super().restore(snapshot, episodes)
        # These follow the settings and the motions' weights, which may have changed.
        self._emphasise_travel()
        if self.env.regions and self.env.groups:
            self.env.regions.fit(self.env.groups.shares)

    def skills(self) -> SkillModel:
        """Return the model as it stands. It shares its networks with this recipe."""
        encoder = discriminator = jids = None
        for term in (self.rewards[name] for name in self.rewards.weights):
            if isinstance(getattr(term, "encoder", None), SkillEncoder):
                encoder, jids = term.encoder, self.env.jids if "filtered_history" in term.in_keys[0] else None
            if isinstance(getattr(term, "discriminator", None), Discriminator):
                discriminator = term.discriminator
        sim = self.env.world.sim
        return SkillModel(sim.actors[0], self.ppo.policy, sim.physics, sim.name, encoder, jids, discriminator)

    def export(self, folder: Path) -> None:
        self.skills().save(folder / "skills")

    def report(self, folder: Path, log: dict[str, list[float]]) -> str:
        from dsd_recipes.reports import report_skills

        return report_skills(folder, log, self.settings.sim, self.env.device, min(256, self.settings.num_envs))


def built(*keys: str, device: str = "cpu") -> Pretrain:
    """Return the recipe of `dsd-recipe pretrain keys...`, ready to `iterate` with no trainer and no run folder."""
    values = compose("pretrain", *keys).values
    recipe = Pretrain(**{field.name: values[field.name] for field in fields(Settings)})
    recipe.build(torch.device(device))
    return recipe


def run(config: Config) -> None:
    fit("pretrain", Pretrain, config)
