"""What a pretraining run says at its end, on the terminal and in `report.html`."""

import math
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import torch

from dsd import SkillModel
from dsd.characters.character import USUAL_HZ
from dsd.control import Trajectories, rollout
from dsd.metrics import summarise
from dsd.metrics.nearest import asked_clips, nearest_skills, own_first
from dsd.metrics.sliding import foot_slide
from dsd.metrics.windows import at_usual_rate
from dsd.motion import Clip
from dsd.viz.animation import animate
from dsd.viz.plots import learning_curves, png_bytes, root_maps
from dsd.viz.report import Report
from dsd.viz.video import gif_bytes
from dsd_recipes.arguments import printable
from dsd_recipes.clip_reports import add_clips
from dsd_recipes.runtime import make_simulator
from dsd_recipes.training.folder import RunFolder
from dsd_recipes.verdicts import Verdict

_FIGURES = {
    "upright": ("Upright to the end", "{:.0%}"),
    "stood_up": ("Standing within 6 s of the start", "{:.0%}"),
    "stood_after_push": ("Standing within 6 s of the push", "{:.0%}"),
    "speed_p10": ("Speed, 10th percentile", "{:.2f} m/s"),
    "speed_p50": ("Speed, median", "{:.2f} m/s"),
    "speed_p90": ("Speed, 90th percentile", "{:.2f} m/s"),
    "cosine": ("Latent recovery (encoder cosine)", "{:.2f}"),
    "foot_speed": ("Slower foot, median speed", "{:.2f} m/s"),
    "foot_slide": ("Foot slide on the floor", "{:.2f} m/s"),
    "data_foot_slide": ("Foot slide in the motion data", "{:.2f} m/s"),
    "jerk": ("Mean body jerk", "{:.0f} m/s³"),
}
CURVES = {
    "upright": "Chance of 10 s upright, with noise",
    "tracking/cost": "Tracking cost",
    "dynamics/error": "Error of the world model",
    "set_aside": "Share of the sphere set aside",
    "encoder/cosine": "Latent recovery",
    "reward": "Reward",
    "speed": "Mean speed (m/s)",
    "speed_spread": "Spread of speeds (m/s)",
    "pose_spread": "Spread of poses (rad)",
    "amp/reward": "Motion prior reward",
    "diffusion/loss_denoiser": "Denoiser loss",
    "samples_per_second": "Samples a second",
}
_SHOWN, SHOWN_FRAMES = 12, 180
_MOST_NAMED = 400  # skills that are tried beside the random ones
_NAMES_ON_PAGE, _NAMES_ON_TERMINAL = 40, 5  # clips of each kind that the verdict names


def figure_rows(figures: Mapping[str, float]) -> list[tuple[str, str]]:
    """Put the figures of `summarise` into words."""
    known = (key for key in _FIGURES if not math.isnan(figures.get(key, math.nan)))
    return [(_FIGURES[key][0], _FIGURES[key][1].format(figures[key])) for key in known]


def as_text(rows: list[tuple[str, str]]) -> str:
    return "\n".join(f"  {name:34}{value}" for name, value in rows)


def report_skills(
    folder: Path,
    log: Mapping[str, list[float]],
    sim: Mapping[str, Any],
    device: torch.device,
    episodes: int,
    clips: Sequence[Clip],
    set_aside: Mapping[str, str] | None = None,
) -> str:
    """Try the run's saved model, write its report, and return the same in words.

    `clips` are those of its library. `set_aside` says, by a clip's name, why training left out all or part of it.
    A clip and its mirror image count as one. Clips are matched to named skills as well as to the `episodes` random
    ones, so the count that is done can differ from the coverage of `evaluate`.
    """
    clips = [clip if clip.fps == USUAL_HZ else clip.resampled(USUAL_HZ) for clip in clips]
    skills, asked = SkillModel.load(folder, device), asked_clips(clips)
    names = own_first(skills.named_latents, (sides[0] for sides in asked))[:_MOST_NAMED]
    drawn = skills.sample_latents(episodes, torch.Generator().manual_seed(0))
    latents = torch.cat([drawn, *(skills.named_latents[name][None].to(drawn) for name in names)])
    with closing(make_simulator(sim, [skills.character], len(latents), skills.physics, device)) as simulator:
        trial = rollout(skills, latents, 10, simulator)
    pose, velocity, alive, held = (part[:episodes] for part in (trial.pose, trial.velocity, trial.alive, trial.latent))
    random = Trajectories(trial.character, pose, velocity, alive, held)
    figures = summarise(skills, random) | {"data_foot_slide": foot_slide(clips)}
    reasons = {
        sides[0].name: why for sides in asked for clip in sides[::-1] if (why := (set_aside or {}).get(clip.name))
    }
    trial = at_usual_rate(trial)
    verdict = Verdict(log, figures, nearest_skills(asked, trial), reasons)
    steps = verdict.steps(folder, RunFolder(folder).read_config("pretrain"))
    method = f"{episodes} random latents, each held for 10 s from standing."
    named = f" Clips are also matched to {len(names)} of the {len(skills.named_latents)} named skills." * bool(names)

    page = Report(f"Skills in {folder.resolve().name}")
    page.section("Verdict", verdict.learning())
    for line in verdict.clips(_NAMES_ON_PAGE):
        page.paragraph(line)
    page.section("What to try next")
    for why, command in steps:
        page.paragraph(f"{why}:")
        page.code(command)
    page.section("The trial", method + named)
    page.table(figure_rows(figures))
    page.section("Skills", "The first few random latents. A character turns grey once it has fallen.")
    shown = (slice(_SHOWN), slice(SHOWN_FRAMES))
    frames = animate(trial.character, trial.pose[:episodes][shown], trial.alive[:episodes][shown], columns=4, size=190)
    page.image(gif_bytes(frames), "a grid of skills")
    page.section("Where they go", "The root's position with each random latent. A frozen policy leaves one dot.")
    page.image(png_bytes(root_maps(pose[..., :3], alive)), "root positions")
    add_curves(page, log, CURVES)
    add_clips(page, folder, verdict.matches, trial, names, reasons)
    page.save(folder / "report.html")

    said = map(printable, [verdict.learning(), *verdict.clips(_NAMES_ON_TERMINAL)])
    following = (f"{why}:\n  {command}" for why, command in steps)
    return "\n".join([method, as_text(figure_rows(figures)), *said, f"Report: {folder / 'report.html'}", *following])


def add_curves(page: Report, log: Mapping[str, list[float]], titles: Mapping[str, str]) -> None:
    """Add the logged curves that `titles` names."""
    page.section("Learning curves")
    curves = {title: log[key] for key, title in titles.items() if key in log}
    page.image(png_bytes(learning_curves(log.get("samples", []), curves)), "learning curves")
