"""`dsd-benchmark robot`: exported G1 policies beside others', in Unitree's own scene."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory
from typing import Any

from dsd import InputError
from dsd.exporting.beyondmimic import export_beyondmimic
from dsd.motion import load_clips
from dsd.progress import counted
from dsd.settings import call, in_range
from dsd_benchmarks.results import write_result
from dsd_benchmarks.robots.rig import STEP, Rig
from dsd_benchmarks.robots.runners import LONGEST, Mimic, Twist2, Walker, open_graph
from dsd_benchmarks.robots.trials import VELOCITIES, follow, walk
from dsd_recipes.arguments import Config, printable
from dsd_recipes.runtime import run_with
from dsd_recipes.task_reports import as_table
from dsd_recipes.trackers import TrackingSettings, fitting_tracker

Trial = dict[str, list[dict[str, Any]]]
"""What came of one clip or velocity: once `plain`, and `rough` for each seed."""


def run(config: Config) -> None:
    run_with(partial(_robot, first_seed=config.values["seed"]), config)


def _robot(
    scene: str | None,
    character: str | None,
    tracker: str | None,
    motions: str | None,
    twist2: str | None,
    mimics: Sequence[str],
    walkers: Sequence[str],
    seeds: int,
    out: str,
    first_seed: int,
) -> None:
    if not scene or not (motions or mimics or walkers):
        raise InputError("Give scene=, which is unitree_mujoco's G1, and any of motions=, mimics= and walkers=.")
    in_range(1, 100, seeds=seeds)
    rigs = {"plain": [Rig(_path(scene), False, 0)]}
    rigs["rough"] = [Rig(_path(scene), True, first_seed + seed) for seed in range(seeds)]
    joints, peer = rigs["plain"][0].joints, twist2 and open_graph(_path(twist2))

    def tried(trial: Callable[..., dict[str, Any]], *given: Any) -> Trial:
        return {kind: [trial(rig, *given) for rig in own] for kind, own in rigs.items()}

    clips: dict[str, dict[str, Trial]] = {
        _path(file).name: {"own": tried(follow, Mimic(_path(file), joints))} for file in mimics
    }
    runners = {_path(folder).resolve().name: Walker(_path(folder)) for folder in walkers}
    walks = {name: {str(asked): tried(walk, own, asked) for asked in VELOCITIES} for name, own in runners.items()}
    if motions:
        model = fitting_tracker(tracker, call(TrackingSettings, {"character": character}))
        for clip in counted(load_clips(motions, model.character), "Exporting and playing the clips"):
            clip = replace(clip := clip.resampled(1 / STEP), pose=clip.pose[:LONGEST])
            with TemporaryDirectory() as folder:
                runner = Mimic(export_beyondmimic(model, clip, Path(folder) / "clip.onnx")[0], joints)
            clips.setdefault("dsd", {})[clip.name] = tried(follow, runner)
            if peer:
                clips.setdefault("TWIST2", {})[clip.name] = tried(follow, Twist2(peer, runner.path))
    write_result(path := _path(out), {"seed": first_seed, "seeds": seeds}, {"clips": clips, "velocities": walks})
    rows = [["", "completed", "error cm", "rough", "error cm"], *_clip_rows(clips)] if clips else []
    rows += [["", "completed", "near", "rough", "near"], *_walk_rows(walks)] if walks else []
    print(f"{as_table(rows)}\nErrors are of the clips that all which tried them completed. Results: {path}")


def _path(name: str) -> Path:
    return Path(name).expanduser()


def _count(trials: Mapping[str, Trial], kind: str, key: str) -> str:
    counts = [sum(run[key] for run in runs) for runs in zip(*(trial[kind] for trial in trials.values()), strict=True)]
    return f"{min(counts)}" + f" to {max(counts)}" * (max(counts) > min(counts)) + f" of {len(trials)}"


def _clip_rows(policies: Mapping[str, Mapping[str, Trial]]) -> list[list[str]]:
    def error(trials: Mapping[str, Trial], kind: str) -> str:
        rivals = [other for other in policies.values() if other.keys() == trials.keys() != {"own"}] or [trials]
        errors = [
            run["error_cm"]
            for clip, trial in trials.items()
            for seed, run in enumerate(trial[kind])
            if all(other[clip][kind][seed]["completed"] for other in rivals)
        ]
        return f"{mean(errors):.2f}" if errors else "-"

    return [
        [
            printable(name),
            *(cell for kind in ("plain", "rough") for cell in (_count(own, kind, "completed"), error(own, kind))),
        ]
        for name, own in policies.items()
    ]


def _walk_rows(policies: Mapping[str, Mapping[str, Trial]]) -> list[list[str]]:
    return [
        [printable(name), *(_count(own, kind, key) for kind in ("plain", "rough") for key in ("completed", "near"))]
        for name, own in policies.items()
    ]
