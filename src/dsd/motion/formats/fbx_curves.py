"""FBX's animation curves: one number through time, with its own kind of interpolation after each key.

That is constant, linear or cubic, and beyond its ends a curve may repeat. Tangent weights and tension are ignored,
which matters only between sparse keys.
"""

from typing import NamedTuple

import numpy as np

from dsd.motion.formats.fbx_records import Record
from dsd.motion.formats.scenes import between, hermite, in_order

# The bits of a key's flags. `_NEXT` goes with `_CONSTANT`, and `_OWN_SLOPES` with `_CUBIC`.
_CONSTANT, _LINEAR, _CUBIC, _NEXT, _OWN_SLOPES, _CLAMPED = 0x2, 0x4, 0x8, 0x100, 0x400, 0x4000
_FLAT_BESIDE_EQUAL, _TIMELESS = 0x1000, 0x2000
_LETTERS = {"C": _CONSTANT, "L": _LINEAR, "U": _CUBIC | _CLAMPED | _TIMELESS}
_SECOND_LETTERS = {("C", "n"): _NEXT, ("U", "s"): _OWN_SLOPES, ("U", "b"): _OWN_SLOPES}


class Curve(NamedTuple):
    keys: np.ndarray
    """Seconds."""
    values: np.ndarray
    flags: np.ndarray
    slopes: np.ndarray
    """`[keys, 2]`: on leaving each key, and on arriving at the next."""
    beyond: tuple[tuple[str, float], ...] = ()
    """Before the first key and after the last, if it does not stay constant at both: a letter, and for how many turns.

    It stays **C**onstant, **K**eeps its slope, **R**epeats, repeats in a **M**irror, or **A**dds up as it repeats.
    """

    def at(self, times: np.ndarray) -> np.ndarray:
        values, length = self._within(times), self.keys[-1] - self.keys[0]
        for (kind, most), end, sign in zip(self.beyond if length else (), (0, -1), (-1, 1), strict=False):
            past, edge = sign * (times - self.keys[end]), self.keys[end]
            turns = (past / length).clip(0, most)
            whole = np.ceil(turns - 1e-6)
            if kind == "K":
                inner = self._within(np.array([edge - sign * 1e-3]))
                outside = self.values[end] + past * (self.values[end] - inner) / 1e-3
            elif kind in "RMA" and most:
                mirrored = (kind == "M") & (whole % 2 == 1)
                inwards = length * np.where(mirrored, turns - whole + 1, whole - turns)
                outside = self._within(edge - sign * inwards)
                outside += (kind == "A") * sign * whole * (self.values[-1] - self.values[0])
            else:
                continue
            values = np.where(past > 1e-6 * length, outside, values)
        return values

    def _within(self, times: np.ndarray) -> np.ndarray:
        before, after, share = between(self.keys, times)
        a, b, flags = self.values[before], self.values[after], self.flags[before]
        values = np.where(flags & _CONSTANT, np.where((flags & _NEXT > 0) & (share > 1e-3), b, a), a + share * (b - a))
        if (flags & _CUBIC).any() and len(self.keys) > 1:
            slopes = np.where(self.flags[:, None] & _OWN_SLOPES, self.slopes, self._smooth_slopes())[before]
            leaving, arriving = slopes.T * (self.keys[after] - self.keys[before])
            values = np.where(flags & _CUBIC, hermite(a, b, leaving, arriving, share), values)
        return values

    def _smooth_slopes(self) -> np.ndarray:
        """Return slopes for automatic tangents: that between a key's neighbours, kept from overshooting if asked."""
        keys, values = np.pad(self.keys, 1, "edge"), np.pad(self.values, 1, "edge")
        slopes = (values[2:] - values[:-2]) / (keys[2:] - keys[:-2]).clip(1e-9)
        chords = np.diff(values) / np.diff(keys).clip(1e-9)
        # As a rule the two chords count as well, that of the nearer neighbour for more.
        nearer = chords[:-1] + (chords[1:] - chords[:-1]) * np.diff(keys)[:-1] / (keys[2:] - keys[:-2]).clip(1e-9)
        slopes[1:-1] = np.where(self.flags & _TIMELESS, slopes, (slopes + nearer) / 2)[1:-1]
        slopes[1:-1] *= ~((self.flags & _FLAT_BESIDE_EQUAL > 0) & (chords[:-1] * chords[1:] == 0))[1:-1]
        most = 3 * np.minimum(abs(chords[:-1]), abs(chords[1:])) * (chords[:-1] * chords[1:] > 0)
        slopes = np.where(self.flags & _CLAMPED, slopes.clip(-most, most), slopes)
        return np.stack([slopes, np.roll(slopes, -1)], -1)


def read_curve(record: Record, second: int, as_bits: bool) -> Curve:
    """Read an `AnimationCurve` of FBX 7. ASCII files from 7.2 on write a slope `as_bits` of an integer."""
    keys, values = record["KeyTime"].array() / second, record["KeyValueFloat"].array().astype(float)
    flags, data, runs = (record[f"KeyAttr{name}"].array() for name in ("Flags", "DataFloat", "RefCount"))
    if len(keys) != len(values):
        raise ValueError(f"a curve has {len(keys)} times and {len(values)} values")
    if as_bits and data.dtype == np.float64 and (data == data.round()).all():
        data = data.astype(np.int64).astype(np.uint32).view(np.float32)
    if not len(flags) or len(runs) != len(flags) or len(data) != 4 * len(flags):
        flags, data, runs = np.array([_LINEAR]), np.zeros(4), np.array([len(keys)])
    # Each set of flags and slopes holds for a run of keys.
    run = np.searchsorted(runs.cumsum(), np.arange(len(keys)), "right").clip(max=len(runs) - 1)
    keys, values, flags, slopes = in_order(keys, values, flags.astype(np.int64)[run], data.reshape(-1, 4)[run, :2])
    return Curve(keys, values, flags, slopes, _beyond(record))


def read_channel(record: Record, second: int) -> Curve:
    """Read a `Channel` of FBX 6. A key is a time, a value and a capital letter, then small letters and numbers."""
    items, rows = [*record["Key"].values, ""], []
    for at, item in enumerate(items):
        if isinstance(item, str) and item in _LETTERS:
            flags = _LETTERS[item] | _SECOND_LETTERS.get((item, items[at + 1]), 0)
            slopes = items[at + 2 : at + 4] if flags & _OWN_SLOPES else (0, 0)
            rows.append((items[at - 2], items[at - 1], flags, *slopes))
    if len(rows) != record["KeyCount"].value(0):
        raise ValueError("a curve has the wrong KeyCount")
    table = np.array(rows, float).reshape(len(rows), 5)
    keys, table = in_order(table[:, 0] / second, table)
    return Curve(keys, table[:, 1], table[:, 2].astype(int), table[:, 3:], _beyond(record))


def _beyond(record: Record) -> tuple[tuple[str, float], ...]:
    ends = []
    for end in record["Pre-Extrapolation"], record["Post-Extrapolation"]:
        kind, turns = end["Type"].value("C"), end["Repetition"].value(-1)
        ends.append((kind if isinstance(kind, str) else chr(int(kind)), np.inf if turns < 0 else turns))
    return () if all(kind == "C" for kind, _ in ends) else tuple(ends)
