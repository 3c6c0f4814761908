"""ZIP archives, and the arrays of an `.npz` file, read with no pickle."""

import contextlib
import io
import zipfile
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from dsd.errors import InputError
from dsd.motion.formats.text import MOST_BYTES


@contextlib.contextmanager
def opened(content: bytes, suffix: str) -> Iterator[zipfile.ZipFile]:
    """Give the archive. What goes wrong in using it is blamed on the file."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            yield archive
    except InputError:
        raise
    except Exception as error:  # damage can raise nearly anything
        if "allow_pickle" in str(error):
            raise InputError("holds pickled objects in place of arrays. Save it again with plain arrays.") from error
        raise InputError(f"is a damaged or cut-off {suffix} file. Copy or download it again.") from error


def read_member(archive: zipfile.ZipFile, name: str) -> bytes:
    _check_size([member := archive.getinfo(name)])
    with archive.open(member) as file:
        return file.read(member.file_size)


def read_arrays(content: bytes, keys: Collection[str]) -> dict[str, np.ndarray]:
    """Return those of `keys` that the archive has. Its other arrays, which may be pickled, are left alone."""
    arrays = {}
    with opened(content, ".npz") as archive:
        members = [member for member in archive.infolist() if member.filename.removesuffix(".npy") in keys]
        _check_size(members)
        for member in members:
            with archive.open(member) as file:
                arrays[member.filename.removesuffix(".npy")] = np.lib.format.read_array(file, allow_pickle=False)
    return arrays


def _check_size(members: Sequence[zipfile.ZipInfo]) -> None:
    if sum(member.file_size for member in members) > MOST_BYTES:
        raise InputError(f"unpacks to more than {MOST_BYTES // 2**20} MiB, which is the limit. Split it.")
