"""Methods × seeds × data sets: pretrain each, measure it, and keep one result file for it."""

import itertools
import multiprocessing
import os
import sys
import traceback
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from dsd import InputError
from dsd.characters import load_character
from dsd.files import atomic_write
from dsd.motion.sources import find_sources
from dsd.settings import call, checked
from dsd_benchmarks.measures.plan import Plan, Sizes
from dsd_benchmarks.results import ResultFile
from dsd_benchmarks.study_tables import publish
from dsd_benchmarks.training_runs import hold_to, train
from dsd_recipes.arguments import CONF, Config, choices, compose, explain, looking_in
from dsd_recipes.runtime import cores, prepare


class Cell(NamedTuple):
    dataset: str
    method: str
    seed: int

    def __str__(self) -> str:
        return f"{self.dataset}-{self.method}-{self.seed}"


@dataclass
class _Dataset:
    character: str
    files: Sequence[str]


@dataclass
class Study:
    """The keys of conf/study.yaml. One value may stand for a list of one, which is what a sweep gives."""

    sizes: Sizes
    methods: Any
    seeds: Any
    datasets: Any
    known_datasets: Mapping[str, Any]
    data: str
    samples: int | None
    keys: Sequence[str]
    jobs: int | None
    threads: int | None
    work: str
    results: str
    config_dir: str | None = None

    def cells(self) -> list[Cell]:
        """Return the runs, having checked all that they need. One seed of everything comes first."""
        methods, datasets = (several(getattr(self, key), str, key) for key in ("methods", "datasets"))
        folders = [CONF, Path(self.config_dir)] if self.config_dir else [CONF]
        known = [name for folder in folders for name in choices(folder, "pretrain", "method")]
        for key, given, allowed in ("methods", methods, known), ("datasets", datasets, list(self.known_datasets)):
            if unknown := [name for name in given if name not in allowed]:
                raise InputError(f"{key}: there is no {unknown[0]!r}. Choose from: {', '.join(allowed)}.")
        from hydra.errors import HydraException

        try:
            for method in methods:
                compose("pretrain", *looking_in(self.config_dir), *self.keys, f"method={method}")
        except HydraException as error:
            raise InputError(f"keys: {explain(error, CONF, 'pretrain')}") from error
        for dataset in datasets:
            self._write_list(dataset)
            self._plan(Cell(dataset, methods[0], 0)).chosen()
        grid = itertools.product(several(self.seeds, int, "seeds"), datasets, methods)
        return [Cell(dataset, method, seed) for seed, dataset, method in grid]

    def _dataset(self, name: str) -> _Dataset:
        return call(_Dataset, self.known_datasets[name], f"known_datasets.{name}")

    def _list(self, dataset: str) -> Path:
        return Path(self.work).expanduser().absolute() / f"{dataset}.yaml"

    def _write_list(self, dataset: str) -> None:
        data = Path(self.data).expanduser().absolute()
        files = [name if name == "starter" else str(data / name) for name in self._dataset(dataset).files]
        for name in files:
            try:
                find_sources(name)
            except InputError as error:
                raise InputError(f"data={self.data}: lacks the data set {dataset} ({error})") from error
        with atomic_write(self._list(dataset)) as file:
            yaml.safe_dump({"motions": files}, file, encoding="utf-8", allow_unicode=True)

    def _result(self, cell: Cell) -> ResultFile:
        settings = cell._asdict() | {"samples": self.samples, "keys": list(self.keys)}
        return ResultFile(Path(self.results).expanduser() / f"{cell}.json", settings)

    def _plan(self, cell: Cell) -> Plan:
        character, motions = self._dataset(cell.dataset).character, self._list(cell.dataset)
        folder = motions.with_name(str(cell))

        def pretrain() -> str:
            keys = [f"method={cell.method}", f"seed={cell.seed}", f"character={character}", f"motions={motions}"]
            hold_to(self.keys, folder, "keys")
            log = train("pretrain", [*looking_in(self.config_dir), *self.keys, *keys], folder, self.samples)
            trained = {"samples": int(log["samples"][-1]), "minutes": log["seconds"][-1] / 60}
            self._result(cell).add("pretraining", trained)
            return str(folder)

        return Plan(self.sizes, pretrain, load_character(character), str(motions), motions.parent, cell.seed)

    def measure(self, cell: Cell, processes: int) -> bool:
        """Do what is left of one run, and return whether all went well."""
        try:
            prepare(cell.seed, self.threads, processes)
            self._plan(cell).fill(self._result(cell))
        except Exception as error:
            print(error if isinstance(error, InputError) else traceback.format_exc(), file=sys.stderr, flush=True)
            return False
        return True

    def _apart(self, cell: Cell, processes: int) -> bool:
        """Measure in a process of its own, so that not even a crash harms another run."""
        log = self._list(cell.dataset).with_name(f"{cell}.log")
        print(f"{cell}: started. Its log is {log}", flush=True)
        process = multiprocessing.get_context("spawn").Process(target=_logged, args=(self, cell, processes, log))
        process.start()
        process.join()
        print(f"{cell}: {'done' if process.exitcode == 0 else 'FAILED'}", flush=True)
        return process.exitcode == 0

    def run(self) -> None:
        left = [cell for cell in self.cells() if self._plan(cell).lacking(self._result(cell))]
        jobs = min(self.jobs or cores(), len(left))
        if jobs > 1:
            with ThreadPoolExecutor(jobs) as threads:
                try:
                    sound = list(threads.map(self._apart, left, itertools.repeat(jobs)))
                finally:
                    threads.shutdown(cancel_futures=True)
        else:
            sound = [self.measure(cell, 1) for cell in left]
        if any(Path(self.results).expanduser().glob("*.json")):
            print(publish(Path(self.results).expanduser()))
        if failed := [str(cell) for cell, well in zip(left, sound, strict=True) if not well]:
            raise InputError(f"These runs failed, and the same command tries them again: {', '.join(failed)}.")


def _logged(study: Study, cell: Cell, processes: int, log: Path) -> None:
    with log.open("ab") as file:
        for stream in 1, 2:
            os.dup2(file.fileno(), stream)
    sys.exit(not study.measure(cell, processes))


def several(value: Any, kind: type, key: str) -> list[Any]:
    if not (values := value if isinstance(value, list) else [value]):
        raise InputError(f"{key}=[]: give at least one.")
    return list(dict.fromkeys(checked(item, kind, key, least=0) for item in values))


def split(values: Mapping[str, Any]) -> tuple[Sizes, dict[str, Any]]:
    """Return a command's `Sizes`, and its other keys."""
    names = {field.name for field in fields(Sizes)}
    rest = {key: value for key, value in values.items() if key not in names}
    return call(Sizes, {key: values[key] for key in names}), rest


def run_study(config: Config) -> None:
    sizes, rest = split(config.values)
    seed = checked(rest.pop("seed"), int, "seed")
    rest["seeds"] = [seed + each for each in several(rest["seeds"], int, "seeds")]
    call(Study, rest, sizes=sizes, config_dir=config.config_dir).run()
