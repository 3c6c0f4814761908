"""Names and captions for new skills, from their parents' names and from their measured motion."""

import math
import re
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import torch

from dsd.discovery.proposing import Part
from dsd.discovery.sketch import Sketch, Sketcher, smoothed

# Words of a clip's name that an edit may have made untrue, or that say nothing.
_UNSAID = {"left", "right", "back", "backward", "backwards", "forward", "forwards", "fast", "slow", "low", "high"}
_UNSAID |= {"mirrored", "humanoid", "take", "anim", "loop", "male", "female", "a", "the"}
_WAYS = ["", "forwards to the left", "to the left", "backwards to the left", "backwards"]
_WAYS += ["backwards to the right", "to the right", "forwards to the right"]
_FASTER, _LOWER, _HIGHER, _JUMP = 1.22, 0.08, 0.15, 0.1  # a factor, and metres
_TRAVEL, _GAIT, _RUN = 0.25, 0.5, 1.9  # m/s
_TURN, _SPIN, _STILL = 0.35, 2.0, 0.3  # rad/s of the root, and of the joints


class _Traits(NamedTuple):
    speed: float
    way: float
    turn: float
    height: float
    lowest: float
    highest: float
    kick: float
    """The highest that a foot gets while another is planted."""
    pace: float
    """How fast the joints move."""
    flight: float
    """The most seconds for which both feet are off the floor."""


def _traits(maker: Sketcher, sketch: Sketch) -> _Traits:
    (ahead, left, turn), height = sketch.travel.mean(0).tolist(), sketch.height / maker.size
    lift = (sketch.feet[..., 2] - sketch.feet[..., 2].min()) / maker.size
    aloft, angles = lift.amin(1) > _JUMP, smoothed(sketch.angles, 1, False)
    return _Traits(
        math.hypot(ahead, left) / maker.size,
        math.atan2(left, ahead),
        turn,
        float(height.mean()),
        float(height.min()),
        float(height.max()),
        float((lift.amax(1) * ~aloft).max()),
        float(angles.diff(dim=0, prepend=angles[:1]).abs().mean()) * maker.hz,
        float(aloft.sum()) / maker.hz,
    )


def noun_of(name: str) -> str:
    """Return what a skill's name says that it is, such as `front kick` for `Male2_G2_FrontKick`. It may be empty.

    A clip's name says nothing of its lesser skills, such as `NAME.2`.
    """
    pieces = [piece for piece in re.split(r"[\W_]+", name) if not any(map(str.isdigit, piece))]
    words = " ".join(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", piece) for piece in pieces).lower().split()
    return "" if re.search(r"\.\d+$", name) else " ".join(word for word in words if word not in _UNSAID)


def _adjectives(own: _Traits, source: _Traits) -> list[str]:
    ratio = own.speed / source.speed if source.speed > _GAIT else own.pace / source.pace if source.pace > _STILL else 1
    said = {
        "low": own.height < source.height - _LOWER,
        "tall": own.height > source.height + _LOWER,
        "high": own.kick > source.kick + _HIGHER,
        "fast": ratio > _FASTER,
        "slow": ratio < 1 / _FASTER,
    }
    return [word for word, true in said.items() if true]


def _described(maker: Sketcher, sketch: Sketch, part: Part, parent: Sketch) -> tuple[list[str], str]:
    """Return the words of a part's name, and its caption."""
    own, source, noun = _traits(maker, sketch), _traits(maker, parent), noun_of(part.legs)
    tall, travels = float(maker.character.standing_pose[2]) / maker.size, own.speed > _TRAVEL
    jumps = own.flight > max(0.1, source.flight) and own.highest > max(tall, source.highest) + _JUMP / 2
    adjectives, extras = [] if jumps else _adjectives(own, source), ["jump"] * jumps
    extras += ["dip"] * (own.lowest < source.lowest - _HIGHER and not jumps and "low" not in adjectives)
    if noun in ("", "walk", "run") or (noun in ("stand", "idle") and (travels or jumps)):
        runs = own.speed > _RUN and (own.flight > 0 or source.speed > _RUN)
        moving = "run" if runs else "walk" if parent.cyclic else "step"
        noun, extras = ("jump", []) if jumps else (moving if travels else "stance" if parent.cyclic else "move", extras)
    way = _WAYS[round(own.way / math.tau * len(_WAYS)) % len(_WAYS)] * travels
    words = [
        noun,
        *adjectives,
        *way.replace("to the ", "").replace("wards", "ward").replace("backward", "back").split(),
    ]
    caption = f"{_a(', '.join(adjectives) + ' ' * bool(adjectives) + noun)} {way}".strip()
    if abs(own.turn) > _TURN:
        verb, side = "spinning" if abs(own.turn) > _SPIN else "turning", "left" if own.turn > 0 else "right"
        words, caption = [*words, verb, side], f"{caption}, {verb} {side}"
    extras, words = [_a(extra) for extra in extras], words + extras
    if (arms := noun_of(part.arms)) and arms != noun_of(part.legs):
        extras, words = [*extras, f"the arms of {_a(arms)}"], [*words, arms, "arms"]
    return words, caption + f", with {' and '.join(extras)}" * bool(extras)


def _a(phrase: str) -> str:
    return f"{'an' if phrase[0] in 'aeiou' else 'a'} {phrase}"


def named(maker: Sketcher, sketch: Sketch, parts: Sequence[Part], parents: Sequence[Sketch]) -> tuple[str, str]:
    """Return a name and a caption, such as `walk_low_fast_left` and "a low, fast walk to the left".

    Adjectives compare each of the `parts` with the one of `parents` that it goes back to.
    """
    frames = torch.arange(float(len(sketch)))
    stretches = frames.tensor_split(
        [min(max(1, round(part.share * len(frames))), len(frames) - 1) for part in parts[:-1]]
    )
    told = list(map(partial(_described, maker), map(sketch.at, stretches), parts, parents))
    name = "_to_".join("_".join(words[: None if len(told) == 1 else 2]) for words, _ in told)
    return name.replace(" ", "_"), ", then ".join(caption for _, caption in told)
