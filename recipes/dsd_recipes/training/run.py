"""A run from start to end: its budget, folder, log and checkpoints, and what a signal does to it."""

import math
import signal
import threading
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, Trainer

from dsd import InputError
from dsd.learners.optimiser import average_over_ranks
from dsd.settings import build, in_range
from dsd_recipes.arguments import command_line
from dsd_recipes.training.folder import RunFolder
from dsd_recipes.training.progress import ProgressBar
from dsd_recipes.training.recipe import Recipe

_LOGGER_ITERATIONS = 5  # the logger gets every fifth iteration and the last; metrics.csv gets all
_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR1") if hasattr(signal, name)]


class Run(Callback):
    """Counts in samples and seconds, over all processes and across resumes. `config` is what it writes down."""

    folder: RunFolder

    def __init__(
        self,
        recipe: Recipe,
        command: str,
        config: dict[str, Any],
        *,
        out: str | None,
        resume: str | None,
        samples: int | None,
        minutes: float | None,
        checkpoint_minutes: float,
        logger: Mapping[str, Any] | None,
        progress: bool = True,
    ) -> None:
        in_range(0, minutes=minutes, checkpoint_minutes=checkpoint_minutes)
        if samples is None and minutes is None:
            raise InputError("samples=null: give samples= or minutes=, or the run would never end.")
        self.recipe, self.command, self.config = recipe, command, config
        self.out, recipe.logs = out, False  # its logger counts in samples, where a Trainer's would in steps
        self.source = RunFolder(resume) if resume else None
        if self.source and out and Path(out).expanduser().resolve() == self.source.path.resolve():
            self.out = None
        self.most_samples, self.most_seconds = samples, None if minutes is None else 60 * minutes
        self.checkpoint_seconds, self.logger_settings, self.progress = 60 * checkpoint_minutes, logger, progress
        self.samples, self.seconds = 0, 0.0
        self._checkpoint: dict[str, Any] | None = None
        self.signal = 0
        """The signal that ended the run early, if one did."""
        self._logger: Any = None
        self._bar: ProgressBar | None = None
        self._handlers: dict[int, Any] = {}

    @property
    def finished(self) -> bool:
        enough_samples = self.most_samples is not None and self.samples >= self.most_samples
        return enough_samples or (self.most_seconds is not None and self.seconds >= self.most_seconds)

    def setup(self, trainer: Trainer, *_: Any, **__: Any) -> None:
        if trainer.is_global_zero and self.out:
            RunFolder(self.out).require_unused(self.command)
        if self.source:
            self._checkpoint = self.source.read_checkpoint()
            counts = (self._checkpoint[key] for key in ("iterations", "samples", "seconds"))
            self.recipe.iterations, self.samples, self.seconds = counts

    def on_fit_start(self, trainer: Trainer, *_: Any) -> None:
        """Touch the disk only now that the recipe is built, so that a mistake leaves nothing behind."""
        checkpoint, self._checkpoint = self._checkpoint, None
        if checkpoint:
            self._restore(trainer, checkpoint)
        self.folder = RunFolder(trainer.strategy.broadcast(self._open_folder() if trainer.is_global_zero else ""))
        self._saved_at = self.seconds
        if not checkpoint or self.out:
            self._save(trainer)

    def _restore(self, trainer: Trainer, checkpoint: dict[str, Any]) -> None:
        assert self.source
        own = checkpoint if trainer.is_global_zero else None
        if not own and self.source.checkpoint(trainer.global_rank).is_file():
            own = self.source.read_checkpoint(trainer.global_rank)
        if own and own["iterations"] == self.recipe.iterations and own["layout"] == self.recipe.arrangement():
            self.recipe.restore(own, episodes=True)
        else:
            self.recipe.restore(checkpoint, episodes=False)

    def _open_folder(self) -> str:
        earlier = self.source.read_log(self.samples) if self.source else {}
        folder = self.source if self.source and not self.out else RunFolder.claim(self.out, self.command)
        try:
            if self.logger_settings:
                methods = ("log_hyperparams", "log_metrics", "finalize")
                self._logger = build(self.logger_settings, "logger", methods, save_dir=str(folder.path))
        except (InputError, ImportError) as error:
            if folder is not self.source:
                folder.release()
            if isinstance(error, ImportError):  # Lightning says what to install
                raise InputError(f"logger: {' '.join(str(error).split())}") from error
            raise
        if self._logger:
            self._logger.log_hyperparams(self.config)
        folder.write_config(self.command, self.config)
        self._earlier_log = earlier
        return str(folder.path)

    def on_train_start(self, trainer: Trainer, *_: Any) -> None:
        if trainer.is_global_zero:
            self.folder.start_log(self._earlier_log)
            print(f"Training in {self.folder.path}. Ctrl-C saves and stops.", flush=True)
            self._bar = ProgressBar(self.recipe.headlines) if self.progress else None
        if threading.current_thread() is threading.main_thread():
            self._handlers = {number: signal.signal(number, self._on_signal) for number in _SIGNALS}
        self._clock = time.perf_counter()
        if self.finished:
            trainer.should_stop = True
            if trainer.is_global_zero:
                print(
                    "This run has reached its budget. To train on, resume it with a larger samples= or with minutes=."
                )

    def _on_signal(self, number: int, _: Any) -> None:
        if self.signal and number == signal.SIGINT:
            raise KeyboardInterrupt
        self.signal = number

    def on_train_batch_end(self, trainer: Trainer, _: Any, outputs: Any, *__: Any) -> None:
        now = time.perf_counter()
        # All processes must agree on the time and on whether to stop.
        shared = torch.tensor([now - self._clock, float(bool(self.signal))], device=self.recipe.device)
        average_over_ranks([shared])
        (seconds, signalled), self._clock = shared.tolist(), now
        samples = self.recipe.samples_per_iteration * trainer.world_size
        self.samples, self.seconds = self.samples + samples, self.seconds + seconds
        self._require_finite([key for key, value in outputs.items() if not math.isfinite(value)])
        if signalled and not self.signal:
            self.signal = signal.SIGTERM
        trainer.should_stop = self.finished or bool(signalled) or trainer.global_step == trainer.max_steps
        if trainer.is_global_zero:
            counts = {"samples": self.samples, "seconds": self.seconds, "samples_per_second": samples / seconds}
            self._log(counts | outputs, trainer.should_stop)
        if trainer.should_stop or self.seconds - self._saved_at >= self.checkpoint_seconds:
            self._save(trainer)

    def _log(self, figures: dict[str, float], last: bool) -> None:
        self.folder.append_log(figures)
        if self._logger and (last or self.recipe.iterations % _LOGGER_ITERATIONS == 0):
            self._logger.log_metrics(figures, self.samples)
        if self._bar:
            self._bar.show(figures, self.most_samples, self.most_seconds)

    def _require_finite(self, broken: list[str]) -> None:
        if broken:
            raise InputError(
                f"{', '.join(broken[:3])} became non-finite at {self.samples:,} samples. Try smaller steps.\n"
                f"The last good checkpoint is kept: {command_line(self.command, resume=self.folder.path)}"
            )

    def _save(self, trainer: Trainer) -> None:
        tensors = [*self.recipe.named_parameters(), *self.recipe.named_buffers()]
        self._require_finite([name for name, tensor in tensors if tensor.isnan().any()])
        content = {"samples": self.samples, "seconds": self.seconds} | self.recipe.snapshot()
        self.folder.write_checkpoint(content, trainer.global_rank)
        if trainer.is_global_zero:
            self.recipe.export(self.folder.path)
        self._saved_at = self.seconds

    def close(self) -> None:
        """Give back the terminal, the signals and the simulator."""
        for number, handler in self._handlers.items():
            signal.signal(number, handler if number == signal.SIGINT else signal.SIG_DFL)
        if self._bar:
            self._bar.close()
        if self._logger:
            self._logger.finalize("success")
        self.recipe.close()
