"""`dsd-recipe rollout`: run skills in physics."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dsd import InputError, SkillModel
from dsd.control import rollout
from dsd.metrics import summarise
from dsd_recipes.arguments import Config
from dsd_recipes.outputs import writer
from dsd_recipes.reports import as_text, figure_rows
from dsd_recipes.runtime import find_device, make_simulator, run_with

_EPISODES = 16


def run(config: Config) -> None:
    run_with(_rollout, config)


def _rollout(
    skills: str,
    episodes: int | None,
    seconds: float,
    latents: str | None,
    sim: Mapping[str, Any],
    sim_hz: int | None,
    device: str,
    out: str,
) -> None:
    write = writer(out)
    model = SkillModel.load(skills, find_device(device))
    chosen = (
        _read_latents(latents, episodes, model.latent_dim) if latents else model.sample_latents(episodes or _EPISODES)
    )
    physics = replace(model.physics, hz=sim_hz or model.physics.hz)
    with closing(make_simulator(sim, [model.character], len(chosen), physics, model.device)) as simulator:
        trajectories = rollout(model, chosen, seconds, simulator)
    write(trajectories)
    print(
        f"{len(chosen)} episodes of {seconds:g} s:\n{as_text(figure_rows(summarise(model, trajectories)))}\nWrote {out}"
    )


def _read_latents(name: str, episodes: int | None, latent_dim: int) -> Tensor:
    path = Path(name).expanduser()
    if not path.is_file():
        raise InputError(f"latents={name}: no such file.")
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
