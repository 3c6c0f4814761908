"""`dsd-recipe rollout`: run skills in physics, or a hierarchical run on its task."""

import warnings
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import torch

from dsd import InputError, SkillModel
from dsd.control import perform, rollout
from dsd.memory import require_room
from dsd.metrics.summary import stands_again, summarise
from dsd.shots.script import is_file, is_timeline, parts_of
from dsd.skills.trajectories import episode_bytes, push_frame
from dsd.viz.saving import Saver
from dsd_recipes.arguments import Config
from dsd_recipes.commands.shot import direct
from dsd_recipes.latents import read_latents
from dsd_recipes.reports import as_text, figure_rows
from dsd_recipes.runtime import find_device, make_simulator, run_with
from dsd_recipes.task_reports import as_table, task_rows
from dsd_recipes.tasks import trained_controller
from dsd_recipes.terrains import chosen_terrain

_EPISODES = 16
_ONLY_HELD = ("seconds", "start", "push", "once", "speed", "turn")


def run(config: Config) -> None:
    run_with(partial(_rollout, typed=config.typed), config)


def _rollout(
    skills: str,
    episodes: int | None,
    seconds: float,
    latents: str | None,
    start: str,
    push: float,
    once: bool,
    speed: float | None,
    turn: float | None,
    sim: Mapping[str, Any],
    terrain: Mapping[str, Any],
    sim_hz: int | None,
    device: str,
    out: str,
    skeleton: str | None,
    in_place: bool,
    typed: list[str],
) -> None:
    write = Saver(out, skeleton, in_place)
    model = SkillModel.load(skills, find_device(device))
    ground = chosen_terrain(terrain, skills)
    physics, count = replace(model.physics, hz=sim_hz or model.physics.hz), episodes or _EPISODES
    require_room(episode_bytes(model, episodes or 1, seconds), episodes=episodes or 1, seconds=seconds)
    if latents and is_timeline(latents, model.named_latents) and not is_file(latents):
        if keys := [key for key in _ONLY_HELD if key in typed] + ["episodes"] * (episodes not in (None, 1)):
            raise InputError(
                f"{keys[0]}: latents={latents} is one timeline, with its own times. `dsd-recipe shot` has more."
            )
        print(f"Wrote {write(direct(model, parts_of(latents), sim, physics, ground))}")
        return
    if not latents and (trained := trained_controller(skills, model)):
        if push or start != "standing" or once or (speed, turn) != (None, None):
            raise InputError(
                f"start, push, once, speed and turn are for skills, and {skills} has a task. Give latents= too."
            )
        controller, task = trained
        with closing(
            make_simulator(sim, [model.character, *task.actors], count, physics, model.device, ground)
        ) as simulator:
            result = perform(model, controller, task, count, seconds, sim=simulator, seed=torch.initial_seed())
        trajectories, figures = result.trajectories, as_table(task_rows(result.figures))
    else:
        chosen = read_latents(latents, episodes, model, "skills" in typed) if latents else model.sample_latents(count)
        chosen = chosen if (speed, turn) == (None, None) else model.styled(chosen, speed, turn)
        require_room(episode_bytes(model, len(chosen), seconds), episodes=len(chosen), seconds=seconds)
        with closing(make_simulator(sim, [model.character], len(chosen), physics, model.device, ground)) as simulator:
            trajectories = rollout(model, chosen, seconds, simulator, start=start, push=push, once=once)
        found = summarise(model, trajectories)
        if start == "fallen":
            found["stood_up"] = float(stands_again(trajectories).float().mean())
            if not model.gets_up:
                warnings.warn(f"skills={skills}: was not trained to get up.", stacklevel=2)
        if push:
            stood = stands_again(trajectories, push_frame(seconds, model.character))
            found["stood_after_push"] = float(stood.float().mean())
        figures = as_text(figure_rows(found))
    print(f"{len(trajectories.pose)} episodes of {seconds:g} s:\n{figures}\nWrote {write(trajectories)}")
