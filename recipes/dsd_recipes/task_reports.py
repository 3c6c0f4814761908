"""What a hierarchical run says at its end, on the terminal and in `report.html`."""

import math
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import torch

from dsd import SkillModel
from dsd.control import Controller, perform
from dsd.metrics.baselines import hierarchical_baselines
from dsd.sim import Simulator
from dsd.tasks import HierarchicalTask
from dsd.terrain import Terrain
from dsd.viz.episodes import animate_episodes
from dsd.viz.report import Report
from dsd.viz.video import gif_bytes
from dsd_recipes.arguments import command_line
from dsd_recipes.reports import add_curves
from dsd_recipes.runtime import make_simulator

_UNITS = {"_m_per_s": " (m/s)", "_rad_per_s": " (rad/s)", "_m": " (m)", "_degrees": " (degrees)", "_share": ""}
_CURVES = {
    "task_reward": "Task reward for each step, with noise",
    "upright": "Chance of 10 s upright, with noise",
    "samples_per_second": "Samples a second",
}


def task_rows(*columns: Mapping[str, float]) -> list[list[str]]:
    """Put the figures of `perform` into words, one row for each."""

    def cell(key: str, value: float | None) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        if value is None or math.isnan(value):
            return "-"
        return f"{value:.0%}" if key.endswith(("upright", "_share")) else f"{value:.2f}"

    def name(key: str) -> str:
        for suffix, unit in _UNITS.items():
            key = key.removesuffix(suffix) + unit if key.endswith(suffix) else key
        return key.replace("_", " ").capitalize()

    return [[name(key), *(cell(key, column[key]) for column in columns)] for key in columns[0]]


def as_table(rows: list[list[str]]) -> str:
    return "\n".join(f"  {name:30}{''.join(f'{cell:>16}' for cell in cells)}" for name, *cells in rows)


def report_task(
    folder: Path,
    log: Mapping[str, list[float]],
    task: HierarchicalTask,
    sim: Mapping[str, Any],
    device: torch.device,
    episodes: int,
    terrain: Terrain | None = None,
) -> str:
    """Try the run's saved controller beside the two baselines, write its report, and return the same in words."""
    skills = SkillModel.load(folder, device)

    def simulator(count: int) -> Simulator:
        return make_simulator(sim, [skills.character, *task.actors], count, skills.physics, device, terrain)

    with closing(simulator(episodes)) as scenes:
        result = perform(skills, Controller.load(folder, device), task, episodes, sim=scenes)
    baselines = hierarchical_baselines(skills, task, episodes, simulator=simulator)
    rows = [["", "Trained", "Standing still", "Random latents"], *task_rows(result.figures, *baselines.values())]
    method = f"{episodes} episodes of 10 s, with mean actions."
    verdict = (
        "The policy earns more than both baselines."
        if result.figures["return"] > max(baseline["return"] for baseline in baselines.values())
        else "The policy earns no more than a baseline: train for longer, or use skills that can do the task."
    )
    following = command_line("rollout", skills=folder, episodes=4, out=folder / "task.gif")

    page = Report(f"{type(task).__name__} in {folder.resolve().name}")
    page.section("Result", f"{verdict} {method}")
    page.table(rows)
    page.section("Episodes", "The first few. A character turns grey once it has fallen.")
    page.image(gif_bytes(animate_episodes(result.trajectories, 3, columns=3, size=280)), "episodes of the task")
    add_curves(page, log, _CURVES)
    page.section("Next")
    page.code(following)
    page.save(folder / "report.html")
    return "\n".join([method, as_table(rows), verdict, f"Report: {folder / 'report.html'}", "Next:", f"  {following}"])
