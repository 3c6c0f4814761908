"""`dsd-benchmark downstream`: every task that a model's character can do, each beside its floors."""

import fnmatch
import json
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from dsd import InputError, SkillModel
from dsd.control import CEM, Pool
from dsd.control.pool import fingerprint
from dsd.files import check_version
from dsd_benchmarks.downstream import zero_shot
from dsd_benchmarks.downstream.hierarchical import measure_training
from dsd_benchmarks.downstream.scoring import measure_scoring
from dsd_benchmarks.downstream.tables import tables
from dsd_benchmarks.results import FORMAT_VERSION, write_result
from dsd_recipes.arguments import CONF, Config, compose
from dsd_recipes.building import call, checked, in_range
from dsd_recipes.runtime import prepare
from dsd_recipes.tasks import hierarchical_task, zero_shot_task


@dataclass
class Benchmark:
    """The keys of conf/downstream.yaml, and the measurements that they ask for."""

    seed: int
    threads: int | None
    skills: str
    only: Sequence[str]
    samples: Mapping[str, int]
    episodes: int
    pool_size: int
    pool_seconds: float
    goals: int
    budget: int
    far_goals: int
    prompts: str
    work: str
    out: str | None

    def __post_init__(self) -> None:
        in_range(2 * CEM.rounds, self.pool_size, budget=self.budget)
        self.model = SkillModel.load(self.skills)
        self.identity = {
            "character": self.model.character.name,
            "model": fingerprint(self.model)[:16],
            "seed": self.seed,
        }
        self.folder = Path(self.work).expanduser() / f"{self.identity['model']}-{self.seed}"
        self.path = Path(self.out or f"downstream-{Path(self.model.character.name).stem}.json").expanduser()

    @cached_property
    def pool(self) -> Pool:
        path = self.folder / f"pool-{self.pool_size}x{self.pool_seconds:g}.npz"
        if not path.is_file():
            Pool.collect(self.model, self.pool_size, self.pool_seconds, seed=self.seed).save(path)
        return Pool.load(path, self.model)

    def _tasks(self, command: str, make: Callable[..., Any]) -> dict[str, Any]:
        tasks = {}
        for file in sorted((CONF / command.replace("-", "_") / "task").glob("*.yaml")):
            with suppress(InputError):  # the character has no sword or shield
                tasks[file.stem] = make(
                    compose(command, f"task={file.stem}", "skills=.").values["task"], self.model.character
                )
        return tasks

    def plan(self) -> dict[str, tuple[dict[str, Any], Callable[[], dict[str, Any]]]]:
        """Return, for each measurement by name, the settings that it depends on and the function that takes it."""
        model, chosen = self.model, self._tasks("zero-shot", zero_shot_task)
        pool = {"pool_size": self.pool_size, "pool_seconds": self.pool_seconds}
        plan: dict[str, Any] = {
            "near_goals": (pool, lambda: zero_shot.measure_near_goals(model, self.pool)),
            "far_goals": (
                pool | {"goals": self.far_goals},
                lambda: zero_shot.measure_far_goals(model, self.pool, self.far_goals, self.seed),
            ),
            "prompts": (
                pool | {"motions": Path(self.prompts).name},
                lambda: {"clips": zero_shot.measure_prompts(model, self.pool, self.prompts)},
            ),
            "scoring": (pool, lambda: measure_scoring(self.pool, chosen)),
        }
        for name, task in chosen.items():
            plan[f"zero-shot/{name}"] = (
                pool | {"goals": self.goals, "budget": self.budget},
                lambda task=task: zero_shot.measure_task(model, self.pool, task, self.goals, self.budget, self.seed),
            )
        for name, task in self._tasks("hierarchical", hierarchical_task).items():
            sizes = {"samples": checked(self.samples.get(name), int, f"samples.{name}"), "episodes": self.episodes}
            measure = partial(measure_training, self.skills, name, task, self.folder / name, seed=self.seed, **sizes)
            plan[f"hierarchical/{name}"] = (sizes, measure)
        return plan

    def read(self) -> dict[str, Any]:
        """Return the figures that the result file has so far."""
        if not self.path.exists():
            return {}
        try:
            content = json.loads(self.path.read_text(encoding="utf-8-sig"))
            version, identity, figures = content["format_version"], content["settings"], dict(content["figures"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"out={self.path}: is not a result of this benchmark. Choose another out=") from error
        check_version(self.path, version, FORMAT_VERSION)
        if identity != self.identity:
            raise InputError(f"out={self.path}: holds the results of another model or seed. Choose another out=")
        return figures


def _plain(value: Any) -> Any:
    """Round figures, and turn those that are not defined into null: JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return (round(value, 4) if math.isfinite(value) else None) if isinstance(value, float) else value


def run(config: Config) -> None:
    benchmark = call(Benchmark, config.values)
    prepare(benchmark.seed, benchmark.threads)
    plan, names = benchmark.plan(), []
    for pattern in benchmark.only:
        if not (matches := fnmatch.filter(plan, pattern)):
            raise InputError(f"only: {pattern} matches nothing for this character. There are: {', '.join(plan)}.")
        names += matches
    for name in names:
        settings, measure = plan[name]
        if benchmark.read().get(name, {}).get("settings") != settings:
            print(f"Measuring {name}", flush=True)
            entry = {"settings": settings, **_plain(measure())}
            # Read again, as another process may have added to the file meanwhile.
            figures = benchmark.read() | {name: entry}
            write_result(benchmark.path, benchmark.identity, dict(sorted(figures.items())))
    print("\n\n".join([*tables(benchmark.read()), f"Results: {benchmark.path}"]))
