"""From what a user gives as `motions=` to clips."""

import itertools
import time
import warnings
from collections.abc import Generator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from dsd.characters import Character
from dsd.errors import InputError
from dsd.geometry import rotate
from dsd.motion.cache import converted
from dsd.motion.captions import Indexes, is_index
from dsd.motion.clip import Clip, skill_name
from dsd.motion.formats.reading import read_file, read_takes, unread
from dsd.motion.formats.text import NoMotion
from dsd.motion.gravity import doubt_of_rate
from dsd.motion.overrides import Overrides
from dsd.motion.retarget.checking import ADVICE, Fit
from dsd.motion.retarget.frames import into_ours
from dsd.motion.sources import Source, find_sources
from dsd.motion.take import listed
from dsd.progress import counted
from dsd.threads import one_thread

_TIMED_SECONDS, _WORTH_SHARING = 0.5, 6.0  # of importing: before the rest is estimated, and left for more cores to join
_MOST_NAMED = 12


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
        if used.travel == "feet":
            hips = [used.joints.get(f"{side}_thigh", next(iter(used.joints.values()))) for side in ("left", "right")]
            pos[..., :2] += self.clip.pose[frames, :2] - pos[list(map(take.names.index, hips)), :, :2].mean(0)
        inside = set(take.below(min(map(take.names.index, used.joints.values()))))  # leaves out a root on the floor
        ends = [(parent, joint) for joint, parent in enumerate(take.parents) if parent in inside]
        return pos[torch.tensor(ends, dtype=torch.long).view(-1, 2)].transpose(1, 2)


def load_clips(motions: str | Path, character: Character, **overrides: Any) -> list[Clip]:
    """Read `"starter"`, a file, a folder, a glob or a weighted YAML list, and retarget it onto `character`.

    In a folder or a glob, a bad file is skipped with a warning. A file that fits the character poorly is loaded
    with one. `overrides` replace retargeting's guesses, where a list does not:
    `joints`, `bodies`, `up`, `facing`, `scale`, `rest`, `ground`, `skip` and `travel`.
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
    indexes = Indexes()
    sources = [replace(source, overrides=source.overrides.over(overrides)) for source in sources]
    with closing(_shared_out([own for own in sources if own.named or own.path not in left_out], character)) as queue:
        for source in queue:
            try:
                imported += _import(source, character, indexes.caption(source.path))
            except InputError as error:
                if source.named:
                    raise InputError(f"{source.path}: {error}") from error
                left_out[source.path] = type(error)(str(error))  # its traceback would keep the file in memory
                if is_index(source.path):
                    left_out[source.path] = NoMotion("is read only for its captions.")
    faults = [f"{path}: {error}" for path, error in left_out.items() if not isinstance(error, NoMotion)]
    for fault in faults[not imported :]:
        warnings.warn(f"skipped {fault}", stacklevel=3)
    if not imported:
        first = faults[0] if faults else "{}: {}".format(*next(reversed(left_out.items())))
        raise InputError(f"motions={motions}: has no motion file that can be read. {first}")
    files: dict[Path, dict[int, Imported]] = {}
    for item in imported:  # of a file that a list names several times, one warning is enough
        files.setdefault(item.path, {})[item.episode] = item
    for path, items in files.items():
        if complaints := _complaints(list(items.values())):
            warnings.warn(f"{path}: {complaints}", stacklevel=3)
    return imported


def _complaints(items: Sequence[Imported]) -> str:
    """Return what to say of one file's clips. If it has several, each that is meant is named."""
    if len(items) == 1:
        return items[0].fit.complaints()
    names: dict[str, list[str]] = {}
    for item in items:
        for remark in item.fit.remarks():
            names.setdefault(remark, []).append(item.clip.name)
    lines = [f"{listed(own, _MOST_NAMED)}: {remark}" for remark, own in names.items()]
    others = list(dict.fromkeys(name for own in list(names.values())[_MOST_NAMED:] for name in own))
    more = [f"There is more to say of {listed(others, _MOST_NAMED)}."] * bool(others)
    return "\n  ".join([*lines[:_MOST_NAMED], *more, ADVICE]) if lines else ""


@one_thread()
def _import(source: Source, character: Character, caption: str) -> list[Imported]:
    found, imported = converted(source.path, character, source.overrides), []
    names = _names(source.path.stem, [clip for clip, *_ in found])
    episodes = list(range(len(found)))
    for edit in source.edits:
        takes = [names[episode].removeprefix(f"{source.path.stem}-") for episode in episodes]
        episodes = list(itertools.compress(episodes, edit.choose(takes)))
    for episode in episodes:
        clip, guesses, fit = found[episode]
        edited = replace(clip, name=names[episode], weight=source.weight, caption=clip.caption or caption)
        for edit in source.edits:
            edited = edit(edited)
        if doubt := doubt_of_rate(fit.gravity, clip.fps, edited.fps):
            fit = replace(fit, doubts=[*fit.doubts, doubt])
        imported.append(Imported(edited, source.path, guesses, fit, episode, edited.pose is not clip.pose))
    return imported


def _names(stem: str, clips: Sequence[Clip]) -> list[str]:
    """Name a file's clips after it. Several are told apart by their takes' names, or else by number."""
    words = [skill_name(clip.name.rpartition("|")[2])[:60] for clip in clips]  # Blender puts the armature's name first
    if len(clips) == 1 and not clips[0].caption:
        return [stem]
    return [f"{stem}-{word}" for word in (words if all(words) and len(set(words)) == len(words) else range(len(clips)))]


def _shared_out(sources: Sequence[Source], character: Character) -> Generator[Source, None, None]:
    """Yield each source to be imported. Once it is plain that this will take long, other cores join in."""
    from dsd.motion.workers import filling_cache

    with ExitStack() as workers:
        start, timed, alone = time.monotonic(), 0, True
        for done, source in enumerate(counted(sources, "Importing motions")):
            # A cached file takes a hundredth of the time of a new one, so only the latest few are a guide.
            if alone and done and (spent := time.monotonic() - start) >= _TIMED_SECONDS:
                if spent / (done - timed) * (len(sources) - done) >= _WORTH_SHARING:
                    alone = False
                    workers.enter_context(filling_cache(sources[done + 1 :], character))
                start, timed = time.monotonic(), done
            yield source
