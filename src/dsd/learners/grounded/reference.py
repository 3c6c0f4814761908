"""The loops as tables to follow."""

import torch
from torch import Tensor

from dsd.features.columns import Columns, importance, size_of
from dsd.features.physical import PhysicalState, travel
from dsd.features.targets import Targets, drift_kept, pick, targets_through
from dsd.features.twisting import trust
from dsd.layouts.cutting import HOLD
from dsd.layouts.loops import Loops
from dsd.layouts.placing import principal_axes
from dsd.models.loop_policy import CODE_DIM, KEY_DIM, SLOTS, LoopPolicy, Route
from dsd.motion.floor import TRUNK

_RISING = 0.15  # the share of drawn frames that are of a get-up
_PREVIEW = (1, 4, 9)  # the frames ahead that a slot's first code tells of
_SHORTEST_REST, _LONGEST_REST = 3, 24  # frames. Even a gait's next few are about as near as its nearest
_LEAST_RATE_SPREAD = 0.4  # of the root's velocities: idles have none, and balance needs to feel them unclipped
_LEAST_SLOT_WIDTH = 0.05
# A character is down once it is lower than its loop ever is by this share, or these metres, and wholly so after these.
_DOWN_SHARE, _DOWN_METRES, _DOWN_WIDTH = 0.22, 0.1, 0.06
_SPEED_MARGIN, _ACCELERATION = 0.3, 3.0  # m/s and m/s²: how soon a loop's speed is asked for
_HEIGHT_MARGIN, _DESCENT = 0.2, 0.9  # m and m/s: the same for a loop on the floor, from above
_ON_FLOOR = 0.04  # metres


