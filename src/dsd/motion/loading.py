"""From what a user gives as `motions=` to clips."""

from dataclasses import replace
from pathlib import Path

from dsd.characters import Character
from dsd.errors import InputError
from dsd.motion.clip import Clip
from dsd.motion.formats.deepmimic import read_deepmimic
from dsd.motion.starter import starter_files


def load_clips(motions: str | Path, character: Character) -> list[Clip]:
    """Read a DeepMimic file, a folder of them, or `"starter"`: those starter clips that the fall rule allows."""
    if motions == "starter":
        clips = [replace(_read(path, character), weight=weight) for path, weight in starter_files().items()]
        return [clip for clip in clips if not clip.fallen().any()]
    path = Path(motions).expanduser()
    if not path.exists():
        raise InputError(f"motions={motions}: no such file or folder.")
    return [_read(file, character) for file in (sorted(path.rglob("*.txt")) if path.is_dir() else [path])]


def _read(path: Path, character: Character) -> Clip:
    return read_deepmimic(path, character).grounded()
