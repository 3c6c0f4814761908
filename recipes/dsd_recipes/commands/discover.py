"""`dsd-recipe discover`: add skills that the data does not have."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from dsd import InputError, SkillModel
from dsd.discovery.judging import Judge
from dsd.discovery.search import Discovery
from dsd.envs.tracking import TrackingEnv
from dsd.features import JIDS
from dsd.learners import TrackedLearner
from dsd.references.layout import ReferenceLayout
from dsd.settings import call, checked, in_range
from dsd.sim import Simulator
from dsd.skills.tracker import FOLDER as TRACKER
from dsd_recipes.arguments import Config
from dsd_recipes.runtime import make_simulator
from dsd_recipes.tasks import zero_shot_task
from dsd_recipes.tracked import tracked_model
from dsd_recipes.trackers import TrackingSettings
from dsd_recipes.training.fit import fit
from dsd_recipes.training.models import skill_model
from dsd_recipes.training.recipe import Recipe


@dataclass(kw_only=True)
class Settings(TrackingSettings):
    """The keys of `discover` that are not about the run. conf/discover.yaml describes them."""

    character: str | None = None
    skills: str
    parents: Sequence[str] | str | None = None
    sim: Mapping[str, Any]
    num_envs: int
    env: Mapping[str, Any]
    task: Mapping[str, Any] | None = None
    goal: Sequence[float] | float | None
    goals: int
    weights: Mapping[str, float]
    propose: Mapping[str, Any]
    sampler: Mapping[str, Any]
    rounds: Mapping[str, Any]
    judge: Mapping[str, Any]
    jids: Mapping[str, Any] | None
    novelty: Mapping[str, Any] | None
    prior: Mapping[str, Any] | None


class Discover(Recipe):
    """Proposes skills, plays them in physics, and keeps those that are new, natural and repeatable.

    One iteration is one round. With `resumed`, the model in that run folder gives the shapes of the checkpoint.

    Use `from_keys`, which gives `seed`, `threads` and the other `settings` as the command does.

    Examples:
        >>> recipe = Discover.from_keys("skills=acrobat", "task=jump")  # for a Trainer to fit
    """

    COMMAND = "discover"

    def __init__(self, resumed: str | None = None, seed: int = 0, threads: int | None = None, **settings: Any) -> None:
        super().__init__(seed, threads, settings)
        self.settings, self.resumed = call(Settings, settings), resumed
        self.headlines = {"skills": "{:.0f} new skills", "fitness": "fitness {:.2f}"}

    def iterate(self) -> Mapping[str, Tensor | float]:
        with torch.autocast(self.device.type, enabled=False):
            figures = self.discovery.iterate()
        self.samples_per_iteration = self.discovery.samples
        return figures

    def setup(self, stage: str) -> None:
        if self.trainer.world_size > 1:
            raise InputError("trainer.devices: discover runs in one process. Give it more cores with threads=.")
        super().setup(stage)

    def build(self, device: torch.device) -> None:
        settings = self.settings
        earlier = tracked_model(self.resumed or checked(settings.skills, str, "skills"), "skills")
        tracker, reference = earlier.policy.tracker, earlier.policy.reference
        self.layout = ReferenceLayout(
            None, earlier.latent_dim, tracker.physical, reference.settings, reference.repertoire, earlier.named_latents
        )

        def simulator(count: int) -> Simulator:
            return make_simulator(settings.sim, [tracker.character], count, tracker.physics, device)

        shared = {"sim": simulator(settings.num_envs), "randomise": settings.ranges(tracker)}
        self.env = call(TrackingEnv, settings.env, "env", **shared, reference=self.layout.reference.to(device))
        parts = {key: checked(getattr(settings, key), dict[str, Any], key) for key in ("cost", "training", "model")}
        learner = TrackedLearner(self.env, tracker, simulator, parts["training"].get("horizon"), **parts)
        jids = None if settings.jids is None else call(JIDS, settings.jids, "jids")
        rewards = {"novelty": settings.novelty, "prior": settings.prior, "jids": jids}
        judge = call(Judge, settings.judge, "judge", features=tracker.physical.features, **rewards)
        task, goals = None, None
        if settings.task:
            in_range(1, 1024, goals=settings.goals)
            task, generator = zero_shot_task(settings.task, tracker.character), torch.Generator().manual_seed(self.seed)
            drawn = (task.draw(generator) for _ in range(settings.goals if task.goal_names else 1))
            goals = torch.stack(list(drawn) if settings.goal is None else [task.read_goal(settings.goal)])
        elif settings.goal is not None:
            raise InputError("goal: is a task's. Give task= too.")
        parents = [settings.parents] if isinstance(settings.parents, str) else settings.parents
        self.discovery = Discovery(
            learner, judge, settings.propose, settings.sampler, settings.rounds, settings.weights, task, goals, parents
        )
        self.optimisers, self.samples_per_iteration = self.discovery.optimisers, 0

    def snapshot(self) -> dict[str, Any]:
        memory = self.discovery.learner.snapshot()
        return super().snapshot() | {"env": None, "memory": memory}  # no episode outlasts a round

    def restore(self, snapshot: dict[str, Any], episodes: bool) -> None:
        super().restore(snapshot, episodes=False)
        if episodes:
            self._restore_random(snapshot)
            if "memory" in snapshot:
                self.discovery.learner.restore(snapshot["memory"])

    def finish(self) -> bool:
        return self.discovery.finish()

    def skills(self) -> SkillModel:
        """Return the model as it stands. It may share its networks with this recipe."""
        self.require_built()
        self.finish()
        return self._model()

    def _model(self) -> SkillModel:
        return skill_model(self.env.world.sim, self.discovery.learner, self.layout).to(self.device)

    def export(self, folder: Path) -> None:
        self._model().save(folder / "skills")
        self.discovery.learner.tracker.save(folder / TRACKER)

    def report(self, folder: Path, log: dict[str, list[float]]) -> str:
        from dsd_recipes.discovery_reports import report_discovery

        return report_discovery(folder, log, self.settings.sim, self.env.device, self.discovery.earlier)


def run(config: Config) -> None:
    resumed = checked(config.values["resume"], str | None, "resume")
    fit("discover", lambda **settings: Discover(resumed, **settings), config)
