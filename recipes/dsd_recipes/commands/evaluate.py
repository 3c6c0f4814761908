"""`dsd-recipe evaluate`: the paper's metrics, each beside the data set's own value."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from dsd import InputError, SkillModel
from dsd.files import atomic_write
from dsd.metrics import Yardstick, evaluate
from dsd.metrics.evaluation import check_episodes
from dsd.motion import load_clips
from dsd.settings import in_range
from dsd.sim import Simulator
from dsd.skills.trajectories import HARDEST_PUSH
from dsd.viz.plots import png_bytes, root_maps
from dsd_recipes.arguments import Config
from dsd_recipes.outputs import plain
from dsd_recipes.runtime import find_device, make_simulator, mirrors, run_with
from dsd_recipes.task_reports import as_table
from dsd_recipes.terrains import chosen_terrain
from dsd_recipes.training.folder import RunFolder

FORMAT_VERSION = 1
FIGURES = {
    "fid": ("FID", "{:.3f}"),
    "div_r": ("Div-R (m)", "{:.3f}"),
    "div_j": ("Div-J (m)", "{:.3f}"),
    "jerk_r": ("Jerk-R (m/s³)", "{:.0f}"),
    "jerk_j": ("Jerk-J (m/s³)", "{:.0f}"),
    "foot_slide": ("Foot slide (m/s)", "{:.2f}"),
    "fme": ("FME (nats)", "{:.2f}"),
    "coverage": ("Clips covered", "{:.0%}"),
    "coverage_distance": ("Distance to a clip (m)", "{:.3f}"),
    "upright": ("Upright for 10 s", "{:.0%}"),
    "upright_switching": ("Upright for 25 s, switching", "{:.0%}"),
    "upright_pushed": ("Upright after a push", "{:.0%}"),
    "up_from_fallen": ("Up from the floor in 6 s", "{:.0%}"),
}


def run(config: Config) -> None:
    run_with(_evaluate, config)


def _evaluate(
    skills: str,
    motions: str | None,
    mirror: bool | None,
    episodes: int,
    push: float,
    autoencoder_steps: int,
    sim: Mapping[str, Any],
    terrain: Mapping[str, Any],
    device: str,
    out: str,
) -> None:
    path = Path(out).expanduser()
    if path.suffix.lower() != ".json":
        raise InputError(f"out={out}: must end in .json.")
    if (maps := path.with_suffix(".png")).exists() and not path.exists():
        raise InputError(f"out={out}: would replace {maps}, which is of no earlier evaluation. Choose another name.")
    in_range(0, HARDEST_PUSH, push=push)
    model = SkillModel.load(skills, find_device(device))
    check_episodes(model, episodes)
    ground = chosen_terrain(terrain)
    if motions is None:
        trained = _training_settings(skills)
        motions, mirror = trained.get("motions", "starter"), trained.get("mirror") if mirror is None else mirror
        if trained.get("init"):
            raise InputError(f"skills={skills}: was added to with init=, so name all of its data with motions=.")
    mirror = mirrors(mirror, motions, model.character.name)
    yardstick = Yardstick(load_clips(motions, model.character), mirror, autoencoder_steps)

    def simulator(count: int) -> Simulator:
        return make_simulator(sim, [model.character], count, model.physics, model.device, ground)

    result = evaluate(model, yardstick, episodes, torch.initial_seed(), simulator, push)
    figures, own = plain(result.figures), plain(yardstick.own())
    content = {"format_version": FORMAT_VERSION, **figures, "dataset": own, "episodes": episodes, "mirror": mirror}
    content |= {"push": push} | ({"terrain": ground.name} if ground else {})
    with atomic_write(path) as file:
        file.write(json.dumps(content, indent=1).encode() + b"\n")
    with atomic_write(maps) as file:
        file.write(png_bytes(root_maps(result.held.pose[..., :3], result.held.alive)))
    rows = [
        [name, *("-" if column.get(key) is None else form.format(column[key]) for column in (figures, own))]
        for key, (name, form) in FIGURES.items()
    ]
    print(f"{episodes} episodes of each kind, against motions={motions}:")
    print(f"{as_table([['', 'Skills', 'Data set'], *rows])}\nWrote {path} and {maps}")


def _training_settings(skills: str) -> dict[str, Any]:
    """Return the settings of the pretraining run in `skills`, if that is what it is."""
    try:
        return RunFolder(skills).read_config("pretrain")
    except InputError:
        return {}
