"""Writing trajectories to the kind of file that `out=` names."""

from collections.abc import Callable
from pathlib import Path

from dsd import InputError
from dsd.control import Trajectories
from dsd.viz.animation import MOST_EPISODES, animate, save_gif


def _save_gif(trajectories: Trajectories, path: Path) -> None:
    save_gif(
        animate(trajectories.character, trajectories.pose[:MOST_EPISODES], trajectories.alive[:MOST_EPISODES]), path
    )


_WRITERS: dict[str, Callable[[Trajectories, Path], None]] = {".npz": Trajectories.save, ".gif": _save_gif}


def writer(out: str) -> Callable[[Trajectories], None]:
    """Return the function that writes to `out`. Ask for it before the work, so that a wrong name costs none."""
    path = Path(out).expanduser()
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"out={out}: must end in {' or '.join(_WRITERS)}.")
    return lambda trajectories: _WRITERS[path.suffix.lower()](trajectories, path)
