"""Result files: small JSON that says where its figures came from, and holds no path of the machine."""

import json
import os
import platform
import re
import subprocess
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import torch

from dsd import InputError
from dsd.files import atomic_write, check_version
from dsd_recipes.outputs import plain

FORMAT_VERSION = 1


def provenance() -> dict[str, Any]:
    """Return the hardware, the versions and, in a checkout, the commit."""
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.is_file() else None
    return {
        "processor": named[1] if named else platform.processor(),
        "cores": os.cpu_count(),
        "gpu": torch.cuda.get_device_name() if torch.cuda.is_available() else None,
        "python": platform.python_version(),
        "versions": {name: version(name) for name in ("dsd", "torch", "torchrl", "mujoco", "lightning")},
        "commit": _commit(),
    }


def _commit() -> str | None:
    checkout = Path(__file__).parents[2]
    if not (checkout / ".git").exists():
        return None
    try:
        return subprocess.check_output(["git", "rev-parse", "--short", "HEAD"], cwd=checkout, text=True).strip()
    except (OSError, subprocess.CalledProcessError):
        return None


def write_result(path: str | Path, settings: dict[str, Any], figures: dict[str, Any]) -> None:
    content = {"format_version": FORMAT_VERSION, **provenance(), "settings": settings, "figures": figures}
    # Each list of numbers on one line.
    text = re.sub(r"\[\n[-+.,\deE\s]*\]", lambda found: "".join(found[0].split()), json.dumps(content, indent=1))
    with atomic_write(Path(path).expanduser()) as file:
        file.write(text.encode() + b"\n")


def read_result(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return a file's settings and figures."""
    try:
        content = json.loads(path.read_bytes())
        version, settings, figures = content["format_version"], dict(content["settings"]), dict(content["figures"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: is not a result of dsd-benchmark. Move it, or choose another results=") from error
    check_version(path, version, FORMAT_VERSION)
    return settings, figures


@dataclass
class ResultFile:
    """The measurements of one model, which `settings` identify."""

    path: Path
    settings: dict[str, Any]

    def read(self) -> dict[str, Any]:
        settings, figures = read_result(self.path) if self.path.exists() else (self.settings, {})
        if different := [key for key, value in self.settings.items() if settings.get(key) != value]:
            raise InputError(f"{self.path}: has results for other {' and '.join(different)}. Choose another results=")
        return figures

    def add(self, name: str, entry: dict[str, Any]) -> None:
        write_result(self.path, self.settings, dict(sorted((self.read() | {name: plain(entry)}).items())))
