"""Reading pickles without running them.

Each name on the allow-list stands for a harmless class or function of this module, so nothing that a file names is
ever imported or called, not even in NumPy.
"""

import math
import pickle
from collections import OrderedDict
from collections.abc import Mapping
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from dsd.errors import InputError
from dsd.motion.take import MOST_VALUES


class Record:
    """In place of an object: the arguments that made it, and its state."""

    arguments: tuple[Any, ...] = ()
    state: Any = None

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _Array(Record):
    def value(self) -> Any:
        shape, dtype, fortran, data = self.state[-4:]
        if dtype.arguments[0].startswith("O"):
            return data if shape else data[0]
        return _from_buffer(data, dtype, shape, "F" if fortran else "C")


def _from_buffer(data: Any, dtype: Record, shape: Any = (), order: str = "C") -> np.ndarray:
    kind = np.dtype(dtype.arguments[0]).newbyteorder(dtype.state[1])
    if kind.kind not in "biufSU":
        raise ValueError("an array of neither numbers nor text")
    return np.frombuffer(_bytes(data), kind).reshape(shape, order="F" if order == "F" else "C")


def _bytes(data: Any = b"", _encoding: str = "") -> bytes:
    return data.encode("latin-1") if isinstance(data, str) else bytes(memoryview(data))


def _loop_mode(owner: Any, name: Any) -> Record:
    """In place of `getattr`, by which early releases of Python 3.11 pickle a member of an enum."""
    if not (isinstance(owner, type) and owner.__name__ == "LoopMode" and name in _LOOP_MODES):
        raise _not_allowed("builtins.getattr")
    return Record(_LOOP_MODES.index(name))


def _not_allowed(name: str) -> InputError:
    return InputError(
        f"is a pickle that names {name[:80]!r}, which is not on the allow-list, so it was not loaded. "
        "Save the motion with only numbers, lists, dicts and NumPy arrays."
    )


_LOOP_MODES = ("CLAMP", "WRAP")
_ALLOWED: dict[tuple[str, str], Any] = {
    ("numpy", "ndarray"): _Array,
    ("numpy", "dtype"): Record,
    ("numpy", "_reconstruct"): _Array,
    ("numpy", "_frombuffer"): _from_buffer,
    ("numpy", "scalar"): lambda dtype, data: _from_buffer(data, dtype).item(),
    ("collections", "OrderedDict"): lambda pairs=(): OrderedDict(pairs),
    ("_codecs", "encode"): _bytes,
    ("__builtin__", "bytes"): _bytes,
    ("__builtin__", "object"): Record,
    ("__builtin__", "getattr"): _loop_mode,
    ("builtins", "getattr"): _loop_mode,
    ("copy_reg", "_reconstructor"): Record,
}
_MIMICKIT_CLASSES = ("Motion", "LoopMode")  # their module differs between its releases and forks


class _Unpickler(pickle._Unpickler):  # the one in Python: that in C lets a few bytes claim gigabytes for its memo
    allowed = _ALLOWED

    def persistent_load(self, reference: Any) -> Any:
        return reference

    def find_class(self, module: str, name: str) -> Any:
        found = Record if name in _MIMICKIT_CLASSES else self.allowed.get((module.partition(".")[0], name))
        if found is None:
            raise _not_allowed(f"{module}.{name}")
        # A copy, because a pickle can set attributes on what it names.
        return type(name, (found,), {}) if isinstance(found, type) else partial(found)


def unpickle(file: BinaryIO, also: Mapping[tuple[str, str], type[Record]] | None = None) -> Any:
    """Return a pickle's content. Pass what may be an array through `plain` or `numbers`.

    `also` has further names for the allow-list, by their package.
    """
    unpickler = _Unpickler(file, encoding="latin-1")
    unpickler.allowed = {**_ALLOWED, **(also or {})}
    try:
        return plain(unpickler.load())
    except InputError:
        raise
    except Exception as error:  # damage can raise nearly anything
        raise InputError("is a damaged or cut-off pickle. Copy or download it again.") from error


def plain(value: Any) -> Any:
    """Return an unpickled array as an array, or as a list if it holds objects, and anything else as it is."""
    return value.value() if isinstance(value, _Array) else value


def numbers(value: Any, key: str, dims: int) -> np.ndarray:
    """Return an array or nested lists as floats with `dims` axes."""
    try:
        value = plain(value)
        if dims > 1 and isinstance(value, list | tuple):
            value = [plain(row) for row in value]
        first, shape = value, list[int]()
        while isinstance(first, list | tuple) and first and len(shape) <= dims:
            shape.append(len(first))
            first = first[0]
        # Lists may share their rows, so that a small file unfolds into any size.
        if len(shape) + np.ndim(first) == dims and math.prod(shape) * np.size(first) <= 4 * MOST_VALUES:
            with np.errstate(invalid="ignore"):  # NaN is reported later, with its joint
                return np.array(value, np.float64)
    except (ValueError, TypeError, AttributeError, IndexError, OverflowError):
        pass
    wanted = f"a table of numbers with {dims} axes and rows of one length" if dims else "a number"
    raise InputError(f"its {key} must be {wanted}.")
