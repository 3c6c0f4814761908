"""Which way a logged figure is going."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_LEAST_ROWS = 20
_ERRORS = 3  # standard errors: rows that follow each other are not independent, so two would be too few


class Trend(NamedTuple):
    direction: int
    """1 if the figure is getting better, -1 if worse, and 0 if it is level."""
    before: float
    now: float


def trend(values: Sequence[float], least: float, cost: bool = False) -> Trend | None:
    """Compare the mean of a log's last quarter with the better of the two quarters before. None if it is too short.

    A change counts if it stands out from the rows' noise and exceeds `least`. A `cost` is better when it is lower, and
    has no fixed scale, so its `least` is a share of it.
    """
    known = np.array([value for value in values if math.isfinite(value)])
    if len(known) < _LEAST_ROWS:
        return None
    sign = -1 if cost else 1
    _, *earlier, last = np.array_split(known, 4)
    best = max(earlier, key=lambda quarter: sign * quarter.mean())
    before, now = float(best.mean()), float(last.mean())
    noise = math.sqrt(sum(quarter.var(ddof=1) / len(quarter) for quarter in (best, last)))
    counts = abs(now - before) > max(_ERRORS * noise, least * abs(before) if cost else least)
    return Trend(0 if not counts else sign if now > before else -sign, before, now)
