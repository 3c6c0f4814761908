"""What a task gives for no effort: standing still, and random latents. A result means little without them."""

from collections.abc import Callable
from contextlib import closing, nullcontext

import torch
from torch import Tensor

from dsd.search.pool import Pool
from dsd.sim import Simulator
from dsd.skills.model import SkillModel
from dsd.skills.performance import perform
from dsd.tasks import HierarchicalTask, ZeroShotTask


class StandingStill(SkillModel):
    """Holds the standing pose with the servos alone, whatever the latent."""

    def __init__(self, skills: SkillModel) -> None:
        super().__init__(skills.character, skills.policy, skills.physics, skills.backend)

    @property
    def state_dim(self) -> int:
        return 0

    def act(self, observation: Tensor, latent: Tensor) -> Tensor:
        return self.character.angles(self.character.standing_pose).expand(*observation.shape[:-1], -1)


def hierarchical_baselines(
    skills: SkillModel,
    task: HierarchicalTask,
    episodes: int,
    seconds: float = 10.0,
    seed: int = 0,
    simulator: Callable[[int], Simulator] | None = None,
) -> dict[str, dict[str, float]]:
    """Return the figures of `perform` for `standing`, and for a `random` latent that is held for each episode."""
    latents, figures = skills.sample_latents(episodes, torch.Generator().manual_seed(seed)), {}
    for name, model in ("standing", StandingStill(skills)), ("random", skills):
        with closing(simulator(episodes)) if simulator else nullcontext() as sim:
            figures[name] = perform(model, lambda *_: latents, task, episodes, seconds, sim=sim, seed=seed).figures
    return figures


def zero_shot_baselines(skills: SkillModel, pool: Pool, task: ZeroShotTask, goals: Tensor) -> dict[str, float]:
    """Return the mean fitness over `goals` `[E, G]` of `standing`, and of a `random` one of the pool's latents."""
    still = Pool.of(StandingStill(skills), pool.latents[:1], pool.seconds)
    return {
        name: float(torch.stack([each.score(task, goal).mean() for goal in goals]).mean())
        for name, each in (("standing", still), ("random", pool))
    }
