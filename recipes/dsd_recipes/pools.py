"""Pools, and what was measured of skills, that are kept on disk between commands."""

import json
import warnings
from contextlib import suppress
from pathlib import Path

from torch import Tensor

from dsd import InputError, SkillModel
from dsd.control import Pool
from dsd.files import atomic_write, cache_folder
from dsd.memory import require_room
from dsd.progress import counted
from dsd.search.pool import SECONDS, MakeSimulator, fingerprint, pool_bytes
from dsd.skills.finding import measure
from dsd.skills.trajectories import frame_count


def stored_pool(
    path: Path, skills: SkillModel, size: int, seconds: float, seed: int = 0, simulator: MakeSimulator | None = None
) -> Pool:
    """Read the pool at `path`, or collect it there if there is none."""
    if path.exists():
        return Pool.load(path, skills)
    (pool := _collected(path, skills, size, seconds, seed, simulator)).save(path)
    return pool


def _collected(
    path: Path, skills: SkillModel, size: int, seconds: float, seed: int, simulator: MakeSimulator | None
) -> Pool:
    require_room(pool_bytes(skills, size, seconds), pool_size=size, pool_seconds=seconds)
    print(f"Collecting a pool of {size:,} trajectories of {seconds:g} s in {path}", flush=True)
    return Pool.collect(skills, size, seconds, seed=seed, simulator=simulator)


def cached_pool(
    skills: SkillModel,
    size: int,
    seconds: float = SECONDS,
    backend: str = "MujocoSimulator",
    simulator: MakeSimulator | None = None,
) -> Pool:
    """Do the same in the user's cache. One pool serves every seed, so that it is collected once."""
    name = f"{fingerprint(skills)[:16]}-{backend}-{size}x{frame_count(seconds, skills.character)}.npz"
    with suppress(InputError):  # one that is missing or damaged is collected anew
        return Pool.load(cache_folder() / "pools" / name, skills)
    pool = _collected(path := cache_folder() / "pools" / name, skills, size, seconds, 0, simulator)
    try:
        pool.save(path)
    except InputError as error:
        warnings.warn(f"{error} The pool will be collected again next time.", stacklevel=2)
    return pool


def cached_descriptions(skills: SkillModel, latents: Tensor) -> list[str]:
    """Return what each of `latents`, which are always the same for a model, does in words."""
    path = cache_folder() / "pools" / f"{fingerprint(skills)[:16]}-descriptions.json"
    with suppress(OSError, ValueError, TypeError):
        if len(said := [str(text) for text in json.loads(path.read_bytes())]) == len(latents):
            return said
    said = [
        str(traits) for part in counted(latents.split(256), "Measuring the skills") for traits in measure(skills, part)
    ]
    with suppress(InputError), atomic_write(path) as file:
        file.write(json.dumps(said).encode())
    return said
