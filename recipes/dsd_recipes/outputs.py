"""Writing results to the kind of file that `out=` names."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from dsd import InputError
from dsd.control import Trajectories
from dsd.memory import require_room
from dsd.motion import Clip
from dsd.motion.formats.bvh import write_bvh
from dsd.motion.formats.robots import write_csv
from dsd.viz.episodes import animate_episodes
from dsd.viz.gltf import write_gltf
from dsd.viz.video import FRAME_RATES, save_video

CLIP_WRITERS = {".bvh": write_bvh, ".glb": write_gltf, ".gltf": write_gltf, ".csv": write_csv}
_GIF_BYTES = (17e6, 70e6)  # for each second, of one episode and of several


def _save_npz(trajectories: Trajectories, path: Path) -> list[Path]:
    trajectories.save(path)
    return [path]


def _save_clips(trajectories: Trajectories, path: Path) -> list[Path]:
    count = len(trajectories.pose)
    numbered = [path.with_stem(f"{path.stem}_{index:0{len(str(count - 1))}}") for index in range(count)]
    paths = [path] if count == 1 else numbered
    for file in paths:
        if file != path and file.is_file() and not _is_ours(file, trajectories.character.body_names[0]):
            raise InputError(f"out={path}: would replace {file}, which dsd did not write. Choose another name.")
    character = trajectories.character
    for pose, file in zip(trajectories.pose, paths, strict=True):
        CLIP_WRITERS[path.suffix.lower()](Clip(file.stem, character, pose, character.control_hz), file)
    return paths


def _is_ours(path: Path, root: str) -> bool:
    """Tell by how it begins whether a BVH, glTF or CSV file is one that dsd wrote, of a character with this root."""
    with path.open("rb") as file:
        head = file.read(1024).decode(errors="replace")
    bvh = "HIERARCHY\nROOT " + re.sub(r"[\s{}]", "_", root) + "\n{\n\tOFFSET 0.000000 "
    return head.startswith(bvh) or '"generator": "dsd"' in head or bool(re.match(r"(-?\d+\.\d{7},){7}", head))


def _save_video(trajectories: Trajectories, path: Path) -> list[Path]:
    fps, (episodes, frames) = FRAME_RATES[path.suffix.lower()], trajectories.pose.shape[:2]
    if path.suffix.lower() == ".gif":
        seconds = frames / trajectories.character.control_hz
        require_room(_GIF_BYTES[episodes > 1] * seconds, out=path, seconds=round(seconds))
    save_video(animate_episodes(trajectories, fps=fps, shaded=True), path, fps)
    return [path]


WRITERS = {".npz": _save_npz, **dict.fromkeys(CLIP_WRITERS, _save_clips), ".gif": _save_video, ".mp4": _save_video}


def writer(out: str) -> Callable[[Trajectories], str]:
    """Return the function that writes to `out` and names what it wrote.

    Ask for it before the work, so that a wrong name costs none.
    """
    path = Path(out).expanduser()
    if path.suffix.lower() not in WRITERS:
        raise InputError(f"out={out}: must end in one of {', '.join(WRITERS)}.")

    def write(trajectories: Trajectories) -> str:
        first, *others = WRITERS[path.suffix.lower()](trajectories, path)
        return f"{first} to {others[-1].name}" if others else str(first)

    return write


def plain(value: Any) -> Any:
    """Round figures for a JSON file, and turn those that are not defined into null: JSON has no NaN."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [plain(item) for item in value]
    return (round(value, 4) if math.isfinite(value) else None) if isinstance(value, float) else value
