"""What every file that dsd writes has in common: an atomic write and a format version."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from dsd.errors import InputError


@contextmanager
def atomic_write(path: str | Path) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` once it is whole, so that a kill leaves the old one or the new."""
    path = Path(path)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror or error}).") from error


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
