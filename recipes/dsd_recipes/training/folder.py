"""The files of a run folder."""

import csv
import errno
import io
import itertools
import pickle
import time
import warnings
import zipfile
import zlib
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import filelock
import torch
import yaml

from dsd import InputError
from dsd.files import SPOILED, atomic_write, check_version, unwritable
from dsd_recipes.arguments import command_line
from dsd_recipes.training.migration import settings_of
from dsd_recipes.training.moving import moved_inputs, relative_inputs

FORMAT_VERSION = 3
UNREADABLE = (OSError, RuntimeError, EOFError, pickle.UnpicklingError, LookupError, TypeError, ValueError)
"""What `torch.load` raises on a file that is no checkpoint."""
_LOCK, _LOG, _SPARE_LOG = ".lock", "metrics.csv", "metrics-newer.csv"
_PARTIAL = ".*.partial"
_BEFORE_CHECKPOINT = (
    _LOCK,
    "metrics*.csv",
    "config.yaml",
    "hparams.yaml",
    "events.out.*",
    "wandb",
    "last-rank*.ckpt",
    _PARTIAL,
)
_FOLDER_FLAG = 0x10  # in a ZIP archive. torch reads nothing of an entry that has it, and leaves the tensor unset


def check_bytes(path: Path) -> None:
    """Refuse a checkpoint with spoiled bytes. It is a ZIP archive, whose checksums `torch.load` does not test."""
    try:
        with path.open("rb") as file:
            if file.read(4) != b"PK\x03\x04":
                return  # torch's older format has none, and `torch.load` refuses anything else
            with zipfile.ZipFile(file) as archive:
                entries = archive.infolist()
                summed = any(entry.CRC for entry in entries)  # torch can be told to leave them out
                if any(entry.external_attr & _FOLDER_FLAG for entry in entries) or (summed and archive.testzip()):
                    raise InputError(f"{path}: {SPOILED}. Copy it again from where it came.")
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from error
    except (*UNREADABLE, OverflowError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path}: is damaged, or was not copied in full.") from error


