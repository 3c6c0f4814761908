"""Building the task that `task=` chose."""

from collections.abc import Mapping
from typing import Any

from dsd.characters import Character
from dsd.tasks import HierarchicalTask, ZeroShotTask
from dsd_recipes.building import build


def hierarchical_task(settings: Mapping[str, Any], character: Character) -> HierarchicalTask:
    task = build(settings, "task", ("draw", "observe", "reward", "drive"))
    task.check(character)
    return task


def zero_shot_task(settings: Mapping[str, Any], character: Character) -> ZeroShotTask:
    task = build(settings, "task", ("reward", "score"))
    task.check(character)
    return task
