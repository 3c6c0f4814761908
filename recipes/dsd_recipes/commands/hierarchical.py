"""`dsd-recipe hierarchical`: train a high-level policy over frozen skills."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from dsd import InputError, SkillModel
from dsd.control import Controller
from dsd.envs import TaskEnv
from dsd.envs.task import HOLD_STEPS
from dsd.learners.commands import start_at_commands
from dsd.learners.optimiser import average_over_ranks
from dsd.learners.ppo import PPO
from dsd.memory import require_room
from dsd.models import Policy, Value
from dsd.search.pool import fingerprint
from dsd.settings import call, checked, in_range
from dsd.skills.controller import FOLDER
from dsd.skills.survey import starting_traits, survey
from dsd.tasks.hierarchical import Velocity
from dsd_recipes.arguments import Config
from dsd_recipes.runtime import make_simulator
from dsd_recipes.tasks import hierarchical_task
from dsd_recipes.terrains import chosen_terrain
from dsd_recipes.training.fit import fit
from dsd_recipes.training.recipe import Recipe


@dataclass
class Settings:
    """The keys of `hierarchical` that are not about the run. docs/tasks.md and conf/hierarchical.yaml say more."""

    skills: str
    task: Mapping[str, Any]
    sim: Mapping[str, Any]
    num_envs: int
    horizon: int
    env: Mapping[str, Any]
    policy: Mapping[str, Any]
    value: Mapping[str, Any]
    ppo: Mapping[str, Any]
    menu: bool = False  # a run from before there was one goes on without
    terrain: Mapping[str, Any] | None = None


class Hierarchical(Recipe):
    """Learns which latent to follow, six times a second. With `resumed`, the skills are those in that run folder.

    Skills that have no latent are fine-tuned instead, with PPO's settings converted to 30 decisions a second.

    Use `from_keys`, which gives `seed`, `threads` and the other `settings` as the command does.

    Examples:
        >>> recipe = Hierarchical.from_keys("task=steering")  # then lightning.Trainer(max_steps=100).fit(recipe)
    """

    COMMAND = "hierarchical"

    def __init__(self, resumed: str | None = None, seed: int = 0, threads: int | None = None, **settings: Any) -> None:
        super().__init__(seed, threads, settings)
        self.settings, self.resumed = call(Settings, settings), resumed
        self.terrain = chosen_terrain(self.settings.terrain)
        self.headlines = {"task_reward": "task reward {:.3f}", "upright": "{:.0%} upright"}

    def iterate(self) -> dict[str, Tensor]:
        condition, statistics = self.controller.condition, self.controller.goal_normalizer
        actions = []

        def explore(observation: Tensor, goal: Tensor) -> Tensor:
            actions.append(self.ppo.explore(observation, condition(goal)))
            return self.controller.menu(actions[-1]) if self.controller.menu else actions[-1]

        batch = self.env.collect(explore, self.horizon).set("action", torch.stack(actions, 1))
        batch["condition"], after = condition(batch["goal"]), batch["next"]
        figures = self.ppo.update(batch, condition(after["goal"]), cut=after["done"])
        # Only now, so that the statistics cannot move between a rollout and its update.
        statistics.update(batch["goal"])
        average_over_ranks([statistics.mean, statistics.variance])
        return {
            "task_reward": after["task_reward"].mean(),
            "reward": after["reward"].mean(),
            "upright": (1 - after["terminated"].float().mean()) ** (10 * self.env.arena.world.hz / self.env.hold),
            "action_length": batch["action"].norm(dim=-1).mean(),
            "physics_failures": after["failed"].sum(),
        } | {f"ppo/{key}": value for key, value in figures.items()}

    def build(self, device: torch.device) -> None:
        settings = self.settings
        skills = SkillModel.load(self.resumed or settings.skills, device)
        task = hierarchical_task(settings.task, skills.character)
        frames = settings.num_envs * (settings.horizon + 2) * HOLD_STEPS
        require_room(
            4 * 4 * frames * skills.observation_dim, device, num_envs=settings.num_envs, horizon=settings.horizon
        )
        sim = make_simulator(
            settings.sim, [skills.character, *task.actors], settings.num_envs, skills.physics, device, self.terrain
        )
        skills.check_simulator(sim)
        self.env = call(TaskEnv, settings.env, "env", sim=sim, skills=skills, task=task, stagger=True)

        goal_dim, finer = self.env.observation_spec["goal"].shape[-1], HOLD_STEPS // self.env.hold
        sizes = {"observation_dim": skills.observation_dim, "latent_dim": goal_dim}
        if skills.latent_dim:
            menu = None
            if settings.menu and skills.repertoire() is not None:
                menu = Controller.load(self.resumed).menu if self.resumed else survey(skills)
            actions = menu.traits.shape[1] if menu else skills.latent_dim
            self.controller = Controller(call(Policy, settings.policy, "policy", action_dim=actions, **sizes))
            self.controller.menu = menu
            # Skills with a clock take time to show what they earn.
            if menu and skills.state_dim and not (self.resumed or isinstance(task, Velocity)):
                self.controller.policy.centre.copy_(starting_traits(skills, menu, task))
        else:
            self.controller = Controller.fine_tuning(skills.policy, goal_dim)
        policy, value = self.controller.to(device).policy, call(Value, settings.value, "value", **sizes).to(device)
        in_range(1e-6, **{"policy.std": policy.std})
        for network in policy, value:
            network.normalizer.load_state_dict(skills.policy.normalizer.state_dict())
        if skills.onboard:  # which standardises the root's height and velocity to nothing
            policy.normalizer.variance[skills.policy.tracker.physical.root] = torch.inf
        if self.controller.menu and isinstance(task, Velocity) and not self.resumed:
            start_at_commands(self.controller, task)
        self.ppo = ppo = call(PPO, settings.ppo, "ppo", policy=policy, value=value, condition="condition")
        if self.controller.direct:
            ppo.gamma, ppo.gae_lambda = ppo.gamma ** (1 / finer), ppo.gae_lambda ** (1 / finer)
            ppo.minibatch, ppo.action_range = finer * ppo.minibatch, torch.pi
        self.optimisers, self.horizon = dict(ppo.optimisers), finer * settings.horizon
        self.samples_per_iteration = settings.num_envs * self.horizon

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {"skills": fingerprint(self.env.skills)}

    def restore(self, snapshot: dict[str, Any], episodes: bool) -> None:
        if snapshot.get("skills") not in (None, fingerprint(self.env.skills)):
            raise InputError(
                f"skills={self.resumed or self.settings.skills}: the checkpoint was trained on other skills."
            )
        super().restore(snapshot, episodes)

    def skills(self) -> SkillModel:
        """Return the frozen skills that `controller` drives."""
        self.require_built()
        return self.env.skills

    def export(self, folder: Path) -> None:
        self.env.skills.save(folder / "skills")
        self.controller.save(folder / FOLDER)

    def report(self, folder: Path, log: dict[str, list[float]]) -> str:
        from dsd_recipes.task_reports import report_task

        episodes = min(64, self.settings.num_envs)
        return report_task(folder, log, self.env.arena.task, self.settings.sim, self.env.device, episodes, self.terrain)


def run(config: Config) -> None:
    resumed = checked(config.values["resume"], str | None, "resume")
    given = checked(config.values["skills"], str, "skills") if "skills" in config.typed else None
    if resumed and given and fingerprint(SkillModel.load(given)) != fingerprint(SkillModel.load(resumed)):
        raise InputError(f"skills={given}: {resumed} was trained on other skills. Resume it without skills=.")
    fit("hierarchical", lambda **settings: Hierarchical(resumed, **settings), config)
