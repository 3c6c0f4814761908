"""Words for a clip: from an index file beside it, or from its own name."""

import csv
import itertools
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path, PurePosixPath

from dsd.errors import InputError
from dsd.motion.formats.text import decode, read_bytes, warn_of_code_page

_INDEX = re.compile(r"(?i)(?!\.)(.*[\W_])?(index|captions?|descriptions?)([\W_].*)?\.(tsv|csv|txt)")
_FILE_COLUMNS = ("file", "filename", "file name", "clip", "motion", "name", "id", "path")
_COLUMNS = _FILE_COLUMNS, ("caption", "description", "text", "label")
_FOLDERS_UP, _TITLE_LINES, _MOST_BYTES, _LONGEST = 2, 20, 2**25, 300
_MANY, _NEARLY_ALL = 8, 0.9  # names, and their share
_EMPTY = {"humanoid", "take", "anim", "loop", "male", "female", "mirrored", "dataset", "subject", "mixamo", "com"}


def words_of(name: str) -> list[str]:
    """Return the words of a name, such as `front` and `kick` for `Male2_G2_FrontKick`. Codes and counters are none."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z]{3})(?=\d)|(?<=\d)(?=[A-Za-z]{3})", " ", name)
    pieces = re.split(r"[\s_.,()\[\]|+-]+", spaced.lower())
    return [
        piece
        for piece in pieces
        if len(piece) > piece.isascii() and piece not in _EMPTY and not re.search(r"\d", piece)
    ]


def telling_words(names: Collection[str]) -> dict[str, list[str]]:
    """Return the words of each name, without those that nearly all of many names have, such as a performer's."""
    words = {name: words_of(name) for name in names}
    counts = Counter(word for own in words.values() for word in set(own))
    common = {word for word, count in counts.items() if count >= max(_MANY, _NEARLY_ALL * len(names))} - {"walk", "run"}
    return {name: [word for word in dict.fromkeys(own) if word not in common] for name, own in words.items()}


def is_index(path: Path) -> bool:
    return bool(_INDEX.fullmatch(path.name))


class Indexes:
    """Finds files' captions in tables such as `index.tsv`, in their own folder or in the two above it.

    A table has a file's name and its description in each row: under such headings, or else the name first.
    """

    def __init__(self) -> None:
        self._folders: dict[Path, dict[str, str]] = {}

    def caption(self, path: Path) -> str:
        path = path.absolute()
        for folder in path.parents[: _FOLDERS_UP + 1]:
            if folder not in self._folders:
                self._folders[folder] = _captions_in(folder)
            rows, within = self._folders[folder], path.relative_to(folder)
            for name in within.as_posix(), within.with_suffix("").as_posix(), path.name, path.stem:
                if caption := rows.get(_key(name)):
                    return caption
        return ""


def _key(name: str) -> str:
    return unicodedata.normalize("NFC", str(PurePosixPath(name.strip().replace("\\", "/")))).casefold()


def _captions_in(folder: Path) -> dict[str, str]:
    try:
        paths = sorted(filter(is_index, folder.iterdir()))
    except OSError:
        return {}
    captions: dict[str, str] = {}
    for path in paths:
        try:
            content = read_bytes(path, _MOST_BYTES)
            warn_of_code_page(path, content)
            captions |= _rows(decode(content))
        except InputError as error:
            warnings.warn(f"{path}: gives no captions: {error}", stacklevel=2)
    return captions


def _rows(text: str) -> dict[str, str]:
    lines = text.replace("\0", "").split("\n")
    for (number, line), mark in itertools.product(enumerate(lines[:_TITLE_LINES]), "\t,;|"):
        headings = [cell.strip(' "').lower() for cell in line.split(mark)]
        file, said = ([headings.index(name) for name in names if name in headings] for names in _COLUMNS)
        if file and said:
            rows = [row for row in _cells(lines[number + 1 :], mark) if len(row) > max(file[0], said[0])]
            return {_key(row[file[0]]): _tidy(row[said[0]]) for row in rows}
    usual = (mark for mark in "\t;," if 2 * sum(mark in line for line in lines) >= sum(map(bool, lines)))
    mark = next(usual, "\t" if "\t" in text else " ")
    # A description may hold the mark and have no quotes, so it is all the cells that are not numbers.
    texts = ((row[0], [cell for cell in row[1:] if cell.strip("0123456789. ")]) for row in _cells(lines, mark) if row)
    return {_key(name): _tidy(mark.join(cells)) for name, cells in texts}


def _cells(lines: Sequence[str], mark: str) -> list[list[str]]:
    try:
        return list(csv.reader((f"{line}\n" for line in lines), delimiter=mark, strict=True))
    except csv.Error:  # a quote that is only a letter
        return [line.split(mark) for line in lines]


def _tidy(caption: str) -> str:
    """Return a caption on one line. One that is run together, as `FrontKick` is, is taken apart."""
    joined = re.fullmatch(r"\w*([a-z][A-Z]|_)\w*", caption.strip())
    return " ".join((joined and words_of(caption)) or caption.split())[:_LONGEST]
