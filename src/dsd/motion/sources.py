"""From what a user gives as `motions=` to files: a file, a folder, a glob or a weighted YAML list."""

import fnmatch
import glob
import math
import os
import re
import unicodedata
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from dsd.errors import InputError
from dsd.files import check_version
from dsd.motion import edits
from dsd.motion.edits import Edits
from dsd.motion.formats.reading import LISTS, SUFFIXES
from dsd.motion.formats.text import CODE_PAGES, decode, read_bytes, warn_of_code_page
from dsd.motion.overrides import Overrides, number, shown
from dsd.motion.starter import starter_files

LIST_VERSION = 1
MOST_FILES = 1_000_000
_MOST_LIST_BYTES = 2**24
_DEEPEST_LIST = 8


@dataclass(frozen=True)
class Source:
    path: Path
    weight: float = 1.0
    overrides: Overrides = field(default_factory=Overrides)
    named: bool = True
    """Whether the user named this very file. If it was only found, it may be skipped."""
    edits: tuple[Edits, ...] = ()
    """Those of the innermost list first."""


def find_sources(motions: str | Path) -> list[Source]:
    """Return the files that `motions` stands for, in order. In a folder or a glob, some may be of other kinds."""
    path = Path(os.path.expanduser(motions))  # noqa: PTH111 (pathlib's raises on an unknown user)
    if not (sources := _starter(motions) if motions == "starter" else _expand(path, ()) or _starter(motions)):
        raise InputError(f"motions={motions}: {_absent(path, motions)}.")
    return sources


def _starter(name: str | Path) -> list[Source]:
    """Return the starter set for `starter`, with its weights, or those of its files that `starter/PATTERN` names."""
    first, _, pattern = str(name).replace("\\", "/").partition("/")
    if first != "starter":
        return []
    files = starter_files().items()
    return [
        Source(path, 1 if pattern else weight) for path, weight in files if fnmatch.fnmatch(path.name, pattern or "*")
    ]


def _absent(path: Path, name: str | Path) -> str:
    if os.path.isdir(path):  # noqa: PTH112 (pathlib's raises on a name that is too long)
        return f"the folder has no motion file ({', '.join(SUFFIXES)})"
    return "no motion file matches" if re.search(r"[*?]", str(name)) else "no such file or folder"


def _expand(path: Path, within: tuple[Path, ...]) -> list[Source]:
    if os.path.isdir(path):  # noqa: PTH112
        return _found(_walk(path))
    if os.path.lexists(path):
        return _read_list(path, within) if path.suffix.lower() in LISTS else [Source(path)]
    # The folders that exist are taken as they are, even with brackets in their names.
    base = next((parent for parent in path.parents if os.path.isdir(parent)), Path())  # noqa: PTH112
    pattern = str(path.relative_to(base))
    if not glob.has_magic(pattern):
        return []
    pattern = re.sub(r"(?<=\.)[A-Za-z]+$", lambda end: "".join(f"[{c.lower()}{c.upper()}]" for c in end[0]), pattern)
    matches = [base / name for name in sorted(glob.glob(pattern, root_dir=base, recursive=True))]  # noqa: PTH207
    if matches and all(match.suffix.lower() in LISTS for match in matches):
        return [source for match in matches for source in _read_list(match, within)]
    return _found([file for match in matches for file in (_walk(match) if match.is_dir() else [match])])


def _walk(folder: Path) -> list[Path]:
    """Return the files at any depth, except hidden ones."""
    files, seen = [], set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        seen.add(Path(parent).resolve())
        visible = (name for name in sorted(folders) if not name.startswith((".", "__MACOSX")))
        folders[:] = [name for name in visible if Path(parent, name).resolve() not in seen]
        files += [Path(parent, name) for name in sorted(names) if not name.startswith(".")]
    return files


def _found(files: list[Path]) -> list[Source]:
    has_motion = any(file.suffix.lower() in SUFFIXES for file in files)
    return [Source(file, named=False) for file in dict.fromkeys(files) if has_motion]


def _read_list(path: Path, within: tuple[Path, ...]) -> list[Source]:
    try:
        if path.resolve() in within or len(within) > _DEEPEST_LIST:
            raise InputError(f"lists are nested more than {_DEEPEST_LIST} deep, or in a ring. Does it name itself?")
        content = read_bytes(path, _MOST_LIST_BYTES)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    # The right code page is the one in which the files exist.
    texts = {decode(content, code_page): code_page for code_page in (None, "utf-8", *CODE_PAGES)}
    errors = []
    for text, code_page in texts.items():
        try:
            sources = _parse_list(text, path, (*within, path.resolve()))
        except InputError as error:
            errors.append(error)
        else:
            warn_of_code_page(path, content, code_page if errors else None)
            return sources
    warn_of_code_page(path, content)
    raise errors[0]


