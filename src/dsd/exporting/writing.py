"""Writing an export's files. Only the unchanged ones of an earlier export are replaced."""

import hashlib
import json
import os
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from dsd.errors import InputError
from dsd.files import atomic_write, stored_settings, with_checksum

FORMAT_VERSION = 2  # which added policies with state. Others are still written as version 1


def require_free(paths: Sequence[Path], advice: str) -> None:
    """Refuse to write `paths`, of which the last is the description, if another file has one of the names."""
    own = _exported_earlier(paths)
    if others := [str(each) for each in paths if os.path.lexists(each) and each not in own]:
        raise InputError(
            f"{', '.join(others)}: not written by dsd, or changed since, and this export needs the same name. "
            f"Choose another, such as {advice}."
        )


def write_all(paths: Sequence[Path], contents: Sequence[bytes], description: dict[str, Any]) -> list[Path]:
    """Write the `contents`, and their description to the last of `paths`. None is in place until all are written."""
    digests = {each.name: _digest(content) for each, content in zip(paths[:-1], contents, strict=True)}
    described = json.dumps(with_checksum({"format_version": 1} | description | {"sha256": digests}), indent=1)
    with ExitStack() as stack:
        for target, content in zip(paths, [*contents, described.encode()], strict=True):
            file = stack.enter_context(atomic_write(target))
            file.write(content)
            file.flush()
    return list(paths)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _exported_earlier(paths: Sequence[Path]) -> list[Path]:
    *files, description = paths
    with suppress(InputError), stored_settings(description, FORMAT_VERSION) as about:
        files = [file for file in files if file.is_file()]
        if (digests := about.get("sha256")) is not None:
            if about["file"] not in digests:  # then it describes no export
                return []
            return [*(file for file in files if _digest(file.read_bytes()) == digests.get(file.name)), description]
        # An earlier release's, which wrote the description last.
        named = about["file"], about["state"]["file"], about["scene"], about.get("original", {}).get("file")
        written = description.stat().st_mtime
        return [*(file for file in files if file.name in named and file.stat().st_mtime <= written), description]
    return []
