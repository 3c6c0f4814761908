"""What a shot is made of, apart from going to a mark: playing a skill, a push, and going limp."""

import math
from typing import NamedTuple

from torch import Tensor

from dsd.envs.falls import RISING_SECONDS
from dsd.geometry.heading import heading, wrapped
from dsd.motion.peaks import Peak
from dsd.references.cursor import Segment
from dsd.references.repertoire import Kind
from dsd.references.skills import TURN
from dsd.shots.cast import Cast, Role
from dsd.shots.script import Step
from dsd.shots.tries import Record, Tries

NOT_YET = 2**30
"""The time of what has not happened."""
HELD_SECONDS = 2.0
"""Of a cycle that is given no time."""
_CHANGE_SECONDS, _LEAD_SECONDS, _DELAY_SECONDS = 12, 0.9, 0.4  # for a change at most and as a rule, and before it
_STAGGER_SECONDS = 3  # after a push, in which a fall is its doing
_LANDING_SECONDS = 0.6
_LEFT_EARLY = 3  # frames before the end of a one-shot skill, so that the way on can still be planned
_NEAR_PEAK = 0.25  # seconds around the reference's peak, in which the character's is looked for
_TURNING, _MOST_TURN, _FACING = 2.0, 1.1, 0.1  # 1/s, rad/s and radians, of a gait that is held


class Result(NamedTuple):
    """What each try `[n]` came to. Times are frames from the start of the shot."""

    end: Tensor
    reached: Tensor
    """Whether it got to its skill, or to a stand on its mark, at all."""
    time: Tensor | None = None
    """Of its peak, its start or its coming to rest, whichever a script's time means."""
    due: Tensor | None = None
    distance: Tensor | None = None
    """In metres from its mark, like `aside` from the farthest point of its path."""
    aside: Tensor | None = None
    angle: Tensor | None = None
    """In radians from the way that it should face."""


class Move:
    """Steers `Tries` through a step or a part of one. `end` `[n]` is when each will be through, once that is known."""

    event = "began"
    """What happens at the step's time."""
    may_be_early = False

    def __init__(self, cast: Cast, step: Step, role: Role | None = None) -> None:
        self.cast, self.step, self.role = cast, step, role
        self.at = None if step.at is None else self.frames(step.at)
        self.latest = NOT_YET
        """When it should be through, for the sake of a later step's time."""
        self.lead, self.length = 0, 0
        """About how many frames it needs before its time, and in all."""

    def frames(self, seconds: float) -> int:
        return round(seconds * self.cast.hz)

    def begin(self, tries: Tries) -> None:
        self.start = tries.time.clamp_min(self.at or 0)
        self.end = self.limit = self.start + self.length
        tries.wait(~tries.nobody)

    def steer(self, tries: Tries) -> None:
        raise NotImplementedError

    def judge(self, tries: Tries, record: Record) -> Result:
        return Result(self.end, ~tries.nobody, self.start, None if self.at is None else 0 * self.start + self.at)

    def why_late(self, start: Tensor, began: float) -> str:
        """Say why a try that set out from the frame `start` at the second `began` missed its time."""
        return f"the step before ends at {began:.1f} s"

    def why_not(self) -> str:
        """Say why no try reached the skill or the mark."""
        return f"its time was over before the character got to {self.role.name if self.role else 'it'}"


class Push(Move):
    """Adds a velocity to the whole body. It takes no time, so the next step meets what comes of it."""

    event = "pushed"

    def steer(self, tries: Tries) -> None:
        if (now := tries.time == self.start).any():
            tries.excused = tries.excused.where(~now, self.start + self.frames(_STAGGER_SECONDS))
            tries.world.push(tries.world.frame.new_tensor([self.step.push]), now)
            self.end = self.start + 1


class Settle(Move):
    """Ends a shot whose last step leaves something to see: the landing of an action, or what comes of a push."""

    def __init__(self, cast: Cast, step: Step) -> None:
        super().__init__(cast, step)
        self.at, self.length = None, self.frames(HELD_SECONDS if step.push else _LANDING_SECONDS)

    def begin(self, tries: Tries) -> None:
        super().begin(tries)
        if self.cast.tracked:
            self.end, self.limit = 0 * self.end + NOT_YET, self.limit + self.frames(RISING_SECONDS)

    def steer(self, tries: Tries) -> None:
        if self.cast.tracked:
            cursor = tries.cursor
            over = (cursor.now[:, 0] == cursor.asked[:, 0]) & (cursor.since[:, 0] >= self.frames(_LANDING_SECONDS))
            self.end = self.end.minimum(tries.time.where(over & (tries.time >= self.start + self.length), NOT_YET))

    def judge(self, tries: Tries, record: Record) -> Result:
        return Result(self.end.minimum(self.limit), ~tries.nobody)


