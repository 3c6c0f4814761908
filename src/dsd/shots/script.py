"""The steps of a shot, from a YAML file, from Python, or from a line such as `walk:3,kick`."""

import difflib
import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import yaml
from torch import Tensor

from dsd.errors import InputError
from dsd.files import atomic_write, check_version
from dsd.motion import Clip
from dsd.motion.formats.text import decode, read_bytes, warn_of_code_page
from dsd.motion.overrides import shown
from dsd.motion.sources import as_plain_yaml
from dsd.skills.trajectories import HARDEST_PUSH

FORMAT_VERSION = 1
LONGEST, FARTHEST = 300, 1000  # seconds of a shot, and metres from its start
_MOST_STEPS, _MOST_POINTS, _MOST_BYTES = 500, 1000, 2**20
_EXAMPLE = "- {do: walk, seconds: 3}"
_ACTIONS = ("do", "clip", "push", "limp")
_TAKES = {"push": ("at",), "limp": ("at",)}  # the other actions take any key

Point = tuple[float, float]
Script = str | Path | Sequence[Mapping[str, Any] | str]


@dataclass(frozen=True, eq=False)
class Step:
    """One line of a script. `where` names it in a message, and `face` is in degrees."""

    where: str
    do: str | Tensor | None = None
    clip: Path | Clip | None = None
    push: Point | None = None
    limp: float | None = None
    to: Point | None = None
    path: tuple[Point, ...] = ()
    face: float | None = None
    seconds: float | None = None
    at: float | None = None

    @property
    def points(self) -> tuple[Point, ...]:
        """The places to go through. The last is the mark to stop on."""
        return (*self.path, self.to) if self.to else self.path


_KEYS = [field.name for field in fields(Step)][1:]


def is_timeline(text: str, names: Collection[str] = ()) -> bool:
    """Return whether a line of skills gives any a time, as `walk:3,kick` does. One of `names` may hold a colon."""
    return any(re.search(r":[^:/\\]*$", part) and part not in names for part in parts_of(text))


def parts_of(text: str) -> list[str]:
    return [part.strip() for part in text.strip("[]").split(",")]


def read_script(script: Script, names: Collection[str] = ()) -> list[Step]:
    """Return the steps of a file, of a line such as `walk:3,kick`, or of a list. `names` are the model's skills."""
    if isinstance(script, str) and not re.search(r"(?i)\.(ya?ml|json|txt)$|[/\\]", script) and not is_file(script):
        script = parts_of(script)
    if isinstance(script, str | Path):
        entries, folder, source = _entries(Path(script).expanduser()), Path(script).expanduser().parent, f"{script}: "
    elif isinstance(script, Sequence):
        entries, folder, source = [(f"step {n}", each) for n, each in enumerate(script, 1)], Path(), "The script "
    else:
        raise InputError("A script is a file, a line such as walk:3,kick, or a list of steps.")
    if not 0 < len(entries) <= _MOST_STEPS:
        raise InputError(f"{source}has {len(entries)} steps, and must have from 1 to {_MOST_STEPS}.")
    steps, clock = [], 0.0
    for where, entry in entries:
        try:
            steps.append(step := _step(where, _spelled_out(entry, names) if isinstance(entry, str) else entry, folder))
            clock = max(clock, step.at or 0) + (step.seconds or step.limp or 0)
            if clock > LONGEST:
                raise InputError(f"ends after {clock:g} s, and a shot is limited to {LONGEST} s.")
        except InputError as error:
            raise InputError(f"{where}: {error}") from error
    return steps


def as_yaml(step: Mapping[str, Any]) -> str:
    """Return a step of plain values as one line."""
    return yaml.safe_dump(step, default_flow_style=True, sort_keys=False, allow_unicode=True, width=2**20).strip()


def write_script(steps: Sequence[Mapping[str, Any]], path: Path) -> None:
    with atomic_write(path) as file:
        file.write("".join(f"- {as_yaml(step)}\n" for step in steps).encode())


def is_file(name: str | Path) -> bool:
    try:
        return Path(name).is_file()
    except (OSError, ValueError):
        return False


def _entries(path: Path) -> list[tuple[str, Any]]:
    """Return each step of a file with its line. All values are text, lists or mappings."""
    try:
        if not is_file(path):
            raise InputError("no such file.")
        content = read_bytes(path, _MOST_BYTES)
        warn_of_code_page(path, content)
        root = yaml.compose(as_plain_yaml(decode(content)), yaml.BaseLoader)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (yaml.YAMLError, RecursionError) as error:
        # A bracket that is left open is noticed only on a later line.
        mark = getattr(error, "context_mark", None) if "flow" in str(getattr(error, "context", "")) else None
        mark = mark or getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or "it is binary, or nested too deeply"
        raise InputError(f"{path}{f', line {mark.line + 1}' if mark else ''}: is not YAML ({problem}).") from error
    if isinstance(root, yaml.MappingNode):
        top = {str(key.value): value for key, value in root.value}
        if "format_version" in top:
            version = str(top.pop("format_version").value)
            check_version(path, int(version) if version.isdecimal() else None, FORMAT_VERSION)
        root = top["steps"] if list(top) == ["steps"] else root
    if not isinstance(root, yaml.SequenceNode):
        line = root.start_mark.line + 1 if root else 1
        raise InputError(f"{path}, line {line}: a script is a list of steps, each on a line such as `{_EXAMPLE}`.")
    places = [f"{path}, line {node.start_mark.line + 1}" for node in root.value[: _MOST_STEPS + 1]]
    return [(where, _value(node, where, 3)) for where, node in zip(places, root.value, strict=False)]


