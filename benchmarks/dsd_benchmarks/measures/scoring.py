"""How long a goal takes to score on a pool of the paper's size, beside one pass over what it reads."""

import statistics
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from dsd.control import Pool
from dsd.envs.world import stepping
from dsd.tasks import States, ZeroShotTask
from dsd.tasks import zero_shot as tasks

_PAPER_SIZE = 8192
_REPEATS = 15


def _read_by(task: ZeroShotTask, states: States) -> list[Tensor]:
    """Return the parts of `states` that a task's reward depends on."""
    match task:
        case tasks.Strafe():
            return [states.root_velocity[..., :2], states.facing]
        case tasks.Dodge():
            return [states.root[..., :2], states.facing]
        case tasks.Run() | tasks.Location():
            return [states.root[..., :2]]
        case tasks.Jump():
            return [states.root[..., 2:]]
        case tasks.Duck():
            return [states.position("head")[..., 2:], states.lowest("head")[..., None]]
        case tasks.Reach():
            return [states.position(task.body)]
    return [part for body in task.bodies for part in (states.position(body), states.speed(body)[..., None])]


def _milliseconds(*works: Callable[[], Any]) -> list[float]:
    """Return each one's median processor time, taking turns so that all meet the same caches and the same load."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(_REPEATS):
        for work, own in zip(works, times, strict=True):
            start = time.thread_time()
            work()
            own.append(1e3 * (time.thread_time() - start))
    return [statistics.median(own) for own in times]


def measure_scoring(pool: Pool, named: Mapping[str, ZeroShotTask]) -> dict[str, Any]:
    """Time each task on `pool`, repeated to the paper's size."""
    pool = pool.part(torch.arange(_PAPER_SIZE) * len(pool) // _PAPER_SIZE)
    with tempfile.TemporaryDirectory() as folder:
        pool.save(Path(folder) / "pool.npz")
        size = (Path(folder) / "pool.npz").stat().st_size
    states = States(pool.character, pool.pose, pool.velocity)
    with stepping(torch.device("cpu")):  # which is on one thread
        timed = {name: _time(pool, task, states) for name, task in named.items()}
    return {"trajectories": len(pool), "file_mb": size / 1e6, "tasks": timed}


def _time(pool: Pool, task: ZeroShotTask, states: States) -> dict[str, float]:
    goal = task.draw(torch.Generator().manual_seed(0))
    read = torch.stack([part for tensor in _read_by(task, states) for part in tensor.unbind(-1)])
    copy = torch.empty_like(read)
    pool.score(task, goal)  # which derives, once, what the task reads
    score, summed, copied = _milliseconds(lambda: pool.score(task, goal), read.sum, lambda: copy.copy_(read))
    return {"read_mb": read.nbytes / 1e6, "score_ms": score, "sum_ms": summed, "copy_ms": copied}
