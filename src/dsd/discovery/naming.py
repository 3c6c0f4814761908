"""Names and captions for new skills, from their parents' names and from their measured motion."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import torch

from dsd.discovery.parents import Part
from dsd.discovery.sketch import Sketch, Sketcher, smoothed
from dsd.motion.captions import telling_words
from dsd.references.repertoire import Skill

# Words of a clip's name that an edit may have made untrue, or that say nothing.
_UNSAID = {"left", "right", "back", "backward", "backwards", "forward", "forwards", "fast", "slow", "low", "high"}
_UNSAID |= {"the"}
_WAYS = ["", "forwards to the left", "to the left", "backwards to the left", "backwards"]
_WAYS += ["backwards to the right", "to the right", "forwards to the right"]
_FASTER, _LOWER, _HIGHER, _JUMP = 1.22, 0.08, 0.15, 0.1  # a factor, and metres
_TRAVEL, _GAIT, _DASH, _RUN = 0.25, 0.5, 1.4, 1.9  # m/s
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


def nouns_of(names: Sequence[str]) -> dict[str, str]:
    """Return what each skill's name says that it is, such as `front kick` for `Male2_G2_FrontKick`. It may be empty.

    A clip's name says nothing of its lesser skills, `NAME.2`.
    """
    said = {name: [word for word in own if word not in _UNSAID] for name, own in telling_words(names).items()}
    return {name: "" if re.search(r"\.\d+$", name) else " ".join(own) for name, own in said.items()}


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


def _way(own: _Traits) -> tuple[list[str], str]:
    """Return the words of a name, and those of a caption, for where a motion goes and how it turns."""
    way = _WAYS[round(own.way / math.tau * len(_WAYS)) % len(_WAYS)] * (own.speed > _TRAVEL)
    words, caption = way.replace("to the ", "").replace("wards", "ward").replace("backward", "back").split(), f" {way}"
    if abs(own.turn) <= _TURN:
        return words, caption.rstrip()
    verb, side = "spinning" if abs(own.turn) > _SPIN else "turning", "left" if own.turn > 0 else "right"
    return [*words, verb, side], f"{caption.rstrip()}, {verb} {side}"


def _a(phrase: str) -> str:
    return f"{'an' if phrase[0] in 'aeiou' else 'a'} {phrase}"


class Namer:
    """Gives a skill a name and a caption, such as `walk_low_fast_left` and "a low, fast walk to the left".

    Its nouns are from the names of the clips' `own` skills that it goes back to, and its adjectives compare with those.
    """

    def __init__(self, maker: Sketcher, own: Sequence[Skill]) -> None:
        self.maker, self.own = maker, {skill.names[0]: skill for skill in own}
        self.nouns = nouns_of(list(self.own))

    def __call__(self, skill: Skill, parts: Sequence[Part]) -> Skill:
        sketch = self.maker.sketch(skill)
        cuts = [min(max(1, round(part.share * len(sketch))), len(sketch) - 1) for part in parts[:-1]]
        stretches = torch.arange(float(len(sketch))).tensor_split(cuts)
        told = list(map(self._described, map(sketch.at, stretches), parts))
        name = "_to_".join("_".join(words[: None if len(told) == 1 else 2]) for words, _ in told).replace(" ", "_")
        caption = ", then ".join(caption for _, caption in told)
        caption = "a variation of " * (caption == _a(name.replace("_", " ")) and name != "jump") + caption
        return skill._replace(clip=self.own[parts[0].legs].clip, names=(name,), caption=caption)

    def _described(self, sketch: Sketch, part: Part) -> tuple[list[str], str]:
        """Return the words of a part's name, and its caption."""
        maker, parent, noun = self.maker, self.maker.sketch(self.own[part.legs]), self.nouns[part.legs]
        own, source = _traits(maker, sketch), _traits(maker, parent)
        tall = float(maker.character.standing_pose[2]) / maker.size
        jumps = own.flight > max(0.1, source.flight) and own.highest > max(tall, source.highest) + _JUMP / 2
        moving = smoothed(sketch.travel[:, :2], maker.frames(0.2), False).norm(dim=1) > _TRAVEL * maker.size
        stops = parent.cyclic and not sketch.cyclic and moving.any() and not moving[-maker.frames(0.7) :].any()
        if (stops or jumps) and moving.any():  # what counts is how it goes while it goes
            active = _traits(maker, sketch.at(moving.nonzero()[:, 0].float()))
            own = own._replace(speed=active.speed, way=active.way, turn=active.turn)
        adjectives, extras = [] if jumps else _adjectives(own, source), ["jump"] * jumps
        extras += ["dip"] * (own.lowest < source.lowest - _HIGHER and not jumps and "low" not in adjectives)
        travels, far = own.speed > _TRAVEL, ""
        if stops and not jumps:
            noun, adjectives = "dash" if own.speed > _DASH else "short walk", [*{"low"} & {*adjectives}]
            far = f" of {own.speed * maker.size * int(moving.sum()) / maker.hz:.1f} m"
        elif noun in ("", "walk", "run") or (noun in ("stand", "idle") and (travels or jumps)):
            runs = own.speed > _RUN and (own.flight > 0 or source.speed > _RUN)
            gait = "run" if runs else "walk" if parent.cyclic else "step"
            noun, extras = (
                ("jump", []) if jumps else (gait if travels else "stance" if parent.cyclic else "move", extras)
            )
        way, where = _way(own)
        caption = _a(", ".join(adjectives) + " " * bool(adjectives) + noun) + far + where
        extras, words = [_a(extra) for extra in extras], [noun, *adjectives, *way, *extras]
        if (arms := self.nouns[part.arms]) and arms != self.nouns[part.legs]:
            extras, words = [*extras, f"the arms of {_a(arms)}"], [*words, arms, "arms"]
        return words, caption + f", with {' and '.join(extras)}" * bool(extras)
