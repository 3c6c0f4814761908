"""Skills as a reference, with planned transitions between them."""

import math
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from dsd.features.columns import Columns, size_of
from dsd.features.frames import JOINT_VELOCITY_SCALE
from dsd.features.onboard import OnboardState
from dsd.features.physical import PhysicalState
from dsd.features.targets import Targets, pick
from dsd.motion import Clip
from dsd.motion.floor import may_touch
from dsd.references.base import Cue, MotionReference
from dsd.references.cursor import DETACHED, DUE, NEVER, PLANNED, SIZES, Cursor, Segment, update_where
from dsd.references.latents import Request, SkillMap
from dsd.references.planner import TransitionPlanner, matching_weights
from dsd.references.repertoire import Kind, Repertoire
from dsd.settings import build, class_name, in_range

TEMPO, STRIDE, TURN = 0.15, 0.1, 0.8
"""A gait's range: the shares by which its tempo and its stride change, and the rad/s that are added to its turning."""
SPEED_RANGE = (1 - TEMPO) * (1 - STRIDE), (1 + TEMPO) * (1 + STRIDE)
_SPEED_MARGIN, _ACCELERATION = 0.3, 3.0  # m/s and m/s²: how soon a new speed is asked for
_MOST_DRIFT = (0.2, 0.2, 0.35)  # metres and radians. Whatever a stumble adds beyond these is given up
_DOWN_HEIGHT, _DOWN_TILT = 0.3, 0.7  # metres, and the cosine of the root's tilt: so far below its reference, one fell
_SETTLING, _LEEWAY = (
    0.5,
    2.0,
)  # seconds after a jump: until a fall is looked for, and while the last skill's floor holds
_LOW = 0.5  # metres of the root's height, under which a skill that touches the floor is on it
_MOST_PATIENCE = 5.0  # seconds
_WHIRL = 2.5  # rad/s of turning, from which a cycle is a spin, and is left only at a good moment
_UNLIKE_CYCLES = 1.9  # gaits are blended if neither's cycle is this many times as long as the other's
_NEAR_STANCE = 2.0  # the squared distance of keys within which an idle stands in for the stance
_PRACTICE = {"styled": 0.6, "blended": 0.1}  # the shares of requests in training
_HELPER_SHARE = 0.05  # of practice, for the stance, the get-ups and the ways down together


