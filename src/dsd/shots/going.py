"""Going to a mark, or along a path, and stopping there."""

import itertools
import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from dsd.geometry.heading import turn, wrapped
from dsd.references.cursor import NEVER, Segment
from dsd.references.skills import SPEED_RANGE, STRIDE, TEMPO, TURN
from dsd.shots.cast import Cast, Role
from dsd.shots.moves import NOT_YET, Move, Result, facing_error
from dsd.shots.script import Step
from dsd.shots.stepping import swing_phase
from dsd.shots.tries import Record, Tries

# Lengths and speeds are for a character of a human's size. A pair is a range, which the tries spread over.
_BRAKING, _SPEEDING = (1.2, 2.8), 2.5  # m/s²
_NEAR, _ON_MARK, _FACING = (0.25, 0.7), (0.04, 0.12), (0.03, 0.12)  # metres, metres and radians
_HOMING, _TURNING = (1.8, 3.0), (2.0, 3.5)  # 1/s: the speed for each metre to go, and the same for turning
_SPIN, _SWERVE = (1.3, 1.8), 0.9  # the most rad/s on the spot, and at a run
_EDGING, _CORNERING, _RUNNING = 0.3, 0.5, 3.0  # m/s: in small steps, round a hairpin, and at a run
_SIGHT, _SIGHT_SECONDS, _SPACING = 0.3, 0.25, 0.05  # how far ahead on a path to aim, and between its points
_LAG_SECONDS = 0.12  # by which a tracker follows a change of speed
_STOPPING_SECONDS, _WATCHED_SECONDS = (0.6, 1.3), 1.3  # that are kept in hand, and in which it must come to rest
_LENIENCE = 0.3  # the share by which its margins grow in each second that a try hovers near its mark
_AT_REST = 0.3  # m/s of the root and of each foot


