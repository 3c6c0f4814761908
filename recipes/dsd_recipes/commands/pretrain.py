"""`dsd-recipe pretrain`: learn skills from motion data."""

import copy
import inspect
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from dsd import SkillModel
from dsd.characters import load_character
from dsd.envs import SkillEnv
from dsd.envs.randomising import Ranges
from dsd.features import JIDS, Features
from dsd.learners import Learner, RewardTrainer
from dsd.learners.reward_trainer import weights_in_use
from dsd.memory import require_room
from dsd.motion import MotionLibrary, load_clips
from dsd.settings import build, call, checked
from dsd.sim.rates import timed
from dsd_recipes.arguments import Config
from dsd_recipes.runtime import make_simulator, mirrors
from dsd_recipes.stand_in import with_motions_at_hand
from dsd_recipes.training.fit import fit
from dsd_recipes.training.migration import pretrain_snapshot, with_parts
from dsd_recipes.training.recipe import Recipe

_FOR_PARTS = {"horizon", "policy", "value", "ppo", "diversity", "guide"}  # keys that only a learner or a layout reads


@dataclass
class Settings:
    """The keys of `pretrain` that are not about the run. docs/configuration.md describes them.

    The learner and the layout are each given those of them that their constructors name.
    """

    learner: Mapping[str, Any]
    layout: Mapping[str, Any]
    character: str
    key_bodies: Sequence[str] | None
    foot_bodies: Sequence[str] | None
    motions: str
    mirror: bool | None
    groups: int | None
    sim: Mapping[str, Any]
    sim_hz: int | None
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
    control_hz: int | None = None
    robot: bool | None = False
    randomise: bool | Mapping[str, float] = False

    def ranges(self) -> Ranges | None:
        if isinstance(self.randomise, Mapping):
            return call(Ranges, self.randomise, "randomise")
        return Ranges() if checked(self.randomise, bool, "randomise") else None


class Pretrain(Recipe):
    """Puts a character, its motion data and a layout of latents in an environment, and lets a learner train in it."""

    COMMAND = "pretrain"
    learner: Learner

    def __init__(self, seed: int = 0, threads: int | None = None, **settings: Any) -> None:
        super().__init__(seed, threads, settings)
        self.settings = call(Settings, with_parts(settings))

    def iterate(self) -> Mapping[str, Tensor | float]:
        figures = self.learner.iterate()
        self.samples_per_iteration = self.learner.samples_per_iteration
        return figures

    def build(self, device: torch.device) -> None:
        settings = self.settings
        jids = None if settings.jids is None else call(JIDS, settings.jids, "jids")
        weights = weights_in_use(settings.rewards, settings.weights)
        character = load_character(settings.character, settings.key_bodies, settings.foot_bodies, robot=settings.robot)
        character, physics = timed(character, settings.control_hz, settings.sim_hz, settings.self_collision)
        sizes = {key: getattr(settings, key) for key in ("num_envs", "horizon", "history")}
        # For each step, a plain and a filtered window, and about a dozen single frames.
        frames = settings.num_envs * (settings.horizon + 2) * (2 * settings.history + 12)
        require_room(4 * frames * Features(character).dim, device, **sizes)
        mirror = mirrors(settings.mirror, settings.motions, settings.character)
        motions = MotionLibrary(load_clips(settings.motions, character), settings.history, mirror)
        shared = {"motions": motions, "latent_dim": settings.latent_dim or 0, "jids": jids}
        layout = build(settings.layout, "layout", ("draw", "starts", "record"), **vars(settings) | shared)
        shared |= {
            "layout": layout,
            "randomise": settings.ranges(),
            "sim": make_simulator(settings.sim, [character], settings.num_envs, physics, device),
        }
        self.layout, self.env = layout, call(SkillEnv, settings.env, "env", **shared)

        def make_rewards(**sizes: int) -> RewardTrainer | None:
            units = settings.speed_unit, settings.turn_unit
            return RewardTrainer(self.env, settings.rewards, weights, *units, **sizes) if weights else None

        shared |= {"env": self.env, "make_rewards": make_rewards}
        self.learner = learner = build(
            settings.learner, "learner", ("iterate", "saved_policy"), **vars(settings) | shared
        )
        self.optimisers = learner.optimisers | ({} if learner.rewards is None else learner.rewards.optimisers)
        self.samples_per_iteration, self.headlines = learner.samples_per_iteration, learner.HEADLINES
        self._warn_of_unused(bool(weights))

    def _warn_of_unused(self, weighted: bool) -> None:
        named = {name for part in (self.learner, self.layout) for name in inspect.signature(type(part)).parameters}
        unused = [key for key in self.typed if key.partition(".")[0] in _FOR_PARTS - named]
        unused += ["weights"] * (weighted and self.learner.rewards is None)
        unused += ["groups"] * (self.settings.groups is not None and "groups" not in named)
        if unused:
            warnings.warn(f"{', '.join(unused)}: not used by {type(self.learner).__name__}.", stacklevel=2)

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {"learner": self.learner.snapshot()}

    def restore(self, snapshot: dict[str, Any], episodes: bool) -> None:
        super().restore(snapshot := pretrain_snapshot(snapshot), episodes)
        self.layout.refit()
        if episodes:
            self.learner.restore(snapshot["learner"])

    def skills(self) -> SkillModel:
        """Return the model as it stands. It may share its networks with this recipe."""
        self.require_built()
        sim = self.env.world.sim
        character = copy.deepcopy(sim.actors[0])  # after a fit, Lightning moves the networks, but not the simulator
        skills = SkillModel(character, self.learner.saved_policy(), sim.physics, sim.name, **self.learner.kept())
        skills.named_latents = {name: latent.detach().cpu() for name, latent in self.layout.named_latents().items()}
        return skills.to(self.device)

    def export(self, folder: Path) -> None:
        self.skills().save(folder / "skills")

    def report(self, folder: Path, log: dict[str, list[float]]) -> str:
        from dsd_recipes.reports import report_skills

        episodes = min(256, self.settings.num_envs)
        clips, set_aside = self.env.motions.clips, self.layout.set_aside()
        return report_skills(folder, log, self.settings.sim, self.env.device, episodes, clips, set_aside)


def built(*keys: str, device: str = "cpu") -> Pretrain:
    """Return the recipe of `dsd-recipe pretrain keys...`, ready to `iterate` with no trainer and no run folder."""
    recipe = Pretrain.from_keys(*keys)
    recipe.build(torch.device(device))
    return recipe


def run(config: Config) -> None:
    fit("pretrain", Pretrain, with_motions_at_hand(config))