class SkillReference(MotionReference):
    """Plays the skill that is asked for, and plans the way to it from the one before.

    Plans are made from the reference alone, so they are the same whatever the character does. Its state is consulted
    only when an episode begins and when it has fallen, which leads to a get-up. Errors in heading never fade, so a
    straight skill goes straight.

    Args:
        physical: The layout of a state.
        repertoire: The skills. Without one, it is empty until it loads a state.
        patience: The most seconds for which a gait or an idle goes on, for a better moment to change. None is 1.5,
            which a spin always has.
        acceleration: The m/s² at which a gait's speed is taken up.

    Examples:
        >>> reference = SkillModel.load("acrobat").policy.reference
        >>> speeds = reference.travel[:, 0]  # of each skill, in m/s ahead
    """

    cursor_dim = sum(SIZES)
    touches: Tensor
    """`[K, B]`: the bodies that each skill may put on the floor."""
    travel: Tensor
    """`[K, 3]`: each skill's mean velocity ahead and to the left, and its rate of turn."""
    planner: TransitionPlanner
    map: SkillMap
    _matching: Tensor
    _sources: Tensor
    _gains: Tensor
    _offsets: Tensor
    _velocity: Tensor
    _gaits: Tensor
    home: Tensor
    """The packed `Request` for the data's own way of standing, or else for the stance."""

    def __init__(
        self,
        physical: PhysicalState,
        repertoire: Repertoire | None = None,
        patience: float | None = None,
        acceleration: float = _ACCELERATION,
    ) -> None:
        super().__init__(physical)
        self.patience, self.acceleration = patience, acceleration
        in_range(0.1, **{"reference.acceleration": acceleration})
        in_range(0, _MOST_PATIENCE, **{"reference.patience": patience or 0})
        self.hz, self.size, self.heading_kept = self.character.control_hz, size_of(self.features), 1.0
        self.repertoire = Repertoire(self.character.pose_dim) if repertoire is None else repertoire
        self.settings: dict[str, Any] = {"_target_": class_name(type(self))}
        """What a model stores to build it again."""
        limits = torch.tensor(_MOST_DRIFT) * torch.tensor([self.size, self.size, 1])
        self.keep(drift_limits=limits, _matching=matching_weights(physical))
        self._tabulate_styles()
        self.register_load_state_dict_post_hook(SkillReference.refresh)
        if repertoire is not None:
            self.refresh()

    def like(self, repertoire: Repertoire) -> "SkillReference":
        """Return a reference of other skills, with the same settings."""
        return build(self.settings, "reference", SkillReference, physical=self.physical, repertoire=repertoire)

    def _tabulate_styles(self) -> None:
        """Say how `values` change with the tempo, and with an added velocity and rate of turn."""
        physical, character, count = self.physical, self.character.on_cpu(), sum(self.sizes)
        columns = Columns(*(part.cpu() for part in Columns.of(self.features)))
        states, root_step, action = torch.arange(count).split(self.sizes)
        idle, soles = states[physical.sizes[0] : physical.soles.start], states[physical.soles]
        sources, gains, offsets = torch.arange(count), torch.zeros(count), torch.zeros(3, count)
        gains[torch.cat([columns.rates, soles, root_step])] = 1
        for part, seconds in (idle, 0), (action, 1 / self.hz):
            sources[part] = columns.joint_velocities
            gains[part] = (character.damping / character.stiffness + seconds) / JOINT_VELOCITY_SCALE
        offsets[:, torch.cat([columns.velocity[:2], columns.spin[2:]])] = torch.eye(3)
        offsets[:, root_step] = torch.eye(3) / self.hz
        self.keep(_sources=sources, _gains=gains, _offsets=offsets, _velocity=columns.velocity[:2])
        self._up = int(columns.up[2])

    def refresh(self, *_: Any) -> None:
        """Derive every table from the repertoire."""
        repertoire, character = self.repertoire.to(self._matching.device), self.character.on_cpu()
        repertoire.check()
        skill_of = torch.repeat_interleave(repertoire.lengths)
        rows = torch.arange(len(skill_of), device=skill_of.device) + 2 * skill_of + 1
        self.tabulate(repertoire.pose, rows - 1, rows, rows + 1)
        steps = self.values[:, self.sizes[0] : self.sizes[0] + 3] * self.hz
        travel = steps.new_zeros(len(repertoire), 3).index_add_(0, skill_of, steps) / repertoire.lengths[:, None]
        poses, touches = repertoire.pose.cpu().split((repertoire.lengths + 2).tolist()), []
        lowest = self.states[:, -self.physical.sizes[-1] :].amin(1)
        lowest = torch.ones_like(travel[:, 0]).scatter_reduce_(0, skill_of, lowest, "amin")
        for pose, low in zip(poses, lowest.tolist(), strict=True):
            near = low < 0.05 * self.size  # most never come near the floor, and need no closer look
            touches.append(may_touch(Clip("", character, pose, self.hz))[0] if near else character.is_foot)
        self.keep(travel=travel, touches=torch.stack(touches), _gaits=repertoire.of_kind(Kind.GAIT))
        # A skill that begins on the floor has to get there first.
        low = self.states[repertoire.lengths.cumsum(0) - repertoire.lengths, 0] < _LOW * self.size
        low &= self.character.has_fallen(self.touches)
        self.touches |= low[:, None] & self.touches[repertoire.of_kind(Kind.LIE_DOWN)].any(0)
        skills = repertoire.shares > 0
        helpers = ~skills & (self._on_floor(skills) | ~repertoire.of_kind(Kind.LIE_DOWN))
        shares = repertoire.shares / repertoire.shares.sum().clamp_min(1e-9)
        self.keep(weights=shares + _HELPER_SHARE * helpers / helpers.sum())
        self.route(add_hubs=not len(repertoire.hubs))

    def _on_floor(self, skills: Tensor) -> Tensor:
        """Return whether any of `skills` `[K]` puts more than the feet on the floor."""
        return self.character.has_fallen(self.touches)[skills].any()

    def route(self, add_hubs: bool = False) -> None:
        """Plan, and lay out the sphere, for the skills that are usable now."""
        repertoire, keys = self.repertoire, self.states @ self._matching
        self.planner = TransitionPlanner(repertoire, keys, self.hz, self.patience, self.travel[:, 2].abs() > _WHIRL)
        if add_hubs:
            offered = repertoire.usable & (repertoire.shares > 0)
            allowed = repertoire.usable if self._on_floor(offered) else offered
            repertoire.hubs = self.planner.with_more_hubs(allowed & repertoire.routes())
        self.planner.route(repertoire.hubs)
        self.gets_up = bool(len(self.planner.get_ups))
        self.map = SkillMap(repertoire.ids, repertoire.shares * repertoire.usable, self.travel[:, :2]).to(keys.device)
        # A character that came from no gait ends in the data's own way of standing, if it has one.
        gaps = (keys - keys[0]).square().sum(1)
        gaps = torch.zeros_like(self.weights).scatter_reduce_(0, self.planner.skill_of, gaps, "amax")
        gaps = gaps.masked_fill(
            ~(repertoire.of_kind(Kind.CYCLE) & repertoire.usable) | repertoire.discovered(), torch.inf
        )
        gaps[0] = _NEAR_STANCE
        self.keep(home=pad(gaps.argmin()[None].float(), (0, len(Request._fields) - 1)))

    def ask(self, cursor: Tensor, request: Request) -> Tensor:
        """Return cursors that will make their way to what is asked. Only gaits have a style, and only they blend."""
        parts, skill, partner = Cursor.of(cursor), request.skill.long(), request.partner.long()
        gait, lengths = self._gaits[skill], self.planner.lengths
        alike = (lengths[skill] / lengths[partner]).log().abs() < math.log(_UNLIKE_CYCLES)
        share = request.share * (gait & self._gaits[partner] & alike)
        asked = torch.stack([request.skill, request.speed * gait, request.turn * gait, request.partner, share], 1)
        from_cycle = self.planner.cyclic[parts.asked[:, :1].long()]
        home = self.home.where(parts.asked[:, :1] == 0, parts.asked).where(from_cycle, parts.home)
        return parts._replace(asked=asked, home=home, status=parts.status.clamp_max(DUE)).packed()

    def plan(self, cursor: Tensor, state: Tensor) -> Tensor:
        parts = Cursor.of(cursor)
        if isinstance(self.physical, OnboardState):
            state = self.physical.assuming(state, self.values[self.rows(cursor)])
        down = self._down(parts, state) if self.gets_up else torch.zeros_like(cursor[:, 0], dtype=torch.bool)
        return update_where(down | (parts.status[:, 0] != PLANNED), self._plan, cursor, state, down)

    def hurried(self, cursor: Tensor, share: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        now = Segment.of((parts := Cursor.of(cursor)).now)
        faster = share * (1 - now.speed).relu() * self._gaits[now.skill.long()]
        cursor = parts._replace(now=now._replace(speed=now.speed + faster).packed()).packed()
        soon = Segment.of((later := Cursor.of(self.advance(cursor))).now)
        speed = soon.speed.where(parts.wait[:, 0] <= 1, now.speed)
        following = later._replace(now=soon._replace(speed=speed).packed()).packed()
        return cursor, following, 1 + STRIDE * faster / (1 + STRIDE * now.speed)

    def _down(self, parts: Cursor, state: Tensor) -> Tensor:
        """Return who `[n]` is far lower or far more tilted than its reference, and has had time to follow it."""
        now = Segment.of(parts.now)
        short = (
            self.values[self.planner.rows(now.skill.long(), now.phase)][:, : self._up + 1] - state[:, : self._up + 1]
        )
        settled = (parts.since[:, 0] >= _SETTLING * self.hz) | (parts.status[:, 0] == DETACHED)
        return settled & ((short[:, 0] > _DOWN_HEIGHT * self.size) | (short[:, -1] > _DOWN_TILT))

    def _plan(self, cursor: Tensor, state: Tensor, down: Tensor) -> Tensor:
        planner, parts, key = self.planner, Cursor.of(cursor), state @ self._matching
        now, detached = Segment.of(parts.now), (parts.status[:, 0] == DETACHED) | down
        skill, there = now.skill.long(), (now.skill == parts.asked[:, 0]) & ~detached
        finishing = (now.whole > 0) & ~planner.cyclic[skill] & (there | (self.repertoire.kinds[skill] > Kind.ONE_SHOT))
        asked = parts.home.where((finishing & there)[:, None] & (parts.once > 0), parts.asked)
        request, staying = Request(*asked.unbind(1)), there & planner.cyclic[skill]

        earliest = (planner.dwell - parts.since[:, 0]).clamp_min(1).masked_fill(finishing, NEVER)
        waits, keys = planner.exits(skill, now.phase, self._tempo(now, skill), earliest)
        jump = planner(
            waits * ~detached[:, None], key[:, None].where(detached[:, None, None], keys), request.skill.long()
        )
        if self.gets_up:
            row = planner.nearest_get_up(key)
            jump = jump._replace(
                skill=planner.skill_of[row].where(down, jump.skill), phase=planner.phases(row).where(down, jump.phase)
            )
        final, zero = jump.final & ~down, torch.zeros_like(jump.phase)
        lead = planner.align(request.skill.long(), request.partner.long())
        plain = pad(jump.skill[:, None].float(), (0, asked.shape[1] - 1))
        style = asked.where(final[:, None], plain).unbind(1)
        coming = Segment(*style, jump.phase, lead, (final | down).float(), zero, zero)  # type: ignore[call-arg]

        # A speed that is asked for at once is met by diving, so the change is spread out.
        before = self._ground_velocity(self._moved(now, jump.wait))
        lag = state[:, self._velocity].where(detached[:, None], before) - self._ground_velocity(coming)
        coming = coming._replace(**self._shrunk(lag[:, 0], lag[:, 1], zero + _SPEED_MARGIN * self.size))
        restyled = now._replace(**request._asdict(), lead=lead, whole=zero + 1)
        return parts._replace(
            now=restyled.packed().where(staying[:, None], parts.now),
            coming=coming.packed(),
            asked=asked,
            wait=jump.wait.masked_fill(staying, NEVER)[:, None],
            status=torch.full_like(parts.status, PLANNED),
        ).packed()

    def _ground_velocity(self, segment: Segment) -> Tensor:
        """Return about the velocity `[n, 2]` that `_values` has, for far less work."""
        skill, partner = segment.skill.long(), segment.partner.long()
        own = self.values[self.planner.rows(skill, segment.phase)][:, self._velocity]
        own = own + segment.share[:, None] * (self.travel[partner] - self.travel[skill])[:, :2]
        return own * (1 + (TEMPO + STRIDE) * segment.speed[:, None]) + torch.stack(
            [segment.lag_ahead, segment.lag_left], 1
        )

    def advance(self, cursor: Tensor) -> Tensor:
        parts = Cursor.of(cursor)
        jumps = parts.wait <= 1
        return parts._replace(
            now=self._segments(parts, self._times[1:2]).packed()[:, 0],
            wait=(parts.wait - 1).masked_fill(jumps | (parts.wait >= NEVER), NEVER),
            since=(parts.since + 1).clamp_max(NEVER) * ~jumps,
            previous=parts.now[:, :1].where(jumps, parts.previous),
            status=parts.status.masked_fill(jumps, DUE),
        ).packed()

    def at(self, cursor: Tensor, times: Tensor) -> Tensor:
        return self._values(self._segments(Cursor.of(cursor), times))

    def cue(self, cursor: Tensor) -> Cue:
        return self._unless_rising(super().cue(cursor), cursor[:, 0])

    def window(self, cursor: Tensor, steps: int) -> tuple[Cue, Targets]:
        cue, targets = super().window(cursor, steps)
        times = torch.arange(steps + 1.0, device=cursor.device)
        return self._unless_rising(cue, self._segments(Cursor.of(cursor), times).skill.T), targets

    def _unless_rising(self, cue: Cue, skill: Tensor) -> Cue:
        """Let the root's drift go during a get-up. One who fights for a place and a heading on the floor thrashes."""
        counts = self.repertoire.kinds[skill.long(), None] != Kind.GET_UP
        return cue._replace(motion=torch.cat([cue.motion[..., :3], cue.motion[..., 3:] * counts], -1))

    def _segments(self, parts: Cursor, times: Tensor) -> Segment:
        """Return the segments `[n, T]` as they will be at `times` `[T]`."""
        later = times >= parts.wait
        segment = Segment.of(parts.coming[:, None].where(later[..., None], parts.now[:, None]))
        return self._moved(segment, times - parts.wait * later)

    def _moved(self, segment: Segment, steps: Tensor) -> Segment:
        skill = segment.skill.long()
        phase = self.planner.wrapped(skill, segment.phase + steps * self._tempo(segment, skill))
        made_up = steps * torch.where(self._gaits[skill], self.acceleration, _ACCELERATION) * (self.size / self.hz)
        return segment._replace(phase=phase, **self._shrunk(segment.lag_ahead, segment.lag_left, made_up))

    @staticmethod
    def _shrunk(ahead: Tensor, left: Tensor, by: Tensor) -> dict[str, Tensor]:
        kept = (1 - by / (ahead * ahead + left * left + 1e-12).sqrt()).clamp_min(0)
        return {"lag_ahead": ahead * kept, "lag_left": left * kept}

    def _tempo(self, segment: Segment, skill: Tensor) -> Tensor:
        """Return the frames of `skill` that pass in a step. The two gaits of a blend share a cycle between theirs."""
        own, other = (self.planner.lengths[each.long()].float() for each in (segment.skill, segment.partner))
        return (1 + TEMPO * segment.speed) * self.planner.lengths[skill] / own.lerp(other, segment.share)

    def _values(self, segment: Segment) -> Tensor:
        values = self._sample(segment, segment.skill.long(), segment.phase)
        blended = (segment.share > 0).reshape(segment.share.shape[0], -1).any(1)
        values = update_where(blended, self._blend, values, segment.packed())
        return values + torch.stack([segment.lag_ahead, segment.lag_left, TURN * segment.turn], -1) @ self._offsets

    def _blend(self, values: Tensor, packed: Tensor) -> Tensor:
        segment, lengths = Segment.of(packed), self.planner.lengths
        partner = segment.partner.long()
        phase = (segment.phase / lengths[segment.skill.long()] + segment.lead) * lengths[partner]
        return values.lerp(self._sample(segment, partner, phase), segment.share[..., None])

    def _sample(self, segment: Segment, skill: Tensor, phase: Tensor) -> Tensor:
        """Return what `values` holds between two frames of `skill`, at the segment's tempo and stride."""
        first, second = (pick(self.values, self.planner.rows(skill, phase.floor() + step + 0.5)) for step in (0, 1))
        values = first.lerp(second, (phase - phase.floor())[..., None])
        tempo = self._tempo(segment, skill)[..., None]
        longer = (STRIDE * segment.speed[..., None] * tempo * self.travel[skill, :2]) @ self._offsets[:2]
        return values + (tempo - 1) * self._gains * values[..., self._sources] + longer

    def rows(self, cursor: Tensor) -> Tensor:
        now = Segment.of(Cursor.of(cursor).now)
        return self.planner.rows(now.skill.long(), now.phase)

    def remaining(self, cursor: Tensor) -> Tensor:
        parts = Cursor.of(cursor)
        coming = Segment.of(parts.coming)
        skill = coming.skill.long()
        return parts.wait[:, 0] + (self.planner.lengths[skill] - 1 - coming.phase).masked_fill(
            self.planner.cyclic[skill], NEVER
        )

    def allowed(self, cursor: Tensor) -> Tensor:
        parts = Cursor.of(cursor)
        now, asked, previous = (self.touches[part[:, 0].long()] for part in (parts.now, parts.asked, parts.previous))
        return now | asked | (previous & (parts.since < _LEEWAY * self.hz))

    def lost(self, cursor: Tensor, features: Tensor, drift: Tensor, fell: Tensor) -> Tensor:
        parts = Cursor.of(cursor)
        getting_up = self.repertoire.kinds[parts.now[:, 0].long()] == Kind.GET_UP
        return (fell | self._down(parts, features)) & ~getting_up

    def bins(self, cursor: Tensor) -> Tensor:
        return cursor[:, 0].long()

    def draw(self, bins: Tensor, generator: torch.Generator | None = None) -> Tensor:
        share = torch.rand(len(bins), generator=generator, device=bins.device)
        return self.placed(self._practised(bins, generator), (share * (self.planner.lengths[bins] - 1)).floor())

    def placed(self, request: Request, phase: Tensor) -> Tensor:
        """Return cursors that are already at `phase` `[n]` of what they ask for."""
        parts = Cursor.of(self.ask(phase.new_zeros(len(phase), self.cursor_dim), request))
        now = Segment.of(pad(parts.asked, (0, SIZES[0] - parts.asked.shape[1])))._replace(
            phase=phase, whole=1 + 0 * phase
        )
        # A get-up or a way down is never asked for. It leads on to the stance.
        asked = parts.asked * (self.repertoire.kinds[request.skill.long(), None] <= Kind.ONE_SHOT)
        return parts._replace(
            now=now.packed(), asked=asked, since=parts.since + NEVER, status=parts.status + DUE
        ).packed()

    def request(self, cursor: Tensor, mask: Tensor, bins: Tensor, generator: torch.Generator | None = None) -> Tensor:
        bins = bins * (self.repertoire.kinds[bins] <= Kind.ONE_SHOT)
        return self.ask(cursor, self._practised(bins, generator)).where(mask[:, None], cursor)

    def _practised(self, skill: Tensor, generator: torch.Generator | None) -> Request:
        speed, turn, styled, blended, share, partner = torch.rand(
            6, len(skill), generator=generator, device=skill.device
        )
        speed, turn = ((2 * part - 1) * (styled < _PRACTICE["styled"]) for part in (speed, turn))
        gaits = self._gaits.cumsum(0)
        partner = torch.searchsorted(gaits, (partner * gaits[-1]).long(), right=True).clamp_max(len(gaits) - 1)
        return Request(skill.float(), speed, turn, partner.float(), share / 2 * (blended < _PRACTICE["blended"]))

    def detach(self, cursor: Tensor, mask: Tensor) -> Tensor:
        parts = Cursor.of(cursor)
        begun = Cursor.of(torch.zeros_like(cursor))._replace(asked=parts.asked, home=parts.home, once=parts.once)
        return begun.packed().where(mask[:, None], cursor)
