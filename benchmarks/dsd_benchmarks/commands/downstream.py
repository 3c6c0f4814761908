"""`dsd-benchmark downstream`: every task that a character can do, for one model or for a study's."""

from dataclasses import replace
from pathlib import Path

from dsd import InputError, SkillModel
from dsd.search.pool import fingerprint
from dsd.settings import call, checked
from dsd_benchmarks.measures.plan import Plan
from dsd_benchmarks.model_tables import tables
from dsd_benchmarks.results import ResultFile
from dsd_benchmarks.study import run_study, split
from dsd_recipes.arguments import Config
from dsd_recipes.runtime import prepare

_IN_A_STUDY = ["pool_fitness", "hierarchical/*"]
_OF_ONE_MODEL = ["zero-shot/*", "*_goals", "prompts", "scoring", "hierarchical/*"]


def run(config: Config) -> None:
    values = dict(config.values)
    skills, study = checked(values.pop("skills"), str, "skills"), values["methods"] is not None
    values["only"] = values["only"] or (_IN_A_STUDY if study else _OF_ONE_MODEL)
    if study and "skills" in config.typed:
        raise InputError("skills= is one model, and methods= a study of many. Give one of them.")
    if study:
        return run_study(replace(config, values=values))
    sizes, rest = split(values)
    call(prepare, {key: rest[key] for key in ("seed", "threads")})
    work, results = (Path(checked(rest[key], str, key)).expanduser() for key in ("work", "results"))
    model, seed = SkillModel.load(skills), int(rest["seed"])
    identity = {"character": model.character.name, "model": fingerprint(model)[:16], "seed": seed}
    result = ResultFile(results / f"downstream-{Path(skills).expanduser().resolve().name}.json", identity)
    Plan(sizes, lambda: skills, model.character, None, work, seed).fill(result)
    print("\n\n".join([*tables(result.read()), f"Results: {result.path}"]))
