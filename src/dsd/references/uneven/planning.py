"""Planning the feet's and the hips' way over the ground ahead.

Lengths and speeds are for a character of a human's size. A grade is the ground's rise for each metre of the way.
The constants were tuned on a walk over stairs of 15 by 30 cm.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import normalize

from dsd.characters.character import USUAL_HZ
from dsd.features.columns import Columns, size_of
from dsd.features.frames import Ground
from dsd.features.physical import PhysicalState, Points
from dsd.geometry import turn
from dsd.geometry.heading import twist
from dsd.motion.retarget.frames import ramp
from dsd.references.uneven.footholds import Footholds
from dsd.references.uneven.legs import Legs, Stance

_SECONDS = 0.6  # that are planned
_SIGHT, _STEEPEST, _EASING = (0.05, 1.3), 0.7, 5.0  # the stretch that gives the grade, its limit, and its rate in 1/s
_GENTLE, _STEEP = 0.27, 0.5  # grades: of 15°, and of those stairs
_SHORTER = 0.08, 0.295, 0.28  # the shares by which strides shrink on the first, and up and down the second
_HURRIED = 0.2, 0.45  # the grades from which a gait quickens, and does so in full
_HURRY = 1.55, 1.15  # by what share of its range it then does, up and down
_CATCHING_UP = 3.3  # the share by which it quickens more, for each m/s that the root is too fast
_MOST_CATCHING_UP = -1.5, 1.2
_ONSET = 0.35, 0.45  # grades downwards, by which strides have become short
_SLOW, _LOW = 0.8, 0.05  # m/s and metres, under both of which a foot is down
# A foot lands further on by the root's surplus speed, times these seconds and this share of its swing.
_CAPTURE = 0.12, 0.58
_COMMITMENT = 45.0  # a foot that lands in n steps is 1 + this / n² times as loath to change its foothold
_MARGIN, _LEAD, _TRAIL = 0.067, 0.07, 0.04  # metres by which it clears the ground below, ahead and behind
_LIFT = 2.25  # the m/s at which it rises for that
_DROPS = 0.12, 0.23  # metres by which the hips sink, for a grade of 1 up and down
_SQUAT = 0.15  # on the way up, the most that they lag below a planted foot's level, or the shin would hit a stair
_SMOOTHING = 50.0  # the weight of the hips' accelerations
_UPRIGHT = 0.45, 0.6  # heights of the reference's root, over which the fit fades in
_FAR = 1e3


class Memory(NamedTuple):
    """What is carried from step to step, each `[n, ·]`."""

    begun: Tensor
    grade: Tensor
    hurry: Tensor
    upright: Tensor
    hips: Tensor
    """The level that the root's height counts from, a step ago and now."""
    feet: Tensor
    """`[n, feet, 5]`: each foot's shift over the ground, and its plane's height at the ankle and its gradient."""
    aims: Tensor
    """`[n, feet, 2]`: the footholds."""
    legs: Tensor
    """`[n, feet, 10]`: what was added a step ago to the ankle's place and to the leg's angles."""

    def packed(self) -> Tensor:
        return torch.cat([part.flatten(1) for part in self], 1)


class Plan(NamedTuple):
    """Each step from now on, `[n, times, ...]`, in the frame of the reference's root at that time."""

    stance: Stance
    moved: Tensor
    """What is added to each ankle's offset from the root."""
    tilts: Tensor
    """The gradient under each foot."""
    hips: Tensor
    """The level that the root's height counts from. This one begins a step ago."""
    slower: Tensor
    """`[n, 2]`: what is added to this step of the root."""
    memory: Memory


class _Course(NamedTuple):
    """Where the reference would go from here, `[n, times, ...]` in the world, with the strides that the grade asks."""

    yaw: Tensor
    root: Tensor
    ankles: Tensor
    drawn_in: Tensor
    """What shorter strides add to the ankles' offsets."""
    along: Tensor
    """The way that each foot points."""
    ends: Tensor
    """`[n, times, feet, 2, 3]`: the toe's and the heel's offsets from the ankle, and their heights above the floor."""
    speeds: Tensor
    airborne: Tensor
    way: Tensor
    """From here on, each is `[n, ·]` and of the present."""
    grade: Tensor
    slower: Tensor
    surplus: Tensor
    """The root's velocity less the reference's."""


