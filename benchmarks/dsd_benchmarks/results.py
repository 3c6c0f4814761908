"""Result files: small JSON that says where its figures came from, and holds no path of the machine."""

import json
import os
import platform
import re
import subprocess
from importlib.metadata import version
from pathlib import Path
from typing import Any

import torch

from dsd.files import atomic_write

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
    with atomic_write(Path(path).expanduser()) as file:
        file.write(json.dumps(content, indent=1).encode() + b"\n")
