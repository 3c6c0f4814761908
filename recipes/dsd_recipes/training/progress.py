"""The progress bar."""

import time
from collections.abc import Mapping

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

_SMOOTHING = 0.1
_TOTALS = ("skills", "fitness")  # which are shown as they are
_TOO_SOON = 8  # iterations. All episodes begin together, and until the first could have fallen, all are upright
_LINE_SECONDS = 20  # between lines, where the output is no terminal


class ProgressBar:
    """Shows the share done, the time left, and smoothed `headlines`, each of which has its format."""

    def __init__(self, headlines: Mapping[str, str]) -> None:
        self._headlines = {**headlines, "samples_per_second": "{:,.0f} samples/s"}
        self._smooth: dict[str, float] = {}
        self._iterations = 0
        self._console, self._last_line = Console(highlight=False), float("-inf")
        self._bar = Progress(
            BarColumn(bar_width=12),
            TextColumn("{task.description}", markup=False),
            console=self._console,
            auto_refresh=False,
        )
        self._task = self._bar.add_task("starting", total=1)
        if self._console.is_terminal:
            self._bar.start()

    def show(self, figures: Mapping[str, float], samples: int | None, seconds: float | None) -> None:
        """Show an iteration's figures, in a run that ends at `samples` or at `seconds`."""
        self._iterations += 1
        for key in self._headlines.keys() & figures.keys():
            if key != "upright" or self._iterations > _TOO_SOON:
                share = 1 if key in _TOTALS else _SMOOTHING
                self._smooth[key] = self._smooth.get(key, figures[key]) * (1 - share) + share * figures[key]
        left, done = float("inf"), 0.0
        if samples is not None:
            left, done = (
                (samples - figures["samples"]) / self._smooth["samples_per_second"],
                figures["samples"] / samples,
            )
        if seconds is not None:
            left, done = min(left, seconds - figures["seconds"]), max(done, figures["seconds"] / seconds)
        shown = [form.format(self._smooth[key]) for key, form in self._headlines.items() if key in self._smooth]
        text = " | ".join([f"{min(done, 1):.0%}", f"{_clock(left)} left", *shown])
        if self._console.is_terminal:
            self._bar.update(self._task, completed=done, description=text, refresh=True)
        elif time.monotonic() - self._last_line > _LINE_SECONDS or done >= 1:
            self._last_line = time.monotonic()
            print(text, flush=True)

    def close(self) -> None:
        if self._console.is_terminal:
            self._bar.stop()


def _clock(seconds: float) -> str:
    minutes, rest = divmod(max(0, round(seconds)), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"
