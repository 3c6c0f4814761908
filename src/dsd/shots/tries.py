"""Many tries at one step of a shot, side by side in a simulator."""

from typing import NamedTuple, Self

import torch
from torch import Tensor

from dsd.envs.falls import Falls
from dsd.envs.runner import Runner
from dsd.envs.world import World
from dsd.features.frames import levelled
from dsd.geometry.heading import twist
from dsd.losses import TrackingCost
from dsd.references.cursor import NEVER, PLANNED, Cursor, Segment
from dsd.references.latents import Request
from dsd.references.repertoire import Kind
from dsd.shots.cast import Cast, Role
from dsd.skills.search import wandered

_SLACK = 0.85  # the share of its servos' damping that a limp character loses


class Moment(NamedTuple):
    """All that it takes to carry on from one frame of `n` takes."""

    frame: Tensor
    state: Tensor
    latent: Tensor
    time: Tensor
    """In frames from the start of the shot, like the next."""
    excused: Tensor
    """Until when a fall was asked for, by a push or by going limp."""
    allowed: Tensor
    steps_left: Tensor
    clear_steps: Tensor
    """The last three are a snapshot of `Falls`."""

    @classmethod
    def standing(cls, cast: Cast, world: World, latent: Tensor) -> Self:
        zero, falls = world.frame.new_zeros(1, dtype=torch.long), Falls(world.character, 1, world.frame.device)
        return cls(world.standing[None], cast.skills.initial_state(1), latent[None], zero, zero, *falls.snapshot())


class Record(NamedTuple):
    """What happened at each frame `[T, n, ·]` of the tries. The first frame is the one that they began from."""

    moments: Moment
    fell: Tensor
    """Whether the step that led to a frame was a fall that nobody asked for."""
    cost: Tensor
    """How far from its reference that step ended, and how much noise it took."""
    targets: Tensor


class Tries:
    """Carries on from `start` `[n]`. A move steers each try before every `step`.

    `chance` `[n, ·]` has numbers from 0 to 1, by which a move varies its tries, and `shift` `[n]` is by how many
    frames each should be earlier than it would. `effort` counts the rounds that have failed.
    """

    def __init__(
        self, cast: Cast, world: World, start: Moment, chance: Tensor, shift: Tensor, effort: int, noise: Tensor
    ) -> None:
        self.cast, self.world, self.start = cast, world, start
        self.chance, self.shift, self.effort = chance, shift, effort
        self.runner = Runner.fork((start.frame, start.state), world, cast.skills)
        self.latent, self.time, self.excused = start.latent, start.time, start.excused
        self.limp = self.nobody = start.time < 0
        self._falls = Falls(world.character, len(chance), world.frame.device)
        self._falls.restore(list(start[-3:]))
        self._spread, self._noise = noise[:, None], 0 * world.targets
        self._cost = TrackingCost(cast.reference.physical).to(chance.device) if cast.tracked else None
        self._rows: list[tuple[Tensor, ...]] = [(*start, self.nobody, 0 * noise, world.targets)]

    @property
    def frames(self) -> int:
        """How many steps have been taken."""
        return len(self._rows) - 1

    @property
    def heading(self) -> Tensor:
        return twist(self.world.frame[:, 3:7])

    @property
    def cursor(self) -> Cursor:
        return Cursor.of(self.runner.state[:, : self.cast.reference.cursor_dim])

    def _move_to(self, mask: Tensor, cursor: Tensor) -> None:
        state = self.runner.state
        self.runner.state = torch.cat([cursor, state[:, cursor.shape[1] :]], 1).where(mask[:, None], state)

    def ask(self, mask: Tensor, role: Role) -> None:
        """Have the tries of `mask` `[n]` make their way to a skill."""
        if mask.any():
            self.latent = role.latent.where(mask[:, None], self.latent)
            if role.request is not None:
                request = Request(*role.request.expand(len(mask), -1).unbind(1))
                self._move_to(mask, self.cast.reference.ask(self.cursor.packed(), request))

    def wait(self, mask: Tensor) -> None:
        """Have them go on with a cycle, and stand after a one-shot skill, which would otherwise repeat."""
        if self.cast.tracked:
            asked = self.cursor.asked[:, 0].long()
            self.ask(
                mask & ((self.cast.reference.repertoire.kinds[asked] >= Kind.ONE_SHOT) | (asked == 0)), self.cast.home
            )

    def restyle(self, mask: Tensor, now: Segment, stay: Tensor | None = None) -> None:
        """Change the way in which they play what they are at. Those that `stay` `[n]` drop any plan to leave it."""
        cursor = self.cursor._replace(now=now.packed())
        if stay is not None:
            asked, zero = cursor.now[:, : cursor.asked.shape[1]], 0 * cursor.wait
            staying = cursor._replace(asked=asked, wait=zero + NEVER, status=zero + PLANNED)
            cursor = Cursor.of(staying.packed().where(stay[:, None], cursor.packed()))
        self._move_to(mask, cursor.packed())

    def step(self, generator: torch.Generator) -> None:
        """Advance one control step."""
        cast, world = self.cast, self.world
        fresh = torch.randn(self._noise.shape, generator=generator).to(self._noise)
        self._noise = wandered(self._noise, fresh, self._spread, world.character)
        # A tracked policy that is given the same latent all along leaves its cursor to `ask`.
        action = self.runner.act(0 * self.latent if cast.tracked else self.latent) + self._noise
        if self.limp.any():
            # Targets that run ahead of the joints cancel most of their servos' damping too.
            character, (pose, velocity) = world.character, world.state
            ahead = _SLACK * (character.damping / character.stiffness + 0.5 / world.hz)
            action = (character.angles(pose) + ahead * velocity[:, 6:]).where(self.limp[:, None], action)
            self.runner.restart(self.limp)
        outcome, self.time = world.step(action), self.time + 1
        excused, cost, lost = self.time <= self.excused, self._noise.norm(dim=1), self.nobody
        if self._cost is None:
            allowed = cast.skills.may_touch(self.latent)
        else:
            reference, cursor = cast.reference, self.cursor
            state, wanted = (
                reference.physical(levelled(world.frame, cast.skills.policy.level(self.runner.state, world.ground))),
                reference.at(cursor.packed(), cost.new_zeros(1)),
            )
            drift, allowed = cost.new_zeros(len(cost), 3), reference.touches[cursor.asked[:, 0].long()]
            cost = (cost + self._cost.cost(state, wanted[:, 0, : state.shape[1]], drift)) * ~self.limp
            lost = reference.lost(cursor.packed(), state, drift, lost)
        self._falls.restart(excused, True)
        fell = ((self._falls.step(outcome.contacts.ground, allowed) | lost) & ~excused) | outcome.failed
        now = world.frame, self.runner.state, self.latent, self.time, self.excused
        self._rows.append((*now, *self._falls.snapshot(), fell, cost, world.targets))

    def record(self) -> Record:
        *moments, fell, cost, targets = map(torch.stack, zip(*self._rows, strict=True))
        return Record(Moment(*moments), fell, cost, targets)

    def poses(self, record: Record, first: Tensor, count: int) -> Tensor:
        """Return `count` poses `[n, count, pose_dim]` of each try, from the time `first` `[n]` on."""
        rows = ((first - self.start.time)[:, None] + torch.arange(count, device=first.device)).clamp(0, self.frames)
        return record.moments.frame[
            rows, torch.arange(len(rows), device=first.device)[:, None], : self.world.character.pose_dim
        ]
