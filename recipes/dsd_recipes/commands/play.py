"""`dsd-recipe play`: live skills, or clips, in the browser."""

import sys
from collections.abc import Mapping
from contextlib import closing, redirect_stdout, suppress
from functools import partial
from pathlib import Path
from typing import Any

from dsd import InputError, SkillModel
from dsd.characters import Character, load_character
from dsd.characters.character import USUAL_HZ
from dsd.live import Live
from dsd.memory import require_room
from dsd.motion import load_clips
from dsd.search.pool import SECONDS, pool_bytes
from dsd.settings import in_range
from dsd.viz.saving import ENDINGS, RIGGED, Saver
from dsd.viz.viewer.chart import Chart
from dsd.viz.viewer.clips import ClipPanel
from dsd.viz.viewer.saves import Saves
from dsd.viz.viewer.skills import SkillPanel
from dsd.viz.viewer.stage import Stage
from dsd_recipes.arguments import Config, command_line
from dsd_recipes.pools import cached_descriptions, cached_pool
from dsd_recipes.runtime import run_with
from dsd_recipes.tasks import available_tasks, trained_controller
from dsd_recipes.terrains import chosen_terrain

# The others are defined by where the character starts, which a character under way has left behind.
_TASKS = ("location", "strafe", "jump", "duck", "reach", "sword_attack", "shield_attack", "kick_attack")


def run(config: Config) -> None:
    if config.values["motions"] is not None and "skills" in config.typed:
        raise InputError("play takes skills= or motions=, and not both.")
    run_with(_play, config)


def _play(
    skills: str,
    motions: str | None,
    character: str,
    terrain: Mapping[str, Any],
    host: str,
    port: int,
    pool_size: int,
    out: str,
    skeleton: str | None,
    in_place: bool,
) -> None:
    in_range(1, 65535, port=port)
    if (ground := chosen_terrain(terrain, None if motions else skills)) and motions is not None:
        raise InputError("terrain: play motions= shows clips as they are. `dsd-recipe track` plays them on a terrain.")

    def stage_for(shown: Character) -> Stage:
        return Stage(host, port, motions or skills, max(0.3, float(shown.standing_pose[2])), ground)

    if motions is not None:
        clips = load_clips(motions, load_character(character))
        _serve(ClipPanel(stage_for(clips[0].character), clips), USUAL_HZ)
        return
    model = SkillModel.load(skills)
    require_room(pool_bytes(model, pool_size, SECONDS), pool_size=pool_size)
    hinged = all(joint.axis for joint in model.character.joints)
    endings = RIGGED if skeleton or in_place else [ending for ending in ENDINGS if hinged or ending != ".csv"]
    writers = {ending: Saver(f"take{ending}", skeleton, in_place) for ending in endings}
    available = available_tasks("zero-shot", model.character)
    tasks = {name: available[name] for name in _TASKS if name in available}
    with closing(Live(model, lambda: cached_pool(model, pool_size), trained_controller(skills, model), ground)) as live:
        # Before there is a page, since a browser that draws without a GPU leaves this work little of the cores.
        with redirect_stdout(sys.stderr):
            if model.latent_dim:
                live.prepare()
            chart = Chart(model, partial(cached_descriptions, model))
        stage = stage_for(model.character)
        saves = Saves(stage, Path(out).expanduser(), writers, partial(_replay, skills, terrain))
        _serve(SkillPanel(stage, live, tasks, chart, saves), live.world.hz)


def _replay(skills: str, terrain: Mapping[str, Any], path: Path) -> str:
    given = {f"terrain.{key}".removesuffix(".source"): value for key, value in terrain.items() if value is not None}
    if path.suffix == ".npy":
        return command_line("rollout", skills=skills, latents=path, **given)
    return command_line("shot", skills=skills, script=path, **given)


def _serve(panel: ClipPanel | SkillPanel, hz: int) -> None:
    print(f"Open {panel.stage.url} in a browser. Ctrl-C stops.", flush=True)
    with suppress(KeyboardInterrupt):
        panel.stage.run(panel.frame, hz)
