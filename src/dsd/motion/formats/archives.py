"""The arrays of an `.npz` file, read with no pickle."""

import io
import zipfile
from collections.abc import Collection

import numpy as np

from dsd.errors import InputError
from dsd.motion.formats.text import MOST_BYTES


def read_arrays(content: bytes, keys: Collection[str]) -> dict[str, np.ndarray]:
    """Return those of `keys` that the archive has. Its other arrays, which may be pickled, are left alone."""
    arrays = {}
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [member for member in archive.infolist() if member.filename.removesuffix(".npy") in keys]
            if sum(member.file_size for member in members) > MOST_BYTES:
                raise InputError(f"unpacks to more than {MOST_BYTES // 2**20} MiB, which is the limit. Split it.")
            for member in members:
                with archive.open(member) as file:
                    arrays[member.filename.removesuffix(".npy")] = np.lib.format.read_array(file, allow_pickle=False)
    except InputError:
        raise
    except Exception as error:  # damage can raise nearly anything
        if "allow_pickle" in str(error):
            raise InputError("holds pickled objects in place of arrays. Save it again with plain arrays.") from error
        raise InputError("is a damaged or cut-off .npz file. Copy or download it again.") from error
    return arrays