def _value(node: yaml.Node, where: str, depth: int) -> Any:
    if isinstance(node, yaml.ScalarNode):
        return node.value
    most = (0, 2, _MOST_POINTS, len(_KEYS))[depth]
    if len(node.value) > most + 1:  # which also keeps YAML's aliases from multiplying
        raise InputError(f"{where}: has too many values. A place is [x, y], and a path has up to {_MOST_POINTS}.")
    if isinstance(node, yaml.SequenceNode) and depth:
        return [_value(item, where, depth - 1) for item in node.value]
    if depth < 3:
        raise InputError(f"{where}: a value must be a number, some words, [x, y] or a list of those.")
    keys = [str(key.value).strip().lower() if isinstance(key, yaml.ScalarNode) else "?" for key, _ in node.value]
    if twice := [key for key in keys if keys.count(key) > 1]:
        raise InputError(f"{where}: has `{twice[0]}` twice. Begin each step with a dash.")
    return {key: _value(value, where, depth - 1) for key, (_, value) in zip(keys, node.value, strict=True)}


def _spelled_out(text: str, names: Collection[str]) -> dict[str, str]:
    skill, colon, seconds = text.rpartition(":")
    return {"do": skill.strip(), "seconds": seconds} if colon and text not in names else {"do": text}


def _step(where: str, given: Any, folder: Path) -> Step:
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"a step is written as in `{_EXAMPLE}`.")
    for key, value in given.items():
        if key not in _KEYS:
            hint = f"The keys are {', '.join(_KEYS)}."
            if close := difflib.get_close_matches(str(key), _KEYS, 1):
                hint = f"Did you mean {close[0]}?"
            if isinstance(value, str) and not value:
                hint = "Put a space after each colon, and quotes around words that have a comma."
            raise InputError(f"there is no key {shown(key)}. {hint}")
    values = {key: value for key, value in given.items() if value is not None}
    if str(values.get("limp")).lower() in ("true", "yes"):
        values["limp"] = values.pop("seconds", 2)
    if len(actions := [key for key in _ACTIONS if key in values]) > 1:
        raise InputError(f"has both {actions[0]} and {actions[1]}. Give each a step of its own.")
    if not values.keys() - {"seconds", "at"}:
        raise InputError("says nothing to do. Add one of do, to, path, face, clip, push or limp.")
    if actions and (extra := [key for key in values if key not in (*actions, *_TAKES.get(actions[0], _KEYS))]):
        raise InputError(f"{actions[0]} takes no {extra[0]}. Give that to a step before or after it.")
    return Step(where, **{key: _read(key, value, folder) for key, value in values.items()})


def _read(key: str, value: Any, folder: Path) -> Any:
    if key in ("do", "clip"):
        if isinstance(value, Tensor if key == "do" else Clip):
            return value
        if not isinstance(value, str | Path) or not str(value).strip():
            raise InputError(f"{key}: must be {'a name or a phrase' if key == 'do' else 'a motion file'}.")
        return str(value).strip() if key == "do" else folder / Path(str(value).replace("\\", "/")).expanduser()
    if key == "path":
        points = _listed(value)
        if not 0 < len(points) <= _MOST_POINTS or not all(map(_listed, points)):
            raise InputError(f"path: must be a list of up to {_MOST_POINTS} places, as in [[2, 0], [4, 3]].")
        return tuple(_pair(key, point, FARTHEST, "m") for point in points)
    if key in ("to", "push"):
        return _pair(key, value, *((FARTHEST, "m") if key == "to" else (HARDEST_PUSH, "m/s")))
    number = _number(value)
    if key == "face" and not abs(number) <= 720:
        raise InputError(f"face: {shown(value)} must be a number of degrees, to the left of +X.")
    if key != "face" and not (0 < number <= LONGEST or (key == "at" and number == 0)):
        raise InputError(f"{key}: {shown(value)} must be a number of seconds, above 0 and up to {LONGEST}.")
    return number


def _listed(value: Any) -> list[Any]:
    value = value.tolist() if hasattr(value, "tolist") else value
    return list(value) if isinstance(value, list | tuple) else []


def _pair(key: str, value: Any, most: float, unit: str) -> Point:
    numbers = [_number(each) for each in _listed(value)]
    if len(numbers) != 2 or not all(map(math.isfinite, numbers)):
        raise InputError(f"{key}: must be two numbers, [x, y] in {unit}.")
    if (size := math.hypot(*numbers)) > most:
        raise InputError(f"{key}: is {size:g} {unit}, and the limit is {most} {unit}.")
    return numbers[0], numbers[1]


def _number(value: Any) -> float:
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
