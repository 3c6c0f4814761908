"""Saying how far a long piece of work is."""

import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sized
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")
SECONDS = 3.0
"""Before the first line, and between lines. A terminal gets a bar instead, ten times as often."""
_BAR = 30  # letters


@dataclass(eq=False)
class _Loop:
    what: str
    total: int
    due: float
    done: int = 0
    drawn: bool = False


class _Running(threading.local):
    def __init__(self) -> None:
        self.loops: list[_Loop] = []


_running = _Running()


def counted(items: Iterable[T], what: str, total: int | None = None) -> Iterator[T]:
    """Yield `items`, and if that takes long, say on standard error what share of their `total` is done.

    A counted loop inside another counts as part of that one's present item.
    """
    loops, bar = _running.loops, sys.stderr.isatty()
    seconds = SECONDS / 10 if bar else SECONDS
    loops.append(own := _Loop(what, len(items) if isinstance(items, Sized) else total or 1, time.monotonic() + seconds))
    try:
        for own.done, item in enumerate(items):
            if time.monotonic() >= loops[0].due:
                share = 0.0
                for loop in reversed(loops):
                    share = (loop.done + share) / loop.total
                line, loops[0].drawn = f"{loops[0].what}: {share:.0%}", bar
                filled = f"\r[{'#' * round(_BAR * share):{_BAR}}] {line}"
                print(filled if bar else line, end="" if bar else "\n", file=sys.stderr, flush=True)
                loops[0].due = time.monotonic() + seconds
            yield item
    finally:
        loops.remove(own)
        if own.drawn:
            print(f"\r{' ' * (_BAR + len(what) + 9)}\r", end="", file=sys.stderr, flush=True)