class RunFolder:
    """Reads and writes `config.yaml`, `last.ckpt` and `metrics.csv`.

    The first process writes them. Each further one adds `last-rankN.ckpt`, with its own episodes and replay.
    """

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser()
        self._columns: list[str] = []
        self._lock: filelock.BaseFileLock | None = None

    def lock(self) -> None:
        """Keep other runs out until `unlock`, and remove what a killed one left half written.

        The system holds the lock, and frees it however the process ends.
        """
        lock = filelock.FileLock(self.path / _LOCK, thread_local=False, fallback_to_soft=False)
        try:
            lock.acquire(blocking=False)
            self._lock = lock
        except filelock.Timeout as error:
            raise InputError(
                f"{self.path}: another run is writing to it. Stop that one first, or resume into a copy with out=."
            ) from error
        except OSError as error:
            if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
                raise InputError(f"{unwritable(self.path, error)} Give another folder with out=.") from error
            warnings.warn(f"{self.path}: this file system has no locks. Start no second run in it.", stacklevel=2)
        for stale in [*self.path.glob(_PARTIAL), *self.path.glob(f"*/{_PARTIAL}")]:
            with suppress(OSError):
                stale.unlink()

    def unlock(self) -> None:
        if self._lock:
            self._lock.release()
            self._lock = None

    def is_unstarted(self) -> bool:
        """Return whether a run was killed here before its first checkpoint, so that it holds nothing to lose."""
        if not (log := self.path / _LOG).is_file() or log.stat().st_size:
            return False
        return all(any(map(path.match, _BEFORE_CHECKPOINT)) for path in self.path.iterdir())

    def require_unused(self, command: str) -> None:
        if self.path.exists() and not self.is_unstarted() and (not self.path.is_dir() or any(self.path.iterdir())):
            remedy = "Choose another out="
            if self.checkpoint().is_file():
                remedy += f", or carry on with: {command_line(command, resume=self.path)}"
            raise InputError(f"out={self.path}: already exists. {remedy}")

    @classmethod
    def claim(cls, out: str | None, command: str) -> "RunFolder":
        """Make and lock a new run's folder: `out`, or else one under `runs/` that no other run has."""
        stem = f"runs/{command}-{time.strftime('%Y%m%d-%H%M%S')}"
        for name in [out] if out else itertools.chain([stem], (f"{stem}-{n}" for n in itertools.count(2))):
            folder = cls(name)
            try:
                folder.path.mkdir(parents=True, exist_ok=True)
                (folder.path / _LOG).touch(exist_ok=bool(out) and folder.is_unstarted())
                folder.lock()
                return folder
            except FileExistsError:
                continue
            except OSError as error:
                raise InputError(f"out={name}: cannot be written ({error.strerror}).") from error
        raise InputError(f"out={out}: already exists. Choose another out=")

    def release(self) -> None:
        """Undo `claim`."""
        self.unlock()
        with suppress(OSError):
            for name in _LOG, _LOCK:
                (self.path / name).unlink(missing_ok=True)
            self.path.rmdir()

    def write_config(self, command: str, values: Mapping[str, Any]) -> None:
        content = {"format_version": FORMAT_VERSION, "command": command, **values}
        if ways := relative_inputs(values, self.path):
            content["from_here"] = ways
        with atomic_write(self.path / "config.yaml") as file:
            yaml.safe_dump(
                content, file, encoding="utf-8", allow_unicode=True, sort_keys=False, default_flow_style=None
            )

    def read_config(self, command: str, given: Collection[str] = ()) -> dict[str, Any]:
        """Return the run's settings. Inputs that have moved with it are found, unless their keys are `given` anew."""
        path = self.path / "config.yaml"
        if not path.is_file():
            raise InputError(f"{self.path}: is not a run folder, as it holds no config.yaml.")
        try:
            values = dict(yaml.safe_load(path.read_bytes()))
        except (OSError, yaml.YAMLError, TypeError, ValueError) as error:
            raise InputError(f"{path}: is damaged ({' '.join(str(error).split())}).") from error
        check_version(path, values.pop("format_version", None), FORMAT_VERSION)
        if (made_by := values.pop("command", None)) != command:
            raise InputError(f"{self.path}: is a run of `dsd-recipe {made_by}`, not of `dsd-recipe {command}`.")
        ways = values.pop("from_here", None)
        values |= moved_inputs(values, ways, self.path, given)
        return settings_of(command, values)

    def checkpoint(self, rank: int = 0) -> Path:
        return self.path / (f"last-rank{rank}.ckpt" if rank else "last.ckpt")

    def write_checkpoint(self, content: dict[str, Any], rank: int) -> None:
        with atomic_write(self.checkpoint(rank)) as file:
            torch.save({"format_version": FORMAT_VERSION, **content}, file)

    def read_checkpoint(self, rank: int = 0) -> dict[str, Any]:
        path = self.checkpoint(rank)
        if not path.is_file():
            raise InputError(f"{path}: no such file, so there is nothing to resume.")
        check_bytes(path)
        try:
            content = dict(torch.load(path, map_location="cpu", weights_only=True))
        except UNREADABLE as error:
            raise InputError(f"{path}: is damaged, or is not a checkpoint of dsd.") from error
        check_version(path, content.get("format_version"), FORMAT_VERSION)
        return content

    def read_log(self, samples: float = float("inf")) -> dict[str, list[float]]:
        """Return the columns of `metrics.csv`, up to `samples`. A row that a kill cut short is left out."""
        path = self._newest_log()
        text = path.read_text(encoding="utf-8-sig") if path.is_file() else ""
        names, *rows = list(csv.reader(text[: text.rfind("\n") + 1].splitlines())) or [[]]
        try:
            table = [
                [float(cell) for cell in row] for row in rows if row and float(row[names.index("samples")]) <= samples
            ]
            return {name: [row[index] for row in table] for index, name in enumerate(names)}
        except (ValueError, IndexError) as error:
            raise InputError(f"{path}: is damaged ({error}). Move it away to carry on without it.") from error

    def _newest_log(self) -> Path:
        return self.path / (_SPARE_LOG if (self.path / _SPARE_LOG).is_file() else _LOG)

    def start_log(self, earlier: Mapping[str, list[float]]) -> None:
        self._columns = list(earlier)
        rows = [self._columns, *zip(*earlier.values(), strict=True)] if earlier else []
        with atomic_write(self.path / _SPARE_LOG) as file:
            file.write(_csv(rows).encode())
        if not self.settle_log():
            self._warn_of_spare_log()

    def append_log(self, figures: Mapping[str, float]) -> None:
        """Add a row. While a program such as Excel keeps `metrics.csv` to itself, the log goes on in a spare file."""
        header = [] if self._columns else [list(figures)]
        self._columns = self._columns or list(figures)
        added = _csv([*header, [figures.get(name, float("nan")) for name in self._columns]]).encode()
        path = self._newest_log()
        try:
            try:
                with path.open("ab") as log:
                    log.write(added)
            except PermissionError:
                with atomic_write(self.path / _SPARE_LOG) as file:
                    file.write(path.read_bytes() + added)
                self._warn_of_spare_log()
        except OSError as error:
            raise unwritable(path, error) from error

    def _warn_of_spare_log(self) -> None:
        message = f"{self.path / _LOG} cannot be written. Until it can, the whole log is in {_SPARE_LOG} beside it."
        warnings.warn(f"{message} Is it open in another program?", stacklevel=2)

    def settle_log(self) -> bool:
        """Put the spare log, if there is one, in the place of `metrics.csv`. Return whether that is up to date."""
        with suppress(OSError):
            (self.path / _SPARE_LOG).replace(self.path / _LOG)
        return self._newest_log().name == _LOG


def _csv(rows: list[Any]) -> str:
    def cell(value: str | float) -> str:
        return value if isinstance(value, str) else f"{value:.0f}" if value % 1 == 0 else f"{value:.7g}"

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(cell, row) for row in rows)
    return text.getvalue()
