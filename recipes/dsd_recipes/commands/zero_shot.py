"""`dsd-recipe zero-shot`: do a task by choosing among skills."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import torch

from dsd import InputError, SkillModel
from dsd.control import CEM, Pool, Replan, Solution, zero_shot
from dsd.memory import require_room
from dsd.motion import load_clips
from dsd.search.pool import SECONDS, SIZE, MakeSimulator, pool_bytes
from dsd.search.solve import read_search
from dsd.settings import call, in_range
from dsd.sim import Simulator
from dsd.skills.trajectories import episode_bytes, frame_count
from dsd.tasks import ZeroShotTask
from dsd.tasks.zero_shot import Imitate
from dsd.terrain import Terrain
from dsd.viz.saving import Saver
from dsd_recipes.arguments import Config
from dsd_recipes.pools import cached_pool, stored_pool
from dsd_recipes.runtime import find_device, make_simulator, prepare
from dsd_recipes.tasks import zero_shot_task
from dsd_recipes.terrains import chosen_terrain

_MOST_LINES = 16


@dataclass
class Settings:
    """The keys of `zero-shot`. conf/zero-shot.yaml and docs/tasks.md describe them."""

    seed: int
    threads: int | None
    skills: str
    task: Mapping[str, Any]
    goal: Any
    goal_velocity: Any
    prompt: str | None
    search: str
    cem: Mapping[str, Any]
    replan: Mapping[str, Any]
    pool: str | None
    pool_size: int | None
    pool_seconds: float | None
    episodes: int
    seconds: float | None
    sim: Mapping[str, Any]
    terrain: Mapping[str, Any]
    device: str
    out: str
    skeleton: str | None
    in_place: bool


def run(config: Config) -> None:
    settings = call(Settings, config.values)
    prepare(settings.seed, settings.threads)
    # Everything that can be refused is, before a pool is collected.
    write, search = Saver(settings.out, settings.skeleton, settings.in_place), _search(settings)
    in_range(1e-3, seconds=settings.seconds, pool_seconds=settings.pool_seconds)
    if settings.prompt and "task" in config.typed:
        raise InputError("prompt= takes the place of task=. Give one of them.")
    if settings.pool and Path(settings.pool).expanduser().resolve() == Path(settings.out).expanduser().resolve():
        raise InputError(f"out={settings.out}: is the pool. Choose another out=")
    skills = SkillModel.load(settings.skills, find_device(settings.device))
    task = _prompt(settings.prompt, skills) if settings.prompt else zero_shot_task(settings.task, skills.character)
    goal, ground = _goal(settings, task), chosen_terrain(settings.terrain, settings.skills)
    _require_room(settings, skills, search)

    def simulator(count: int, terrain: Terrain | None = ground) -> Simulator:
        return make_simulator(settings.sim, [skills.character], count, skills.physics, skills.device, terrain)

    # A pool that is to serve at any place, or in any later command, is of the flat.
    pooled = None if settings.pool or isinstance(search, Replan) else ground
    if ground:
        simulator(1).close()  # which a back end may refuse
    pool = _pool(settings, skills, partial(simulator, terrain=pooled), pooled)
    options: dict[str, Any] = {
        "episodes": settings.episodes,
        "seconds": settings.seconds,
        "seed": settings.seed % 2**63,
    }
    solution = zero_shot(skills, pool, task, goal, search=search, simulator=simulator, **options)
    print(f"{_describe(solution, task, isinstance(search, Replan))}\nWrote {write(solution.trajectories)}")


def _search(settings: Settings) -> str | CEM | Replan:
    read_search(settings.search)
    if settings.search == "cem":
        return call(CEM, settings.cem, "cem")
    return call(Replan, settings.replan, "replan") if settings.search == "replan" else settings.search


def _require_room(settings: Settings, skills: SkillModel, search: str | CEM | Replan) -> None:
    episodes, seconds = settings.episodes, settings.seconds or SECONDS
    require_room(episode_bytes(skills, episodes, seconds), episodes=episodes, seconds=seconds)
    if isinstance(search, CEM):
        need = pool_bytes(skills, episodes * search.population, settings.pool_seconds or SECONDS)
        require_room(need, None, episodes=episodes, **{"cem.population": search.population})
    elif isinstance(search, Replan):
        keys = {"replan.candidates": search.candidates, "replan.lookahead": search.lookahead}
        need = episode_bytes(skills, episodes * search.candidates, search.lookahead)
        require_room(need, None, episodes=episodes, **keys)


def _prompt(path: str, skills: SkillModel) -> ZeroShotTask:
    try:
        clips = load_clips(path, skills.character)
    except InputError as error:
        raise InputError(str(error).replace("motions=", "prompt=", 1)) from error
    if len(clips) != 1:
        raise InputError(f"prompt={path}: holds {len(clips)} clips. Give a file with one.")
    return Imitate(clips[0])


def _goal(settings: Settings, task: ZeroShotTask) -> Any:
    if settings.goal_velocity is None:
        if settings.goal is None:
            task.draw()  # which refuses if it cannot
            return None
        return task.read_goal(settings.goal)
    if settings.goal is None or settings.search != "replan":
        raise InputError("goal_velocity= needs a goal= to start from, and search=replan.")
    try:
        velocity = ZeroShotTask.read_goal(task, settings.goal_velocity)
    except InputError as error:
        raise InputError(str(error).replace("goal=", "goal_velocity=")) from error
    start = task.read_goal(settings.goal)
    return lambda seconds: start + seconds * velocity


def _pool(settings: Settings, skills: SkillModel, simulator: MakeSimulator, terrain: Terrain | None) -> Pool:
    size, seconds = settings.pool_size or SIZE, settings.pool_seconds or SECONDS
    if not settings.pool:
        where = str(settings.sim.get("_target_")).rpartition(".")[2] + (f"-{terrain.digest()}" if terrain else "")
        return cached_pool(skills, size, seconds, where, simulator)
    path, frames = Path(settings.pool).expanduser(), frame_count(seconds, skills.character)
    pool = stored_pool(path, skills, size, seconds, settings.seed % 2**63, simulator)
    if (settings.pool_size and len(pool) != size) or (settings.pool_seconds and pool.alive.shape[1] != frames):
        raise InputError(
            f"pool={path}: has {len(pool)} trajectories of {pool.seconds:g} s. Leave out pool_size= and pool_seconds=, "
            "or give a new file name."
        )
    return pool


def _describe(solution: Solution, task: ZeroShotTask, replanned: bool) -> str:
    def numbers(values: torch.Tensor, digits: int) -> str:
        return f"[{','.join(f'{value:.{digits}f}' for value in values.tolist())}]"

    replay = solution.trajectories
    distance, lines = task.distance(replay.states, replay.extras["goal"]), []
    for index, alive in enumerate(replay.alive[:_MOST_LINES]):
        parts = [f"goal={numbers(solution.goal[index], 2)}"] if task.goal_names else []
        parts += [f"fitness {solution.fitness[index]:.3f}"]
        parts += [] if distance is None else [f"came within {distance[index, alive].min():.2f} m"]
        parts += [] if alive[-1] else [f"fell at {alive.sum() / replay.character.control_hz:.1f} s"]
        lines.append(f"  {', '.join(parts)}")
    if len(solution.fitness) > 1:
        lines.append(f"Mean fitness of {len(solution.fitness)} episodes: {solution.fitness.mean():.3f}")
    elif not replanned:
        lines.append(f"  latent {numbers(solution.latent[0], 4)}")
    return "\n".join([f"{type(task).__name__}, replayed in physics:", *lines])
