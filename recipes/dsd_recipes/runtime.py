"""The process that a command runs in: its threads, seed, allocator and device.

Some usual ways to speed are left out. `torch.compile` takes 27 s on the step loop and leaves its share of the time as
it is. On two cores, learning while physics runs gains nothing. Nor do two processes with half of each batch, which are
free of Python's lock but both take every optimiser step. Products in bfloat16 gain 7% on an EPYC that has them, and
older ones do not. Scoring the rewards side by side gains 2%, but would make random numbers depend on timing.
What limits speed is the updates' arithmetic and the part of a step that runs on one core.
"""

import ctypes
import inspect
import logging
import os
import platform
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import torch
import torchrl

from dsd import InputError
from dsd.characters import Character
from dsd.settings import build, call, find_class
from dsd.sim import Physics, Simulator
from dsd.terrain import Terrain
from dsd_recipes.arguments import Config

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # from glibc's malloc.h
_MOST_THREADS = 16  # by default; the small networks gain nothing from more


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def prepare(seed: int, threads: int | None, processes: int = 1) -> None:
    """Set this process up, as one of `processes` that share its cores."""
    torch.set_num_threads(threads or max(1, min(cores() // processes, _MOST_THREADS)))
    torch.manual_seed(seed % 2**63)
    for logger in torchrl.logger, logging.getLogger():  # Hydra has the second print what every library notes
        logger.setLevel(logging.WARNING)
    if platform.libc_ver()[0] == "glibc":
        # By default glibc hands large blocks back to the system, and every iteration then faults them in again.
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, 2**28)
        libc.mallopt(_M_TRIM_THRESHOLD, 2**30)
        libc.mallopt(_M_ARENA_MAX, 1)


def run_with(function: Callable[..., None], config: Config) -> None:
    """Run a command that trains nothing: `function` takes each of its keys, apart from `seed` and `threads`."""
    values = dict(config.values)
    call(prepare, {key: values.pop(key) for key in ("seed", "threads") if key in values})
    call(function, values)


def find_device(name: str) -> torch.device:
    try:
        return torch.empty(0, device=name).device
    except (RuntimeError, AssertionError) as error:
        raise InputError(f"device={name}: this torch has no such device.") from error


def mirrors(mirror: bool | None, motions: str, character: str) -> bool:
    """Resolve `mirror=null`: only the starter set on the humanoid is mirrored without being asked."""
    return (motions, character) == ("starter", "humanoid") if mirror is None else mirror


def make_simulator(
    settings: Mapping[str, Any],
    actors: Sequence[Character],
    num_envs: int,
    physics: Physics,
    device: torch.device,
    terrain: Terrain | None = None,
) -> Simulator:
    """Build the back end that `sim=` chose."""
    context = {"actors": actors, "num_envs": num_envs, "physics": physics, "device": device}
    methods = "read", "write", "step"
    if terrain and isinstance(name := settings.get("_target_"), str):
        kind = find_class(name, "sim", methods)
        if "terrain" not in inspect.signature(kind).parameters:
            raise InputError(
                f"terrain={terrain.name}: {kind.__name__} has only a flat floor. Use sim=mujoco or sim=warp."
            )
    return build(settings, "sim", methods, **context, **({"terrain": terrain} if terrain else {}))
