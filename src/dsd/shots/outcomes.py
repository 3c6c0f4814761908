"""What each step of a shot reached, in figures and in words."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from torch import Tensor

from dsd.features.frames import Ground, levelled
from dsd.shots.moves import Move, Result, Settle
from dsd.shots.script import Step
from dsd.shots.tries import Record

MARGINS = {"distance": 0.2, "aside": 0.5, "angle": math.radians(15), "time": 0.1}
"""Within which a step is met: metres from its mark and from its path, radians, and seconds."""
_DOWN = 0.45  # of the root's standing height


class Measures(NamedTuple):
    """One try's `Result` in metres, radians and seconds, with its first and last frames."""

    first: Tensor
    last: Tensor
    start: float
    fell: float | None
    down: bool
    """Whether it was on the floor because of a push or of going limp."""
    end: float
    reached: bool
    time: float | None
    due: float | None
    distance: float | None
    aside: float | None
    angle: float | None

    @classmethod
    def of(cls, move: Move, piece: Record, result: Result, index: int, ground: Ground | None) -> Self:
        hz, moments = move.cast.hz, piece.moments
        own: dict[str, Any] = {
            key: None if values is None else values[index].item() for key, values in result._asdict().items()
        }
        own |= {key: value / hz for key in ("end", "time", "due") if (value := own[key]) is not None}
        falls = moments.time[1:][piece.fell[1:]].tolist()
        frames = levelled(moments.frame, ground)
        low = frames[:, 2] < _DOWN * move.cast.skills.character.standing_pose[2]
        down = bool((low & (moments.time < moments.excused)).any())
        return cls(
            frames[0],
            frames[-1],
            int(moments.time[0]) / hz,
            falls[0] / hz if falls else None,
            down,
            **own,
        )


@dataclass(frozen=True)
class Outcome:
    """What one step of a shot reached. Times are seconds from the start of the shot.

    The step lasted from `start` to `end`, and `text` is the line that the command prints for it.

    Examples:
        >>> step = shot(skills, [{"do": "walk", "seconds": 1}], tries=2).steps[0]
        >>> step.skill, step.fell
        ('walk', False)
    """

    where: str
    """The step's line in its file, or its number."""
    skill: str
    """The name of the skill that was chosen for it."""
    start: float
    end: float
    time: float | None
    """Of an action's peak, of a cycle's start, of a push, or of coming to rest on a mark."""
    distance: float | None
    """In metres from its mark."""
    angle: float | None
    """In degrees from the way that it was to face."""
    fell: bool
    """Whether it fell with no push or limp step to blame."""
    problem: str
    """Why it was not met. It is empty if it was."""
    text: str

    def __str__(self) -> str:
        return f"{self.start:5.1f} to {self.end:5.1f} s  {self.text}" + f". NOT MET: {self.problem}" * bool(
            self.problem
        )


def outcome_of(step: Step, parts: Sequence[tuple[Move, Measures]]) -> Outcome:
    """Sum up a step from its moves."""
    move, last = [pair for pair in parts if not isinstance(pair[0], Settle)][-1]
    first = parts[0][1]
    skill = move.role.name if move.role and (step.do is not None or step.clip or step.points) else ""
    title = skill or ("push" if step.push else "limp" if step.limp else "turn")
    if isinstance(step.do, str) and step.do != skill:
        title = f'{skill}, for "{step.do}"'
    said = [text for pair in parts for text in _said(*pair)]
    problem = next((text for pair in parts if (text := _problem(*pair))), "")
    angle = None if first.angle is None else math.degrees(first.angle)
    fell, text = any(own.fell is not None for _, own in parts), title + f": {', '.join(said)}" * bool(said)
    return Outcome(
        step.where, skill, first.start, parts[-1][1].end, last.time, first.distance, angle, fell, problem, text
    )


def _said(move: Move, own: Measures) -> list[str]:
    said = []
    if own.reached and own.time is not None and (own.due is not None or move.event in ("peaked", "stopped")):
        said.append(f"{move.event} at {own.time:.2f} s")
    if own.distance is not None:
        said.append(f"{100 * own.distance:.0f} cm from the mark")
    if own.angle is not None:
        said.append(f"facing within {math.ceil(math.degrees(own.angle))}°")
    if own.aside is not None:
        said.append(f"within {100 * own.aside:.0f} cm of each point")
    return said + ["was down"] * (own.down and not move.step.limp)


def _problem(move: Move, own: Measures) -> str:
    if own.fell is not None:
        return f"the character fell at {own.fell:.1f} s, and no try did better"
    if not own.reached:
        if own.last[2] < _DOWN * move.cast.skills.character.standing_pose[2] and not move.cast.skills.gets_up:
            return "the character is on the floor, and these skills cannot get up"
        return "its time was over before the character was up again" if own.down else move.why_not()
    if own.due is not None and own.time is not None:
        if (late := own.time - own.due) > MARGINS["time"] + 1e-6:
            return f"{late:.1f} s late: {move.why_late(own.first, own.start)}"
        if late < -MARGINS["time"] - 1e-6 and not move.may_be_early:
            return f"{-late:.1f} s early in the best try"
    if own.angle is not None and own.angle > MARGINS["angle"]:
        return f"it faces {math.degrees(own.angle):.0f}° off" + ", with too little time to turn" * (
            move.event == "began"
        )
    for key, what in ("distance", "the mark"), ("aside", "a point of the path"):
        if (getattr(own, key) or 0) > MARGINS[key]:
            return f"no try came within {MARGINS[key]:g} m of {what}"
    return ""
