"""Characters that follow clips in a simulator."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from dsd.envs.script import Script, drifted
from dsd.envs.world import World, stepping
from dsd.features.columns import size_of
from dsd.features.physical import PhysicalState, root_step
from dsd.sim import Simulator

Act = Callable[[Tensor, Tensor, Tensor], Tensor]
"""A `TrackingPolicy`, or its like."""
_EPISODE_SECONDS = 8
_FARTHEST, _OFF_HEIGHT = 0.7, 0.3  # metres of the root's lag and of its error in height, at which an episode is lost
_BIN = 15  # frames that share a record of losses
_MOST_RATE, _REMEMBERED_STEPS = 0.05, 400


class Follower:
    """Each scene's character is at one of the `rows` of `script`, with the `drift` of its root from there."""

    def __init__(self, sim: Simulator, script: Script, physical: PhysicalState) -> None:
        self.world, self.script, self.physical, self.device = World(sim), script, physical, sim.device
        self.rows = torch.zeros(sim.num_envs, dtype=torch.long, device=sim.device)
        self.drift = torch.zeros(sim.num_envs, 3, device=sim.device)

    def place(self, mask: Tensor, rows: Tensor, frames: Tensor) -> None:
        self.world.place(mask, frames)
        self.rows, self.drift = rows.where(mask, self.rows), self.drift * ~mask[:, None]

    def step(self, act: Act) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Advance a frame. Return the state before, the action, the root's step, and who fell."""
        before, rows, after = self.world.frame, self.rows, self.script.later(self.rows, 1)
        state, course = self.physical(before), self.script.course(torch.stack([rows, after]))
        action = course.action[0] + act(state, self.script.goals(rows), self.drift)
        step = self.world.step(action)
        moved, allowed = root_step(before, self.world.frame), self.script.allowed[after]
        self.rows, self.drift = after, drifted(self.drift, self.script.carriers(course)[0], course.root_step[0] - moved)
        return state, action, moved, (step.contacts.ground[:, : allowed.shape[1]] & ~allowed).any(1) | step.failed


class Practice(Follower):
    """Episodes that begin anywhere in the script, the share `focus` of them shortly before where others were lost."""

    def __init__(self, sim: Simulator, script: Script, physical: PhysicalState, weights: Tensor, focus: float) -> None:
        super().__init__(sim, script, physical)
        self.focus, self._size = focus, size_of(physical.features)
        weights = weights.to(sim.device) * (script.last > torch.arange(len(weights), device=sim.device))
        self._odds = torch.nn.functional.pad(weights, (0, -len(weights) % _BIN)).view(-1, _BIN)
        self._record = torch.zeros(len(self._odds), 2, device=sim.device)  # each bin's recent losses and steps
        self._generator, self._age = torch.Generator(sim.device), torch.zeros_like(self.rows)

    def draw(self, count: int, generator: torch.Generator | None = None) -> Tensor:
        """Draw rows `[count]` to start from."""
        losses, steps = self._record.unbind(1)
        rates, even = ((losses + 0.01) / (steps + 10)).clamp_max(_MOST_RATE), self._odds.sum(1)
        hard = even * (rates + rates.roll(-1) + rates.roll(-2) / 2)
        odds = (even / even.sum()).lerp(hard / hard.sum(), self.focus)
        bins = torch.multinomial(odds, count, True, generator=generator)
        return _BIN * bins + torch.multinomial(self._odds[bins], 1, generator=generator)[:, 0]

    def run(self, act: Act, steps: int) -> list[Tensor]:
        """Carry on, restarting as needed. Return, as `[N, steps, ...]`, each step's state, action, row and drift in
        one, the root's step, whether it ended an episode, and whether that was lost."""
        starts, taken = self.draw(steps * len(self.rows), self._generator), []
        with stepping(self.device):
            for rows, frames in zip(starts.chunk(steps), self.script.frames(starts).chunk(steps), strict=True):
                place = torch.cat([torch.stack([self.rows // _BIN, self.rows % _BIN], 1), self.drift], 1)
                state, action, moved, lost = self.step(act)
                off = (self.world.frame[:, 2] - self.script.pose[self.rows, 2]).abs() > _OFF_HEIGHT * self._size
                lost = lost | off | (self.drift[:, :2].norm(dim=1) > _FARTHEST * self._size)
                old = self._age >= _EPISODE_SECONDS * self.world.hz
                done = lost | old | (self.rows == self.script.last[self.rows])
                self.place(done, rows, frames)
                self._age = (self._age + 1) * ~done
                taken.append((state, action, place, moved, done, lost))
        columns = [torch.stack(column, 1) for column in zip(*taken, strict=True)]
        news = torch.stack([columns[5], torch.ones_like(columns[5])], -1).flatten(0, 1).float()
        news = torch.zeros_like(self._record).index_add_(0, columns[2][..., 0].flatten().long(), news)
        self._record = self._record * (-news[:, 1:] / _REMEMBERED_STEPS).exp() + news
        return columns

    @staticmethod
    def unpack(place: Tensor) -> tuple[Tensor, Tensor]:
        """Return the rows and the drift that `run` gave in one."""
        return _BIN * place[..., 0].long() + place[..., 1].long(), place[..., 2:]

    def set_seed(self, seed: int) -> None:
        self._generator.manual_seed(seed)

    def reset(self) -> None:
        rows = self.draw(len(self.rows), self._generator)
        self.place(torch.ones_like(rows, dtype=torch.bool), rows, self.script.frames(rows))
        self._age = torch.zeros_like(rows)

    def snapshot(self) -> dict[str, Any]:
        running = [self.rows, self.drift, self._age, self._record, self.world.frame]
        return {"running": running, "sim": self.world.sim.state_dict(), "generator": self._generator.get_state()}

    def restore(self, snapshot: dict[str, Any]) -> None:
        running = (values.to(self.device) for values in snapshot["running"])
        self.rows, self.drift, self._age, self._record, self.world.frame = running
        self.world.sim.load_state_dict(snapshot["sim"])
        self._generator.set_state(snapshot["generator"])

    def close(self) -> None:
        self.world.sim.close()
