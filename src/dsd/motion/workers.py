"""Further processes that fill the cache of imports, while the first one works through the same files.

They begin at the far end of the list, and hand over nothing but entries of the cache. So whatever befalls them, the
first process gives the same clips, errors and warnings as it would alone.
"""

import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import torch

from dsd.characters import Character
from dsd.characters.mjcf import parse_character
from dsd.errors import InputError
from dsd.motion.cache import converted
from dsd.motion.overrides import Overrides
from dsd.motion.sources import Source

_MOST_WORKERS = 15


@contextlib.contextmanager
def filling_cache(sources: Sequence[Source], character: Character) -> Iterator[None]:
    """Have a process for each of torch's other threads import `sources`, until this context ends."""
    count = 0 if getattr(sys, "frozen", False) else min(torch.get_num_threads() - 1, _MOST_WORKERS, len(sources))
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)), "OMP_NUM_THREADS": "1"}
    command, workers = [sys.executable, "-P", "-m", __name__], []
    try:
        for index in range(count):
            files = [(str(source.path), vars(source.overrides)) for source in sources[::-1][index::count]]
            with contextlib.suppress(OSError), tempfile.TemporaryFile() as job:
                job.write(json.dumps([character.xml, character.name, files]).encode())
                job.seek(0)
                quiet = subprocess.DEVNULL
                workers.append(subprocess.Popen(command, stdin=job, stdout=quiet, stderr=quiet, env=variables))
        yield
    finally:
        for worker in workers:
            worker.terminate()
        for worker in workers:
            worker.wait()


def _work() -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # so that a half-written entry is removed
    parent, (xml, name, files) = os.getppid(), json.load(sys.stdin)
    character = parse_character(xml, name)
    for path, overrides in files:
        if os.getppid() == parent:
            with contextlib.suppress(InputError):
                converted(Path(path), character, Overrides(**overrides))


if __name__ == "__main__":
    _work()
