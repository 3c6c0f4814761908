"""Gaits as a reference that follows a joystick, and depends on nothing but the present state."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import pad

from dsd.features.columns import Columns, size_of
from dsd.features.physical import PhysicalState
from dsd.features.targets import pick
from dsd.geometry import multiply, turn, yaw_quat
from dsd.references.base import Cue, MotionReference
from dsd.references.planner import matching_weights
from dsd.references.striding import Stride, distance, warped

_CYCLES, _PHASES = 1024, 48  # velocities for which a cycle is made, and phases at which one is compared with a state
_MARGIN = 0.45  # m/s by which the velocity that is asked for may be from the present one
_BEYOND = 0.25  # m/s: the spread of cycles about the commands, for one who is pushed
_STILL = 0.08  # the `distance` from no motion, within which the robot stands
_WIDER = 1.08  # than the commands, so that those at the ends of their ranges are practised as much as any
_STOPS = 0.1  # the share of further commands to stand


class JoystickReference(MotionReference):
    """Plays the cycle that is nearest to a command, from the phase that is most like the robot's state.

    A command that is far from the present velocity is approached by steps. So one who stands, and is pushed, is asked
    to walk it off.

    A cursor has the cycle, its frame, the velocity that is asked for now, and the command. A cue's `goal` is the
    command, since that is all that a joystick policy is told. A `window` has the frames.

    Args:
        physical: The layout of a state.
        strides: `[K]`: the gaits that are warped into cycles of many velocities.
        commands: Draws `[n, 3]`: velocities ahead and to the left, and rates of turn.
    """

    cursor_dim = 8
    velocities: Tensor
    """`[cycles, 3]`, of which the first is the stand."""
    firsts: Tensor
    lengths: Tensor
    _keys: Tensor
    _matching: Tensor
    _offsets: Tensor

    def __init__(
        self, physical: PhysicalState, strides: Stride, commands: Callable[[int, torch.Generator | None], Tensor]
    ) -> None:
        super().__init__(physical)
        self.commands, self._margin, hz = commands, _MARGIN * size_of(self.features), self.character.control_hz
        pushed = _BEYOND * pad(torch.randn(_CYCLES, 2), (0, 1)) * (torch.arange(_CYCLES)[:, None] % 3 == 0)
        velocities = pad(_WIDER * commands(_CYCLES, None) + pushed, (0, 0, 1, 0))
        cycles = [self.character.standing_pose[None], *warped(physical, strides, velocities[1:])]
        lengths = torch.tensor([len(cycle) for cycle in cycles])
        self.keep(velocities=velocities, lengths=lengths, firsts=lengths.cumsum(0) - lengths, weights=torch.ones(1))
        poses, cycle = torch.cat(cycles), torch.repeat_interleave(lengths)
        rows = torch.arange(len(poses))
        beside = [self._rows(cycle, rows - self.firsts[cycle] + way) for way in (-1, 0, 1)]
        moved = [_moved(poses[own], way * velocities[cycle] / hz) for way, own in enumerate(beside, -1)]
        self.tabulate(torch.stack(moved, 1).flatten(0, 1), *(3 * rows + part for part in range(3)))

        offsets, matching = torch.zeros(3, sum(self.sizes)), matching_weights(physical)
        offsets[:2, Columns.of(self.features).velocity[:2]] = torch.eye(2)
        offsets[:, physical.dim : physical.dim + 3] = torch.eye(3) / hz
        frames = self.firsts[:, None] + lengths[:, None] * torch.arange(_PHASES) // _PHASES
        self.keep(_keys=(self.states @ matching)[frames], _matching=matching, _offsets=offsets)

    def _rows(self, cycle: Tensor, frame: Tensor) -> Tensor:
        return self.firsts[cycle.long()] + frame.long() % self.lengths[cycle.long()]

    def _nearest(self, velocity: Tensor) -> Tensor:
        return (1 + distance(velocity[:, None] - self.velocities[1:]).argmin(1)) * (distance(velocity) > _STILL)

    def _drawn_commands(self, count: int, generator: torch.Generator | None) -> Tensor:
        return _WIDER * self.commands(count, generator) * (torch.rand(count, 1, generator=generator) > _STOPS)

    def draw(self, bins: Tensor, generator: torch.Generator | None = None) -> Tensor:
        cycle = self._nearest(command := self._drawn_commands(len(bins), generator))
        frame = (torch.rand(len(bins), generator=generator) * self.lengths[cycle]).floor()
        return torch.column_stack([cycle, frame, command, command])

    def request(self, cursor: Tensor, mask: Tensor, bins: Tensor, generator: torch.Generator | None = None) -> Tensor:
        return self.asking(cursor, self._drawn_commands(len(bins), generator)).where(mask[:, None], cursor)

    @staticmethod
    def asking(cursor: Tensor, command: Tensor) -> Tensor:
        """Return the cursors with other commands `[n, 3]`."""
        return torch.cat([cursor[:, :-3], command], 1)

    def plan(self, cursor: Tensor, state: Tensor) -> Tensor:
        command = cursor[:, -3:]
        ahead = state @ self._offsets[:, : self.physical.dim].T - pad(command[:, :2], (0, 1))
        velocity = command + ahead * (1 - self._margin / ahead.norm(dim=1, keepdim=True)).clamp_min(0)
        cycle = self._nearest(velocity)
        phase = (self._keys[cycle] - (state @ self._matching)[:, None]).square().sum(2).argmin(1)
        return torch.column_stack([cycle, self.lengths[cycle] * phase // _PHASES, velocity, command])

    def at(self, cursor: Tensor, times: Tensor) -> Tensor:
        added = (cursor[:, 2:5] - self.velocities[cursor[:, 0].long()]) @ self._offsets
        return pick(self.values, self._rows(cursor[:, :1], cursor[:, 1:2] + times)) + added[:, None]

    def cue(self, cursor: Tensor) -> Cue:
        state, step, action = self.values[self.rows(cursor)].split(self.sizes, 1)
        return Cue(state, cursor[:, -3:], 0 * action, pad(step, (0, 1)))

    def bins(self, cursor: Tensor) -> Tensor:
        return torch.zeros_like(cursor[:, 0], dtype=torch.long)

    def rows(self, cursor: Tensor) -> Tensor:
        return self._rows(cursor[:, 0], cursor[:, 1])

    def advance(self, cursor: Tensor) -> Tensor:
        return cursor  # each plan finds the phase anew

    def remaining(self, cursor: Tensor) -> Tensor:
        return torch.full_like(cursor[:, 0], torch.inf)

    def allowed(self, cursor: Tensor) -> Tensor:
        return self.character.is_foot.expand(len(cursor), -1)

    def lost(self, cursor: Tensor, features: Tensor, drift: Tensor, fell: Tensor) -> Tensor:
        return fell | (features[:, 0] < self.values[self.rows(cursor), 0] / 2)


def _moved(pose: Tensor, step: Tensor) -> Tensor:
    """Return poses `[n, pose_dim]` once their frame has taken a `step` `[n, 3]`."""
    place = turn(pose[:, :3], step[:, 2]) + pad(step[:, :2], (0, 1))
    return torch.cat([place, multiply(yaw_quat(step[:, 2]), pose[:, 3:7]), pose[:, 7:]], 1)
