"""Pools that are kept on disk between commands."""

from pathlib import Path

from dsd import SkillModel
from dsd.control import Pool
from dsd.files import cache_folder
from dsd.memory import require_room
from dsd.search.pool import SECONDS, MakeSimulator, fingerprint, pool_bytes
from dsd.skills.trajectories import frame_count


def stored_pool(
    path: Path, skills: SkillModel, size: int, seconds: float, seed: int = 0, simulator: MakeSimulator | None = None
) -> Pool:
    """Read the pool at `path`, or collect it there if there is none."""
    if path.exists():
        return Pool.load(path, skills)
    require_room(pool_bytes(skills, size, seconds), pool_size=size, pool_seconds=seconds)
    print(f"Collecting a pool of {size:,} trajectories of {seconds:g} s in {path}", flush=True)
    pool = Pool.collect(skills, size, seconds, seed=seed, simulator=simulator)
    pool.save(path)
    return pool


def cached_pool(
    skills: SkillModel,
    size: int,
    seconds: float = SECONDS,
    backend: str = "MujocoSimulator",
    simulator: MakeSimulator | None = None,
) -> Pool:
    """Do the same in the user's cache. One pool serves every seed, so that it is collected once."""
    name = f"{fingerprint(skills)[:16]}-{backend}-{size}x{frame_count(seconds, skills.character)}.npz"
    return stored_pool(cache_folder() / "pools" / name, skills, size, seconds, 0, simulator)
