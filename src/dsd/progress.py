"""Saying how far a long piece of work is."""

import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sized
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")
SECONDS = 3.0
"""Before the first line, and between lines."""


@dataclass(eq=False)
class _Loop:
    what: str
    total: int
    due: float
    done: int = 0


class _Running(threading.local):
    def __init__(self) -> None:
        self.loops: list[_Loop] = []


_running = _Running()


def counted(items: Iterable[T], what: str, total: int | None = None) -> Iterator[T]:
    """Yield `items`, and if that takes long, say on standard error what share of their `total` is done.

    A counted loop inside another counts as part of that one's present item.
    """
    loops = _running.loops
    loops.append(own := _Loop(what, len(items) if isinstance(items, Sized) else total or 1, time.monotonic() + SECONDS))
    try:
        for own.done, item in enumerate(items):
            if time.monotonic() >= loops[0].due:
                share = 0.0
                for loop in reversed(loops):
                    share = (loop.done + share) / loop.total
                print(f"{loops[0].what}: {share:.0%}", file=sys.stderr, flush=True)
                loops[0].due = time.monotonic() + SECONDS
            yield item
    finally:
        loops.remove(own)
