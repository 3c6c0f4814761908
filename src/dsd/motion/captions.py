"""Words for a clip: from an index file beside it, or from its own name."""

import csv
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Collection
from pathlib import Path, PurePosixPath

from dsd.errors import InputError
from dsd.motion.formats.text import decode, read_bytes, warn_of_code_page

_INDEX = re.compile(r"(?i)(?!\.)(.*[\W_])?(index|captions?|descriptions?)([\W_].*)?\.(tsv|csv|txt)")
_FILE_COLUMNS = ("file", "filename", "file name", "clip", "motion", "name", "id", "path")
_TEXT_COLUMNS = ("caption", "description", "text", "label")
_FOLDERS_UP, _MOST_BYTES, _LONGEST = 2, 2**25, 300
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
    return {name: [word for word in own if word not in common] for name, own in words.items()}


def is_index(path: Path) -> bool:
    return bool(_INDEX.fullmatch(path.name))


class Indexes:
    """Finds files' captions in tables such as `index.tsv`, in their own folder or in the two above it.

    A table has a file's name and its description in each row: under such headings, or else in its first two columns.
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
        except (InputError, csv.Error) as error:
            warnings.warn(f"{path}: gives no captions: {error}", stacklevel=2)
    return captions


def _rows(text: str) -> dict[str, str]:
    lines = [line for line in text.split("\n") if line.strip()]
    if not lines:
        return {}
    if lines[0].lower().startswith("sep="):  # as Excel may begin a file
        lines = lines[1:] or [""]
    tabbed = any("\t" in line for line in lines)
    mark = "\t" if tabbed else next(iter(re.findall("[,;]", lines[0])), None)
    rows = list(csv.reader(lines, delimiter=mark)) if mark else [line.split(None, 1) for line in lines]
    if tabbed and len(rows) < len(lines):  # a quote that is never closed, and so is only a letter
        rows = [line.split("\t") for line in lines]
    headings = [cell.strip().lower() for cell in rows[0]]
    file = next((headings.index(name) for name in _FILE_COLUMNS if name in headings), 0)
    said = next((headings.index(name) for name in _TEXT_COLUMNS if name in headings), None)
    rows = [row for row in rows if len(row) > max(file, said or 1)]
    if said is None:  # a description that has commas and no quotes
        return {_key(row[0]): _tidy(row[1] if tabbed else ",".join(row[1:])) for row in rows}
    return {_key(row[file]): _tidy(row[said]) for row in rows}


def _tidy(caption: str) -> str:
    """Return a caption on one line. One that is run together, as `FrontKick` is, is taken apart."""
    joined = re.fullmatch(r"\w*([a-z][A-Z]|_)\w*", caption.strip())
    return " ".join((joined and words_of(caption)) or caption.split())[:_LONGEST]
