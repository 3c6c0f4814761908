"""Finding a run's inputs after the folder that holds them both has moved.

An input is looked for where it lay as seen from the run folder, and then, with a warning, by name in the folders above.
"""

import glob
import os
import re
import warnings
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from dsd_recipes.arguments import printable

_INPUTS = ("motions", "character")  # a run has its own copy of `skills`


def _paths(values: Mapping[str, Any]) -> dict[str, str]:
    names, terrain = {key: values.get(key) for key in _INPUTS}, values.get("terrain")
    names["terrain"] = terrain.get("source") if isinstance(terrain, Mapping) else None
    return {key: name for key, name in names.items() if isinstance(name, str) and re.match(r"[/\\]|\w:[/\\]", name)}


def relative_inputs(values: Mapping[str, Any], folder: Path) -> dict[str, str]:
    """Return the way from a run's `folder` to each of its inputs."""
    ways = {}
    for key, name in _paths(values).items():
        with suppress(ValueError):  # on another drive
            ways[key] = Path(os.path.relpath(name, folder)).as_posix()
    return ways


def moved_inputs(values: Mapping[str, Any], ways: Any, folder: Path, given: Collection[str]) -> dict[str, Any]:
    """Return where those inputs are that are no longer where they were, apart from the keys that are `given`."""
    found, folder = {}, Path(os.path.abspath(folder))  # noqa: PTH100 (as in `relpath`, links are not followed)
    for key, name in _paths(values).items():
        if key in given or _exists(Path(name)):
            continue
        way = ways.get(key) if isinstance(ways, dict) else None
        if isinstance(way, str) and _exists(place := Path(os.path.normpath(folder / way))):
            found[key] = str(place)
        elif guess := _nearby(name, folder):
            warnings.warn(printable(f"{key}={name} is gone. Using {guess}, which has its name."), stacklevel=2)
            found[key] = str(guess)
    return found | ({"terrain": {**values["terrain"], "source": found["terrain"]}} if "terrain" in found else {})


def _nearby(name: str, folder: Path) -> Path | None:
    """Look for the longest end of the path `name` in the folders above a run."""
    parts = re.split(r"[/\\]", name)[1:]
    ends = (parts[start:] for start in range(len(parts)) if start == 0 or not re.search(r"[*?]", parts[start]))
    places = (base.joinpath(*end) for end in ends for base in folder.parents[:-1])
    # A run is often named after its motions.
    return next((place for place in places if _exists(place) and not _exists(place / "last.ckpt")), None)


def _exists(path: Path) -> bool:
    if os.path.lexists(path):
        return True
    base = next((parent for parent in path.parents if os.path.isdir(parent)), Path())  # noqa: PTH112
    matches = glob.iglob(str(path.relative_to(base)), root_dir=base, recursive=True)  # noqa: PTH207
    return next(matches, None) is not None
