"""`dsd-recipe rollout`: run skills in physics, or a hierarchical run on its task."""

import difflib
import warnings
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dsd import InputError, SkillModel
from dsd.control import perform, rollout
from dsd.memory import require_room
from dsd.metrics.summary import stands_again, summarise
from dsd.motion.clip import find_name
from dsd.skills.trajectories import episode_bytes, push_frame
from dsd.viz.saving import Saver
from dsd_recipes.arguments import Config
from dsd_recipes.reports import as_text, figure_rows
from dsd_recipes.runtime import find_device, make_simulator, run_with
from dsd_recipes.task_reports import as_table, task_rows
from dsd_recipes.tasks import trained_controller

_EPISODES = 16
_LISTED = 20  # names of skills in an error


def run(config: Config) -> None:
    run_with(_rollout, config)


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
    sim_hz: int | None,
    device: str,
    out: str,
    skeleton: str | None,
    in_place: bool,
) -> None:
    write = Saver(out, skeleton, in_place)
    model = SkillModel.load(skills, find_device(device))
    physics, count = replace(model.physics, hz=sim_hz or model.physics.hz), episodes or _EPISODES
    require_room(episode_bytes(model, episodes or 1, seconds), episodes=episodes or 1, seconds=seconds)
    if not latents and (trained := trained_controller(skills, model)):
        if push or start != "standing" or once or (speed, turn) != (None, None):
            raise InputError(
                f"start, push, once, speed and turn are for skills, and {skills} has a task. Give latents= too."
            )
        controller, task = trained
        with closing(make_simulator(sim, [model.character, *task.actors], count, physics, model.device)) as simulator:
            result = perform(model, controller, task, count, seconds, sim=simulator, seed=torch.initial_seed())
        trajectories, figures = result.trajectories, as_table(task_rows(result.figures))
    else:
        chosen = _read_latents(latents, episodes, model) if latents else model.sample_latents(count)
        chosen = chosen if (speed, turn) == (None, None) else model.styled(chosen, speed, turn)
        require_room(episode_bytes(model, len(chosen), seconds), episodes=len(chosen), seconds=seconds)
        with closing(make_simulator(sim, [model.character], len(chosen), physics, model.device)) as simulator:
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


def _read_latents(name: str, episodes: int | None, skills: SkillModel) -> Tensor:
    path, latent_dim, named = Path(name).expanduser(), skills.latent_dim, skills.named_latents
    if not path.is_file():
        typed = [word.strip() for word in name.strip("[]").split(",")]
        words = [find_name(word, named) or word for word in typed]
        if not all(word in named for word in words):
            unknown = next(word for word in words if word not in named)
            some = list(named) if len(named) <= _LISTED else difflib.get_close_matches(unknown, named, _LISTED, 0)
            known = f", or named skills. This model has: {', '.join(some)}" if named else ""
            rest = f" and {len(named) - len(some)} more" * (len(some) < len(named))
            raise InputError(f"latents={name}: no such file{known}{rest}.")
        return torch.stack([named[words[index % len(words)]] for index in range(episodes or len(words))])
    try:
        latents = torch.from_numpy(np.atleast_2d(np.load(path, allow_pickle=False).astype(np.float32)))
    except (OSError, ValueError, EOFError, AttributeError) as error:
        raise InputError(f"latents={name}: is not an array of numbers as numpy.save writes it.") from error
    if latents.dim() != 2 or latents.shape[1] != latent_dim or not len(latents) or episodes not in (None, len(latents)):
        wanted = f"[{episodes or 'episodes'}, {latent_dim}]"
        raise InputError(f"latents={name}: has the shape {list(latents.shape)}, and must have {wanted}.")
    lengths = latents.norm(dim=-1, keepdim=True)
    if len(bad := (~(lengths.isfinite() & (lengths > 0))).nonzero()):
        raise InputError(f"latents={name}: row {int(bad[0, 0])} is zero or not finite, so it has no direction.")
    return latents / lengths
