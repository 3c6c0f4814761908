"""The processes of one run: starting them, finding them under SLURM, and failing together."""

import json
import os
import subprocess
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import asdict
from typing import Any, TypeVar

import torch.distributed as dist
from lightning import Trainer
from lightning.fabric.plugins.environments.lightning import find_free_network_port
from lightning.pytorch.plugins.environments import LightningEnvironment, SLURMEnvironment

from dsd import InputError
from dsd_recipes.arguments import Config

T = TypeVar("T")
_FIRST_SPECIAL_STEP = 0xFFFFFFF0  # from here on, SLURM's step numbers stand for shells and the like
_GRACE_SECONDS = 10  # for the first process to notice by itself that another has died


class SharedError(InputError):
    """An error that every process of the run raises."""


def _distributed() -> bool:
    return dist.is_available() and dist.is_initialized()


def gathered(value: T) -> list[T]:
    """Return each process's `value`."""
    if not _distributed():
        return [value]
    values: list[Any] = [None] * dist.get_world_size()
    dist.all_gather_object(values, value)
    return values


@contextmanager
def together() -> Iterator[None]:
    """Make an `InputError` in any process one in all of them. They must not wait for each other inside."""
    message = ""
    try:
        yield
    except InputError as error:
        if not _distributed():
            raise
        message = str(error)
    if first := next(filter(None, gathered(message)), None):
        raise SharedError(first)


def sharing_cores(node: int) -> int:
    """Count the run's processes that may use this one's cores. `srun` usually binds each to cores of its own."""
    own = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else {0}
    return sum(other == node and bool(cores & own) for other, cores in gathered((node, own)))


def _started_by_srun() -> bool:
    """Whether every task runs this command. A batch script or a shell has SLURM's variables too, but runs it once."""
    step = os.environ.get("SLURM_STEP_ID", "")
    in_shell = "SLURM_PTY_PORT" in os.environ and any(map(os.isatty, range(3)))
    return step.isdigit() and int(step) < _FIRST_SPECIAL_STEP and not in_shell


def slurm_variables(devices: int, nodes: int) -> dict[str, str]:
    """Return where `srun` has put this process, in Lightning's variables. Refuse tasks that do not fit the run.

    With one task on each node there is no `LOCAL_RANK`, and that task starts the node's other processes.
    """
    found = os.environ
    if not _started_by_srun() or (tasks := int(found.get("SLURM_NTASKS", 1))) == nodes == 1:
        return {}
    if devices == nodes == 1:
        warnings.warn(
            f"srun started {tasks} tasks, and each trains a run of its own. For one run on all of them, "
            "give trainer.devices= and trainer.num_nodes=.",
            stacklevel=2,
        )
        return {}
    given = int(found.get("SLURM_STEP_NUM_NODES") or found.get("SLURM_NNODES", "1"))
    uneven = "," in found.get("SLURM_STEP_TASKS_PER_NODE", "")
    if given != nodes or tasks not in (nodes, nodes * devices) or uneven:
        raise InputError(
            f"trainer.devices={devices} trainer.num_nodes={nodes}: srun started {tasks} task{'s' * (tasks > 1)}"
            f"{', unevenly,' * uneven} on {given} node{'s' * (given > 1)}.\n"
            f"Change these keys, or use: srun --nodes={nodes} --ntasks-per-node={devices}"
        )
    hosts = found.get("SLURM_STEP_NODELIST") or found.get("SLURM_NODELIST", "127.0.0.1")
    port = 15_000 + (int(found.get("SLURM_JOB_ID", 0)) + 1009 * int(found["SLURM_STEP_ID"])) % 10_000
    return {
        "MASTER_ADDR": found.get("MASTER_ADDR") or SLURMEnvironment.resolve_root_node_address(hosts),
        "MASTER_PORT": found.get("MASTER_PORT") or str(port),
        "NODE_RANK": found.get("SLURM_NODEID", "0"),
    } | ({"LOCAL_RANK": found["SLURM_LOCALID"]} if tasks > nodes else {})


@contextmanager
def processes(trainer: Trainer, command: str, config: Config) -> Iterator[None]:
    """Have all of the trainer's processes running `command`, and afterwards leave this one ready for another run.

    Lightning's own launcher repeats the command line, which fails for a sweep, a benchmark and Windows' `.exe`.
    """
    before = dict(os.environ)
    cluster = getattr(trainer.strategy, "cluster_environment", None)
    ours = isinstance(cluster, LightningEnvironment) and "LOCAL_RANK" not in os.environ  # and no other launcher's
    try:
        if ours or cluster is None:
            os.environ.update(slurm_variables(trainer.num_devices, trainer.num_nodes))
        starting = ours and "LOCAL_RANK" not in os.environ
        with _other_ranks(trainer.num_devices, trainer.num_nodes, command, config) if starting else nullcontext():
            yield
    finally:
        for name in ("MASTER_ADDR", "MASTER_PORT", "NODE_RANK", "LOCAL_RANK", "OMP_NUM_THREADS"):
            os.environ.pop(name, None)
            os.environ.update({name: before[name]} if name in before else {})


@contextmanager
def _other_ranks(devices: int, nodes: int, command: str, config: Config) -> Iterator[None]:
    """Start this node's other processes, and end them afterwards."""
    if nodes > 1 and not {"MASTER_ADDR", "MASTER_PORT", "NODE_RANK"} <= os.environ.keys():
        raise InputError(
            f"trainer.num_nodes={nodes}: start the command with srun, or on each node with MASTER_ADDR, "
            "MASTER_PORT and NODE_RANK set."
        )
    os.environ.setdefault("MASTER_PORT", str(find_free_network_port()))
    os.environ["LOCAL_RANK"] = "0"
    job = json.dumps({"command": command, **asdict(config)}).encode()
    children: list[subprocess.Popen[bytes]] = []
    over = threading.Event()
    try:
        children += (_start_rank(rank, job) for rank in range(1, devices))
        threading.Thread(target=_watch, args=(children, over), daemon=True).start()
        yield
    except BaseException as error:
        # A process that dies shows in the others as a broken connection.
        broken = isinstance(error, RuntimeError) and _death_message(children, seconds=1)
        for child in [] if isinstance(error, SharedError) else children:
            child.kill()
        if broken:
            raise InputError(broken) from error
        raise
    finally:
        if _distributed():
            dist.destroy_process_group()
        for child in children:
            child.wait()
        over.set()


def _start_rank(rank: int, job: bytes) -> subprocess.Popen[bytes]:
    variables = os.environ | {"LOCAL_RANK": str(rank), "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    arguments = [sys.executable, "-P", "-m", "dsd_recipes.training.rank"]
    child = subprocess.Popen(arguments, stdin=subprocess.PIPE, env=variables)
    assert child.stdin
    with child.stdin:
        child.stdin.write(job)
    return child


def _death_message(children: list[subprocess.Popen[bytes]], seconds: float = 0) -> str:
    for rank, child in enumerate(children, 1):
        with suppress(subprocess.TimeoutExpired):
            if status := child.wait(seconds / len(children)):
                return f"process {rank} of the run ended with the status {status}. The last checkpoint is kept."
    return ""


def _watch(children: list[subprocess.Popen[bytes]], over: threading.Event) -> None:
    """End the run if a process has died and this one is left waiting for it, in a call that nothing can interrupt."""
    while not over.wait(1):
        if (message := _death_message(children)) and not over.wait(_GRACE_SECONDS):
            print(message, file=sys.stderr, flush=True)
            for child in children:
                child.kill()
            os._exit(1)