class Limp(Move):
    """Has the joints hold nothing up for a while."""

    def __init__(self, cast: Cast, step: Step) -> None:
        super().__init__(cast, step)
        self.length = max(1, self.frames(step.limp or 0))

    def steer(self, tries: Tries) -> None:
        tries.limp = (tries.time >= self.start) & (tries.time < self.end)
        tries.excused = tries.excused.where(~tries.limp, self.end + self.frames(_STAGGER_SECONDS))


class Play(Move):
    """Holds a skill for a time, or plays it once. Tries differ in when they ask for it, and in stopping first."""

    role: Role

    def __init__(self, cast: Cast, step: Step, role: Role) -> None:
        super().__init__(cast, step, role)
        self.face = math.radians(step.face) if step.face is not None and role.kind == Kind.GAIT else None
        self.once, self.peak = role.kind >= Kind.ONE_SHOT and step.seconds is None, None
        self.length = len(role.pose) - 2 - _LEFT_EARLY if self.once else self.frames(step.seconds or HELD_SECONDS)
        self.length = max(1, self.length)
        if role.kind >= Kind.ONE_SHOT:
            self.peak, self.event = Peak.of(cast.skills.character.on_cpu(), role.pose[1:-1], cast.size), "peaked"
        self.lead = (self.peak.frame if self.peak else 0) + self.frames(_LEAD_SECONDS / 2) * cast.tracked

    def begin(self, tries: Tries) -> None:
        when, hasty, stops = tries.chance[:, :3].T
        if self.at is None:
            delay = when * (hasty > 0.5) * self.frames(_DELAY_SECONDS * (1 + 2 * tries.effort * self.once))
            self._asking, start = tries.time + delay.long(), tries.time
        else:
            start = 0 * tries.time + self.at - (self.peak.frame if self.peak else 0)
            self._asking = start - (when * self.frames(_LEAD_SECONDS) + tries.shift).long() * self.cast.tracked
            self._asking, start = self._asking.maximum(tries.time), start.maximum(tries.time)
        self.started = 0 * tries.time + NOT_YET
        self.end = self.limit = (start + self.length).maximum(tries.time + 1)
        if self.step.seconds is None:  # it lasts from when the character gets to the skill
            self.end, self.limit = self.started, self._asking + self.length + self.frames(_CHANGE_SECONDS)
        tries.wait(waiting := self._asking > tries.time)
        if self.once and tries.effort:
            tries.ask(waiting & (stops > 0.5), self.cast.home)

    def steer(self, tries: Tries) -> None:
        tries.ask(tries.time == self._asking, self.role)
        there, since, facing = tries.time >= self._asking, tries.time, ~tries.nobody
        if self.cast.tracked:
            now = Segment.of((cursor := tries.cursor).now)
            there = there & (now.skill == self.role.row)
            if self.peak:
                there, since = there & (cursor.since[:, 0] == 0) & (now.whole > 0), tries.time - now.phase.long()
            if self.face is not None:
                error, own = wrapped(self.face - tries.heading), self.cast.reference.travel[self.role.row, 2]
                tries.restyle(
                    there, now._replace(turn=((_TURNING * error).clamp(-_MOST_TURN, _MOST_TURN) - own) / TURN)
                )
                facing = error.abs() < _FACING
        self.started = self.started.minimum(since.where(there, NOT_YET))
        if self.once:
            self.end = self.started + self.length
            tries.wait(tries.time == self.end)
        elif self.step.seconds is None:
            over = (tries.time >= self.started + self.length) | (
                (tries.time >= self.latest) & (tries.time > self.started)
            )
            self.end = self.end.minimum(tries.time.where(over & facing, NOT_YET))

    def judge(self, tries: Tries, record: Record) -> Result:
        end = self.end.minimum(self.limit)
        reached, time, angle = (self.started <= end) & (self.end <= self.limit), self.started.minimum(end), None
        rows = (end - tries.start.time).clamp(0, tries.frames)
        reached = reached & (record.moments.clear_steps.gather(0, rows[None])[0] > 0)  # and not lying where it fell
        if self.peak:
            near = self.frames(_NEAR_PEAK)
            values = self.peak.measure(tries.world.character, tries.poses(record, time, self.peak.frame + near + 1))
            time = time + (first := max(0, self.peak.frame - near)) + values[:, first:].argmax(1)
        if self.face is not None:
            angle = facing_error(tries.poses(record, end, 1)[:, 0], self.face)
        return Result(end, reached, time, None if self.at is None else 0 * time + self.at, angle=angle)

    def why_late(self, start: Tensor, began: float) -> str:
        needs = f"peaks {self.peak.frame / self.cast.hz:.1f} s after it begins" if self.peak else "takes time to get to"
        return f"{super().why_late(start, began)}, and {self.role.name} {needs}"


def facing_error(pose: Tensor, face: float) -> Tensor:
    """Return by how many radians poses `[..., pose_dim]` face another way."""
    return wrapped(heading(pose[..., 3:7]) - face).abs()
