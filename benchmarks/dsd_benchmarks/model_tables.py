"""The downstream figures of one model, as Markdown tables."""

from collections.abc import Iterator, Sequence
from typing import Any

from dsd_recipes.task_reports import task_rows


def table(head: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    def line(cells: Sequence[Any]) -> str:
        return f"| {' | '.join(f'{cell:.2f}' if isinstance(cell, float) else str(cell) for cell in cells)} |"

    return "\n".join([line(head), "|---" + "|--:" * (len(head) - 1) + "|", *map(line, rows)])


def _group(figures: dict[str, Any], prefix: str) -> dict[str, Any]:
    return {name.removeprefix(prefix): entry for name, entry in figures.items() if name.startswith(prefix)}


def tables(figures: dict[str, Any]) -> Iterator[str]:
    if trained := _group(figures, "hierarchical/"):
        rows: list[Sequence[Any]] = []
        for name, entry in trained.items():
            first, *others = task_rows(*(entry[column] for column in ("trained", "standing", "random")))
            rows.append([name, f"{entry['samples']:,}", f"{entry['minutes'] * entry['threads']:.1f}", *first])
            rows += [["", "", "", *row] for row in others]
        yield table(["Task", "Samples", "Core minutes", "Figure", "Trained", "Standing", "Random"], rows)
    if chosen := _group(figures, "zero-shot/"):
        columns = ("standing", "random", "whole_pool", "replan", "pool", "cem")
        rows = [
            [name, *(f"{entry[key]:.3f}" for key in columns), f"{entry['goals_won']} : {entry['goals_lost']}"]
            for name, entry in chosen.items()
        ]
        yield table(["Task", "Standing", "Random", "Whole pool", "Replan", "Pool", "CEM", "Goals won : lost"], rows)
    if near := figures.get("near_goals"):
        row = [near["goals"], f"{near['passed_share']:.0%}", f"{near['random_share']:.0%}", near["median_m"]]
        yield table(["Near goals", "Within 0.4 m", "Random", "Median (m)", "Worst (m)"], [[*row, near["worst_m"]]])
    if far := figures.get("far_goals"):
        rows = [
            [
                name,
                f"{far[name]['arrived_share']:.0%}",
                far[name]["median_seconds"] or "-",
                f"{far[name]['upright']:.0%}",
            ]
            for name in ("replan", "pool")
        ]
        rows.append(["random, for 5 s", f"{far['random_share']:.0%}", "", ""])
        yield table(["Far goals", "Within 0.5 m", "Median time (s)", "Upright at 20 s"], rows)
    if prompts := figures.get("prompts"):
        rows = [
            [name, entry["standing"], entry["random"], entry["prompt"], entry["group"] or "-"]
            for name, entry in prompts["clips"].items()
        ]
        yield table(["Prompt", "Standing", "Random", "Chosen", "Its group"], rows)
    if scoring := figures.get("scoring"):
        rows = [
            [
                name,
                f"{t['read_mb']:.0f}",
                t["score_ms"],
                *(f"{t['score_ms'] / t[key]:.1f}×" for key in ("copy_ms", "sum_ms")),
            ]
            for name, t in scoring["tasks"].items()
        ]
        head = [f"Scoring a pool of {scoring['file_mb']:.0f} MB", "Reads (MB)", "ms", "Against a copy", "Against a sum"]
        yield table(head, rows)
