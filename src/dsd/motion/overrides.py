"""What retargeting guesses about a file, and what a user may give in its place."""

import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from dsd.errors import InputError

AXES = ("+x", "-x", "+y", "-y", "+z", "-z")
RESTS = ("zero", "first", "none")
TRAVELS = ("file", "feet")
NOTHING = (None, "", "null", "~")


@dataclass(frozen=True)
class Overrides:
    """None leaves a value to be guessed. Retargeting returns one of these with the values that it used."""

    joints: Mapping[str, str] | None = None
    """The file's joint for each part of the body. Its namespace may be left out."""
    up: str | None = None
    facing: str | None = None
    """The file's axis that becomes +X."""
    scale: float | None = None
    """Metres of the character's travel for each unit of the file."""
    rest: str | None = None
    """Which pose of the file stands upright: that with all rotations `zero`, the `first` frame, or `none`.

    With `none`, the trunk, the head and the feet are calibrated from the motion.
    """
    ground: float | None = None
    """Metres by which the scaled motion is lowered."""
    skip: int | None = None
    """Frames dropped from the start."""
    bodies: Mapping[str, str] | None = None
    """The character's body for each part."""
    travel: str | None = None
    """Whether the root travels as in the `file`, or as the planted `feet` imply: for a gait that was made in place."""

    @classmethod
    def parse(cls, values: Mapping[Any, Any], others: tuple[str, ...] = ()) -> "Overrides":
        """Check a user's values. `others` are further keys that the caller takes care of."""
        keys = [field.name for field in fields(cls)]
        for key in values:
            if key not in (*keys, *others):
                close = difflib.get_close_matches(str(key), [*keys, *others], 1)
                hint = f"Did you mean {close[0]}?" if close else f"The keys are: {', '.join([*others, *keys])}."
                raise InputError(f"there is no key {str(key)[:60]!r}. {hint}")
        parsed = cls(**{key: _parse(key, values[key]) for key in keys if values.get(key) not in NOTHING})
        if parsed.up and parsed.facing and parsed.up[1] == parsed.facing[1]:
            raise InputError(f"facing={parsed.facing}: must be another axis than up={parsed.up}.")
        return parsed

    def over(self, base: "Overrides") -> "Overrides":
        """Return these values, and those of `base` where there are none."""
        values = vars(base) | {key: value for key, value in vars(self).items() if value is not None}
        for key in "joints", "bodies":
            values[key] = {**(vars(base)[key] or {}), **(vars(self)[key] or {})} or None
        return Overrides(**values)


def number(value: Any) -> float:
    """Return a number, also from text with a decimal comma, or else NaN."""
    try:
        return float(str(value).replace(",", ".")) if isinstance(value, int | float | str) else math.nan
    except ValueError:
        return math.nan


def shown(value: Any) -> str:
    """Return a user's value for a message. YAML's lists can unfold into any size."""
    return "..." if isinstance(value, list | dict) else " ".join(str(value).split())[:60]


def _parse(key: str, value: Any) -> Any:
    text, amount = shown(value).lower(), number(value)
    if key in ("joints", "bodies"):
        named = "the file's joint" if key == "joints" else "the character's body"
        wanted = f"pairs of a part and {named}, as in {{left_hand: LWrist}}"
        if isinstance(value, Mapping) and all(isinstance(name, str | int) for name in value.values()):
            return {str(part): str(name) for part, name in value.items()}
    elif key in ("up", "facing"):
        wanted = f"one of {', '.join(AXES)}"
        if text in AXES or f"+{text}" in AXES:
            return text.rjust(2, "+")
    elif choices := {"rest": RESTS, "travel": TRAVELS}.get(key):
        wanted = f"one of {', '.join(choices)}"
        if text in choices:
            return text
    elif key == "skip":
        wanted = "a whole number, 0 or more"
        if amount >= 0 and amount.is_integer():
            return int(amount)
    elif key == "scale":
        wanted = "a number above 0"
        if 0 < amount < 1e6:
            return amount
    else:
        wanted = "a number of metres"
        if abs(amount) < 1e6:
            return amount
    raise InputError(f"{key}={shown(value)}: must be {wanted}.")
