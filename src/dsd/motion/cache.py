"""Imported clips, kept by the content of their file.

An entry also depends on the character, the overrides and dsd's code, so it is never stale. Nothing is evicted.
"""

import contextlib
import functools
import hashlib
import json
from pathlib import Path

import numpy as np
import torch

from dsd.characters import Character
from dsd.errors import InputError
from dsd.files import atomic_write, cache_folder
from dsd.motion.clip import Clip
from dsd.motion.overrides import Overrides
from dsd.motion.retarget.checking import Fit

FORMAT_VERSION = 1
Converted = list[tuple[Clip, Overrides, Fit]]


def entry(content: bytes, suffix: str, character: Character, overrides: Overrides) -> Path:
    """Return where the import of this content, onto this character and in this way, is kept."""
    how = [suffix.lower(), character.xml, character.is_foot.tolist(), vars(overrides), _code()]
    digest = hashlib.sha256(json.dumps(how).encode())
    digest.update(content)
    return cache_folder() / "motions" / f"{digest.hexdigest()}.npz"


@functools.cache
def _code() -> str:
    """A digest of the code that imports, so that no other version's results are used."""
    package = Path(__file__).parents[1]
    files = sorted(file for part in ("geometry", "characters", "motion") for file in (package / part).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def read(path: Path, character: Character) -> Converted | None:
    """Return the clips with their guesses and fits, or None if the entry is absent or damaged."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            return [
                (
                    Clip(name, character, torch.from_numpy(arrays[f"pose_{index}"]), fps, loop),
                    Overrides(**guesses),
                    Fit(**fit),
                )
                for index, (name, fps, loop, guesses, fit) in enumerate(json.loads(arrays["clips"].item()))
            ]
    except Exception:  # whatever is wrong with it, it is made again
        return None


def write(path: Path, converted: Converted) -> None:
    """Keep an import, if there is room and the right to."""
    clips = json.dumps([(clip.name, clip.fps, clip.loop, vars(guesses), vars(fit)) for clip, guesses, fit in converted])
    poses = {f"pose_{index}": clip.pose.numpy() for index, (clip, *_) in enumerate(converted)}
    with contextlib.suppress(InputError), atomic_write(path) as file:
        np.savez(file, allow_pickle=False, format_version=FORMAT_VERSION, clips=clips, **poses)
