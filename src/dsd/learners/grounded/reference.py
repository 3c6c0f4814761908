"""The loops as tables to follow."""

from typing import NamedTuple

import torch
from torch import Tensor

from dsd.features.columns import Columns, importance
from dsd.features.physical import PhysicalState, root_step
from dsd.layouts.loops import Loops
from dsd.layouts.placing import principal_axes
from dsd.models.loop_policy import CODE_DIM, KEY_DIM, SLOTS, LoopPolicy, Route
from dsd.motion.library import CONTROL_HZ

_PIECE = 2**12  # frames of kinematics at once
_PREVIEW = (1, 4, 9)  # the frames ahead that a slot's first code tells of
_LEAST_RATE_SPREAD = 0.4  # of the root's velocities: idles have none, and balance needs to feel them unclipped
_LEAST_SLOT_WIDTH = 0.05


class Course(NamedTuple):
    """What `n` characters should do: the states `[steps + 1, n, ·]` from now on, and each step's move and action."""

    state: Tensor
    root_step: Tensor
    action: Tensor


class Reference:
    """Every frame of `loops` in turn: its `state`, the root's step to the next, and PD targets that would play it."""

    def __init__(self, loops: Loops, physical: PhysicalState) -> None:
        self.features, character = physical.features, physical.features.character
        self.lengths, self.firsts = loops.lengths, loops.lengths.cumsum(0) - loops.lengths
        self.loop = torch.repeat_interleave(self.lengths)
        rows = torch.arange(len(self.loop), device=self.loop.device)
        self.phase, self.longest = rows - self.firsts[self.loop], int(self.lengths.max())
        pieces = []
        for part in (rows + 2 * self.loop + 1).split(_PIECE):
            before, pose, after = (loops.pose[part + shift] for shift in (-1, 0, 1))
            velocity = character.velocity(before, after, 2 / CONTROL_HZ)
            action = character.angles(after) + velocity[:, 6:] * character.damping / character.stiffness
            pieces.append((physical(self.features.frame(pose, velocity)), root_step(pose, after), action))
        self.state, self.root_step, self.action = (torch.cat(column) for column in zip(*pieces, strict=True))
        self.observation = self.state[:, : self.features.dim]
        self.keys = self.observation[:, :0]

    def rows(self, loop: Tensor, phase: Tensor) -> Tensor:
        return self.firsts[loop] + phase % self.lengths[loop]

    def any_rows(self, loop: Tensor) -> Tensor:
        return self.rows(loop, torch.randint(2**31, loop.shape, device=loop.device))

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
        path = strides.cumsum(0)
        ends = path[(self.firsts + self.lengths - 1).cpu()]
        widths = ends.diff(prepend=ends.new_zeros(1))[:, None] / SLOTS
        slots = torch.searchsorted(path, ends[:, None] - widths * (torch.arange(SLOTS) + 0.5)).to(self.loop.device)
        keys, sharpness = self.keys[slots], 0.5 / (widths.float().to(slots.device) ** 2 + _LEAST_SLOT_WIDTH**2)
        policy.keys.copy_(sharpness[..., None] * torch.cat([2 * keys, -keys.square().sum(-1, keepdim=True)], -1))

        slots, scale = slots.flatten(), importance(self.features).sqrt()
        ahead = (self.observation[self.rows(self.loop[slots], self.phase[slots] + step)] * scale for step in _PREVIEW)
        preview = torch.cat([self.action[slots], *ahead], 1)
        preview -= preview.mean(0)
        variances, axes = principal_axes(preview, CODE_DIM)
        codes = preview @ axes / variances.clamp_min(1e-3) ** 0.25
        policy.codes.copy_((codes / codes.std().clamp_min(0.1)).view_as(policy.codes))

    def index(self, policy: LoopPolicy) -> None:
        """Put every frame in the space of the policy's keys, where `course` looks for the nearest."""
        self.keys = policy.normalizer(self.observation) @ policy.projection

    def course(self, query: Tensor, route: Route, steps: int) -> Course:
        """Follow each route's two loops from their frames nearest to `query` `[n, KEY_DIM - 1]`, and blend them."""
        phases = torch.arange(max(self.longest, steps + 1), device=query.device)
        keys = _take(self.keys, self.rows(route.loops[..., None], phases[: self.longest]))
        nearest = keys.sub_(query[:, None, None]).norm(dim=-1).argmin(-1)
        first, second = self.rows(route.loops, nearest + phases[: steps + 1, None, None]).unbind(-1)

        def blend(table: Tensor, count: int) -> Tensor:
            return _take(table, first[:count]).lerp_(_take(table, second[:count]), route.shares[:, 1:])

        return Course(blend(self.state, steps + 1), blend(self.root_step, steps), blend(self.action, steps))


def _take(table: Tensor, rows: Tensor) -> Tensor:
    return table.index_select(0, rows.flatten()).unflatten(0, rows.shape)
