"""Refusing a size that cannot fit, before any memory is taken for it. There is no other limit on sizes.

Callers estimate their needs. For the humanoid, those come to:

- `rollout` and `zero-shot`: 60 kB for each second of each episode.
- `evaluate`: 2 MB for each episode.
- A pool: 20 kB for each second of each entry, and up to 0.3 GB to collect them.
- Training: 14 kB for each of `num_envs` times `horizon` steps. The grounded method and the tracker also keep 0.7 MB
  for each environment.
- A `.gif`: 17 MB a second for one episode, and 70 MB for several. An `.mp4` needs next to none.
"""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil
import torch

from dsd.errors import InputError

_SMALL = 2**26  # bytes that are not worth asking about
_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# For each version of control groups: its folder, its files of the limit and the use, and its figure for files in cache.
_VERSIONS = {
    "": ("", "memory.max", "memory.current", "inactive_file"),
    "memory": ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def require_room(need: float, device: torch.device | None = None, **keys: object) -> None:
    """Refuse the settings `keys` if the bytes that they `need` are more than are free, by default on the host."""
    on_gpu = device is not None and device.type == "cuda"
    if need > _SMALL and need > (free := _free_on_gpu(device) if on_gpu else free_bytes()):
        named = " ".join(f"{key}={value}" for key, value in keys.items())
        raise InputError(
            f"{named}: needs about {need / 1e9:,.1f} GB of memory, and {max(free, 0) / 1e9:,.1f} GB are free"
            f"{f' on {device}' * on_gpu}. Ask for less."
        )


def free_bytes() -> int:
    """Return what this process can still take: the least that the machine, its container or job and `ulimit` leave."""
    return min(psutil.virtual_memory().available, *_left_in_cgroups(), *_left_under_ulimit(), sys.maxsize)


def _free_on_gpu(device: torch.device | None) -> int:
    return torch.cuda.mem_get_info(device)[0] + torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)


def _left_in_cgroups() -> Iterator[int]:
    for line in _OWN_CGROUPS.read_text().splitlines() if _OWN_CGROUPS.is_file() else ():
        _, controllers, own = line.split(":", 2)
        for name in _VERSIONS.keys() & controllers.split(","):
            top, limit, use, cached = _VERSIONS[name]
            # Any group above may have the limit, and a container sees its own group as the top one.
            for group in (path := Path(own.lstrip("/")), *path.parents):
                with suppress(OSError, ValueError):  # a limit of "max" is none
                    folder = _CGROUPS / top / group
                    left = int((folder / limit).read_text()) - int((folder / use).read_text())
                    figures = dict(row.split() for row in (folder / "memory.stat").read_text().splitlines())
                    yield left + int(figures.get(cached, 0))


def _left_under_ulimit() -> Iterator[int]:
    if sys.platform == "linux":
        process = psutil.Process()
        for kind, used in (
            (psutil.RLIMIT_AS, process.memory_info().vms),
            (psutil.RLIMIT_DATA, process.memory_info().data),
        ):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                yield limit - used