class Go(Move):
    """Steers a gait by pure pursuit, slows it to steps on the spot, turns to face the right way, and stands.

    Most tries slow down by blending the gait with those steps. The others, and all if the gait has another rhythm,
    leave the change to the planner. With a time, the speed is what gets there by then.
    """

    role: Role
    event, may_be_early = "stopped", True

    def __init__(self, cast: Cast, step: Step, role: Role, timed: bool) -> None:
        super().__init__(cast, step, role)
        reference, self.size = cast.reference, cast.size
        self.at, self.seconds = (self.at, step.seconds) if timed else (None, None)
        self.face = None if step.face is None else math.radians(step.face)
        self.points = reference.travel.new_tensor(step.points).view(-1, 2) / cast.scale
        self.track = _dense(self.points, _SPACING * self.size)
        self.to_go = pad(self.track.diff(dim=0).norm(dim=1).flip(0).cumsum(0).flip(0), (0, 1))
        ahead, left, self.own_turn = reference.travel[role.row].tolist()
        self.stepping = cast.stepping._replace(latent=role.latent)  # the model has no latent of its own for those
        travels = role.row != cast.stepping.row
        self.own_speed = math.hypot(ahead, left) if travels else _EDGING * self.size
        self.way = math.atan2(left, ahead) * travels
        self.top_speed = self.own_speed * SPEED_RANGE[1]
        on_feet = not reference.character.has_fallen(reference.touches[role.row])
        self.swing = swing_phase(reference.physical, role.pose) if travels and on_feet else None
        self.length = self.frames(self.seconds or float(self.to_go[0]) / self.own_speed + 2)
        self.lead = self.length

    def begin(self, tries: Tries) -> None:
        ranges = tries.chance.new_tensor(
            [_BRAKING, _NEAR, _ON_MARK, _FACING, _HOMING, _TURNING, _SPIN, _STOPPING_SECONDS]
        )
        own = ranges[:, 0].lerp(ranges[:, 1], tries.chance[:, : len(ranges)]).T
        self._braking, self._near, self._on_mark = self.size * own[:3]
        self._facing, self._homing, self._turning, self._spin, reserve = own[3:]
        blends, direct, self._margin = tries.chance[:, len(ranges) : len(ranges) + 3].T
        self._reserve, self._blends = reserve + tries.shift / self.cast.hz, (blends < 0.85) & (self.swing is not None)
        self._place = tries.world.frame[:, :2]
        self._aim, self._stopped = 0 * tries.time, 0 * tries.time + NOT_YET
        self._close = self._entered = tries.nobody
        self._speed = self._turn = self._lingered = 0 * reserve
        self._cruise = self._speed + self.own_speed
        self.due = None if self.seconds is None else tries.start.time + self.frames(self.seconds)
        self.due = self.due if self.at is None else 0 * tries.time + self.at
        distance = (self._target() - self._place).norm(dim=1) + self.to_go[0]
        self.end, self.limit = self._stopped, tries.time + (2 * distance / self.own_speed + 20).long() * self.cast.hz
        if self.due is not None:
            self.limit = self.limit.maximum(self.due + self.frames(5))
        # One who is under way goes straight into the gait as a rule, and one who stands begins with small steps.
        moving = tries.world.state.velocity[:, :2].norm(dim=1) > _CORNERING * self.size
        self._in_gait = (distance > self.own_speed) & (direct < 0.2 + 0.65 * moving)
        tries.ask(self._in_gait, self.role)
        tries.ask(~self._in_gait, self.stepping)

    def _target(self) -> Tensor:
        return self.track[self._aim] if len(self.track) else self._place

    def steer(self, tries: Tries) -> None:
        size, hz, stepping = self.size, self.cast.hz, self.stepping
        pose, velocity = tries.world.state
        place = pose[:, :2] + _LAG_SECONDS * velocity[:, :2] * (self._speed > _EDGING * size)[:, None]
        self._look_ahead(place)
        gap = turn(self._target() - place, -tries.heading)
        distance, bearing = gap.norm(dim=1), wrapped(torch.atan2(gap[:, 1], gap[:, 0]) - self.way)
        remaining = distance + self.to_go[self._aim]
        self._close = (remaining < self._near) | (self._close & (remaining < 3 * self._near))
        final = 0 * bearing if self.face is None else wrapped(self.face - tries.heading)

        most_turn = self._spin.lerp(0 * self._spin + _SWERVE, (self._speed / (_RUNNING * size)).clamp(0, 1))
        wanted_turn = (self._turning * final.where(self._close, bearing)).clamp(-most_turn, most_turn)
        self._turn = self._turn.lerp(wanted_turn, min(1.0, 8 / hz))
        self._pace(tries, remaining, wrapped(final - bearing).abs() * (self.face is not None))
        wanted = self._cruise.minimum((2 * self._braking * remaining).sqrt()).minimum(self._homing * remaining)
        # Slow down for a corner, and so as to turn within the distance.
        within = 0.7 * most_turn * distance / (2 * bearing.abs().clamp(0.01, math.pi / 2).sin())
        within = within.clamp_min(_CORNERING * size) * (2 * bearing.cos()).clamp(0, 1)
        wanted = wanted.minimum(self._for_corner(place, distance)).minimum(within.where(~self._close, torch.inf))

        cursor = tries.cursor
        now = Segment.of(cursor.now)
        at_gait, at_steps = now.skill == self.role.row, now.skill == stepping.row
        there = (at_gait | at_steps) & ((cursor.wait[:, 0] >= NEVER) | (self._stopped < NOT_YET) | self._entered)
        actual = (self.own_speed * at_gait * (1 - now.share) * (1 + (TEMPO + STRIDE) * now.speed)).where(
            ~self._entered, self._speed
        )
        self._speed = wanted.clamp(actual - 1.3 * self._braking / hz, actual + _SPEEDING * size / hz).clamp_min(0)
        self._entered = there
        going = self._stopped == NOT_YET
        self._change(tries, going & ~self._blends, wanted, remaining)
        tries.restyle(there, self._styled(now, gap, at_gait, going), stay=there & going & self._blends)

        self._lingered = self._lingered + self._close / hz
        lenient = 1 + _LENIENCE * (self._lingered - 2).relu()
        ready = (
            (remaining < lenient * self._on_mark)
            & (final.abs() < lenient * self._facing)
            & (self._speed < _EDGING * size)
        )
        tries.ask(stops := going & ready & (there | (tries.frames == 0)), self.cast.home)
        self._stopped = tries.time.where(stops, self._stopped)
        self.end = self._stopped + self.frames(_WATCHED_SECONDS / 2)
        self.end = self.end if self.due is None else self.end.maximum(self.due)

    def _look_ahead(self, place: Tensor) -> None:
        """Move each try's aim along the path, to the first point that is out of its sight."""
        if len(self.track) > 1:
            ahead = (self._aim[:, None] + torch.arange(16, device=place.device)).clamp_max(len(self.track) - 1)
            sight = _SIGHT * self.size + _SIGHT_SECONDS * self._speed
            seen = ((self.track[ahead] - place[:, None]).norm(dim=2) < sight[:, None]).cumprod(1).sum(1)
            self._aim = (self._aim + seen).clamp_max(len(self.track) - 1)

    def _for_corner(self, place: Tensor, distance: Tensor) -> Tensor:
        """Return the speeds from which each try can still brake for the bends of the next few metres."""
        if len(self.track) < 2:
            return distance + torch.inf
        ahead = (self._aim[:, None] + torch.arange(0, 100, 10, device=place.device)).clamp_max(len(self.track) - 1)
        legs = torch.cat([place[:, None], self.track[ahead]], 1).diff(dim=1)
        ways, lengths = torch.atan2(legs[..., 1], legs[..., 0]), legs.norm(dim=2)
        bends = wrapped(ways.diff(dim=1)).abs() * (lengths[:, 1:] > 0)
        speeds = (1.2 * _SWERVE * self.size / bends.clamp_min(1e-3)).clamp_min(_CORNERING * self.size)
        room = (lengths.cumsum(1)[:, :-1] - (_SIGHT * self.size + _SIGHT_SECONDS * speeds)).relu()
        return (speeds.square() + 2 * self._braking[:, None] * room).sqrt().amin(1)

    def _pace(self, tries: Tries, remaining: Tensor, last_turn: Tensor) -> None:
        """Set the cruising speed to what meets the step's time. Without one, hurry only for a later step's."""
        due = self.latest if self.due is None else self.due
        left = (due - tries.time) / self.cast.hz - self._reserve - last_turn / self._spin
        left = left - self._speed / (2 * self._braking)
        needed = (remaining / left.clamp_min(0.1)).clamp(
            0.0 if self.due is not None else self.own_speed, self.top_speed
        )
        self._cruise = needed.where((left > 0.4) | (tries.frames == 0), self._cruise.clamp_min(_EDGING * self.size))

    def _change(self, tries: Tries, mask: Tensor, wanted: Tensor, remaining: Tensor) -> None:
        """Have those who do not blend change between the gait and small steps, through the planner."""
        far = remaining > self.own_speed * (0.3 + self._margin) * max(1.0, self.own_speed / (2 * self.size))
        in_gait = far & (self._in_gait | (wanted > SPEED_RANGE[0] * self.own_speed))
        tries.ask(mask & in_gait & ~self._in_gait, self.role)
        tries.ask(mask & ~in_gait & self._in_gait, self.stepping)
        self._in_gait = in_gait

    def _styled(self, now: Segment, gap: Tensor, at_gait: Tensor, going: Tensor) -> Segment:
        """Return the segments with the blend, the speed and the turning that are wanted."""
        gait, steps, lengths = self.role.row, self.stepping.row, self.cast.reference.planner.lengths
        way = gap.new_tensor([math.cos(self.way), math.sin(self.way)])
        velocity = self._speed[:, None] * gap / gap.norm(dim=1, keepdim=True).clamp_min(1e-6)
        along = (velocity @ way).relu().where(self._close, self._speed)
        style = ((along / self.own_speed - 1) / (TEMPO + STRIDE)).clamp(-1, 1)
        full = self.own_speed * (1 + TEMPO * style) * (1 + STRIDE * style)
        of_gait = (along / full).clamp_max(1).where(self._blends, at_gait.float()) * (gait != steps)
        rest = (velocity.where(self._close[:, None], along[:, None] * way) - (of_gait * full)[:, None] * way) * (
            of_gait < 1
        )[:, None]
        rest = rest * (_EDGING * self.size / rest.norm(dim=1, keepdim=True).clamp_min(1e-6)).clamp_max(1)
        # Whichever has the greater share is the skill, so that the planner knows what it would be leaving.
        leads, swing = (of_gait > 0.5).where(going, at_gait), self.swing or 0.0
        share = (now.phase / lengths[now.skill.long()] + swing * (leads.float() - at_gait.float())) % 1
        skill = torch.where(leads, gait, steps)
        return now._replace(
            skill=skill.float(),
            partner=torch.where(leads, steps, gait).float(),
            share=(1 - of_gait).where(leads, of_gait),
            phase=share * lengths[skill],
            lead=torch.where(leads, -swing, swing),
            speed=style.where(leads | self._blends, 0),
            turn=(self._turn - of_gait * self.own_turn) / TURN,
            lag_ahead=rest[:, 0],
            lag_left=rest[:, 1],
        )

    def judge(self, tries: Tries, record: Record) -> Result:
        character, stopped = tries.world.character, self._stopped.minimum(self.limit)
        poses = tries.poses(record, stopped, self.frames(_WATCHED_SECONDS))
        places = character.kinematics(poses).pos[:, :, [0, *self.cast.reference.physical.bodies[0]]]
        moving = places.diff(dim=1).norm(dim=3).amax(2) * self.cast.hz > _AT_REST * self.size
        rest = stopped + (moving * torch.arange(1, poses.shape[1], device=poses.device)).amax(1)
        end = (rest if self.due is None else rest.maximum(self.due)).maximum(tries.start.time + 1)
        held = torch.cat([tries.poses(record, end, 1), poses[:, -1:]], 1)  # so that it also stays there
        distance = aside = None
        if len(self.points):
            distance = self.cast.scale * (held[..., :2] - self.points[-1]).norm(dim=2).amax(1)
        if len(self.points) > 1:
            gaps = [(record.moments.frame[..., :2] - point).norm(dim=2).amin(0) for point in self.points]
            aside = self.cast.scale * torch.stack(gaps).amax(0)
        angle = None if self.face is None else facing_error(held, self.face).amax(1)
        return Result(end, self._stopped <= self.limit, rest, self.due, distance, aside, angle)

    def why_late(self, start: Tensor, began: float) -> str:
        seconds = self.seconds if self.at is None else self.at / self.cast.hz - began
        if not seconds or seconds <= 0:
            return super().why_late(start, began)
        if not len(self.points):
            return f"turning and stopping take more than {seconds:.1f} s"
        metres = self.cast.scale * float((self.track[0] - start[:2]).norm() + self.to_go[0])
        return (
            f"{metres:.1f} m in {seconds:.1f} s is {metres / seconds:.1f} m/s. {self.role.name} goes at most "
            f"{self.cast.scale * self.top_speed:.1f} m/s, and needs time to start, turn and stop"
        )

    def why_not(self) -> str:
        return f"{self.role.name} could not be steered onto the mark"


def _dense(points: Tensor, spacing: float) -> Tensor:
    """Return points `[m, 2]` about `spacing` apart, on the straight lines between `points` `[n, 2]`."""
    legs = []
    for first, second in itertools.pairwise(points):
        count = int((second - first).norm() / spacing) + 1
        legs.append(first.lerp(second, torch.arange(count, device=points.device)[:, None] / count))
    return torch.cat([*legs, points[-1:]])
