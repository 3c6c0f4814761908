"""Writing trajectories to the kind of file that `out=` names."""

from collections.abc import Callable
from pathlib import Path

from dsd import InputError
from dsd.control import Trajectories
from dsd.motion import Clip
from dsd.motion.formats.bvh import write_bvh
from dsd.motion.library import CONTROL_HZ
from dsd.viz.animation import save_gif
from dsd.viz.episodes import animate_episodes


def _save_npz(trajectories: Trajectories, path: Path) -> list[Path]:
    trajectories.save(path)
    return [path]


def _save_bvh(trajectories: Trajectories, path: Path) -> list[Path]:
    count = len(trajectories.pose)
    numbered = [path.with_stem(f"{path.stem}_{index:0{len(str(count - 1))}}") for index in range(count)]
    paths = [path] if count == 1 else numbered
    for pose, file in zip(trajectories.pose, paths, strict=True):
        write_bvh(Clip(file.stem, trajectories.character, pose, CONTROL_HZ), file)
    return paths


def _save_gif(trajectories: Trajectories, path: Path) -> list[Path]:
    save_gif(animate_episodes(trajectories), path)
    return [path]


_WRITERS = {".npz": _save_npz, ".bvh": _save_bvh, ".gif": _save_gif}


def writer(out: str) -> Callable[[Trajectories], str]:
    """Return the function that writes to `out` and names what it wrote.

    Ask for it before the work, so that a wrong name costs none.
    """
    path = Path(out).expanduser()
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"out={out}: must end in {' or '.join(_WRITERS)}.")

    def write(trajectories: Trajectories) -> str:
        first, *others = _WRITERS[path.suffix.lower()](trajectories, path)
        return f"{first} to {others[-1].name}" if others else str(first)

    return write
