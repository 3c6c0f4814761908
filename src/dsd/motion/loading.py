"""From what a user gives as `motions=` to clips."""

import os
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from dsd.characters import Character
from dsd.errors import InputError
from dsd.geometry import rotate
from dsd.motion import cache
from dsd.motion.clip import Clip, skill_name
from dsd.motion.formats.reading import read_file, read_takes, unread
from dsd.motion.formats.text import NoMotion
from dsd.motion.overrides import Overrides
from dsd.motion.retarget.checking import Fit
from dsd.motion.retarget.frames import into_ours
from dsd.motion.retarget.path import retarget
from dsd.motion.sources import Source, find_sources
from dsd.threads import one_thread

_CACHED_BYTES = 2**16  # a smaller file is imported again
_LARGE_BYTES = 2**26
_PROGRESS_SECONDS = 3


@dataclass(frozen=True)
class Imported:
    """A clip, its file, the values that retargeting used, and how well it fitted the file before any edit."""

    clip: Clip
    path: Path
    guesses: Overrides
    fit: Fit
    episode: int = 0
    edited: bool = False
    """Whether the clip's frames are no longer the file's."""

    def source_bones(self, frames: Tensor) -> Tensor:
        """Return both ends `[bones, T, 2, 3]` of the file's own bones at the clip's `frames`, in the clip's world."""
        (content, beside), used = read_file(self.path), self.guesses
        take = read_takes(content, self.path.suffix, self.clip.character, beside)[self.episode]
        assert used.joints and used.up and used.facing and used.scale
        pos = used.scale * rotate(into_ours(used.up, used.facing), take.at(frames + (used.skip or 0)).world.pos)
        pos[..., 2] -= used.ground or 0
        inside = set(take.below(min(map(take.names.index, used.joints.values()))))  # leaves out a root on the floor
        ends = [(parent, joint) for joint, parent in enumerate(take.parents) if parent in inside]
        return pos[torch.tensor(ends, dtype=torch.long).view(-1, 2)].transpose(1, 2)


def load_clips(motions: str | Path, character: Character, **overrides: Any) -> list[Clip]:
    """Read `"starter"`, a file, a folder, a glob or a weighted YAML list, and retarget it onto `character`.

    In a folder or a glob, a bad file is skipped with a warning. A file that fits the character poorly is loaded
    with one. `overrides` replace retargeting's guesses, where a list does not:
    `joints`, `bodies`, `up`, `facing`, `scale`, `rest`, `ground` and `skip`.
    """
    return [imported.clip for imported in import_motions(motions, character, Overrides.parse(overrides))]


def import_motions(
    motions: str | Path, character: Character, overrides: Overrides, left_out: dict[Path, InputError] | None = None
) -> list[Imported]:
    """Do as `load_clips` does, and keep what was guessed. `left_out` is given each file that was not used, and why.

    Only a file that should have held a motion is also warned of. One that the user named is refused if it is bad.
    """
    character, sources = character.on_cpu(), find_sources(motions)
    imported, left_out = [], {} if left_out is None else left_out
    left_out |= {source.path: error for source in sources if not source.named and (error := unread(source.path))}
    for source in _with_progress([source for source in sources if source.named or source.path not in left_out]):
        try:
            imported += _import(replace(source, overrides=source.overrides.over(overrides)), character)
        except InputError as error:
            if source.named:
                raise InputError(f"{source.path}: {error}") from error
            left_out[source.path] = type(error)(str(error))  # its traceback would keep the file in memory
    faults = [f"{path}: {error}" for path, error in left_out.items() if not isinstance(error, NoMotion)]
    for fault in faults[not imported :]:
        warnings.warn(f"skipped {fault}", stacklevel=3)
    if not imported:
        first = faults[0] if faults else "{}: {}".format(*next(reversed(left_out.items())))
        raise InputError(f"motions={motions}: has no motion file that can be read. {first}")
    # Of a file that a list names several times, or that has many episodes, one warning is enough.
    for path, complaints in {item.path: found for item in imported if (found := item.fit.complaints())}.items():
        warnings.warn(f"{path}: {complaints}", stacklevel=3)
    return imported


@one_thread()
def _import(source: Source, character: Character) -> list[Imported]:
    path, (content, beside) = source.path, read_file(source.path)
    whole = b"".join([content, *beside.values()])
    entry = cache.entry(whole, path.suffix, character, source.overrides) if len(whole) >= _CACHED_BYTES else None
    converted = cache.read(entry, character) if entry else None
    if converted is None:
        takes = read_takes(content, path.suffix, character, beside)
        converted = [retarget(take, character, source.overrides) for take in takes]
        if entry:
            cache.write(entry, converted)
    names = _names(path.stem, [clip.name for clip, *_ in converted])
    imported = []
    for episode, (name, (clip, guesses, fit)) in enumerate(zip(names, converted, strict=True)):
        edited = replace(clip, name=name, weight=source.weight)
        for edit in source.edits:
            edited = edit(edited)
        imported.append(Imported(edited, path, guesses, fit, episode, edited.pose is not clip.pose))
    return imported


def _names(stem: str, takes: Sequence[str]) -> list[str]:
    """Name a file's clips after it. Several are told apart by their takes' names, or else by number."""
    words = [skill_name(take.rpartition("|")[2])[:60] for take in takes]  # Blender puts the armature's name first
    distinct = all(words) and len(set(words)) == len(words)
    return [stem] if len(takes) == 1 else [f"{stem}-{word}" for word in (words if distinct else range(len(takes)))]


def _with_progress(sources: Sequence[Source]) -> Iterator[Source]:
    """Say on standard error how far an import is, if it is large or takes long."""
    sizes = [source.path.stat().st_size if os.path.isfile(source.path) else 0 for source in sources]  # noqa: PTH113
    done, total = 0, sum(sizes)
    due = time.monotonic() + (0 if total >= _LARGE_BYTES else _PROGRESS_SECONDS)
    for index, source in enumerate(sources):
        if time.monotonic() >= due:
            share = f"{done / max(total, 1):.0%} of {total / 1e6:.0f} MB"
            print(f"Importing motions: file {index + 1} of {len(sources)}, {share}", file=sys.stderr, flush=True)
            due = time.monotonic() + _PROGRESS_SECONDS
        yield source
        done += sizes[index]
