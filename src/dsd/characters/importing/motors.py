"""What a robot's file does not say of its motors: `gains=` and `locked=`. docs/characters.md has the format."""

import math
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import yaml

from dsd.characters.importing.draft import Draft, Motors, Pivot
from dsd.characters.importing.source import read_text
from dsd.characters.loading import ASSETS
from dsd.characters.mjcf import split_names
from dsd.errors import InputError

_RULES: dict[str, Motors] = {"armature": {"*": {"frequency": 10.0}}}
_DAMPING_RATIO = 2.0  # of the rotor alone, as in BeyondMimic. With its limb, a joint has much less
_ABOVE_ZERO = ("stiffness", "frequency", "torque_limit", "top_speed")
_KEYS = (*_ABOVE_ZERO, "damping", "armature", "friction", "corner_speed", "standing")
_MOST = 1e6


def read_motors(gains: str | Path | Mapping[str, Any]) -> Motors:
    """Return the values for each pattern of joints' names, given a rule's or a robot's name, a file, or its content."""
    if isinstance(gains, str) and gains in _RULES:
        return _RULES[gains]
    try:
        table = gains if isinstance(gains, Mapping) else _content(gains)
        if not (isinstance(table, Mapping) and table and all(isinstance(own, Mapping) for own in table.values())):
            raise InputError('must give values for joints, in lines such as "*_knee": {stiffness: 100, damping: 4}.')
        return {
            str(names): {key: _number(names, key, value) for key, value in own.items()} for names, own in table.items()
        }
    except InputError as error:
        raise InputError(f"gains{'' if isinstance(gains, Mapping) else f'={gains}'}: {error}") from error


def _content(name: str | Path) -> Any:
    built_in = {path.stem: path for path in ASSETS.glob("*.yaml")}
    if not (path := built_in.get(str(name)) or Path(name).expanduser()).is_file():
        raise InputError(f"no such file. Give a YAML or JSON file, or one of: {', '.join([*_RULES, *built_in])}.")
    try:
        return yaml.load(read_text(path).expandtabs(4).replace("\xa0", " "), yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        line = f" in line {mark.line + 1}" if (mark := getattr(error, "problem_mark", None)) else ""
        raise InputError(f"is not YAML{line}. A pattern that begins with * needs quotes.") from error


def _number(names: str, key: str, value: Any) -> float:
    if key not in _KEYS:
        raise InputError(f"{names} has the key {key}. Choose from: {', '.join(_KEYS)}.")
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    least = -_MOST if key == "standing" else 1 / _MOST if key in _ABOVE_ZERO else 0
    if not least <= number <= _MOST:
        kind = "a number" if least < 0 else "a number above 0" if least else "a number from 0 up"
        raise InputError(f"the {key} of {names} must be {kind}, up to {_MOST:,.0f}.")
    return number


def fit_motors(draft: Draft, motors: Motors) -> bool:
    """Give each joint the values of each pattern that matches it, the last last. Return whether all got a stiffness."""
    pivots = {link.pivot.name: link.pivot for link in draft.links if link.pivot}
    values: dict[str, dict[str, float]] = {name: {} for name in pivots}
    for patterns, own in motors.items():
        for name in _matching(split_names(patterns), list(pivots), "gains"):
            if "frequency" in own:
                values[name] = {key: old for key, old in values[name].items() if key not in ("stiffness", "damping")}
            values[name] |= own
    for name, own in values.items():
        _fit(pivots[name], own)
    draft.motors = motors
    return all(own.keys() & {"stiffness", "frequency"} for own in values.values())


def _fit(pivot: Pivot, values: Mapping[str, float]) -> None:
    (servo,), passive = pivot.servos, pivot.passive
    passive["armature"] = values.get("armature", passive["armature"])
    passive["frictionloss"] = values.get("friction", passive["frictionloss"])
    gains = {key: values[key] for key in ("stiffness", "damping") if key in values}
    if len(gains) < 2 and (rate := math.tau * values.get("frequency", 0)):
        if not (armature := passive["armature"]):
            raise InputError(f"gains: the rule needs an armature, and {pivot.name} has none. Give it one in a file.")
        gains = {"stiffness": armature * rate**2, "damping": 2 * _DAMPING_RATIO * armature * rate} | gains
    if "stiffness" in gains:  # the range was that of the file's own servo, and a softer one must aim past it
        servo.stiffness, servo.targets = gains["stiffness"], None
    servo.damping = gains.get("damping", servo.damping)
    servo.torque_limit = values.get("torque_limit", servo.torque_limit)
    servo.standing = values.get("standing", servo.standing)
    if pivot.limits and not pivot.limits[0] <= servo.standing <= pivot.limits[1]:
        raise InputError(f"gains: {pivot.name} cannot stand at {servo.standing:g}, which is outside its range.")
    if values.keys() & {"corner_speed", "top_speed"}:
        top = values.get("top_speed", 0)
        servo.speeds = (values.get("corner_speed", 0.9 * top), top)
        if servo.speeds[0] >= top:
            raise InputError(f"gains: {pivot.name} needs a top_speed above its corner_speed.")


def lock(draft: Draft, patterns: Sequence[str]) -> None:
    """Weld the joints that match, at the angle 0."""
    jointed = {link.pivot.name: link for link in draft.links if link.pivot}
    names = _matching(patterns, list(jointed), "locked")
    if len(names) == len(jointed):
        raise InputError("locked: that is every joint, which leaves nothing to control.")
    draft.locked = {name: place for place, name in enumerate(jointed) if name in names}
    for name in names:
        jointed[name].pivot = None


def _matching(patterns: Sequence[str], names: list[str], key: str) -> set[str]:
    found = set()
    for pattern in patterns:
        if not (own := {pattern} & set(names) or {name for name in names if fnmatchcase(name, pattern)}):
            raise InputError(f"{key}: no joint is called {pattern}.\nThere are: {', '.join(names)}.")
        found |= own
    return found
