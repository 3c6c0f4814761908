"""`dsd-benchmark skills`."""

from dsd_benchmarks.study import run_study
from dsd_recipes.arguments import Config


def run(config: Config) -> None:
    run_study(config)
