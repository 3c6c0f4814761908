"""A run's Lightning logger."""

import shutil
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import WandbLogger

from dsd import InputError
from dsd.settings import build


class RunLogger:
    """Starts the logger that `settings` name, or refuses to. If it fails later, training goes on without it.

    One that takes `save_dir` is given the run folder. Each job of a sweep is a Weights & Biases run of its own.
    """

    def __init__(self, settings: Mapping[str, Any], folder: Path, config: dict[str, Any]) -> None:
        had_wandb = (folder / "wandb").exists()
        try:
            methods = ("log_hyperparams", "log_metrics", "finalize")
            self._logger = build(settings, "logger", methods, save_dir=str(folder))
            self._logger.log_hyperparams(config)
        except InputError:
            raise
        except Exception as error:  # it says what to install, or how to log in
            if not had_wandb:
                shutil.rmtree(folder / "wandb", ignore_errors=True)
            raise InputError(f"logger: {' '.join(str(error).split())}") from error
        self._broken = False
        self._excepthook, threading.excepthook = threading.excepthook, self._on_thread_error

    def _on_thread_error(self, failure: Any) -> None:
        # TensorBoard writes in a thread, and raises what went wrong there again at the next call.
        if not type(failure.thread).__module__.startswith("tensorboard"):
            self._excepthook(failure)

    @contextmanager
    def _spared(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if not self._broken:
                warnings.warn(f"the logger has stopped ({error.__cause__ or error}).", stacklevel=2)
            self._broken = True

    def log(self, figures: Mapping[str, float], samples: int) -> None:
        if not self._broken:
            with self._spared():
                self._logger.log_metrics(figures, samples)

    def close(self, failed: bool) -> None:
        with self._spared():
            self._logger.finalize("failed" if failed else "success")
            if isinstance(self._logger, WandbLogger):  # which leaves its run open, for the next one to log into
                self._logger.experiment.finish(exit_code=int(failed))
        threading.excepthook = self._excepthook
