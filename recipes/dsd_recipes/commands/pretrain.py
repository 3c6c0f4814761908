"""`dsd-recipe pretrain`: learn skills from motion data."""

import inspect
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from dsd import SkillModel
from dsd.characters import Character
from dsd.envs import SkillEnv
from dsd.envs.tracking import TrackingEnv
from dsd.features import JIDS, Features
from dsd.learners import Learner, RewardTrainer
from dsd.learners.reward_trainer import weights_in_use
from dsd.memory import require_room
from dsd.motion import MotionLibrary, load_clips
from dsd.settings import build, call, checked
from dsd.sim import Simulator
from dsd.skills.tracker import FOLDER as TRACKER
from dsd_recipes import tracked
from dsd_recipes.arguments import Config
from dsd_recipes.runtime import make_simulator, mirrors
from dsd_recipes.stand_in import with_motions_at_hand
from dsd_recipes.terrains import chosen_terrain
from dsd_recipes.trackers import TrackingSettings
from dsd_recipes.training.fit import fit
from dsd_recipes.training.migration import pretrain_snapshot, with_parts
from dsd_recipes.training.models import skill_model
from dsd_recipes.training.recipe import Recipe

_FOR_PARTS = {"horizon", "policy", "value", "ppo", "diversity", "guide"}  # keys that only a learner or a layout reads


@dataclass(kw_only=True)
class Settings(TrackingSettings):
    """The keys of `pretrain` that are not about the run. docs/configuration.md describes them.

    The learner and the layout are each given those of them that their constructors name.
    """

    learner: Mapping[str, Any]
    layout: Mapping[str, Any]
    motions: str | None
    mirror: bool | None
    groups: int | None
    sim: Mapping[str, Any]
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
    init: str | None = None
    terrain: Mapping[str, Any] | None = None


class Pretrain(Recipe):
    """Puts a character, its motion data and a layout of latents in an environment, and lets a learner train in it.

    With `resumed`, a tracker has the shape of the one in that run folder.

    Use `from_keys`, which gives `seed`, `threads` and the other `settings` as the command does.

    Examples:
        >>> recipe = Pretrain.from_keys("method=ase")  # then lightning.Trainer(max_steps=100).fit(recipe)
    """

    COMMAND = "pretrain"
    learner: Learner

    def __init__(self, seed: int = 0, threads: int | None = None, **settings: Any) -> None:
        super().__init__(seed, threads, settings)
        self.settings = call(Settings, with_parts(settings))
        self.terrain = chosen_terrain(self.settings.terrain)
        self.resumed: str | None = None

    @classmethod
    def settled(cls, config: Config) -> Config:
        return tracked.settled(config)

    def iterate(self) -> Mapping[str, Tensor | float]:
        figures = self.learner.iterate()
        self.samples_per_iteration = self.learner.samples_per_iteration
        return figures

    def build(self, device: torch.device) -> None:
        settings, weights = self.settings, weights_in_use(self.settings.rewards, self.settings.weights)
        jids = None if settings.jids is None else call(JIDS, settings.jids, "jids")
        shared: dict[str, Any] = {"latent_dim": settings.latent_dim or 0, "jids": jids}
        if settings.training:  # the learner trains a tracker, which brings its character
            shared |= tracked.starting_point(settings, settings.init, self.resumed)
            character, physics = shared["tracker"].character, shared["tracker"].physics
        else:
            character, physics = settings.timed_character()
        shared["randomise"] = settings.ranges(shared.get("tracker"))
        sizes = {key: getattr(settings, key) for key in ("num_envs", "horizon", "history")}
        # For each step, a plain and a filtered window, and about a dozen single frames.
        frames = settings.num_envs * (settings.horizon + 2) * (2 * settings.history + 12)
        require_room(4 * frames * Features(character).dim, device, **sizes)
        shared["motions"] = self._motions(character)
        self.layout = shared["layout"] = build(
            settings.layout, "layout", ("draw", "starts", "record"), **vars(settings) | shared
        )

        def simulator(count: int) -> Simulator:  # skills are tried on the flat
            return make_simulator(settings.sim, [character], count, physics, device)

        def make_rewards(**sizes: int) -> RewardTrainer | None:
            units = settings.speed_unit, settings.turn_unit
            return RewardTrainer(self.env, settings.rewards, weights, *units, **sizes) if weights else None

        shared["sim"] = make_simulator(settings.sim, [character], settings.num_envs, physics, device, self.terrain)
        if reference := getattr(self.layout, "reference", None) if settings.training else None:
            given = {key: value for key, value in settings.env.items() if value is not None}
            self.env = call(TrackingEnv, given, "env", **shared, reference=reference.to(device))
        else:
            self.env = call(SkillEnv, settings.env, "env", **shared)
        shared |= {"env": self.env, "make_rewards": make_rewards, "simulator": simulator}
        self.learner = learner = build(
            settings.learner, "learner", ("iterate", "saved_policy"), **vars(settings) | shared
        )
        self.optimisers = learner.optimisers | ({} if learner.rewards is None else learner.rewards.optimisers)
        self.samples_per_iteration, self.headlines = learner.samples_per_iteration, learner.HEADLINES
        self._warn_of_unused(bool(weights))

    def _motions(self, character: Character) -> MotionLibrary | None:
        settings = self.settings
        if settings.motions is None and settings.init:
            return None
        motions = checked(settings.motions, str, "motions")
        mirror = mirrors(settings.mirror, motions, settings.character or character.name)
        return MotionLibrary(load_clips(motions, character), settings.history, mirror)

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

    def finish(self) -> bool:
        return getattr(self.learner, "finish", bool)()  # a learner need not derive from `Learner`

    def skills(self) -> SkillModel:
        """Return the model as it stands. It may share its networks with this recipe."""
        self.require_built()
        self.finish()
        return self._model()

    def _model(self) -> SkillModel:
        return skill_model(self.env.world.sim, self.learner, self.layout).to(self.device)

    def export(self, folder: Path) -> None:
        self._model().save(folder / "skills")
        if self.settings.training:
            self.learner.get_submodule("tracker").save(folder / TRACKER)  # type: ignore[operator]

    def report(self, folder: Path, log: dict[str, list[float]]) -> str:
        from dsd_recipes.reports import report_skills
        from dsd_recipes.tracked_reports import report_tracked

        if self.settings.training:
            return report_tracked(folder, log, self.settings.sim, self.env.device, self.layout.set_aside())
        episodes = min(256, self.settings.num_envs)
        clips, set_aside = self.env.motions.clips, self.layout.set_aside()
        return report_skills(folder, log, self.settings.sim, self.env.device, episodes, clips, set_aside)


def built(*keys: str, device: str = "cpu") -> Pretrain:
    """Return the recipe of `dsd-recipe pretrain keys...`, ready to `iterate` with no trainer and no run folder."""
    recipe = Pretrain.from_keys(*keys)
    recipe.build(torch.device(device))
    return recipe


def run(config: Config) -> None:
    def recipe(**settings: Any) -> Pretrain:
        made = Pretrain(**settings)
        made.resumed = checked(config.values.get("resume"), str | None, "resume")
        return made

    fit("pretrain", recipe, with_motions_at_hand(Pretrain.settled(config)))
