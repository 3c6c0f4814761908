"""Saving from the viewer."""

import itertools
import os
import threading
from collections.abc import Callable, Mapping
from pathlib import Path

from dsd.errors import InputError
from dsd.skills.trajectories import Trajectories
from dsd.viz.viewer.stage import Stage

Writers = Mapping[str, Callable[[Trajectories, Path], object]]


class Saves:
    """Writes files into `folder`, where they replace none, and offers each as a download.

    `writers` save a take to a path, one for each ending of its name. `replay(path)` is the command that plays a file.
    """

    def __init__(self, stage: Stage, folder: Path, writers: Writers, replay: Callable[[Path], str]) -> None:
        self.stage, self.folder, self.writers, self.replay = stage, folder, writers, replay
        self._taken = set[Path]()

    def __call__(self, name: str, ending: str, write: Callable[[Path], object]) -> None:
        """Write on a thread of its own, as a video takes a while."""

        def work() -> None:
            try:
                write(path)
            except InputError as error:
                self.stage.tell(f"Not saved: {error}", lasting=True)
            else:
                said = f"Saved {path}" + (f". Play it with: {self.replay(path)}" if ending in (".npy", ".yaml") else "")
                print(said, flush=True)
                self.stage.tell(said, download=path)

        paths = (self.folder / f"{name}-{number}{ending}" for number in itertools.count(1))
        self._taken.add(path := next(path for path in paths if path not in self._taken and not os.path.lexists(path)))
        self.stage.tell(f"Saving {path}", busy=True)
        threading.Thread(target=work).start()
