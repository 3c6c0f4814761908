"""Independent pieces of work on separate cores."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import torch
import torch.distributed as dist


@functools.cache
def _pool(workers: int, threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(workers, initializer=torch.set_num_threads, initargs=(threads,))


def side_by_side(*jobs: Callable[[], Any], device: torch.device) -> list[Any]:
    """Return the jobs' results. On a CPU they run at once, each with a share of torch's threads.

    Small networks use cores far better so than by splitting each operation. The jobs must share nothing that they
    change, and only the first may draw random numbers. With several processes they run in turn, to keep them in step.
    """
    threads = torch.get_num_threads()
    if (
        device.type != "cpu"
        or threads == 1
        or torch.is_autocast_enabled("cpu")
        or (dist.is_available() and dist.is_initialized())
    ):
        return [job() for job in jobs]
    share = max(1, threads // len(jobs))
    torch.set_num_threads(share)
    others = [_pool(len(jobs) - 1, share).submit(job) for job in jobs[1:]]
    try:
        return [jobs[0](), *(future.result() for future in others)]
    finally:
        wait(others)
        torch.set_num_threads(threads)
