"""`dsd-benchmark tables`."""

from pathlib import Path

from dsd_benchmarks.study_tables import publish
from dsd_recipes.arguments import Config
from dsd_recipes.runtime import run_with


def run(config: Config) -> None:
    run_with(_tables, config)


def _tables(results: str) -> None:
    print(publish(Path(results).expanduser()))
