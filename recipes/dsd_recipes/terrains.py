"""The terrain that a command's keys choose."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from dsd import InputError
from dsd.settings import checked
from dsd.terrain import Terrain, load_terrain
from dsd_recipes.arguments import printable
from dsd_recipes.training.folder import RunFolder


def chosen_terrain(keys: Mapping[str, Any] | None, skills: str | None = None) -> Terrain | None:
    """Make the terrain of the keys under `terrain`. If they name none, it is that of the run in `skills`, or none."""
    sizes = {
        key: value
        for key, value in (checked(keys, dict[str, Any] | None, "terrain") or {}).items()
        if value is not None
    }
    if "source" not in sizes and skills and (stored := _of_run(skills)):
        print(printable(f"On the run's terrain, {stored['source']}. For none, give terrain=flat."))
        return chosen_terrain(stored | sizes)
    if (source := checked(sizes.pop("source", "flat"), str, "terrain")) != "flat":
        return load_terrain(source, **sizes)
    if sizes:
        raise InputError(f"terrain.{next(iter(sizes))}: needs a terrain, as in terrain=stairs.")
    return None


def _of_run(folder: str) -> dict[str, Any] | None:
    for command in "pretrain", "hierarchical":
        with suppress(InputError):
            keys = RunFolder(folder).read_config(command).get("terrain")
            return keys if isinstance(keys, dict) and keys.get("source") not in (None, "flat") else None
    return None
