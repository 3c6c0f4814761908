"""The paper's figures, from the results of one data set."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

Runs = dict[str, list[dict[str, Any]]]
"""For each method, each seed's measurements by name."""
_COLUMNS = 5
_COLOURS = 10
"""Matplotlib's cycle. Methods past it are told apart by their dashes."""
_DASHES = ("-", "--", ":", "-.")
_LEGEND_COLUMN = 1.5
"""Inches, which hold the longest of our methods' names."""


def figures(runs: Runs) -> Iterator[tuple[str, Figure]]:
    """Yield each figure that there are results for, with its name."""

    def having(name: str) -> Runs:
        entries = {method: [run[name] for run in own if name in run] for method, own in runs.items()}
        return {method: own for method, own in entries.items() if own}

    if first := {method: own[0] for method, own in having("metrics").items()}:
        yield from (("heatmaps", _heatmaps(first)), ("paths", _paths(first)))
    if pools := having("pool_fitness"):
        tasks = next(iter(pools.values()))[0]["tasks"]
        lines = {task: {m: [e["tasks"][task] for e in own] for m, own in pools.items()} for task in tasks}
        yield "pool-size", _curves(lines, "sizes", "fitness", "log")
    if trained := sorted({name for own in runs.values() for run in own for name in run if "hierarchical/" in name}):
        lines = {name: {m: [entry["curve"] for entry in own] for m, own in having(name).items()} for name in trained}
        yield "learning", _curves(lines, "samples", "task_reward", "linear")


def _panels(titles: Sequence[str], **options: Any) -> tuple[Figure, list[Axes]]:
    columns = min(_COLUMNS, len(titles))
    rows = math.ceil(len(titles) / columns)
    figure = Figure(figsize=(max(4.5, 2.3 * columns), 0.4 + 2.3 * rows), layout="constrained")
    panels = [figure.add_subplot(rows, columns, index + 1, **options) for index in range(len(titles))]
    for axes, title in zip(panels, titles, strict=True):
        axes.set_title(title, fontsize=10, parse_math=False)
        axes.tick_params(labelsize=7)
    return figure, panels


def _ground(entries: Mapping[str, Any]) -> tuple[Figure, list[Axes]]:
    reach = max(entry["heatmap"]["reach"] for entry in entries.values())
    figure, panels = _panels(list(entries), xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    figure.supxlabel("metres, from a start that faces right", fontsize=9)
    return figure, panels


def _heatmaps(entries: Mapping[str, Any]) -> Figure:
    figure, panels = _ground(entries)
    for axes, entry in zip(panels, entries.values(), strict=True):
        counts, reach = np.array(entry["heatmap"]["counts"]).T, entry["heatmap"]["reach"]
        axes.pcolormesh(*[np.linspace(-reach, reach, len(counts) + 1)] * 2, counts, norm=LogNorm(), cmap="magma_r")
    return figure


def _paths(entries: Mapping[str, Any]) -> Figure:
    figure, panels = _ground(entries)
    for axes, entry in zip(panels, entries.values(), strict=True):
        for path in entry["paths"]:
            axes.plot(path[::2], path[1::2], linewidth=0.8)
    return figure


def _curves(lines: Mapping[str, Runs], across: str, up: str, scale: str) -> Figure:
    """Draw a panel for each task, with each method's mean over seeds and their spread."""
    figure, panels = _panels(list(lines), xscale=scale)
    places: dict[str, int] = {}
    handles = {}
    for axes, methods in zip(panels, lines.values(), strict=True):
        for method, seeds in methods.items():
            lap, place = divmod(places.setdefault(method, len(places)), _COLOURS)
            x, colour = seeds[0][across], f"C{place}"
            y = np.array([np.interp(x, seed[across], seed[up]) for seed in seeds])
            (handles[method],) = axes.plot(x, y.mean(0), color=colour, linewidth=1.2, linestyle=_DASHES[lap % 4])
            axes.fill_between(x, y.mean(0) - y.std(0), y.mean(0) + y.std(0), color=colour, alpha=0.15, linewidth=0)
        axes.set_xlabel("trajectories in the pool" if across == "sizes" else across, fontsize=8)
    figure.supylabel(up.replace("_", " "), fontsize=9)
    columns = int(figure.get_figwidth() / _LEGEND_COLUMN)
    figure.legend(handles.values(), handles, loc="outside upper center", ncols=columns, fontsize=8)
    return figure
