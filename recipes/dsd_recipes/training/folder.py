"""The files of a run folder."""

import csv
import io
import itertools
import pickle
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import torch
import yaml

from dsd import InputError
from dsd.files import atomic_write, check_version
from dsd_recipes.arguments import command_line
from dsd_recipes.training.migration import with_parts

FORMAT_VERSION = 2
UNREADABLE = (OSError, RuntimeError, EOFError, pickle.UnpicklingError, LookupError, TypeError, ValueError)
"""What `torch.load` raises on a file that is no checkpoint."""


class RunFolder:
    """Reads and writes `config.yaml`, `last.ckpt` and `metrics.csv`."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser()
        self._columns: list[str] = []

    def require_unused(self, command: str) -> None:
        if self.path.exists() and (not self.path.is_dir() or any(self.path.iterdir())):
            remedy = "Choose another out="
            if self.checkpoint().is_file():
                remedy += f", or carry on with: {command_line(command, resume=self.path)}"
            raise InputError(f"out={self.path}: already exists. {remedy}")

    @classmethod
    def claim(cls, out: str | None, command: str) -> "RunFolder":
        """Make a new run's folder: `out`, or else one under `runs/` that no other run has."""
        stem = f"runs/{command}-{time.strftime('%Y%m%d-%H%M%S')}"
        for name in [out] if out else itertools.chain([stem], (f"{stem}-{n}" for n in itertools.count(2))):
            folder = cls(name)
            try:
                folder.path.mkdir(parents=True, exist_ok=True)
                (folder.path / "metrics.csv").touch(exist_ok=False)
                return folder
            except FileExistsError:
                continue
            except OSError as error:
                raise InputError(f"out={name}: cannot be written ({error.strerror}).") from error
        raise InputError(f"out={out}: already exists. Choose another out=")

    def release(self) -> None:
        """Undo `claim`."""
        (self.path / "metrics.csv").unlink()
        with suppress(OSError):
            self.path.rmdir()

    def write_config(self, command: str, values: Mapping[str, Any]) -> None:
        content = {"format_version": FORMAT_VERSION, "command": command, **values}
        with atomic_write(self.path / "config.yaml") as file:
            yaml.safe_dump(
                content, file, encoding="utf-8", allow_unicode=True, sort_keys=False, default_flow_style=None
            )

    def read_config(self, command: str) -> dict[str, Any]:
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
        return with_parts(values) if command == "pretrain" else values

    def checkpoint(self, rank: int = 0) -> Path:
        return self.path / (f"last-rank{rank}.ckpt" if rank else "last.ckpt")

    def write_checkpoint(self, content: dict[str, Any], rank: int) -> None:
        for stale in self.path.glob(f".{self.checkpoint(rank).name}.*.partial"):  # left by a kill
            stale.unlink(missing_ok=True)
        with atomic_write(self.checkpoint(rank)) as file:
            torch.save({"format_version": FORMAT_VERSION, **content}, file)

    def read_checkpoint(self, rank: int = 0) -> dict[str, Any]:
        path = self.checkpoint(rank)
        if not path.is_file():
            raise InputError(f"{path}: no such file, so there is nothing to resume.")
        try:
            content = dict(torch.load(path, map_location="cpu", weights_only=True))
        except UNREADABLE as error:
            raise InputError(f"{path}: is damaged, or is not a checkpoint of dsd.") from error
        check_version(path, content.get("format_version"), FORMAT_VERSION)
        return content

    def read_log(self, samples: float = float("inf")) -> dict[str, list[float]]:
        """Return the columns of `metrics.csv`, up to `samples`. A row that a kill cut short is left out."""
        path = self.path / "metrics.csv"
        text = path.read_text(encoding="utf-8-sig") if path.is_file() else ""
        names, *rows = list(csv.reader(text[: text.rfind("\n") + 1].splitlines())) or [[]]
        try:
            table = [
                [float(cell) for cell in row] for row in rows if row and float(row[names.index("samples")]) <= samples
            ]
            return {name: [row[index] for row in table] for index, name in enumerate(names)}
        except (ValueError, IndexError) as error:
            raise InputError(f"{path}: is damaged ({error}). Move it away to carry on without it.") from error

    def start_log(self, earlier: Mapping[str, list[float]]) -> None:
        self._columns = list(earlier)
        rows = [self._columns, *zip(*earlier.values(), strict=True)] if earlier else []
        with atomic_write(self.path / "metrics.csv") as file:
            file.write(_csv(rows).encode())

    def append_log(self, figures: Mapping[str, float]) -> None:
        header = [] if self._columns else [list(figures)]
        self._columns = self._columns or list(figures)
        with (self.path / "metrics.csv").open("a", encoding="utf-8", newline="") as file:
            file.write(_csv([*header, [figures.get(name, float("nan")) for name in self._columns]]))


def _csv(rows: list[Any]) -> str:
    def cell(value: str | float) -> str:
        return value if isinstance(value, str) else f"{value:.0f}" if value % 1 == 0 else f"{value:.7g}"

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(cell, row) for row in rows)
    return text.getvalue()
