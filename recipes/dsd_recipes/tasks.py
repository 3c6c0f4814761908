"""Building the task that `task=` chose."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from dsd import InputError, SkillModel
from dsd.characters import Character
from dsd.settings import build
from dsd.skills.controller import FOLDER, Controller
from dsd.tasks import HierarchicalTask, ZeroShotTask
from dsd_recipes.arguments import CONF, choices, compose
from dsd_recipes.training.folder import RunFolder


def hierarchical_task(settings: Mapping[str, Any], character: Character) -> HierarchicalTask:
    task = build(settings, "task", ("draw", "observe", "reward", "drive"))
    task.check(character)
    return task


def zero_shot_task(settings: Mapping[str, Any], character: Character) -> ZeroShotTask:
    task = build(settings, "task", ("reward", "score"))
    task.check(character)
    return task


@cache
def _task_settings(command: str) -> dict[str, Any]:
    return {name: compose(command, f"task={name}").values["task"] for name in choices(CONF, command, "task")}


def available_tasks(command: str, character: Character) -> dict[str, Any]:
    """Return, by name, those tasks of `hierarchical` or `zero-shot` for which a character has the bodies."""
    make, tasks = hierarchical_task if command == "hierarchical" else zero_shot_task, {}
    for name, settings in _task_settings(command).items():
        with suppress(InputError):
            tasks[name] = make(settings, character)
    return tasks


def trained_controller(folder: str, skills: SkillModel) -> tuple[Controller, HierarchicalTask] | None:
    """Return the controller and the task in `folder`, if it is a hierarchical run."""
    if not (Path(folder).expanduser() / FOLDER).is_dir():
        return None
    controller, settings = Controller.load(folder, skills.device), RunFolder(folder).read_config("hierarchical")
    return controller, hierarchical_task(settings.get("task", {}), skills.character)
