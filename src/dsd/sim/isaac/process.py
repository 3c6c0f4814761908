"""Starting the worker, sharing memory with it, and noticing when it is gone."""

import contextlib
import json
import math
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import torch

from dsd.errors import InputError

_WORKER = Path(__file__).with_name("worker.py")
_IN_MEMORY = Path("/dev/shm")
_EXIT_SECONDS = 5


class WorkerProcess:
    """The worker, and the float32 `arrays` that it shares. Its files are gone once it has started."""

    def __init__(
        self,
        python: str | None,
        timeout: float,
        job: Mapping[str, Any],
        files: Mapping[str, str],
        shapes: Mapping[str, tuple[int, ...]],
    ) -> None:
        self._python, self._timeout = python, timeout
        interpreter = _find(python)
        self._failure: str | None = None
        with tempfile.TemporaryDirectory(
            prefix="dsd-", dir=_IN_MEMORY if os.access(_IN_MEMORY, os.W_OK) else None
        ) as name:
            folder = Path(name)
            self._share(folder, job, files, shapes)
            self._start(interpreter, folder)
            try:
                self._wait()
            except KeyboardInterrupt:
                self._process.kill()
                raise

    def _share(
        self, folder: Path, job: Mapping[str, Any], files: Mapping[str, str], shapes: Mapping[str, tuple[int, ...]]
    ) -> None:
        layout, size = {}, 0
        for name, shape in shapes.items():
            layout[name], size = (size, shape), size + 4 * math.prod(shape)
        try:
            (folder / "memory").write_bytes(bytes(size))  # in full: a sparse file on a full disk would crash us later
            for name, text in {**files, "job.json": json.dumps({**job, "arrays": layout})}.items():
                (folder / name).write_text(text, encoding="utf-8")
        except OSError as error:
            raise InputError(f"sim=isaacgym needs {size >> 20} MB in {folder.parent} ({error.strerror}).") from error
        self.arrays = {
            name: torch.from_numpy(np.memmap(folder / "memory", np.float32, "r+", offset, shape))
            for name, (offset, shape) in layout.items()
        }

    def _start(self, interpreter: Path, folder: Path) -> None:
        # As if its environment were active: Isaac Gym builds an extension with ninja, and links to libpython.
        environment = {key: value for key, value in os.environ.items() if key != "PYTHONHOME"}
        for key, first in ("PATH", interpreter.parent), ("LD_LIBRARY_PATH", interpreter.parent.parent / "lib"):
            environment[key] = os.pathsep.join(filter(None, [str(first), environment.get(key)]))
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._socket, theirs = socket.socketpair()
        self._socket.settimeout(self._timeout)
        try:
            with theirs:
                self._process = subprocess.Popen(
                    [interpreter, "-u", _WORKER, folder, str(theirs.fileno())],
                    stdin=subprocess.DEVNULL,
                    stdout=self._log,
                    stderr=self._log,
                    env=environment,
                    pass_fds=[theirs.fileno()],
                    start_new_session=True,  # Ctrl-C is for this process, which may finish an iteration first
                )
        except OSError as error:
            self._socket.close()
            self._log.close()
            raise InputError(f"sim.python={self._python}: cannot be run ({error.strerror}).") from error
        self.close = weakref.finalize(self, _stop, self._process, self._socket, self._log)

    def step(self) -> None:
        if not self.close.alive:
            raise InputError(self._failure or "sim=isaacgym: the simulator has been closed.")
        with contextlib.suppress(OSError):  # if it is gone, waiting finds out why
            self._socket.sendall(b".")
        self._wait()

    def _wait(self) -> None:
        try:
            if self._socket.recv(1):
                return
        except TimeoutError:
            self._fail(f"gave no answer in {self._timeout:g} s. If it is only slow, raise sim.timeout.")
        except OSError:
            pass
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_EXIT_SECONDS)
        code = self._process.returncode or 0
        self._fail(f"was killed ({signal.strsignal(-code)})." if code < 0 else f"ended with exit code {code}.")

    def _fail(self, what: str) -> NoReturn:
        _kill(self._process)
        self._log.seek(0)
        output = self._log.read().decode(errors="replace").strip()
        self.close()
        last = output.rpartition("\n")[2].strip()[-300:]
        if "No module named 'isaacgym'" in last:
            self._failure = f"sim.python={self._python}: has no isaacgym. Give the Python 3.8 that it is installed in."
        else:
            self._failure = f"sim.python={self._python}: the Isaac Gym worker {what}"
            if output:
                with tempfile.NamedTemporaryFile("w", prefix="dsd-isaacgym-", suffix=".log", delete=False) as kept:
                    kept.write(output)
                self._failure += f"\nIts output is in {kept.name}, and ends: {last}"
        raise InputError(self._failure)


def _find(python: str | None) -> Path:
    if not python:
        raise InputError("sim=isaacgym needs sim.python=PATH, the Python 3.8 in which Isaac Gym is installed.")
    if os.name != "posix":
        raise InputError("sim=isaacgym: Isaac Gym runs only on Linux.")
    if not (found := shutil.which(os.path.expanduser(python))):  # noqa: PTH111
        raise InputError(f"sim.python={python}: no such program. Give the path of the python that has Isaac Gym.")
    return Path(found).absolute()  # not resolved: a virtual environment's python is a link


def _kill(process: subprocess.Popen[bytes]) -> None:
    if process.poll() is None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)  # with its children, in case `python` is a wrapper
        process.wait()


def _stop(process: subprocess.Popen[bytes], channel: socket.socket, log: Any) -> None:
    with contextlib.suppress(OSError):
        channel.shutdown(socket.SHUT_RDWR)
    channel.close()
    with contextlib.suppress(subprocess.TimeoutExpired):
        process.wait(_EXIT_SECONDS)
    _kill(process)
    log.close()
