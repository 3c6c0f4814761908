"""Hierarchical control: train a task with `dsd-recipe hierarchical`, and judge it beside the baselines."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch

from dsd import SkillModel
from dsd.control import Controller, perform
from dsd.metrics.baselines import hierarchical_baselines
from dsd.tasks import HierarchicalTask
from dsd_benchmarks.training_runs import curve, train


def measure_training(
    keys: Sequence[str], task: HierarchicalTask, folder: Path, samples: int, episodes: int, seed: int
) -> dict[str, Any]:
    """Train in `folder`, carrying on from what it holds, and evaluate on goals that training has not seen."""
    log = train("hierarchical", [*keys, f"seed={seed}"], folder, samples)
    skills = SkillModel.load(folder)
    return {
        "samples": int(log["samples"][-1]),
        "minutes": log["seconds"][-1] / 60,
        "threads": torch.get_num_threads(),
        "curve": curve(log, "task_reward"),
        "trained": perform(skills, Controller.load(folder), task, episodes, seed=seed).figures,
        **hierarchical_baselines(skills, task, episodes, seed=seed),
    }