class LoopReference:
    """Every frame of `loops` and rises: its `state`, the root's step to the next, and PD targets that would play it."""

    def __init__(self, loops: Loops, physical: PhysicalState) -> None:
        self.features, self.loops = physical.features, loops
        self._floor_bodies, self._size = physical.floor * physical.sizes[-1], size_of(self.features)
        self._velocity = Columns.of(self.features).velocity[:2]
        self.lengths, self.firsts = loops.lengths, loops.lengths.cumsum(0) - loops.lengths
        self.loop = torch.repeat_interleave(self.lengths)
        rows = torch.arange(len(self.loop), device=self.loop.device)
        self.phase, self.longest = rows - self.firsts[self.loop], int(self.lengths[: len(loops)].max())
        self.rising = rows[(self.loop >= len(loops)) & (self.phase < self.lengths[self.loop] - HOLD)]
        """The rows that are on the way up from the floor."""
        places = rows + 2 * self.loop + 1
        self.state, self.root_step, self.action = targets_through(physical, loops.pose, places - 1, places, places + 1)
        self.observation = self.state[:, : self.features.dim]
        self.keys = self.observation[:, :0]

    def rows(self, loop: Tensor, phase: Tensor) -> Tensor:
        return self.firsts[loop] + phase % self.lengths[loop]

    def any_rows(self, loop: Tensor) -> Tensor:
        """Draw a frame of each `loop` `[n]`, or now and then one of a get-up."""
        some = torch.randint(2**31, loop.shape, device=loop.device)
        rows = self.rows(loop, some)
        if not len(self.rising):
            return rows
        return rows.where(torch.rand(loop.shape, device=loop.device) > _RISING, self.rising[some % len(self.rising)])

    @torch.no_grad()
    def teach(self, policy: LoopPolicy) -> None:
        """Set a new policy's units, its keys, and the codes that its training starts from."""
        columns, normalizer = Columns.of(self.features), policy.normalizer
        normalizer.update(self.observation)
        rates = torch.cat([columns.velocity, columns.spin])
        normalizer.variance[rates] = normalizer.variance[rates].clamp_min(_LEAST_RATE_SPREAD**2)
        policy.centre.copy_(self.action.mean(0))
        axes = principal_axes(normalizer(self.observation), KEY_DIM - 1)[1]
        policy.projection.copy_(axes / self.features.dim**0.5)
        self.index(policy)

        # Slots lie evenly along each loop's path through the keys' space, and are as wide as they are far apart.
        strides = (self.keys[self.rows(self.loop, self.phase + 1)] - self.keys).norm(dim=1).cpu().double() + 1e-4
        strides[(self.firsts + self.lengths - 1)[len(self.loops) :].cpu()] = 1e-4  # a get-up does not start again
        path = strides.cumsum(0)
        ends = path[(self.firsts + self.lengths - 1).cpu()]
        widths = ends.diff(prepend=ends.new_zeros(1))[:, None] / SLOTS
        slots = torch.searchsorted(path, ends[:, None] - widths * (torch.arange(SLOTS) + 0.5)).to(self.loop.device)
        count = len(self.loops)
        widths[count:] = widths[count:].mean()  # the get-ups' slots compete with each other
        keys, sharpness = self.keys[slots], 0.5 / (widths.float().to(slots.device) ** 2 + _LEAST_SLOT_WIDTH**2)
        keys = sharpness[..., None] * torch.cat([2 * keys, -keys.square().sum(-1, keepdim=True)], -1)
        policy.keys.copy_(keys[:count])
        policy.rise_keys.copy_(keys[count:].flatten(0, 1))

        slots, scale = slots.flatten(), importance(self.features).sqrt()
        ahead = (self.observation[self.rows(self.loop[slots], self.phase[slots] + step)] * scale for step in _PREVIEW)
        preview = torch.cat([self.action[slots], *ahead], 1)
        preview -= preview.mean(0)
        variances, axes = principal_axes(preview, CODE_DIM)
        codes = preview @ axes / variances.clamp_min(1e-3) ** 0.25
        codes /= codes.std().clamp_min(0.1)
        policy.codes.copy_(codes[: count * SLOTS].view_as(policy.codes))
        policy.rise_codes.copy_(codes[count * SLOTS :])
        self._teach_the_floor(policy)

    def _teach_the_floor(self, policy: LoopPolicy) -> None:
        columns, size, lowest = Columns.of(self.features), size_of(self.features), self.loops.lowest
        gauge = torch.zeros_like(policy.gauge)
        gauge[columns.height], gauge[columns.up[2], 1] = 1, TRUNK * self.features.character.standing_pose[2]
        limits = lowest - (_DOWN_SHARE * lowest).clamp_min(_DOWN_METRES * size)
        policy.gauge.copy_(policy.normalizer.std[:, None] * gauge / (_DOWN_WIDTH * size))
        policy.limits.copy_((limits - policy.normalizer.mean @ gauge) / (_DOWN_WIDTH * size))
        policy.touches.copy_(self.loops.touches)

    def index(self, policy: LoopPolicy) -> None:
        """Put every frame in the space of the policy's keys, where `targets` looks for the nearest."""
        self.keys = policy.normalizer(self.observation) @ policy.projection

    def targets(self, query: Tensor, route: Route, steps: int, down: Tensor | None = None, haste: float = 0) -> Targets:
        """Follow each route's two loops from their frames nearest to `query` `[n, KEY_DIM - 1]`, and blend them.

        Those who are `down` `[n]` follow the nearest frame of any get-up instead. Where the frames that follow are no
        more than `haste` further away, the loop is at rest, and is followed from shortly before it moves on.
        """
        phases = torch.arange(max(self.longest, steps + 1), device=query.device)
        keys = pick(self.keys, self.rows(route.loops[..., None], phases[: self.longest]))
        distances = keys.sub_(query[:, None, None]).norm(dim=-1)
        least, nearest = distances.min(-1)
        if haste:
            later = nearest[..., None] + torch.arange(1, _LONGEST_REST + 1, device=query.device)
            resting = distances.gather(-1, later % self.lengths[route.loops, None]) <= least[..., None] + haste
            nearest = nearest + (resting.cumprod(-1).sum(-1) - _SHORTEST_REST).clamp_min(0)
        first, second = self.rows(route.loops, nearest + phases[: steps + 1, None, None]).unbind(-1)
        if down is not None:
            row = self.rising[torch.cdist(query, self.keys[self.rising]).argmin(1)]
            rise = row + phases[: steps + 1, None].clamp_max(HOLD - 1)
            first, second = rise.where(down, first), rise.where(down, second)

        def blend(table: Tensor, count: int) -> Tensor:
            return pick(table, first[:count]).lerp_(pick(table, second[:count]), route.shares[:, 1:])

        return Targets(blend(self.state, steps + 1), blend(self.root_step, steps), blend(self.action, steps))

    def ease(self, targets: Targets, start: Tensor) -> None:
        """Lead `targets` from the speed of `start` `[n, ·]` to their own, and from its pose if they are on the floor.

        Asked for at once, either is met by diving.
        """
        hz, size, state = self.features.character.control_hz, self._size, targets.state
        seconds = torch.arange(len(state), device=start.device)[:, None, None] / hz
        if self._floor_bodies:
            low = state[0, :, -self._floor_bodies :].amin(1, keepdim=True) < _ON_FLOOR * size
            above = (start[:, :1] - state[0, :, :1]) * low
            state.lerp_(start, (1 - size * (_HEIGHT_MARGIN + _DESCENT * seconds) / above.clamp_min(1e-6)).clamp_min(0))
        gap, closed = (start - state[0])[:, self._velocity], size * (_SPEED_MARGIN + _ACCELERATION * seconds)
        allowed = gap * (1 - closed / gap.norm(dim=1, keepdim=True).clamp_min(1e-6)).clamp_min(0)
        state[..., self._velocity] += allowed
        targets.root_step[..., :2] += allowed[1:] / hz

    def drift(self, root_steps: Tensor, targets: Targets) -> Tensor:
        """Return how far `[steps + 1, n, 3]` a root that takes `root_steps` has recently run ahead of `targets`."""
        times, trusted = (
            torch.arange(len(targets.state), device=root_steps.device),
            trust(targets.state, self.features.vectors),
        )
        root_steps, ages = (
            targets.root_step.lerp(root_steps, trusted[:-1].minimum(trusted[1:])),
            times[:, None] - times[1:],
        )
        fading = (ages >= 0) * drift_kept(self.features.character) ** ages
        return torch.tensordot(fading, travel(root_steps) - travel(targets.root_step), 1)
