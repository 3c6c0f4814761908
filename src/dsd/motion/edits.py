"""What an entry of a motion list may do to its clips once they are retargeted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from fnmatch import fnmatchcase
from typing import Any

import torch

from dsd.errors import InputError
from dsd.geometry import conjugate, multiply, slerp, turn, yaw_quat
from dsd.geometry.heading import heading_change
from dsd.motion.clip import Clip
from dsd.motion.overrides import NOTHING, number, shown
from dsd.motion.take import listed

_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_LABELS, _MOST_NAMED = ("group", "name", "caption"), 12
_SPEEDS, _AMPLITUDES, _FASTEST_TURN = (0.1, 10), (0.25, 2), 10


@dataclass(frozen=True)
class Edits:
    """Applied in this order. None leaves a clip as it is."""

    takes: tuple[str, ...] | None = None
    """Which of a file's takes are kept, by their names or by patterns such as `Walk*`."""
    seconds: tuple[float, float] | None = None
    """The start and the end of the part that is kept."""
    speed: float | None = None
    """How many times faster it plays. Below 0 it plays backwards. A jump at another speed is no longer physical."""
    amplitude: float | None = None
    """How many times larger its joints' movements and its travel are."""
    loop: bool | None = None
    """Whether it is a cycle. If so, the difference between its two ends is spread over its length."""
    turn: float | None = None
    """Radians a second by which its path is bent to the left."""
    mirror: bool | None = None
    """Whether left and right are exchanged. A joint with no twin, such as the sword's wrist, moves as before."""
    group: str | None = None
    name: str | None = None
    caption: str | None = None

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> "Edits":
        """Check those of a user's `values` that are edits."""
        return cls(**{key: _parse(key, values[key]) for key in KEYS if values.get(key) not in NOTHING})

    def choose(self, names: Sequence[str]) -> list[bool]:
        """Return which of the takes with these `names` are kept. Capitals do not matter."""
        matches = {
            wanted: [wanted.lower() == name.lower() or fnmatchcase(name.lower(), wanted.lower()) for name in names]
            for wanted in self.takes or ["*"]
        }
        if names and (missing := [wanted for wanted, found in matches.items() if not any(found)]):
            raise InputError(f"takes: there is no {missing[0]}. It has {listed(names, _MOST_NAMED)}.")
        return [any(column) for column in zip(*matches.values(), strict=True)]

    def __call__(self, clip: Clip) -> Clip:
        if self.seconds:
            first, last = (round(min(time, clip.seconds) * clip.fps) for time in self.seconds)
            if last <= first:
                raise InputError(f"seconds={list(self.seconds)}: keeps nothing of a clip of {clip.seconds:.2f} s.")
            clip = replace(clip, pose=clip.pose[first : last + 1], loop=False)
        if self.speed:
            clip = replace(
                clip, pose=clip.pose if self.speed > 0 else clip.pose.flip(0), fps=clip.fps * abs(self.speed)
            )
        if self.amplitude:
            clip = _amplified(clip, self.amplitude)
        if self.loop is not None:
            clip = _closed(clip) if self.loop else replace(clip, loop=False)
        if self.turn:
            clip = _bent(clip, self.turn)
        if self.mirror:
            clip = clip.mirrored(strict=False)
        labels = {key: getattr(self, key) or getattr(clip, key) for key in _LABELS}
        return replace(clip, **labels)


KEYS = tuple(field.name for field in fields(Edits))


def _amplified(clip: Clip, factor: float) -> Clip:
    """Scale each joint's swing about its mean, within its range. The lowest point of each frame keeps its height."""
    character, angles = clip.character, clip.character.angles(clip.pose)
    low, high = character.lower.minimum(angles), character.upper.maximum(angles)
    root = clip.pose[0, :3].lerp(clip.pose[:, :3], factor)
    pose = character.make_pose(root, clip.pose[:, 3:7], angles.mean(0).lerp(angles, factor).clamp(low, high))
    before, after = (character.clearance(character.kinematics(each)).amin(1) for each in (clip.pose, pose))
    pose[:, 2] += before - after
    return replace(clip, pose=pose)


def _closed(clip: Clip) -> Clip:
    """Bend a clip, more and more towards its end, until it ends in its first pose, wherever and whichever way round."""
    first, last, quats = clip.pose[0].clone(), clip.pose[-1], clip.character.quat_columns
    first[:2], first[3:7] = last[:2], multiply(yaw_quat(heading_change(first[3:7], last[3:7])), first[3:7])
    share = torch.linspace(0, 1, len(clip.pose))[:, None]
    pose, gap = clip.pose + share * (first - last), multiply(conjugate(last[quats]), first[quats])
    none = torch.eye(4)[0].expand_as(gap)
    pose[:, quats] = multiply(clip.pose[:, quats], slerp(none, gap, share))
    return replace(clip, pose=pose, loop=True)


def _bent(clip: Clip, rate: float) -> Clip:
    pose, angle = clip.pose.clone(), rate / clip.fps * torch.arange(len(clip.pose))
    pose[1:, :2] = pose[0, :2] + turn(pose[:, :2].diff(dim=0), (angle[1:] + angle[:-1]) / 2).cumsum(0)
    pose[:, 3:7] = multiply(yaw_quat(angle), pose[:, 3:7])
    return replace(clip, pose=pose)


def _parse(key: str, value: Any) -> Any:
    if key == "seconds":
        wanted = "a start and a later end, as in [1.5, 4]"
        if isinstance(value, list) and len(value) == 2 and 0 <= number(value[0]) < number(value[1]):
            return number(value[0]), number(value[1])
    elif key == "speed":
        wanted = f"a number from {_SPEEDS[0]} to {_SPEEDS[1]}, with a minus to play backwards"
        if _SPEEDS[0] <= abs(number(value)) <= _SPEEDS[1]:
            return number(value)
    elif key == "amplitude":
        wanted = f"a number from {_AMPLITUDES[0]} to {_AMPLITUDES[1]}"
        if _AMPLITUDES[0] <= number(value) <= _AMPLITUDES[1]:
            return number(value)
    elif key == "takes":
        wanted, names = "a name or a list of names, as in [Roll, Walk*]", value if isinstance(value, list) else [value]
        if names and all(isinstance(name, str | int) and str(name).strip() for name in names):
            return tuple(str(name).strip() for name in names)
    elif key == "turn":
        wanted = f"radians a second, from -{_FASTEST_TURN} to {_FASTEST_TURN}"
        if abs(number(value)) <= _FASTEST_TURN:
            return number(value)
    elif key in _LABELS:
        wanted = "some words" if key == "caption" else "a name"
        if isinstance(value, str) and value.strip():
            return value.strip()
    else:
        wanted = "true or false"
        if shown(value).lower() in _FLAGS:
            return _FLAGS[shown(value).lower()]
    raise InputError(f"{key}={shown(value)}: must be {wanted}.")
