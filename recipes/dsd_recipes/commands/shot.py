"""`dsd-recipe shot`: play a script of steps in physics."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from dsd import InputError, SkillModel
from dsd.control import Trajectories, shot
from dsd.shots.director import TRIES
from dsd.shots.script import Script, parts_of
from dsd.sim import Physics
from dsd.terrain import Terrain
from dsd.viz.saving import Saver
from dsd_recipes.arguments import Config, printable
from dsd_recipes.runtime import find_device, make_simulator, run_with
from dsd_recipes.terrains import chosen_terrain


def run(config: Config) -> None:
    run_with(_shot, config)


def _shot(
    skills: str,
    script: str | None,
    latents: str | None,
    tries: int,
    sim: Mapping[str, Any],
    terrain: Mapping[str, Any],
    device: str,
    out: str,
    skeleton: str | None,
    in_place: bool,
) -> None:
    if bool(script) == bool(latents):
        raise InputError("shot takes either script=FILE.yaml, or a line such as latents=walk:3,kick.")
    write, model = Saver(out, skeleton, in_place), SkillModel.load(skills, find_device(device))
    steps, ground = Path(script) if script else parts_of(latents or ""), chosen_terrain(terrain, skills)
    made = direct(model, steps, sim, model.physics, ground, tries, skeleton)
    print(f"Wrote {write(made)}")


def direct(
    model: SkillModel,
    script: Script,
    sim: Mapping[str, Any],
    physics: Physics,
    terrain: Terrain | None,
    tries: int = TRIES,
    skeleton: str | None = None,
) -> Trajectories:
    """Play a script on the back end that `sim=` chose, and print what each step reached."""
    made = shot(
        model,
        script,
        skeleton=skeleton,
        tries=tries,
        seed=torch.initial_seed(),
        simulator=lambda count: make_simulator(sim, [model.character], count, physics, model.device, terrain),
    )
    print("\n".join(map(printable, str(made).split("\n"))))
    return made.trajectories
