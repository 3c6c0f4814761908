"""Zero-shot control: each task's fitness, reaching places, and prompts."""

import math
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from dsd import SkillModel
from dsd.control import CEM, Pool, Solution, zero_shot
from dsd.metrics.baselines import zero_shot_baselines
from dsd.motion import load_clips
from dsd.tasks import ZeroShotTask
from dsd.tasks.zero_shot import Imitate, Location

_START_SHARE = 0.25  # of the budget, which CEM spends on its own pool
_PASSING, _ARRIVING = 0.4, 0.5  # metres
_FAR_SECONDS = 20.0


def measure_task(skills: SkillModel, pool: Pool, task: ZeroShotTask, goals: int, budget: int, seed: int) -> dict:
    """Return the mean fitness of fresh replays: from all of `pool`, by replanning, and by two searches of `budget`."""
    generator = torch.Generator().manual_seed(seed)
    drawn = torch.stack([task.draw(generator) for _ in range(goals)])
    search = CEM(population=max(1, int(budget * (1 - _START_SHARE) / CEM.rounds)))
    fitness: dict[str, list[float]] = {"pool": [], "cem": []}
    for name, kind in ("whole_pool", "pool"), ("replan", "replan"):  # the seed gives these the same goals
        solution = zero_shot(skills, pool, task, search=kind, episodes=goals, seconds=pool.seconds, seed=seed)
        fitness[name] = solution.fitness.tolist()
    for index, goal in enumerate(drawn):
        rows = torch.randperm(len(pool), generator=generator)[:budget]
        start = pool.part(rows[search.rounds * search.population :])
        solutions = {
            "pool": zero_shot(skills, pool.part(rows), task, goal),
            "cem": zero_shot(skills, start, task, goal, search=search, seed=seed + index),
        }
        for name, solution in solutions.items():
            fitness[name].append(float(solution.fitness))
    gains = [cem - chosen for cem, chosen in zip(fitness["cem"], fitness["pool"], strict=True)]
    means = {name: sum(values) / goals for name, values in fitness.items()}
    counts = {"goals_won": sum(gain > 0 for gain in gains), "goals_lost": sum(gain < 0 for gain in gains)}
    return zero_shot_baselines(skills, pool, task, drawn) | means | counts


def measure_pool_fitness(pool: Pool, tasks: Mapping[str, ZeroShotTask], goals: int, seed: int) -> dict[str, Any]:
    """Return the paper's figure, the highest fitness in a pool as a mean over goals, for random parts of each size."""
    sizes, figures = [*(4**power for power in range(1, 10) if 4**power < len(pool)), len(pool)], {}
    for name, task in tasks.items():
        generator = torch.Generator().manual_seed(seed)
        scores = [pool.score(task, task.draw(generator)) for _ in range(goals)]
        best = torch.stack([each[torch.randperm(len(pool), generator=generator)] for each in scores]).cummax(1).values
        figures[name] = {"sizes": sizes, "fitness": [float(best[:, size - 1].mean()) for size in sizes]}
    return figures


def _distances(solution: Solution) -> Tensor:
    replay = solution.trajectories
    return Location().distance(replay.states, replay.extras["goal"]).masked_fill(~replay.alive, math.inf)


def _random_share(pool: Pool, goals: Tensor, radius: float) -> float:
    """Return the share of the pool's trajectories that come within `radius` of a goal."""
    near = [(((pool.pose[..., :2] - goal).norm(dim=-1) <= radius) & pool.alive).any(-1) for goal in goals]
    return float(torch.stack(near).float().mean())


def measure_near_goals(skills: SkillModel, pool: Pool) -> dict[str, Any]:
    """Choose one latent for each goal 2, 2.5 and 3 m away, at bearings up to 45° to either side."""
    bearings = [math.radians(degrees) for degrees in (-45, -22.5, 0, 22.5, 45)]
    goals = torch.tensor([[far * math.cos(way), far * math.sin(way)] for far in (2, 2.5, 3) for way in bearings])
    nearest = torch.stack([_distances(zero_shot(skills, pool, Location(), goal)).min() for goal in goals])
    return {
        "goals": len(goals),
        "passed_share": float((nearest <= _PASSING).float().mean()),
        "random_share": _random_share(pool, goals, _PASSING),
        "median_m": float(nearest.median()),
        "worst_m": float(nearest.max()),
    }


def measure_far_goals(skills: SkillModel, pool: Pool, goals: int, seed: int) -> dict[str, Any]:
    """Go to goals 3 to 8 m away in any direction within 20 s, by replanning and with one latent."""
    task, figures = Location(goal_distance=(3, 8)), {}
    for search in "replan", "pool":
        solution = zero_shot(skills, pool, task, search=search, episodes=goals, seconds=_FAR_SECONDS, seed=seed)
        near = _distances(solution) <= _ARRIVING
        figures[search] = {
            "arrived_share": float(near.any(-1).float().mean()),
            "median_seconds": float((near[near.any(-1)].float().argmax(-1) / skills.character.control_hz).median()),
            "upright": float(solution.trajectories.alive[:, -1].float().mean()),
        }
    return figures | {"random_share": _random_share(pool, solution.goal, _ARRIVING)}


def measure_prompts(skills: SkillModel, pool: Pool, motions: str) -> dict[str, Any]:
    """Imitate each clip, by choosing from the pool and from the encoder's latents."""
    figures = {}
    for clip in load_clips(motions, skills.character):
        task = Imitate(clip)
        baselines = zero_shot_baselines(skills, pool, task, torch.empty(1, 0))
        found, regions = zero_shot(skills, pool, task), getattr(skills.policy, "regions", None)
        group = regions.names[int(regions(found.latent))] if regions else None
        figures[clip.group or clip.name] = baselines | {"prompt": float(found.fitness), "group": group}
    return figures