def _parse_list(text: str, path: Path, within: tuple[Path, ...]) -> list[Source]:
    """Read `motions: [{file, weight, overrides...}]`. Overrides beside `motions` hold for every entry.

    An entry may name a folder, a glob or another list. Its weight multiplies that of each clip there.
    """
    where = f"{path}: "
    try:
        content = _parse_yaml(text)
        fields = _lower_keys(content) if isinstance(content, dict) else {"motions": content}
        if not isinstance(entries := fields.get("motions"), list) or not entries:
            raise InputError("is not a list of motions, which has `motions:` and under it lines of `- file: PATH`.")
        version = number(fields.get("format_version", 1))
        check_version(path, int(version) if version.is_integer() else None, LIST_VERSION)
        shared, sources = Overrides.parse(fields, ("motions", "format_version")), []
        for index, entry in enumerate(entries):
            where = f"{path}: entry {index + 1}: "
            sources += _read_entry(entry, path.parent, shared, within)
            if len(sources) > MOST_FILES:
                raise InputError(f"a list is limited to {MOST_FILES} files.")
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(f"{path}: ") else f"{where}{error}") from error
    return sources


def _read_entry(entry: Any, folder: Path, shared: Overrides, within: tuple[Path, ...]) -> list[Source]:
    fields = _lower_keys(entry) if isinstance(entry, dict) else {"file": entry}
    overrides = Overrides.parse(fields, ("file", "weight", *edits.KEYS)).over(shared)
    own = (Edits.parse(fields),) if fields.keys() & edits.KEYS else ()
    if not isinstance(name := fields.get("file"), str) or not name.strip() or "\0" in name:
        raise InputError("needs `file: PATH`.")
    if not 0 <= (weight := number(fields.get("weight", 1))) < math.inf:
        raise InputError(f"weight={shown(fields['weight'])}: must be a number, 0 or more.")
    found = (_expand(path, within) for path in _places(name.strip(), folder))
    if not (sources := next(filter(None, found), None) or _starter(name.strip())):
        raise InputError(f"{name}: {_absent(folder / name, name)}. Paths start from the list's folder.")
    return [
        replace(s, weight=weight * s.weight, overrides=s.overrides.over(overrides), edits=s.edits + own)
        for s in sources
    ]


def _places(name: str, folder: Path) -> list[Path]:
    """Return where a listed file may be, the likeliest first.

    Its path starts from the list's `folder`, or else from the working folder or a folder above the list. Failing that,
    it may be in any letter case. Backslashes and drive letters are understood.
    """
    path = Path(os.path.expanduser(name.replace("\\", "/")))  # noqa: PTH111
    # MimicKit's paths start from its checkout, which is above the list.
    places = [folder / path, *(base / path for base in (Path(), *folder.absolute().parents) if len(path.parts) > 1)]
    if path.is_absolute() or re.match(r"[A-Za-z]:", name):  # from another machine: the files moved with the list
        places += [folder.joinpath(*path.parts[start:]) for start in range(1, len(path.parts))]
    if any(map(os.path.lexists, places)):
        return places
    return [_whatever_case(place) for place in places]


def _whatever_case(path: Path) -> Path:
    """Find a file as Windows and macOS would."""
    if os.path.lexists(path) or path.parent == path:
        return path
    parent = _whatever_case(path.parent)
    try:
        return next(other for other in sorted(parent.iterdir()) if _folded(other.name) == _folded(path.name))
    except (OSError, StopIteration):
        return parent / path.name


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _lower_keys(fields: dict[Any, Any]) -> dict[str, Any]:
    return {str(key).strip().lower(): value for key, value in fields.items()}


def as_plain_yaml(text: str) -> str:
    """Mend what people type and YAML forbids: tabs, and the backslashes of a Windows path in double quotes."""
    return re.sub(r'"[^"\n]*"', lambda quoted: _with_slashes(quoted[0]), text.expandtabs(4).replace("\xa0", " "))


def _parse_yaml(text: str) -> Any:
    import yaml

    try:
        # Every value stays text, so that a file named 01 or a joint named "on" keeps its name.
        return yaml.load(as_plain_yaml(text), yaml.BaseLoader)
    except RecursionError as error:
        raise InputError("is nested too deeply for a list of motions.") from error
    except (yaml.YAMLError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        cause = f"line {mark.line + 1}: {getattr(error, 'problem', '')}" if mark else "it holds binary data"
        raise InputError(f"is not YAML ({cause}).") from error


def _with_slashes(quoted: str) -> str:
    # Programs write other scripts as \xE9 or \u6B69: those escapes stay.
    return re.sub(r"\\\\|\\(?!x[89A-Fa-f][0-9A-Fa-f]|u[0-9A-Fa-f]{4}|U[0-9A-F]{8})", "/", quoted)
