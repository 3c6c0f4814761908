"""Hierarchical control: train each task with `dsd-recipe hierarchical`, and judge it beside the floors."""

import time
from pathlib import Path
from typing import Any

import torch

from dsd import SkillModel
from dsd.control import Controller, perform
from dsd.files import atomic_write
from dsd.metrics.floors import hierarchical_floors
from dsd.tasks import HierarchicalTask
from dsd_recipes.arguments import compose
from dsd_recipes.commands import hierarchical
from dsd_recipes.training.folder import RunFolder

_CLOCK = "cpu_seconds.txt"


def measure_training(
    source: str, name: str, task: HierarchicalTask, folder: Path, samples: int, episodes: int, seed: int
) -> dict[str, Any]:
    """Train in `folder`, carrying on from what it holds, and evaluate on goals that training has not seen."""
    run, clock = RunFolder(folder), folder / _CLOCK
    resumed = run.checkpoint().is_file()
    spent = float(clock.read_text()) if clock.is_file() else 0.0
    if not resumed or run.read_checkpoint()["samples"] < samples:
        where = (
            [f"resume={folder}"] if resumed else [f"skills={source}", f"task={name}", f"seed={seed}", f"out={folder}"]
        )
        start = time.process_time()
        try:
            hierarchical.run(
                compose("hierarchical", *where, f"samples={samples}", f"threads={torch.get_num_threads()}")
            )
        finally:
            if run.checkpoint().is_file():
                spent += time.process_time() - start
                with atomic_write(clock) as file:
                    file.write(f"{spent:.1f}".encode())
    skills = SkillModel.load(folder)
    return {
        "samples": run.read_checkpoint()["samples"],
        "cpu_minutes": spent / 60,
        "trained": perform(skills, Controller.load(folder), task, episodes, seed=seed).figures,
        **hierarchical_floors(skills, task, episodes, seed=seed),
    }
