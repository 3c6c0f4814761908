"""Timing things against each other on a machine whose speed drifts."""

import statistics
import time
from collections.abc import Callable, Mapping


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def interleaved(trials: Mapping[str, Callable[[], Mapping[str, float]]], rounds: int) -> dict[str, float]:
    """Run the trials in turn, once unrecorded and then `rounds` times. Return the median of each of their figures."""
    figures: dict[str, list[float]] = {}
    for _ in range(rounds + 1):
        for name, trial in trials.items():
            for key, value in trial().items():
                figures.setdefault(f"{name}.{key}", []).append(value)
    return {key: statistics.median(values[1:]) for key, values in figures.items()}
