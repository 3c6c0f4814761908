"""How fast pretraining is, each figure beside its baseline."""

import copy
import multiprocessing
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from typing import Any
from unittest import mock

import numpy as np
import psutil
import torch
from torch.utils.flop_counter import FlopCounterMode

from dsd.envs import SkillEnv
from dsd.features.history import History
from dsd.learners import PPOLearner
from dsd.motion import MotionLibrary
from dsd.rewards.replay import Replay
from dsd.settings import call
from dsd.threads import one_thread
from dsd_benchmarks.goals import on_one_thread
from dsd_benchmarks.timing import interleaved, seconds
from dsd_recipes.arguments import compose
from dsd_recipes.commands.pretrain import Pretrain, built
from dsd_recipes.runtime import prepare

_MATRIX = 2048


def warmed(samples: int, *keys: str) -> Pretrain:
    """Return the default recipe after `samples` of training."""
    recipe = built(*keys)
    for _ in range(samples // recipe.samples_per_iteration):
        recipe.iterate()
    return recipe


def _learner(recipe: Pretrain) -> PPOLearner:
    assert isinstance(recipe.learner, PPOLearner)
    return recipe.learner


def _like(recipe: Pretrain, *keys: str) -> Pretrain:
    """Return another recipe that starts from this one's policy, so that its physics costs the same."""
    other = built(f"motions={recipe.settings.motions}", f"num_envs={recipe.settings.num_envs}", *keys)
    _learner(other).ppo.load_state_dict(_learner(recipe).ppo.state_dict())
    other.optimisers["policy"].load_state_dict(copy.deepcopy(recipe.optimisers["policy"].state_dict()))
    return other


def _phases(recipe: Pretrain) -> dict[str, float]:
    start = time.perf_counter()
    batch = _learner(recipe).collect()
    phases = {"collect": time.perf_counter() - start}
    phases["score"] = seconds(lambda: _learner(recipe).rewards.pay(batch))
    phases["update"] = seconds(lambda: _learner(recipe).update(batch))
    return phases | {"learn": phases["score"] + phases["update"], "all": time.perf_counter() - start}


def _against_bare_physics(recipe: Pretrain) -> dict[str, float]:
    """Time a rollout. Then run it again to note its states, and time MuJoCo alone from those."""
    batch, states, marks = recipe.env.world.sim.batch, [], []
    start, step, extend = copy.deepcopy(recipe.env.snapshot()), batch.step, History.extend

    def noting(**options: Any) -> None:
        states.append(batch.state.copy())
        step(**options)

    def marking(*arguments: Any) -> Any:
        marks.append(time.perf_counter())
        return extend(*arguments)

    with torch.random.fork_rng(devices=[]), mock.patch.object(History, "extend", marking):
        begun = time.perf_counter()
        _learner(recipe).collect()
        whole = time.perf_counter() - begun
    recipe.env.restore(start)
    with mock.patch.object(batch, "step", noting):
        _learner(recipe).collect()
    end, bare = batch.state.copy(), 0.0
    time.sleep(0.05)  # until torch's threads have stopped spinning
    for state in states:
        batch.state[:] = state
        bare += seconds(lambda: step(nstep=recipe.env.world.sim.physics.substeps))
    batch.state[:] = end
    return {"whole": whole, "steps": marks[0] - begun, "bare": bare}


def _count_flops(recipe: Pretrain) -> int:
    """Count the matrix products of one iteration's rewards and updates."""
    batch, threads = _learner(recipe).collect(), torch.get_num_threads()
    torch.set_num_threads(1)  # so that all of the work is on this thread, where the counter is
    try:
        with FlopCounterMode(display=False) as counter:
            _learner(recipe).rewards.pay(batch)
            _learner(recipe).update(batch)
    finally:
        torch.set_num_threads(threads)
    return counter.get_total_flops()


def training(dsd: Pretrain, rounds: int) -> dict[str, float]:
    """DSD against ASE, one thread and bare physics, and its learning against a large matrix product."""
    ase, matrix = _like(dsd, "method=ase"), torch.randn(_MATRIX, _MATRIX)
    trials: dict[str, Callable[[], dict[str, float]]] = {
        "dsd": lambda: _phases(dsd),
        "one": on_one_thread(dsd),
        "ase": lambda: _phases(ase),
        "env": lambda: _against_bare_physics(dsd),
        "matrix": lambda: {
            "all": seconds(lambda: matrix @ matrix),
            "one": seconds(one_thread()(lambda: matrix @ matrix)),
        },
    }
    times, samples = interleaved(trials, rounds), dsd.samples_per_iteration
    return {
        "dsd_samples_per_second": samples / times["dsd.all"],
        "one_thread_samples_per_second": samples / times["one.all"],
        "ase_samples_per_second": samples / times["ase.all"],
        "env_samples_per_second": samples / times["env.whole"],
        "env_steps_samples_per_second": samples / times["env.steps"],
        "bare_samples_per_second": samples / times["env.bare"],
        "learning_gflops": _count_flops(dsd) / times["dsd.learn"] / 1e9,
        "matrix_gflops": 2 * _MATRIX**3 / times["matrix.all"] / 1e9,
        "matrix_one_thread_gflops": 2 * _MATRIX**3 / times["matrix.one"] / 1e9,
        "physics_ms": 1e3 * times["env.bare"],
        **{f"{phase}_ms": 1e3 * times[f"dsd.{phase}"] for phase in ("collect", "score", "update", "all")},
    }


def scaling(dsd: Pretrain, rounds: int) -> dict[str, float]:
    """The cost of a sample with ten times the environments, and with ten times the motion data."""
    wide, rich = _like(dsd, f"num_envs={10 * dsd.settings.num_envs}"), _like(dsd)
    motions = MotionLibrary([replace(clip, loop=False) for clip in dsd.env.motions.clips] * 10, dsd.settings.history)
    context = {"sim": rich.env.world.sim, "motions": motions, "latent_dim": rich.env.latent_dim, "jids": rich.env.jids}
    rich.env = rich.learner.env = call(SkillEnv, rich.settings.env, **context)
    _learner(rich).rewards["amp"].reference = rich.env.reference

    def cost(recipe: Pretrain) -> Callable[[], dict[str, float]]:
        return lambda: {"us": 1e6 * seconds(recipe.iterate) / recipe.samples_per_iteration}

    costs = interleaved({"default": cost(dsd), "envs": cost(wide), "data": cost(rich)}, max(1, rounds // 2))
    return {f"sample_us_{name}": costs[f"{name}.us"] for name in ("default", "envs", "data")}


def _fill_replay(shape: tuple[int, int], capacity: int, half: bool) -> dict[str, float]:
    replay, rows, process = Replay(capacity, 1, half), torch.ones(capacity // 1000, *shape), psutil.Process()
    Replay(1, 1, half).add(rows[:1])  # so that the imports are behind us
    before, figures = process.memory_info().rss, {"replay_float32_gb": 4 * capacity * float(np.prod(shape)) / 1e9}
    for index in range(1, 1001):
        replay.add(rows)
        if index in (100, 1000):
            figures[f"replay_{index // 10}_percent_gb"] = (process.memory_info().rss - before) / 1e9
    return figures


def replay(feature_dim: int) -> dict[str, float]:
    """The memory that the paper's diffusion replay takes as it fills, in a process of its own."""
    paper = compose("pretrain", "preset=paper").values
    settings, shape = paper["rewards"]["diffusion"], (paper["history"], feature_dim)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), prepare, (0, 1)) as pool:
        return pool.submit(_fill_replay, shape, settings["replay_size"], settings["half_replay"]).result()


def startup(rounds: int) -> dict[str, float]:
    """How long `dsd-recipe` takes to answer, beside Python doing nothing."""

    def answer(*arguments: str) -> Callable[[], dict[str, float]]:
        return lambda: {"s": seconds(lambda: subprocess.run([sys.executable, *arguments], capture_output=True))}

    trials = {
        "python": answer("-c", ""),
        "help": answer("-m", "dsd_recipes", "--help"),
        "mistyped": answer("-m", "dsd_recipes", "pretrain", "sampels=1"),
    }
    times = interleaved(trials, max(1, rounds // 4))
    return {f"{name}_seconds": times[f"{name}.s"] for name in trials}
