"""What every file that dsd writes has in common: an atomic write, a format version and a checksum."""

import hashlib
import json
import os
import re
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from dsd.errors import InputError

if TYPE_CHECKING:
    from torch import Tensor, nn

SPOILED = "is damaged: its bytes do not match their checksum"
_BLANK = "0" * 64
_REPLACE_WAITS = (0.05, 0.2, 0.5, 1.0)  # seconds


@contextmanager
def atomic_write(path: str | Path) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` once it is whole, so that a kill leaves the old one or the new."""
    path = Path(path)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        _replace(partial, path)
    except (OSError, RuntimeError) as error:
        # torch.save answers a failed write with a RuntimeError of its own.
        if not isinstance(cause := error if isinstance(error, OSError) else error.__context__, OSError):
            raise
        raise unwritable(path, cause) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def _replace(source: Path, target: Path) -> None:
    # Windows refuses for as long as another program, such as a virus scanner, has either file open.
    for seconds in _REPLACE_WAITS if sys.platform == "win32" else ():
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(seconds)
    source.replace(target)


def unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot be written ({error.strerror or error}).")


def write_weights(path: Path, tensors: Mapping[str, "Tensor"]) -> None:
    """Write a safetensors file. Its metadata has `sha256`: that of the whole file, with zeros in that place."""
    import safetensors.torch

    content = safetensors.torch.save({key: value.cpu() for key, value in tensors.items()}, {"sha256": _BLANK})
    with atomic_write(path) as file:
        file.write(content.replace(_BLANK.encode(), hashlib.sha256(content).hexdigest().encode(), 1))


def read_weights(path: Path) -> dict[str, "Tensor"]:
    """Read a safetensors file, and refuse it if it has a checksum that is wrong."""
    import safetensors.torch

    content = path.read_bytes()
    try:
        tensors = safetensors.torch.load(content)
    except KeyError as error:
        raise InputError(f"{path}: is damaged (it has numbers of the type {error}).") from error
    header = content[: 8 + int.from_bytes(content[:8], "little")]
    if found := re.search(rb'"sha256":"([^"]*)"', header):
        blanked = content[: found.start(1)] + _BLANK.encode() + content[found.end(1) :]
        if hashlib.sha256(blanked).hexdigest().encode() != found[1]:
            raise InputError(f"{path}: {SPOILED}. Copy it again from where it came.")
    return tensors


def load_weights(
    module: "nn.Module", path: Path, kind: str, adapt: Callable[[dict[str, "Tensor"]], Mapping[str, "Tensor"]] = dict
) -> None:
    """Fill `module`, which is a `kind` such as a model, with what `adapt` makes of a file of `write_weights`."""
    import safetensors

    try:
        module.load_state_dict(adapt(read_weights(path)))
    except (OSError, LookupError, RuntimeError, safetensors.SafetensorError) as error:
        raise InputError(f"{path}: is missing, damaged, or from another {kind}.") from error


def write_settings(path: Path, settings: Mapping[str, Any]) -> None:
    """Write the JSON file that `stored_settings` reads."""
    with atomic_write(path) as file:
        file.write(json.dumps(with_checksum(settings), indent=2).encode())


def with_checksum(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the content of a JSON file with the `checksum` that `stored_settings` tests.

    It is of the values, so that it holds however the file is laid out or encoded. `named_latents` are free to edit.
    """
    covered = {key: value for key, value in settings.items() if key not in ("checksum", "named_latents")}
    canonical = json.dumps(json.loads(json.dumps(covered), parse_int=float), sort_keys=True)
    return {**settings, "checksum": hashlib.sha256(canonical.encode()).hexdigest()}


def check_version(path: str | Path, found: object, newest: int) -> None:
    """Refuse a file whose `format_version` this release cannot read."""
    if not isinstance(found, int) or found < 1:
        raise InputError(f"{path}: has no valid format_version, so dsd did not write it.")
    if found > newest:
        raise InputError(f"{path}: has format_version {found}, and this dsd reads up to {newest}. Upgrade dsd.")


@contextmanager
def stored_settings(path: Path, newest: int) -> Iterator[dict[str, Any]]:
    """Give the content of a JSON file with a `format_version`. What goes wrong in using it is blamed on the file."""
    try:
        settings = json.loads(path.read_bytes())
        check_version(path, settings.get("format_version"), newest)
        try:
            yield settings
        except InputError as error:
            raise ValueError(str(error).rstrip(".")) from error
        if "checksum" in settings and settings["checksum"] != with_checksum(settings)["checksum"]:
            raise InputError(f'{path}: {SPOILED}. If you changed it on purpose, remove its "checksum".')
    except InputError:
        raise
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: is not Unicode text. Save it as UTF-8.") from error
    except KeyError as error:
        raise InputError(f"{path}: is damaged (it lacks {error}).") from error
    except (OSError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(f"{path}: is damaged ({error}).") from error


def cache_folder() -> Path:
    """Return where downloads and converted data are kept: `DSD_CACHE`, or else the system's place for caches."""
    import pooch

    return Path(os.environ.get("DSD_CACHE") or pooch.os_cache("dsd"))
