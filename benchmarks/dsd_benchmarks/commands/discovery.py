"""`dsd-benchmark discovery`: `dsd-recipe discover` with each way of choosing, and without each of its parts."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

import torch
from scipy import stats

from dsd import InputError, SkillModel
from dsd.motion.sources import find_sources
from dsd.search.pool import fingerprint
from dsd_benchmarks.measures.discovery import measure_discovery
from dsd_benchmarks.model_tables import table
from dsd_benchmarks.results import ResultFile
from dsd_benchmarks.study import several
from dsd_benchmarks.training_runs import hold_to
from dsd_recipes.arguments import Config, compose
from dsd_recipes.commands import discover
from dsd_recipes.runtime import run_with
from dsd_recipes.tracked import tracked_model
from dsd_recipes.training.folder import RunFolder

_COLUMNS = {"skills": "{:.0f}", "fitness": "{:.3f}", "covered": "{:.0%}", "jerk": "{:.0f}", "upright": "{:.1%}"}


def run(config: Config) -> None:
    run_with(partial(_compare, first_seed=config.values["seed"]), config)


def _compare(
    skills: str | None,
    others: str | None,
    minutes: float,
    seeds: Any,
    variants: Any,
    known_variants: Mapping[str, Sequence[str]],
    keys: Sequence[str],
    work: str,
    results: str,
    first_seed: int,
) -> None:
    if not skills or not others:
        raise InputError("Give skills=, a model to begin with, and others=, clips that it was never shown.")
    found: dict[str, list[dict[str, Any]]] = {name: [] for name in ["clips", *several(variants, str, "variants")]}
    if unknown := [name for name in found if name not in {"clips", *known_variants}]:
        raise InputError(f"variants: there is no {unknown[0]!r}. Choose from: {', '.join(known_variants)}.")
    find_sources(others)
    shared = {"skills": fingerprint(tracked_model(skills, "skills"))[:16], "others": Path(others).name}
    for seed in (first_seed + each for each in several(seeds, int, "seeds")):
        for name, runs in found.items():
            own, folder = [*keys, *known_variants.get(name, ())], Path(work).expanduser() / f"{name}-{seed}"
            settings = shared | {"variant": name, "seed": seed, "minutes": minutes, "keys": own}
            result = ResultFile(Path(results).expanduser() / f"{folder.name}.json", settings)
            if "discovery" not in result.read():
                if name != "clips":
                    _discover([f"skills={skills}", f"minutes={minutes}", f"seed={seed}", *own], folder)
                model = SkillModel.load(skills if name == "clips" else folder)
                result.add("discovery", measure_discovery(model, others, seed))
            runs.append(result.read()["discovery"])
    rows = [[name, *(_interval(runs, key, form) for key, form in _COLUMNS.items())] for name, runs in found.items()]
    print(f"{table(['', *_COLUMNS], rows)}\n\nEach is the mean over seeds, with its 95% interval. Results: {results}")


def _discover(keys: Sequence[str], folder: Path) -> None:
    hold_to(keys, folder, "keys")
    where = [f"resume={folder}"] if RunFolder(folder).checkpoint().is_file() else [*keys, f"out={folder}"]
    discover.run(compose("discover", *where, f"threads={torch.get_num_threads()}", "report=false"))


def _interval(runs: Sequence[Mapping[str, Any]], key: str, form: str) -> str:
    if not (values := [run[key] for run in runs if key in run]):
        return "-"
    half = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values) if len(values) > 1 else None
    return form.format(fmean(values)) + ("" if half is None else f" ± {form.format(half)}")
