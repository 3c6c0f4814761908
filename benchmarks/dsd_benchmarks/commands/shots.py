"""`dsd-benchmark shots`: how well random shots are met, and how often a phrase finds a fitting skill."""

import time
import warnings
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any

import yaml

from dsd import InputError, SkillModel
from dsd.control import shot
from dsd.progress import counted
from dsd.words.encoder import find_encoder
from dsd_benchmarks.results import write_result
from dsd_benchmarks.shots import ShotWriter, errors
from dsd_recipes.arguments import Config
from dsd_recipes.outputs import plain
from dsd_recipes.runtime import run_with
from dsd_recipes.tracked import tracked_model

PHRASES = Path(__file__).parents[1] / "conf" / "phrases.yaml"


def run(config: Config) -> None:
    run_with(partial(_shots, first_seed=config.values["seed"]), config)


def _shots(skills: str, shots: int, out: str, first_seed: int) -> None:
    model, rows = tracked_model(skills, "skills"), []
    write = ShotWriter(model)
    for seed in counted(range(first_seed, first_seed + shots), "Directing shots"):
        script, start = write(seed), time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            made = shot(model, script)
        problems = [f"{step.text}: {step.problem}" for step in made.steps if step.problem]
        rows.append(errors(script, made) | {"work": time.perf_counter() - start, "problems": problems})
    figures: dict[str, Any] = {"shots": {key: [row[key] for row in rows] for key in rows[0]}}
    print(f"Met: {sum(figures['shots']['met'])} of {shots} shots.")
    if skills == "acrobat":  # whose skills the phrases' labels name
        figures["phrases"] = {
            name: {"count": len(own), "missed": missed(model, own)}
            for name, own in yaml.safe_load(PHRASES.read_bytes()).items()
        }
        for name, own in figures["phrases"].items():
            print(f"Phrases, {name}: {own['count'] - len(own['missed'])} of {own['count']} fit.")
    settings = {"skills": Path(skills).name, "seed": first_seed, "encoder": find_encoder() is not None}
    write_result(out, settings, plain(figures))


def missed(skills: SkillModel, phrases: dict[str, list[str]]) -> dict[str, str | None]:
    """Return what was chosen for each phrase that got a skill which matches none of its patterns, or wrongly none."""
    wrong = {}
    for phrase, patterns in phrases.items():
        try:
            name = skills.find(phrase)
        except InputError:
            name = None
        if not (any(fnmatchcase(name, pattern) for pattern in patterns) if name else not patterns):
            wrong[phrase] = name
    return wrong