class StepPlanner(nn.Module):
    """Finds each foot's next foothold and a way there that clears the ground, and a smooth height for the hips."""

    times: Tensor
    """The steps from now at which it needs the reference's values."""
    _velocity: Tensor
    _ends: Tensor
    _across: Tensor
    _sight: Tensor
    _preview: Tensor
    _cone: Tensor

    def __init__(self, physical: PhysicalState) -> None:
        super().__init__()
        self.physical, self.legs, corners = physical, Legs(physical), physical.sole_corners.cpu()
        self.hz, self.size = physical.features.character.control_hz, size_of(physical.features)
        ends = torch.stack([corners[:, :2].mean(1), corners[:, 2:].mean(1)], -1)
        self.centre, self.half_sole = float(ends[:, 0].mean()), float(ends.diff().norm(dim=1).mean() / 2)
        self.footholds = Footholds(self.half_sole, self.size)
        self._sizes = [1, 1, 1, 1, 2, *(size * len(corners) for size in (5, 2, 10))]
        self.memory_dim, times = sum(self._sizes), torch.arange(round(_SECONDS * self.hz) + 2.0)
        # Least squares of the hips' gaps to their targets and of their accelerations, given their last two heights.
        bends = _SMOOTHING**0.5 * (self.hz / USUAL_HZ) ** 2 * torch.eye(len(times)).diff(n=2, dim=0)
        free = torch.linalg.inv(torch.eye(len(times) - 2) + bends[:, 2:].T @ bends[:, 2:])
        later = times[:-1] - times[:-1, None]
        tables = {
            "times": times,
            "_velocity": Columns.of(physical.features).velocity[:2],
            "_ends": ends,
            "_across": normalize(corners[:, ::2].mean(1) - corners[:, 1::2].mean(1), dim=-1)[..., None],
            "_sight": torch.linspace(*_SIGHT, 9) * self.size,
            "_preview": torch.cat([-free @ bends[:, 2:].T @ bends[:, :2], free], 1).T,
            "_cone": (later * _LIFT * self.size / self.hz).where(later >= 0, _FAR),
        }
        for name, table in tables.items():
            self.register_buffer(name, table, persistent=False)

    def unpacked(self, memory: Tensor) -> Memory:
        *own, feet, aims, legs = memory.split(self._sizes, 1)
        return Memory(*own, *(part.unflatten(1, (len(self._ends), -1)) for part in (feet, aims, legs)))

    def recalled(self, memory: Tensor, frame: Tensor, points: Points, ground: Ground) -> tuple[Memory, Tensor]:
        """Return the memory, which at first is the ground as it is found, and `feet` for where the feet truly are."""
        kept, corners = self.unpacked(memory), points.corners
        along = normalize((corners[:, :, :2] - corners[:, :, 2:]).sum(2)[..., :2], dim=-1)
        under = self._plane(ground, corners.mean(2)[..., :2], along, corners[..., 2].amin(-1))
        under, begun = torch.cat([kept.feet[..., :2], under], -1), kept.begun > 0
        hips = kept.hips.where(begun, ground(frame[:, :2])[:, None])
        return kept._replace(begun=begun, hips=hips, feet=kept.feet.where(begun[..., None], under)), under

    def _plane(self, ground: Ground, centre: Tensor, along: Tensor, sole: Tensor | None = None) -> Tensor:
        """Return a foothold's plane, with its height at the ankle."""
        level, gradient = self.footholds.plane(ground, centre, along, sole).split([1, 2], -1)
        return torch.cat([level - self.centre * (gradient * along).sum(-1, keepdim=True), gradient], -1)

    def forward(
        self, values: Tensor, longer: Tensor, frame: Tensor, drift: Tensor, ground: Ground, kept: Memory, under: Tensor
    ) -> Plan:
        """Plan for a reference's `values` at the `times`, whose root goes `longer` `[n]` times as far as its legs."""
        stance, upright = self.legs(values), ramp(values[:, :-1, 0] / self.size, *_UPRIGHT)
        course = self._course(values, longer, stance, frame, drift, ground, kept)
        feet, aims = self._feet(course, ground, kept, under)
        back, fading = -course.yaw[..., None], upright[..., None, None]
        shifts, tilts = turn(course.drawn_in + feet[..., :2], back), turn(feet[..., 3:], back)
        hips = self._hips(course, stance.reach[:, :-1], shifts, feet[..., 2], upright, ground, kept)
        moved = torch.cat([shifts, feet[..., 2:3] - hips[:, 1:, None, None]], -1)
        # On stairs the footholds are given, so a character that is too fast or too slow changes its tempo instead.
        catching_up = (_CATCHING_UP / self.size * (course.surplus * course.way).sum(1, keepdim=True)).clamp(
            *_MOST_CATCHING_UP
        )
        hurry = _HURRY[0] * ramp(course.grade, *_HURRIED) + _HURRY[1] * ramp(-course.grade, *_HURRIED)
        hurry = kept.hurry.lerp(hurry * (1 + catching_up), 0.5)
        memory = Memory(1 + 0 * hurry, course.grade, hurry, upright[:, 1:2], hips[:, 1:3], feet[:, 1], aims, kept.legs)
        return Plan(stance, moved * fading, tilts * fading, hips, course.slower, memory)

    def _course(
        self, values: Tensor, longer: Tensor, stance: Stance, frame: Tensor, drift: Tensor, ground: Ground, kept: Memory
    ) -> _Course:
        steps, size = values[..., self.physical.dim : self.physical.dim + 3], self.size
        yaw = (twist(frame[:, 3:7]) + drift[:, 2])[:, None] + steps[..., 2].cumsum(1) - steps[..., 2]
        steps = turn(steps[..., :2], yaw)
        speed = (mean := steps.mean(1) * self.hz).norm(dim=1, keepdim=True)
        way, line = mean / speed.clamp_min(1e-3), self._sight - self._sight.mean()
        heights = ground(frame[:, None, :2] + way[:, None] * self._sight[:, None]) - kept.hips[:, 1:]
        grade = heights @ (line / line.square().sum())[:, None] * (speed / (_SLOW * size)).clamp_max(1)
        grade = grade.clamp(-_STEEPEST, _STEEPEST)
        grade = kept.grade.lerp(grade, _EASING / self.hz).where(kept.begun, grade)
        little, much = _SHORTER[0] / _GENTLE, torch.where(grade > 0, _SHORTER[1], _SHORTER[2])
        short = little * grade.abs() + (much - little * _STEEP) * (grade.abs() - _GENTLE).relu() / (_STEEP - _GENTLE)
        forwards = way[:, None] * way[..., None]
        of_legs, of_root = -short[..., None] * forwards, ((1 - short) / longer[:, None] - 1)[..., None] * forwards

        offsets = turn(stance.place[..., :2], yaw[..., None])
        ends = turn((stance.foot @ self._ends).mT, yaw[..., None, None])
        lows = (values[..., :1, None] + stance.place[..., 2:] + ends[..., 2]).relu()
        path = steps.cumsum(1) - steps
        soles = (path[:, :, None] / longer[:, None, None, None] + offsets)[..., None, :] + ends[..., :2]
        speeds = soles.diff(dim=1).norm(dim=-1).amin(-1) * (self.hz / size)
        airborne = ((speeds > _SLOW) | (lows[:, :-1].amin(-1) > _LOW * size)).float()
        root, drawn_in = frame[:, None, :2] + path + path @ of_root, offsets @ of_legs[:, None]
        across = turn((stance.foot @ self._across)[..., :2, 0], yaw[..., None])
        along = normalize(torch.stack([across[..., 1], -across[..., 0]], -1), dim=-1)
        ends = torch.cat([ends[..., :2], lows[..., None]], -1)
        timed = (part[:, :-1] for part in (yaw, root, root[:, :, None] + offsets + drawn_in, drawn_in, along, ends))

        wanted = turn(values[:, 0, self._velocity], yaw[:, 0])[:, None]
        surplus = self.physical.features.state(frame)[1][:, :2] - (wanted + wanted @ of_root)[:, 0]
        slower = turn((steps[:, :1] @ of_root)[:, 0], -yaw[:, 0])
        return _Course(*timed, speeds, airborne, way, grade, slower, surplus.clamp(-0.6 * size, 0.6 * size))  # type: ignore[call-arg]

    def _feet(self, course: _Course, ground: Ground, kept: Memory, under: Tensor) -> tuple[Tensor, Tensor]:
        """Return the memory's `feet` at each time, on the way to their next footholds, and those places."""
        air = course.airborne
        landed = (((1 - air) * (air.cumsum(1) > 0)).cumsum(1) > 0).float()
        swing = air * (1 - landed)
        gone = (course.speeds + 0.3) * swing  # so that a foot that is only lifted gets somewhere too
        progress = (gone.cumsum(1) - gone) / gone.sum(1, keepdim=True).clamp_min(1e-3)
        goal, aim = self._footholds(course, landed, swing, ground, kept)
        start = kept.feet.lerp(under, 0.5 * (1 - air[:, 0, :, None]))  # a foot that is down may have missed its aim
        plan = start[:, None].lerp(goal[:, None], progress[..., None])

        # In the air, the toe and the heel clear the ground near them, and the foot rises early enough for that.
        way, tips = self.size * course.way[:, None, None, None], course.ends[..., :2]
        tips = torch.cat([tips + _LEAD * way, tips - _TRAIL * way], -2)
        below = ground((course.ankles + plan[..., :2])[..., None, :] + tips) - (tips * plan[..., None, 3:]).sum(-1)
        uneven = ((goal[..., 2] - start[..., 2]).abs() / (0.1 * self.size)).clamp_max(1)[:, None]
        margin = _MARGIN * self.size * uneven * (6 * progress).minimum(4 - 4 * progress).clamp(0, 1)
        needed = (below - course.ends[..., 2].repeat(1, 1, 1, 2)).amax(-1) + margin - _FAR * (1 - air)
        early = ((needed - _FAR * landed).mT[:, :, None] - self._cone).amax(-1).mT - _FAR * (1 - swing)
        plan = torch.cat([plan[..., :2], plan[..., 2].maximum(needed).maximum(early)[..., None], plan[..., 3:]], -1)
        return torch.cat([kept.feet[:, None], plan[:, 1:]], 1), aim

    def _footholds(
        self, course: _Course, landed: Tensor, swing: Tensor, ground: Ground, kept: Memory
    ) -> tuple[Tensor, Tensor]:
        """Return the memory's `feet` as each next lands, or at the plan's end, and the middle of its sole then."""
        landing = torch.cat([0 * landed[:, :1], landed[:, :-1], 1 + 0 * landed[:, :1]], 1).diff(dim=1)[..., None]
        along, flying = (course.along * landing).sum(1), course.airborne[:, 0] > 0
        toe, heel = (course.ends * landing[..., None]).sum(1).unbind(2)
        half, seconds = self.half_sole * along, (1 - landed).sum(1)[..., None] / self.hz
        sole = (toe[..., :2] - half).where(toe[..., 2:] < heel[..., 2:], heel[..., :2] + half)
        aim = (course.ankles * landing).sum(1) + sole + course.surplus[:, None] * (_CAPTURE[0] + _CAPTURE[1] * seconds)
        other = ground((course.ankles.flip(2) * landing).sum(1) + self.centre * along)
        other = other.where(flying.flip(1), kept.feet[..., 2].flip(1)).where(flying, ground(aim))
        commitment = (flying & kept.begun) * (1 + _COMMITMENT / swing.sum(1).clamp_min(1).square())
        onset = 1 - ramp(-course.grade, *_ONSET)
        earlier = ((kept.aims - aim) * along).sum(-1)
        shift = self.footholds(ground, aim, along, earlier, commitment, other, onset)[..., None] * along
        return torch.cat([shift, self._plane(ground, aim + shift, along)], -1), aim + shift

    def _hips(
        self,
        course: _Course,
        reach: Tensor,
        shifts: Tensor,
        levels: Tensor,
        upright: Tensor,
        ground: Ground,
        kept: Memory,
    ) -> Tensor:
        """Return the plan's `hips`: a smooth line that is low enough for the legs to reach the feet's `levels`."""
        longest, size, grade = reach.norm(dim=-1).maximum(self.legs.longest), self.size, course.grade
        slack = (longest.square() - (reach[..., :2] + shifts).square().sum(-1)).relu().sqrt() + reach[..., 2]
        near = course.way[:, None, None] * (2 / 3 * (self._sight[:3, None] - self._sight[1]))
        even = ground(course.root[:, :, None] + near).mean(-1)
        lowered = (even - size * (_DROPS[0] * grade).maximum(-_DROPS[1] * grade)).minimum((levels + slack).amin(-1))
        squatting = (levels - _FAR * course.airborne).amax(-1) - _SQUAT * size - _FAR * (grade <= 0)
        target = even.lerp(lowered.maximum(squatting), upright)
        first = torch.cat([target[:, :1] - (target[:, 8:9] - target[:, :1]) / 8, target[:, :1]], 1)
        past = kept.hips.where(kept.begun, first)
        return torch.cat([past, past[:, 1:] + (torch.cat([past, target[:, 1:]], 1) - past[:, 1:]) @ self._preview], 1)
