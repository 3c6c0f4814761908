"""`dsd-benchmark speed`."""

import functools
from collections.abc import Callable, Mapping, Sequence

import torch

from dsd import InputError
from dsd.characters import load_character
from dsd.features import Features
from dsd.settings import in_range
from dsd_benchmarks import goals, imports, training
from dsd_benchmarks.results import write_result
from dsd_recipes.arguments import Config
from dsd_recipes.runtime import run_with

# What is measured and its key, then its baseline and the key of that.
_COMPARISONS = [
    ("DSD, samples/s", "dsd_samples_per_second", "method=ase", "ase_samples_per_second"),
    ("The same", "dsd_samples_per_second", "bare MuJoCo", "bare_samples_per_second"),
    ("The same", "dsd_samples_per_second", "one thread", "one_thread_samples_per_second"),
    ("Grounded, samples/s", "grounded_samples_per_second", "one thread", "grounded_one_thread_samples_per_second"),
    ("Tracker, samples/s", "tracker_samples_per_second", "one thread", "tracker_one_thread_samples_per_second"),
    ("On one thread", "tracker_one_thread_samples_per_second", "with autograd", "tracker_autograd_samples_per_second"),
    (
        "Steps, with features, resets and policy",
        "env_steps_samples_per_second",
        "bare MuJoCo",
        "bare_samples_per_second",
    ),
    ("The same with histories and JIDS", "env_samples_per_second", "bare MuJoCo", "bare_samples_per_second"),
    ("Rewards and updates, GFLOP/s", "learning_gflops", "matrix product", "matrix_gflops"),
    ("That product, GFLOP/s", "matrix_gflops", "one thread", "matrix_one_thread_gflops"),
    ("Sample at 10x the environments, us", "sample_us_envs", "default", "sample_us_default"),
    ("Sample at 10x the motion data, us", "sample_us_data", "default", "sample_us_default"),
    ("The paper's replay when full, GB", "replay_100_percent_gb", "float32", "replay_float32_gb"),
    ("The same when a tenth full, GB", "replay_10_percent_gb", "float32", "replay_float32_gb"),
    ("--help, s", "help_seconds", "Python alone", "python_seconds"),
    ("A mistyped key, s", "mistyped_seconds", "Python alone", "python_seconds"),
]


def run(config: Config) -> None:
    run_with(_speed, config)


def _speed(
    parts: Sequence[str],
    rounds: int,
    warmup: int,
    fid: float,
    share: float,
    samples: int,
    motions: str | None,
    out: str,
) -> None:
    in_range(0, 1, share=share)
    in_range(0, fid=fid)
    recipe = functools.cache(lambda: training.warmed(warmup))
    known: dict[str, Callable[[], Mapping[str, float]]] = {
        "training": lambda: training.training(recipe(), rounds),
        "scaling": lambda: training.scaling(recipe(), rounds),
        "grounded": lambda: goals.grounded(fid, samples, rounds),
        "tracker": lambda: goals.tracker(share, samples, rounds),
        "replay": lambda: training.replay(Features(load_character("sword_shield")).dim),  # the larger of the two
        "startup": lambda: training.startup(rounds),
        "import": lambda: imports.measure(motions),
    }
    if unknown := [part for part in parts if part not in known]:
        raise InputError(f"parts: there is no part {unknown[0]!r}. Choose from: {', '.join(known)}.")
    figures: dict[str, float] = {}
    settings = {"threads": torch.get_num_threads(), "rounds": rounds, "warmup": warmup, "fid": fid, "share": share}
    for part in parts:
        found = {key: float(f"{value:.4g}") for key, value in known[part]().items()}
        print(f"{part}\n{_table(found)}", flush=True)
        figures |= found
        write_result(out, settings, figures)
    print(f"Wrote {out}")


def _table(figures: Mapping[str, float]) -> str:
    rows = [row for row in _COMPARISONS if row[1] in figures]
    lines = [
        f"  {name:42}{figures[key]:>9g}   {baseline:15}{figures[other]:>9g}   {figures[key] / figures[other]:.2f}x"
        for name, key, baseline, other in rows
    ]
    compared = {key for row in rows for key in row[1::2]}
    return "\n".join(lines + [f"  {key:42}{value:>9g}" for key, value in figures.items() if key not in compared])
