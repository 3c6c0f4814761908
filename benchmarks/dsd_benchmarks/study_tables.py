"""The paper's tables, from a folder of a study's result files."""

import statistics
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from scipy import stats

from dsd import InputError
from dsd.files import atomic_write
from dsd.viz.plots import png_bytes
from dsd_benchmarks.model_tables import table
from dsd_benchmarks.results import read_result
from dsd_benchmarks.study_figures import Runs, figures
from dsd_recipes.commands.evaluate import FIGURES

_FIRST = ["dsd", "ase", "ase_aps", "ase_dads", "ase_metra"]
_QUALITY = ["fid", "div_r", "div_j", "jerk_j", "fme", "coverage", "upright"]
_ABLATION = ["fid", "div_r", "div_j", "jerk_r", "jerk_j", "fme", "coverage", "upright"]
_VARIATION = {"speed": "Speed (m/s)", "turning": "Turning (rad/s)", "height": "Height (m)", "reach": "Reach (m)"}


def publish(folder: Path) -> str:
    """Write `tables.md` and the figures into `folder`, and return the tables."""
    datasets: dict[str, Runs] = defaultdict(lambda: defaultdict(list))
    found = [result for path in sorted(folder.glob("*.json")) if "method" in (result := read_result(path))[0]]
    if not found:
        raise InputError(f"results={folder}: holds no result of a study. `dsd-benchmark skills` makes them.")
    for settings, measured in sorted(
        found, key=lambda result: [*_FIRST, result[0]["method"]].index(result[0]["method"])
    ):
        datasets[settings["dataset"]][settings["method"]].append(measured)
    text = "\n\n".join(part for name, runs in sorted(datasets.items()) for part in _tables(name, runs))
    with atomic_write(folder / "tables.md") as file:
        file.write(text.encode() + b"\n")
    for name, runs in datasets.items():
        for kind, figure in figures(runs):
            with atomic_write(folder / f"{name}-{kind}.png") as file:
                file.write(png_bytes(figure))
    return f"{text}\n\nTables and figures: {folder}"


def spread(values: Sequence[float | None], form: str) -> str:
    """Return the mean and, as in the paper, the population's standard deviation. Runs with no value are counted."""
    if not (known := [value for value in values if value is not None]):
        return "-"
    text = form.format(statistics.fmean(known))
    text += f" ± {form.format(statistics.pstdev(known))}" if len(known) > 1 else ""
    return text + (f" ({len(known)} of {len(values)})" if len(known) < len(values) else "")


def difference(first: Sequence[float | None], second: Sequence[float | None], form: str) -> str:
    """Return how far the mean of `first` is above that of `second`, with Welch's 95% interval over the seeds."""
    groups = [[value for value in values if value is not None] for values in (first, second)]
    if min(map(len, groups)) < 2:
        return "-"
    low = high = gap = statistics.fmean(groups[0]) - statistics.fmean(groups[1])
    if any(map(statistics.stdev, groups)):
        with warnings.catch_warnings(action="ignore"):  # of lost precision, if one method's seeds all agree
            low, high = stats.ttest_ind(*groups, equal_var=False).confidence_interval()
    return f"{form.format(gap)} ({form.format(low)} to {form.format(high)})"


def _differences(runs: Runs) -> list[list[str]]:
    entries = {method: [run["metrics"] for run in own if "metrics" in run] for method, own in runs.items()}
    dsd = entries.pop("dsd", [])

    def cell(key: str, other: list[dict[str, Any]]) -> str:
        return difference([entry.get(key) for entry in dsd], [entry.get(key) for entry in other], FIGURES[key][1])

    enough = {method: own for method, own in entries.items() if min(len(dsd), len(own)) > 1}
    return [[f"`{method}`", *(cell(key, own) for key in _QUALITY)] for method, own in enough.items()]


def _rows(runs: Runs, entry: str, cells: Callable[[list[dict[str, Any]]], list[str]]) -> list[list[Any]]:
    entries = {method: [run[entry] for run in own if entry in run] for method, own in runs.items()}
    return [[f"`{method}`", len(own), *cells(own)] for method, own in entries.items() if own]


def _metrics(runs: Runs, keys: Sequence[str]) -> str:
    def cells(entries: Sequence[Mapping[str, Any]]) -> list[str]:
        return [spread([entry.get(key) for entry in entries], FIGURES[key][1]) for key in keys]

    data = next(run["metrics"]["dataset"] for own in runs.values() for run in own if "metrics" in run)
    head = ["Method", "Seeds", *(FIGURES[key][0] for key in keys)]
    return table(head, [*_rows(runs, "metrics", cells), ["The data set", "", *cells([data])]])


def _tables(dataset: str, runs: Runs) -> Iterator[str]:
    measured = {method: own for method, own in runs.items() if any("metrics" in run for run in own)}
    if whole := {method: own for method, own in measured.items() if "_no_" not in method}:
        yield from (f"### {dataset}: quality and diversity", _metrics(whole, _QUALITY))
    if gaps := _differences(whole):
        head = ["Method", *(FIGURES[key][0] for key in _QUALITY)]
        yield from (f"### {dataset}: `dsd` less each other method, with 95% intervals", table(head, gaps))
    if any("_no_" in method for method in measured):
        ablated = {method: own for method, own in measured.items() if "_no_" in method or method == "dsd"}
        yield from (f"### {dataset}: ablations", _metrics(ablated, _ABLATION))
    varied = _rows(runs, "variation", lambda own: [spread([e.get(key) for e in own], "{:.3f}") for key in _VARIATION])
    if varied:
        yield from (f"### {dataset}: spread within a skill", table(["Method", "Seeds", *_VARIATION.values()], varied))
    every = [run for own in runs.values() for run in own]
    if tasks := next((list(run["pool_fitness"]["tasks"]) for run in every if "pool_fitness" in run), None):
        rows = _rows(
            runs,
            "pool_fitness",
            lambda own: [spread([e["tasks"][t]["fitness"][-1] for e in own], "{:.2f}") for t in tasks],
        )
        yield from (f"### {dataset}: zero-shot fitness", table(["Method", "Seeds", *tasks], rows))
    rows = [
        [name.partition("/")[2], *row]
        for name in sorted({name for run in every for name in run if name.startswith("hierarchical/")})
        for row in _rows(
            runs,
            name,
            lambda own: [
                spread([e[who]["return"] for e in own], "{:.2f}") for who in ("trained", "standing", "random")
            ],
        )
    ]
    if rows:
        yield from (
            f"### {dataset}: task returns",
            table(["Task", "Method", "Seeds", "Return", "Standing", "Random"], rows),
        )
