"""How fast motion is imported, and how time and memory grow with its amount."""

import multiprocessing
import os
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import torch

from dsd import InputError
from dsd.characters import Character, load_character
from dsd.motion import Clip, MotionLibrary, load_clips
from dsd.motion.formats.bvh import write_bvh
from dsd.motion.formats.text import decode, read_bytes

_MINUTES = (10, 40)
_GENERATED_SECONDS = 160


def measure(motions: str | None, minutes: Sequence[float] = _MINUTES) -> dict[str, float]:
    """Time the import of a BVH file, or of a generated one, with retargeting onto the humanoid and on one thread.

    Growth is measured on folders of copies that last the first and the last of `minutes`, through to a built
    `MotionLibrary`. Each growth figure is the cost of a minute in the larger over that in the smaller: 1 is linear.
    """
    with tempfile.TemporaryDirectory() as folder:
        path = Path(motions).expanduser() if motions else _generate(Path(folder) / "generated.bvh")
        if path.suffix.lower() != ".bvh" or not path.is_file():
            raise InputError(f"motions={motions}: import speed is measured on one BVH file.")
        # A process of its own has a cache of its own, and a peak of memory that owes nothing to this one.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            return pool.submit(_measure, path, Path(folder), minutes).result()


def _measure(path: Path, folder: Path, minutes: Sequence[float]) -> dict[str, float]:
    torch.set_num_threads(1)
    humanoid, fresh, cached = load_character("humanoid"), list[float](), list[float]()
    idle = _peak_megabytes()
    for attempt in range(4):  # the first also loads modules, and does not count
        os.environ["DSD_CACHE"] = str(folder / f"cache-{attempt}")
        for times in fresh, cached:
            start = time.perf_counter()
            (clip,) = load_clips(path, humanoid)
            times.append(time.perf_counter() - start)
    figures = {
        "import_times_real_time": clip.seconds / sorted(fresh[1:])[1],
        "cached_times_real_time": clip.seconds / sorted(cached[1:])[1],
    }
    text, costs = decode(read_bytes(path)), []
    for size, wanted in ("small", minutes[0]), ("large", minutes[-1]):
        count = max(1, round(60 * wanted / max(clip.seconds, 1)))
        seconds = _build(text, count, folder / size, humanoid)
        total, megabytes = count * clip.seconds / 60, _peak_megabytes() - idle
        figures |= {f"{size}_minutes": total, f"{size}_seconds": seconds, f"{size}_peak_mb": megabytes}
        costs.append((seconds / total, max(megabytes, 1) / total))
    return figures | {"time_growth": costs[1][0] / costs[0][0], "memory_growth": costs[1][1] / costs[0][1]}


def _build(text: str, count: int, folder: Path, character: Character) -> float:
    """Return the seconds from `count` files that the cache has not seen to a library."""
    folder.mkdir()
    os.environ["DSD_CACHE"] = str(folder.with_suffix(".cache"))
    for index in range(count):
        (folder / f"{index}.bvh").write_text(text + "\n" * index, encoding="utf-8")
    start = time.perf_counter()
    MotionLibrary(load_clips(folder, character))
    return time.perf_counter() - start


def _peak_megabytes() -> float:
    """Return this process's largest resident memory so far; NaN where the system does not tell."""
    status = Path("/proc/self/status")
    lines = status.read_text().splitlines() if status.is_file() else []
    return next((int(line.split()[1]) / 1024 for line in lines if line.startswith("VmHWM")), float("nan"))


def _generate(path: Path) -> Path:
    """Write a march with longer shins than the humanoid's, so that it takes the whole of retargeting."""
    humanoid = load_character("humanoid")
    times = torch.arange(30 * _GENERATED_SECONDS + 1) / 30
    angles = 0.3 * torch.sin(5 * times[:, None] + torch.arange(humanoid.num_dofs)) + 0.3 * (humanoid.lower == 0)
    root = humanoid.standing_pose[:7] + times[:, None] * torch.eye(7)[0]
    write_bvh(Clip("", humanoid, humanoid.make_pose(root[:, :3], root[:, 3:], angles), 30), path)
    shin = f"{float(humanoid.offsets[humanoid.body_index('left_foot'), 2]):.6f}"
    path.write_text(path.read_text(encoding="utf-8").replace(shin, "-0.45", 2), encoding="utf-8")
    return path
