"""A CSV file of numbers, however it was saved.

It may have commas, semicolons, tabs or spaces between its values, decimal commas, a title, a header, and a column
that counts its rows or gives their times.
"""

import csv
import math
import re
from typing import NamedTuple

import numpy as np

from dsd.errors import InputError
from dsd.motion.formats.text import NoMotion, decode

NO_TABLE = "is no robot motion, whose rows are the root's position, its quaternion and the joints' angles."
_TIMES, _COUNTERS = ("t", "time", "times", "timestamp", "seconds"), ("", "frame", "index", "unnamed0")


class Table(NamedTuple):
    header: list[str]
    """Empty if it has none."""
    values: np.ndarray
    """Without the columns that count or time the rows."""
    fps: float | None


def read_table(content: bytes) -> Table:
    header, table = _parse(decode(content))
    labels, fps = [label_key(label) for label in header], None
    if times := [column for column, label in enumerate(labels) if label in _TIMES]:
        fps = _rate(table[:, times[0]], header[times[0]])
    kept = [column for column in range(table.shape[1]) if not labels or labels[column] not in _TIMES + _COUNTERS]
    if not header and len(table) > 2 and table[0, 0].is_integer() and (np.diff(table[:, 0]) == 1).all():
        kept = kept[1:]
    if len(kept) < 8:
        raise NoMotion(NO_TABLE)
    names = [header[column] for column in kept if header]
    return Table([] if _counts(names) else names, table[:, kept], fps)


def label_key(name: str) -> str:
    """Return a name without its case, its separators, or an ending that only says that it is a joint's."""
    return re.sub(r"(?<=.)(joint)?(dof|pos|rad)?$", "", re.sub(r"[\W_]", "", name.casefold()), count=1)


def _rate(times: np.ndarray, label: str) -> float | None:
    """Return the frames a second of `times`, which may jitter or have been rounded."""
    if len(times) < 2:
        return None
    rows, steps = np.arange(len(times)), np.diff(times)
    if np.isfinite(times).all() and steps.min() >= 0 and times[-1] > times[0]:
        step, start = np.polyfit(rows, times, 1)
        unit = next((10.0**-places for places in range(7) if np.allclose(times.round(places), times, 0, 1e-9)), 0.0)
        if steps.max() < 1.5 * steps.min() or abs(start + step * rows - times).max() < 0.7 * unit:
            whole = max(1, round(1 / step))
            return (
                whole if np.ptp(times - rows / whole) <= unit * (steps.max() > steps.min() + 1e-9) + 1e-9 else 1 / step
            )
    raise InputError(f"its column {label!r} must rise in even steps, in seconds.")


def _counts(cells: list[str]) -> bool:
    """Return whether these are 0, 1, 2 and so on, which is how pandas heads columns that have no names."""
    return len(cells) >= 8 and cells == [str(column) for column in range(len(cells))]


def _parse(text: str) -> tuple[list[str], np.ndarray]:
    """Return the header, which may be empty, and the numbers. Titles above them and blank lines are passed over."""
    lines = text.split("\n")
    mark = next((mark for mark in "\t;|," if any(line.count(mark) >= 7 for line in lines[:50])), " ")
    header, rows, remarks = list[str](), list[list[float]](), set[int]()
    try:
        records = list(csv.reader(lines, delimiter=mark, skipinitialspace=True))
    except csv.Error as error:
        raise NoMotion(NO_TABLE) from error
    for line, record in enumerate(records, 1):
        cells = [cell.strip() for cell in record]
        while cells and not cells[-1]:
            cells.pop()
        if not cells or (rows and (cells[0].startswith("#") or cells == header)):
            continue
        row = [_number(cell) for cell in cells]
        counting = _counts([cell for cell in cells if _number(cell) is not None])
        if not rows and (len(row) < 8 or row.count(None) > len(row) / 2 or counting):
            header = cells if len(set(cells)) >= 8 else header  # a row of units repeats itself
            continue
        if not rows and header:  # columns of remarks are passed over
            remarks = {column for column, cell in enumerate(cells) if row[column] is None and cell[:1].isalpha()}
        if faults := [column for column, value in enumerate(row) if value is None and column not in remarks]:
            raise InputError(f"line {line}: {cells[faults[0]][:40]!r} in column {faults[0] + 1} is no number.")
        if len(row) != (width := len(rows[0] if rows else header or row)):
            raise InputError(f"line {line}: has {len(row)} values, and the lines above it have {width}.")
        rows.append([math.nan if value is None else value for value in row])
    if not rows:
        raise NoMotion(NO_TABLE)
    return header, np.array(rows)


def _number(cell: str) -> float | None:
    try:
        return float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return None
