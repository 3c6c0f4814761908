"""Every measurement that a model allows, by name."""

import fnmatch
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from dsd import InputError, SkillModel
from dsd.characters import Character
from dsd.control import CEM, Pool
from dsd.search.pool import fingerprint
from dsd.settings import checked, in_range
from dsd_benchmarks.measures import zero_shot
from dsd_benchmarks.measures.hierarchical import measure_training
from dsd_benchmarks.measures.quality import measure_quality
from dsd_benchmarks.measures.scoring import measure_scoring
from dsd_benchmarks.measures.variation import measure_variation
from dsd_benchmarks.results import ResultFile
from dsd_benchmarks.training_runs import hold_to
from dsd_recipes.pools import stored_pool
from dsd_recipes.tasks import available_tasks

Measurement = tuple[dict[str, Any], Callable[[], dict[str, Any]]]
"""The settings that a measurement depends on, and the function that takes it."""


@dataclass
class Sizes:
    """The keys of conf/measures.yaml."""

    only: Sequence[str]
    episodes: int
    autoencoder_steps: int
    task_samples: Mapping[str, int]
    task_episodes: int
    task_keys: Sequence[str]
    pool_size: int
    pool_seconds: float
    pool_goals: int
    goals: int
    budget: int
    far_goals: int
    prompts: str

    def __post_init__(self) -> None:
        in_range(2 * CEM.rounds, self.pool_size, budget=self.budget)


class Plan:
    """Measures the model at the path that `source()` gives, which is called only once something is to be measured.

    Pools and high-level runs are kept under `work`. `motions` is the data set for the paper's metrics, if it is known.
    """

    def __init__(
        self, sizes: Sizes, source: Callable[[], str], character: Character, motions: str | None, work: Path, seed: int
    ) -> None:
        self.sizes, self._source, self.character = sizes, source, character
        self.motions, self.work, self.seed = motions, work, seed

    @cached_property
    def source(self) -> str:
        return self._source()

    @cached_property
    def model(self) -> SkillModel:
        return SkillModel.load(self.source)

    @cached_property
    def folder(self) -> Path:
        return self.work / f"{fingerprint(self.model)[:16]}-{self.seed}"

    @cached_property
    def pool(self) -> Pool:
        size, seconds = self.sizes.pool_size, self.sizes.pool_seconds
        return stored_pool(self.folder / f"pool-{size}x{seconds:g}.npz", self.model, size, seconds, self.seed)

    def _train(self, name: str, task: Any, samples: int) -> dict[str, Any]:
        keys, episodes = [f"skills={self.source}", f"task={name}", *self.sizes.task_keys], self.sizes.task_episodes
        hold_to(self.sizes.task_keys, self.folder / name, "task_keys")
        return measure_training(keys, task, self.folder / name, samples, episodes, self.seed)

    def measurements(self) -> dict[str, Measurement]:
        sizes, seed, chosen = self.sizes, self.seed, available_tasks("zero-shot", self.character)
        pool = {"pool_size": sizes.pool_size, "pool_seconds": sizes.pool_seconds}
        plan: dict[str, Any] = {
            "pool_fitness": (
                pool | {"goals": sizes.pool_goals},
                lambda: {"tasks": zero_shot.measure_pool_fitness(self.pool, chosen, sizes.pool_goals, seed)},
            ),
            "near_goals": (pool, lambda: zero_shot.measure_near_goals(self.model, self.pool)),
            "far_goals": (
                pool | {"goals": sizes.far_goals},
                lambda: zero_shot.measure_far_goals(self.model, self.pool, sizes.far_goals, seed),
            ),
            "prompts": (
                pool | {"motions": Path(sizes.prompts).name},
                lambda: {"clips": zero_shot.measure_prompts(self.model, self.pool, sizes.prompts)},
            ),
            "variation": ({"episodes": sizes.episodes}, lambda: measure_variation(self.model, sizes.episodes, seed)),
            "scoring": (pool, lambda: measure_scoring(self.pool, chosen)),
        }
        if self.motions is not None:
            plan["metrics"] = (
                {"episodes": sizes.episodes, "autoencoder_steps": sizes.autoencoder_steps},
                lambda: measure_quality(self.model, str(self.motions), sizes.episodes, sizes.autoencoder_steps, seed),
            )
        for name, task in chosen.items():
            plan[f"zero-shot/{name}"] = (
                pool | {"goals": sizes.goals, "budget": sizes.budget},
                lambda task=task: zero_shot.measure_task(self.model, self.pool, task, sizes.goals, sizes.budget, seed),
            )
        for name, task in available_tasks("hierarchical", self.character).items():
            if name == "velocity" and name not in sizes.task_samples:  # it is not among the paper's
                continue
            samples = checked(sizes.task_samples.get(name), int, f"task_samples.{name}")
            settings = {"samples": samples, "episodes": sizes.task_episodes, "keys": list(sizes.task_keys)}
            plan[f"hierarchical/{name}"] = (settings, partial(self._train, name, task, samples))
        return plan

    def chosen(self) -> dict[str, Measurement]:
        """Return those that `only` asks for."""
        plan, chosen = self.measurements(), dict[str, Measurement]()
        for pattern in self.sizes.only:
            if not (matches := fnmatch.filter(plan, pattern)):
                raise InputError(f"only: {pattern} matches nothing for {self.character.name}. Try: {', '.join(plan)}.")
            chosen |= {name: plan[name] for name in matches}
        return chosen

    def lacking(self, result: ResultFile) -> dict[str, Measurement]:
        """Return those of the chosen that `result` does not have, or has with other settings."""
        held = result.read()
        return {name: each for name, each in self.chosen().items() if held.get(name, {}).get("settings") != each[0]}

    def fill(self, result: ResultFile) -> None:
        """Take each measurement that is lacking, and add it at once."""
        for name, (settings, measure) in self.lacking(result).items():
            print(f"Measuring {name}", flush=True)
            result.add(name, {"settings": settings, **measure()})
