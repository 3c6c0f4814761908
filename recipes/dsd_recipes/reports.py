"""What a pretraining run says at its end, on the terminal and in `report.html`."""

import math
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import torch

from dsd import SkillModel
from dsd.control import rollout
from dsd.metrics import summarise
from dsd.metrics.sliding import foot_slide
from dsd.motion import Clip
from dsd.viz.animation import animate
from dsd.viz.plots import learning_curves, png_bytes, root_maps
from dsd.viz.report import Report
from dsd.viz.video import gif_bytes
from dsd_recipes.arguments import command_line
from dsd_recipes.runtime import make_simulator

_FIGURES = {
    "upright": ("Upright to the end", "{:.0%}"),
    "speed_p10": ("Speed, 10th percentile", "{:.2f} m/s"),
    "speed_p50": ("Speed, median", "{:.2f} m/s"),
    "speed_p90": ("Speed, 90th percentile", "{:.2f} m/s"),
    "cosine": ("Latent recovery (encoder cosine)", "{:.2f}"),
    "foot_speed": ("Slower foot, median speed", "{:.2f} m/s"),
    "foot_slide": ("Foot slide on the floor", "{:.2f} m/s"),
    "data_foot_slide": ("Foot slide in the motion data", "{:.2f} m/s"),
    "jerk": ("Mean body jerk", "{:.0f} m/s³"),
}
_CURVES = {
    "upright": "Chance of 10 s upright, with noise",
    "encoder/cosine": "Latent recovery",
    "reward": "Reward",
    "speed": "Mean speed (m/s)",
    "speed_spread": "Spread of speeds (m/s)",
    "pose_spread": "Spread of poses (rad)",
    "amp/reward": "Motion prior reward",
    "diffusion/loss_denoiser": "Denoiser loss",
    "samples_per_second": "Samples a second",
}
_SHOWN, _SHOWN_FRAMES = 12, 180


def figure_rows(figures: Mapping[str, float]) -> list[tuple[str, str]]:
    """Put the figures of `summarise` into words."""
    known = (key for key in _FIGURES if not math.isnan(figures.get(key, math.nan)))
    return [(_FIGURES[key][0], _FIGURES[key][1].format(figures[key])) for key in known]


def as_text(rows: list[tuple[str, str]]) -> str:
    return "\n".join(f"  {name:34}{value}" for name, value in rows)


def verdict(figures: Mapping[str, float]) -> str:
    """Say in a sentence how training went."""
    if figures["upright"] < 0.5:
        return "Most skills still fall: train for longer."
    if figures["cosine"] < 0.5:
        return "The latent has little say in what the character does, which is often standing still: train for longer."
    if figures["speed_p90"] < 0.2:
        return "No skill travels. If the motion data does, train for longer."
    return "The skills stay upright and move. The report shows how they differ."


def report_skills(
    folder: Path,
    log: Mapping[str, list[float]],
    sim: Mapping[str, Any],
    device: torch.device,
    episodes: int,
    clips: Sequence[Clip],
) -> str:
    """Try the run's saved model, write its report, and return the same in words. `clips` are its motion data."""
    skills = SkillModel.load(folder, device)
    latents = skills.sample_latents(episodes, torch.Generator().manual_seed(0))
    with closing(make_simulator(sim, [skills.character], episodes, skills.physics, device)) as simulator:
        trajectories = rollout(skills, latents, 10, simulator)
    figures = summarise(skills, trajectories) | {"data_foot_slide": foot_slide(clips)}
    method = f"{episodes} random latents, each held for 10 s from standing."
    following = command_line("rollout", skills=folder, out=folder / "skills.gif")

    page = Report(f"Skills in {folder.resolve().name}")
    page.section("Result", f"{verdict(figures)} {method}")
    page.table(figure_rows(figures))
    page.section("Skills", "The first few of those latents. A character turns grey once it has fallen.")
    shown = (slice(_SHOWN), slice(_SHOWN_FRAMES))
    frames = animate(trajectories.character, trajectories.pose[shown], trajectories.alive[shown], columns=4, size=190)
    page.image(gif_bytes(frames), "a grid of skills")
    page.section("Where they go", "The root's position in all episodes. A frozen policy leaves one dot.")
    page.image(png_bytes(root_maps(trajectories.pose[..., :3], trajectories.alive)), "root positions")
    ending = finish_report(page, folder, log, _CURVES, following)
    return "\n".join([method, as_text(figure_rows(figures)), verdict(figures), ending])


def finish_report(
    page: Report, folder: Path, log: Mapping[str, list[float]], titles: Mapping[str, str], following: str
) -> str:
    """Add the logged curves that `titles` names and the next command, save, and return the terminal's last lines."""
    page.section("Learning curves")
    curves = {title: log[key] for key, title in titles.items() if key in log}
    page.image(png_bytes(learning_curves(log.get("samples", []), curves)), "learning curves")
    page.section("Next")
    page.code(following)
    page.save(folder / "report.html")
    return f"Report: {folder / 'report.html'}\nNext:\n  {following}"
