"""A run from start to end: its budget, folder, log and checkpoints, and what a signal does to it.

Each of `_SIGNALS` ends the iteration and saves, and the command then exits with 128 plus the signal's number. A second
Ctrl-C leaves at once.
"""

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
from dsd.settings import in_range
from dsd_recipes.arguments import command_line
from dsd_recipes.training.folder import RunFolder
from dsd_recipes.training.loggers import RunLogger
from dsd_recipes.training.processes import together
from dsd_recipes.training.progress import ProgressBar
from dsd_recipes.training.recipe import Recipe

_LOGGER_ITERATIONS = 5  # the logger gets every fifth iteration and the last; metrics.csv gets all
_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2") if hasattr(signal, name)]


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
        self._logger: RunLogger | None = None
        self._bar: ProgressBar | None = None
        self._handlers: dict[int, Any] = {}
        self._held: RunFolder | None = None
        self._saved_samples: int | None = None
        self._unlogged: dict[str, float] | None = None
        self._log_failure: InputError | None = None

    @property
    def finished(self) -> bool:
        enough_samples = self.most_samples is not None and self.samples >= self.most_samples
        return enough_samples or (self.most_seconds is not None and self.seconds >= self.most_seconds)

    def resume_command(self) -> str:
        python = self.config.get("sim", {}).get("python")  # a stored one is never started
        return command_line(self.command, resume=self.folder.path, **{"+sim.python": python} if python else {})

    def setup(self, trainer: Trainer, *_: Any, **__: Any) -> None:
        if threading.current_thread() is threading.main_thread():  # before Lightning sets its own
            self._handlers = {number: signal.getsignal(number) or signal.SIG_DFL for number in _SIGNALS}
        with together():
            if trainer.is_global_zero and self.out:
                RunFolder(self.out).require_unused(self.command)
            elif trainer.is_global_zero and self.source:
                self.source.lock()
                self._held = self.source
            if self.source:
                self._checkpoint = self.source.read_checkpoint()
                counts = (self._checkpoint[key] for key in ("iterations", "samples", "seconds"))
                self.recipe.iterations, self.samples, self.seconds = counts

    def on_fit_start(self, trainer: Trainer, *_: Any) -> None:
        """Touch the disk only now that the recipe is built, so that a mistake leaves nothing behind."""
        checkpoint, self._checkpoint = self._checkpoint, None
        with together():
            if checkpoint:
                self._restore(trainer, checkpoint)
            elif self.finished:
                self.recipe.finish()
        with together():
            path = self._open_folder() if trainer.is_global_zero else ""
        path = trainer.strategy.broadcast(path)
        self.folder = self._held or RunFolder(path)
        if not checkpoint or self.out:
            self._save(trainer)
            return
        self._saved_at, self._saved_samples = self.seconds, self.samples
        with together():
            if trainer.is_global_zero:  # a kill or a full disk may have left the model behind the checkpoint
                self.recipe.export(self.folder.path)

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
        folder = self._held = self._held or RunFolder.claim(self.out, self.command)
        try:
            if self.logger_settings:
                self._logger = RunLogger(self.logger_settings, folder.path, self.config)
            folder.write_config(self.command, self.config)
            folder.start_log(earlier)
        except InputError:
            if folder is not self.source:
                folder.release()
            raise
        return str(folder.path)

    def on_train_start(self, trainer: Trainer, *_: Any) -> None:
        if self.finished and not self.source:  # a budget of nothing
            trainer.should_stop = True
            return
        if trainer.is_global_zero:
            print(f"Training in {self.folder.path}, on {_hardware(trainer)}. Ctrl-C saves and stops.", flush=True)
            self._bar = ProgressBar(self.recipe.headlines) if self.progress else None
        for number in self._handlers:
            signal.signal(number, self._on_signal)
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
        own = [now - self._clock, float(bool(self.signal)), float(bool(self._log_failure))]
        average_over_ranks([shared := torch.tensor(own, device=self.recipe.device)])
        (seconds, signalled, failing), self._clock = shared.tolist(), now
        samples = self.recipe.samples_per_iteration * trainer.world_size
        self.samples, self.seconds = self.samples + samples, self.seconds + seconds
        if broken := [key for key, value in outputs.items() if not math.isfinite(value)]:
            with together():
                raise self._non_finite(broken)
        if signalled and not self.signal:
            self.signal = signal.SIGTERM
        trainer.should_stop |= self.finished or bool(signalled) or bool(failing)
        if trainer.is_global_zero:
            counts = {"samples": self.samples, "seconds": self.seconds, "samples_per_second": samples / seconds}
            self._log(counts | outputs)
        if self.seconds - self._saved_at >= self.checkpoint_seconds:
            self._save(trainer)

    def on_train_end(self, trainer: Trainer, *_: Any) -> None:
        """Save, whatever ended the training."""
        changed = not self.signal and self.recipe.finish()
        if changed or self._saved_samples != self.samples:
            self._save(trainer)
        if self._logger and self._unlogged:
            self._logger.log(self._unlogged, self.samples)
        with together():
            if self._log_failure:
                raise self._cannot_write(self._log_failure)

    def _log(self, figures: dict[str, float]) -> None:
        try:
            if not self._log_failure:
                self.folder.append_log(figures)
        except InputError as error:
            self._log_failure = error  # the next iteration tells all processes, and they try to save
        self._unlogged = figures
        if self._logger and self.recipe.iterations % _LOGGER_ITERATIONS == 0:
            self._logger.log(figures, self.samples)
            self._unlogged = None
        if self._bar:
            self._bar.show(figures, self.most_samples, self.most_seconds)

    def _non_finite(self, broken: list[str]) -> InputError:
        return InputError(
            f"{', '.join(broken[:3])} became non-finite at {self.samples:,} samples. Try smaller steps.\n"
            f"The last good checkpoint is kept: {self.resume_command()}"
        )

    def _cannot_write(self, error: InputError) -> InputError:
        if self._saved_samples is None:
            return InputError(f"{error} Put that right, and start again with another out=.")
        return InputError(
            f"{error} The run stopped at {self.samples:,} samples, and its checkpoint of {self._saved_samples:,} "
            f"is kept.\nPut that right, or add another out=, and carry on with: {self.resume_command()}"
        )

    def _save(self, trainer: Trainer) -> None:
        tensors = [*self.recipe.named_parameters(), *self.recipe.named_buffers()]
        with together():
            if broken := [name for name, tensor in tensors if tensor.isnan().any()]:
                raise self._non_finite(broken)
        content = {"samples": self.samples, "seconds": self.seconds} | self.recipe.snapshot()
        with together():
            try:
                self.folder.write_checkpoint(content, trainer.global_rank)
                self._saved_at, self._saved_samples = self.seconds, self.samples
                if trainer.is_global_zero:
                    self.recipe.export(self.folder.path)
                    self.folder.settle_log()
            except InputError as error:
                raise self._cannot_write(error) from error

    def close(self, failed: bool = False) -> None:
        """Give back the terminal, the signals and the simulator."""
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
        if self._bar:
            self._bar.close()
        if self._logger:
            self._logger.close(failed)
        self.recipe.close()

    def unlock(self) -> None:
        if self._held:
            self._held.unlock()


def _hardware(trainer: Trainer) -> str:
    device, threads = trainer.strategy.root_device, torch.get_num_threads()
    name = f"{device} ({torch.cuda.get_device_name(device)})" if device.type == "cuda" else f"the {device.type.upper()}"
    among = f", as one of {trainer.world_size} processes" * (trainer.world_size > 1)
    return f"{name} with {threads} thread{'s' * (threads > 1)}{among}"
