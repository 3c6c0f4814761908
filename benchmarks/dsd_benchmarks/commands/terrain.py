"""`dsd-benchmark terrain`: gaits on slopes, stairs and bumps, beside their pace on the flat."""

from collections.abc import Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

import torch
from torch import Tensor

from dsd import InputError, SkillModel
from dsd.envs.runner import Runner
from dsd.memory import require_room
from dsd.progress import counted
from dsd.skills.trajectories import episode_bytes, follow
from dsd.terrain import Terrain, load_terrain
from dsd_benchmarks.results import write_result
from dsd_recipes.arguments import Config, printable
from dsd_recipes.outputs import plain
from dsd_recipes.runtime import run_with
from dsd_recipes.task_reports import as_table

_SECONDS, _PACE = 10.0, 0.8
_BEHIND, _ASIDE, _ASKEW = 0.8, 10.0, 0.1  # the most metres and radians by which a start differs from the origin


def run(config: Config) -> None:
    run_with(partial(_terrain, first_seed=config.values["seed"]), config)


def _terrain(
    skills: str,
    gaits: Sequence[str],
    degrees: float,
    rise: float,
    height: float,
    episodes: int,
    out: str,
    first_seed: int,
) -> None:
    if not gaits:
        raise InputError("gaits: name one or more skills, as in gaits=[walk,run].")
    model, ways = SkillModel.load(skills), {"up": 1, "down": -1}
    require_room(episode_bytes(model, episodes, _SECONDS), episodes=episodes)
    terrains = {f"slope {name}": load_terrain("slope", degrees=way * degrees) for name, way in ways.items()}
    terrains |= {f"stairs {name}": load_terrain("stairs", rise=way * rise) for name, way in ways.items() if rise}
    terrains["bumps"] = load_terrain("rough", height=height, seed=first_seed)
    latents, figures = {gait: model.named_latents[model.find(gait)] for gait in gaits}, {}
    flat = {gait: _travel(model, latent, None, episodes)[1].median() for gait, latent in latents.items()}
    cases = [(name, gait) for name in terrains for gait in (gaits[:1] if name.startswith("stairs") else gaits)]
    for name, gait in counted(cases, "Walking and running"):
        up, metres = _travel(model, latents[gait], terrains[name], episodes)
        pace = metres / flat[gait]
        counts = {"upright": int(up.sum()), "at_pace": int((up & (pace >= _PACE)).sum())}
        figures[f"{gait}, {name}"] = plain(counts | {"pace": float(pace[up].mean())})
    settings = {"skills": Path(skills).name, "seed": first_seed, "episodes": episodes}
    write_result(out, settings | {"degrees": degrees, "rise": rise, "height": height}, figures)
    rows = [[printable(case), *(f"{value or 0:.3g}" for value in own.values())] for case, own in figures.items()]
    print(f"{as_table([[f'Of {episodes}', 'upright', 'at 80% of pace', 'mean pace'], *rows])}\nResults: {out}")


def _travel(skills: SkillModel, latent: Tensor, terrain: Terrain | None, episodes: int) -> tuple[Tensor, Tensor]:
    """Return which episodes never fell, and how far each went as seen from above."""
    back, side, askew = torch.rand(3, episodes)
    places = torch.stack([-_BEHIND * back, _ASIDE * (2 * side - 1)], 1)

    def choose(frame: int, runner: Runner) -> Tensor:
        if frame == 0:
            runner.world.place(back >= 0, runner.world.moved(runner.world.frame, places, _ASKEW * (2 * askew - 1)))
        return latent.expand(episodes, -1)

    with closing(skills.simulator(episodes, terrain=terrain)) as sim:
        made = follow(skills, choose, _SECONDS, sim)
    return made.alive[:, -1], (made.pose[:, -1, :2] - places).norm(dim=1)
