"""The tree of records in an FBX file, binary or ASCII. A record's values are decoded only when they are asked for.

Damage raises `ValueError` or another built-in error, which `read_fbx` turns into a message.
"""

import re
import struct
import zlib
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from dsd.errors import InputError
from dsd.motion.formats.scenes import Allowance
from dsd.motion.formats.text import decode

MOST_RECORDS = 2**22
_DEEPEST = 64
MAGIC = b"Kaydara FBX Binary  \0\x1a\0"
_SCALARS = {"Y": "<h", "C": "B", "B": "?", "Z": "b", "I": "<i", "F": "<f", "D": "<d", "L": "<q"}
_ARRAYS = {"b": "u1", "c": "u1", "i": "<i4", "l": "<i8", "f": "<f4", "d": "<f8"}
_STRUCTURE = re.compile(r'"[^"]*+"|;.*|(?<![\w-])([A-Za-z_][\w-]*+)[ \t]*+:|([{}])')
_VALUE = re.compile(r'"([^"]*+)"|;.*|([^\s,";]+)')


class Record:
    """A name, values, and the records inside. This class itself is the empty one."""

    name = ""

    @property
    def values(self) -> Sequence[Any]:
        return ()

    @property
    def children(self) -> Sequence["Record"]:
        return ()

    def array(self) -> np.ndarray:
        """Return the numbers of a record that holds an array."""
        return np.zeros(0)

    def all(self, name: str) -> Iterator["Record"]:
        return (child for child in self.children if child.name == name)

    def __getitem__(self, name: str) -> "Record":
        """Return the first record of this name, or an empty one."""
        return next(self.all(name), Record())

    def value(self, default: Any = None) -> Any:
        return self.values[0] if self.values else default


def read_records(content: bytes, allowance: Allowance) -> Record:
    """Return the record that holds all others."""
    if not content.startswith(MAGIC[:18]):
        return _parse(decode(content))
    if not content.startswith(MAGIC):
        raise ValueError("its header is not that of a binary FBX file")
    return _Binary(_File(content, allowance), "", 0, len(MAGIC) + 4, len(MAGIC) + 4, len(content))


def _check_count(records: int) -> None:
    if records > MOST_RECORDS:
        raise InputError(f"has more than {MOST_RECORDS} records, which is the limit. Export fewer takes, or no meshes.")


class _File:
    def __init__(self, content: bytes, allowance: Allowance) -> None:
        self.content, self.allowance, self.records = memoryview(content), allowance, 0
        (version,) = struct.unpack_from("<I", content, len(MAGIC))
        # Where a record ends, its count of values, their bytes, and the bytes of its name.
        self.header = struct.Struct("<QQQB" if version >= 7500 else "<IIIB")


class _Binary(Record):
    def __init__(self, file: _File, name: str, count: int, start: int, inside: int, end: int) -> None:
        self.name, self._file, self._count, self._start, self._inside, self._end = name, file, count, start, inside, end

    @cached_property
    def children(self) -> list[Record]:
        file, at, children = self._file, self._inside, list[Record]()
        while at < self._end:
            end, count, size, letters = file.header.unpack_from(file.content, at)
            if not end:
                break
            start, file.records = at + file.header.size + letters, file.records + 1
            _check_count(file.records)
            if not start + size <= end <= self._end:
                raise ValueError(f"the record at byte {at} does not fit")
            name = str(file.content[start - letters : start], "latin-1")
            children.append(_Binary(file, name, count, start, start + size, at := end))
        return children

    @cached_property
    def values(self) -> list[Any]:
        data, at, values = self._file.content[self._start : self._inside], 0, list[Any]()
        for _ in range(self._count):
            kind, at = chr(data[at]), at + 1
            if kind in _SCALARS:
                (value,), size = struct.unpack_from(_SCALARS[kind], data, at), struct.calcsize(_SCALARS[kind])
                values.append(chr(value) if kind == "C" and value > 1 else value)  # a letter, or a truth value
            elif kind in "SR":
                size = 4 + struct.unpack_from("<I", data, at)[0]
                # An object's name is stored as `name\0\1class`, where ASCII has `class::name`.
                text = str(data[at + 4 : at + size], "utf-8", "backslashreplace")
                values.append("::".join(reversed(text.split("\0\1"))))
            elif kind in _ARRAYS:
                count, packed, size = struct.unpack_from("<III", data, at)
                self._file.allowance.spend(count)
                dtype, stored, size = np.dtype(_ARRAYS[kind]), data[at + 12 : at + 12 + size], size + 12
                whole = zlib.decompressobj().decompress(stored, count * dtype.itemsize + 1) if packed else stored
                values.append(np.frombuffer(whole, dtype, count))
            else:
                raise ValueError(f"the record at byte {self._start} has a value of no known type")
            at += size
        return values

    def array(self) -> np.ndarray:
        return np.asarray(self.value(())).ravel()


class _Text(Record):
    def __init__(self, text: str, name: str, start: int) -> None:
        self.name, self._text, self._start = name, text, start
        self.end: int | None = None
        self.inside: list[Record] = []

    @property
    def children(self) -> list[Record]:
        return self.inside

    @cached_property
    def values(self) -> list[Any]:
        found = _VALUE.finditer(self._text, self._start, self.end or len(self._text))
        return [
            _number(match[2]) if match[2] else match[1].replace("&quot;", '"') for match in found if match.lastindex
        ]

    def array(self) -> np.ndarray:
        """Read `*COUNT { a: NUMBER,NUMBER,... }`."""
        inner = self["a"]
        text = re.sub(";.*", "", self._text[inner._start : inner.end]) if isinstance(inner, _Text) else ""
        words = text.replace(",", " ").split()
        if self.value() != f"*{len(words)}":
            raise ValueError(f"the {self.name} on line {_line(self._text, self._start)} has the wrong count")
        try:
            return np.array(words, np.float64)
        except ValueError:
            raise ValueError(f"the {self.name} on line {_line(self._text, self._start)} is not all numbers") from None


def _number(word: str) -> int | float | str:
    try:
        return int(word) if word.lstrip("-").isdecimal() else float(word)
    except ValueError:
        return word


def _line(text: str, at: int) -> int:
    return text.count("\n", 0, at) + 1


def _parse(text: str) -> Record:
    _check_count(text.count(":") - 2 * text.count("::"))
    root = _Text(text, "", len(text))
    inside, last = [root], None
    for match in _STRUCTURE.finditer(text):
        if not match.lastindex:
            continue
        opened, last = last, None
        if opened:
            opened.end = match.start()
        if match[1]:
            last = _Text(text, match[1], match.end())
            inside[-1].inside.append(last)
        elif match[2] == "{" and opened:
            if len(inside) > _DEEPEST:
                raise InputError(f"its records are nested more than {_DEEPEST} deep, which is the limit.")
            inside.append(opened)
        elif match[2] == "}" and len(inside) > 1:
            inside.pop()
        else:
            raise ValueError(f"line {_line(text, match.start())} has a stray {match[2]}")
    if len(inside) > 1:
        raise ValueError(f"its {inside[1].name[:30]} is never closed")
    return root
