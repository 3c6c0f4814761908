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
from dsd.motion.formats.reading import read_file, read_takes
from dsd.motion.overrides import Overrides
from dsd.motion.retarget.checking import Fit
from dsd.motion.retarget.path import retarget
from dsd.threads import one_thread

FORMAT_VERSION = 1
_KEPT = ("name", "fps", "loop", "caption")
Converted = list[tuple[Clip, Overrides, Fit]]


@one_thread()
def converted(path: Path, character: Character, overrides: Overrides) -> Converted:
    """Return a file's clips on the character, with their guesses and fits, from the cache if it has them."""
    content, beside = read_file(path)
    entry = _entry(b"".join([content, *beside.values()]), path.suffix, character, overrides)
    if (found := _read(entry, character)) is None:
        found = [retarget(take, character, overrides) for take in read_takes(content, path.suffix, character, beside)]
        _write(entry, found)
    return found


def _entry(content: bytes, suffix: str, character: Character, overrides: Overrides) -> Path:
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


def _read(path: Path, character: Character) -> Converted | None:
    """Return the clips with their guesses and fits, or None if the entry is absent or damaged."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            return [
                (
                    Clip(character=character, pose=torch.from_numpy(arrays[f"pose_{index}"]), **clip),
                    Overrides(**guesses),
                    Fit(**fit),
                )
                for index, (clip, guesses, fit) in enumerate(json.loads(arrays["clips"].item()))
            ]
    except Exception:  # whatever is wrong with it, it is made again
        return None


def _write(path: Path, found: Converted) -> None:
    """Keep an import, if there is room and the right to."""
    clips = json.dumps([({key: vars(clip)[key] for key in _KEPT}, vars(used), vars(fit)) for clip, used, fit in found])
    poses = {f"pose_{index}": clip.pose.numpy() for index, (clip, *_) in enumerate(found)}
    with contextlib.suppress(InputError), atomic_write(path) as file:
        np.savez(file, allow_pickle=False, format_version=FORMAT_VERSION, clips=clips, **poses)
