"""Training that a benchmark starts, or carries on."""

import json
import warnings
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

import numpy as np
import torch

from dsd import InputError
from dsd.files import atomic_write
from dsd_recipes.arguments import compose
from dsd_recipes.training.folder import RunFolder

_CURVE_POINTS = 20


def hold_to(keys: Sequence[str], folder: Path, name: str) -> None:
    """Note the user's `keys`, which the setting `name` gave, beside a new run. Refuse a run that began with others."""
    note, given = folder.with_name(f"{folder.name}.keys"), json.dumps(sorted(keys))
    if not RunFolder(folder).checkpoint().is_file():
        with atomic_write(note) as file:
            file.write(given.encode())
    elif not note.is_file():
        warnings.warn(f"{folder}: has no note of its {name}, so they are taken to be {given}.", stacklevel=2)
    elif (noted := note.read_text(encoding="utf-8", errors="replace")) != given:
        raise InputError(f"{folder}: was trained with {name}={noted}, not {given}. Choose another work=")


def train(command: str, keys: Sequence[str], folder: Path, samples: int | None) -> dict[str, list[float]]:
    """Bring `dsd-recipe command keys...` in `folder` to `samples`, or to the budget of its keys. Return its log."""
    run, budget = RunFolder(folder), [f"samples={samples}"] if samples else []
    wanted = samples or compose(command, *keys).values["samples"] or 0  # a method may need no training
    if not run.checkpoint().is_file() or run.read_checkpoint()["samples"] < wanted:
        sim = [key for key in keys if key.startswith(("sim=", "sim."))]  # a stored sim.python is never started
        where = [f"resume={folder}", *sim] if run.checkpoint().is_file() else [*keys, f"out={folder}"]
        config = compose(command, *where, *budget, f"threads={torch.get_num_threads()}", "report=false")
        import_module(f"dsd_recipes.commands.{command}").run(config)
    log = run.read_log() or {"samples": [0.0], "seconds": [0.0]}
    if sum(count >= wanted for count in log["samples"]) > 1:
        raise InputError(
            f"{folder}: was trained for {log['samples'][-1]:.0f} samples, not {wanted}. Choose another work="
        )
    return log


def curve(log: dict[str, list[float]], key: str) -> dict[str, list[float]]:
    """Return a logged figure's means over a few stretches of training, and the samples at which those end."""
    parts = np.array_split(np.array([log["samples"], log[key]]), min(_CURVE_POINTS, len(log[key])), axis=1)
    return {"samples": [int(part[0, -1]) for part in parts], key: [float(part[1].mean()) for part in parts]}
