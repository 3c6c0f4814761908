"""Characters that follow a motion reference in a simulator."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from dsd.envs.falls import tumbles
from dsd.envs.randomising import Randomiser, Ranges
from dsd.envs.world import World, stepping
from dsd.errors import InputError
from dsd.features.onboard import OnboardState
from dsd.features.physical import root_step
from dsd.features.targets import pick
from dsd.references.base import Cue, MotionReference
from dsd.references.uneven import footing_for
from dsd.references.uneven.footing import Guidance
from dsd.settings import in_range
from dsd.sim import Simulator

Act = Callable[..., Tensor]
"""A `TrackingPolicy`, or its like. On a terrain it is also given the relief."""
_MOST_RATE, _REMEMBERED_STEPS = 0.05, 400  # of a bin's record of failures
_MISS = 0.15  # of a failure, for each step in which the motion is missed
_TUMBLES, _ERRORS = 1024, 4096


class Followed(NamedTuple):
    """One control step of `N` characters."""

    state: Tensor
    condition: Tensor
    """The cursor and the drift, side by side. Like `state`, they are from before the step."""
    cue: Cue
    action: Tensor
    """On a terrain, the relief follows it. It, `state` and `root_step` are without what the fit to the ground adds."""
    root_step: Tensor
    touching: Tensor
    """`[N, B]`: the bodies on the floor. Where the physics blew up, they all are."""
    fell: Tensor


class Follower:
    """Each scene's character is at a `cursor` of `reference`, with the `drift` of its root from there."""

    def __init__(self, sim: Simulator, reference: MotionReference) -> None:
        self.world, self.reference, self.device = World(sim), reference, sim.device
        self.cursor = torch.zeros(sim.num_envs, reference.cursor_dim, device=sim.device)
        self.drift = torch.zeros(sim.num_envs, 3, device=sim.device)
        self.last = torch.zeros(sim.num_envs, self.world.character.num_dofs, device=sim.device)
        """The last action, which is all zeros before the first."""
        self.footing = footing_for(reference.physical)
        self.memory = torch.zeros(sim.num_envs, self.footing.memory_dim, device=sim.device)
        self.randomiser: Randomiser | None = None

    def place(self, cursor: Tensor, frames: Tensor, mask: Tensor | None = None) -> None:
        """Begin anew from `frames`, in all scenes or those of `mask` `[N]`."""
        mask = torch.ones_like(cursor[:, 0], dtype=torch.bool) if mask is None else mask
        self.world.place(mask, frames)
        self.cursor, self.drift = cursor.where(mask[:, None], self.cursor), self.drift * ~mask[:, None]
        self.last, self.memory = self.last * ~mask[:, None], self.memory.masked_fill(mask[:, None], 0)

    def on_ground(self, cursor: Tensor, frames: Tensor) -> Tensor:
        """Return the reference's `frames` at the cursors, fitted to the ground where they are and lifted out of it."""
        if (ground := self.world.ground) is None:
            return frames
        return self.world.lifted(self.footing.placed(self.reference, cursor, frames, ground))

    def guidance(self) -> Guidance:
        world, told = self.world, self.randomiser.told if self.randomiser else None
        sensed = world.frame, world.ground, self.memory, self.last, told
        return self.footing(self.reference, self.cursor, self.drift, *sensed)

    def step(self, act: Act) -> Followed:
        reference, before, drift, guide = self.reference, self.world.frame, self.drift, self.guidance()
        state, cursor, cue = guide.state, guide.cursor, guide.cue
        relief = [] if guide.relief is None else [guide.relief]
        action = cue.action + act(state, cue.goal, drift, *relief)
        self.last, self.memory = action + guide.action, guide.memory
        step, action = self.world.step(self.last), torch.cat([action, *relief], 1)
        moved = root_step(before, self.world.frame) - guide.root_step
        self.cursor, self.drift = guide.following, reference.drift(drift, cue.motion, moved)
        allowed = reference.allowed(self.cursor)
        touching = step.contacts.ground[:, : allowed.shape[1]] | step.failed[:, None]
        fell = (touching & ~allowed).any(1) | step.failed
        return Followed(state, torch.cat([cursor, drift], 1), cue, action, moved, touching, fell)


class TrackingEnv(Follower):
    """Episodes of practice that begin anywhere in the reference, and end when a character is lost or time is up.

    Args:
        focus: Adaptive sampling: the share of episodes that begin where others were lost.
        standing: The share that begin in the standing pose and must find their way into the motion.
        fallen: The share that begin in the middle of a fall.
        latent_seconds: The shortest and the longest time until another skill is asked for. None never asks.
        randomise: With these, scenes differ in their physics, characters are pushed, and the policy's senses are noisy.
    """

    def __init__(
        self,
        sim: Simulator,
        reference: MotionReference,
        *,
        focus: float = 0.5,
        episode_seconds: float = 8.0,
        standing: float = 0.0,
        fallen: float = 0.0,
        latent_seconds: tuple[float, float] | None = None,
        randomise: Ranges | None = None,
    ) -> None:
        super().__init__(sim, reference)
        in_range(0, 1, focus=focus, standing=standing, fallen=fallen)
        in_range(1e-3, episode_seconds=episode_seconds)
        times = (0.0, 0.0) if latent_seconds is None else latent_seconds
        if len(times) != 2 or not 0 <= times[0] <= times[1]:
            raise InputError(f"latent_seconds={latent_seconds}: give the shortest and the longest time.")
        self.focus, self.standing, self.fallen, hz = focus, standing, fallen, self.world.hz
        self._episode_steps = max(1, round(episode_seconds * hz))
        self._holds = None if latent_seconds is None else (round(times[0] * hz), round(times[1] * hz) + 1)
        self._generator = torch.Generator(sim.device)
        self._age = self._switch_age = torch.zeros(sim.num_envs, dtype=torch.long, device=sim.device)
        self._record = torch.zeros(0, 2, device=sim.device)  # each bin's recent failures and steps
        poses = tumbles(self.world.character, _TUMBLES, torch.Generator().manual_seed(0)).to(sim.device)
        self._tumbles = self.world.features.frame(poses, poses.new_zeros(_TUMBLES, 6 + self.world.character.num_dofs))
        self.randomiser = Randomiser(self.world, randomise, self._generator) if randomise else None
        self._errors: Tensor | None = None

    def draw_bins(self, count: int, generator: torch.Generator | None = None) -> Tensor:
        """Draw parts of the reference `[count]` to practise."""
        even = self.reference.weights
        if len(self._record) != len(even):  # at first, and once a checkpoint has brought its own reference
            self._record = even.new_zeros(len(even), 2)
        failures, steps = self._record.unbind(1)
        hard = even * self.reference.blame(((failures + 0.01) / (steps + 10)).clamp_max(_MOST_RATE))
        return torch.multinomial(
            (even / even.sum()).lerp(hard / hard.sum(), self.focus), count, True, generator=generator
        )

    def _starts(self, count: int) -> tuple[Tensor, Tensor]:
        reference, generator = self.reference, self._generator
        cursor = reference.draw(self.draw_bins(count, generator), generator)
        frames, share = reference.frames(cursor), torch.rand(count, 1, generator=generator, device=self.device)
        standing, fallen = share < self.standing, share > 1 - self.fallen * reference.gets_up
        heaps = self._tumbles[torch.randint(_TUMBLES, (count,), generator=generator, device=self.device)]
        frames = heaps.where(fallen, self.world.standing.where(standing, frames))
        cursor = reference.detach(cursor, (standing | fallen)[:, 0])
        if self.world.ground is None:
            return cursor, frames
        frames = self.world.scattered(frames, generator)
        return cursor, self.world.rested(frames).where(standing | fallen, self.on_ground(cursor, frames))

    def _hold(self) -> Tensor:
        low, high = self._holds or (0, 1)
        return torch.randint(low, high, self._age.shape, generator=self._generator, device=self.device)

    def run(self, act: Act, steps: int) -> list[Tensor]:
        """Carry on, restarting as needed. Return, as `[N, steps, ...]`, each step's state, action, condition and root
        step, whether the next step is not the physics' doing alone, and whether the character was lost."""
        reference, taken, failures, count = self.reference, [], [], steps * len(self.cursor)
        starts, requests = self._starts(count), self.draw_bins(count, self._generator)
        with stepping(self.device):
            for cursor, frames, bins in zip(*(part.chunk(steps) for part in (*starts, requests)), strict=True):
                step = self.step(self._sensing(act))
                pushed = self.randomiser.push() if self.randomiser else torch.zeros_like(step.fell)
                seen = self.world.features(self.world.frame, self.footing.level(self.memory, self.world.ground))
                lost = reference.lost(self.cursor, seen, self.drift, step.fell)
                failures.append(lost + _MISS * (reference.missed(self.cursor, seen) & ~lost))
                done = lost | (self._age >= self._episode_steps) | (reference.remaining(self.cursor) <= 0)
                if self._holds:
                    due = self._age >= self._switch_age
                    self.cursor = reference.request(self.cursor, due, bins, self._generator)
                    self._switch_age = (self._age * ~done + self._hold()).where(due | done, self._switch_age)
                self.place(cursor, frames, done)
                self._age = (self._age + 1) * ~done
                taken.append((step.state, step.action, step.condition, step.root_step, done | pushed, lost))
        columns = [torch.stack(column, 1) for column in zip(*taken, strict=True)]
        news = pad(torch.stack(failures, 1).view(-1, 1), (0, 1), value=1.0)
        news = torch.zeros_like(self._record).index_add_(0, reference.bins(columns[2].flatten(0, 1)[:, :-3]), news)
        self._record = self._record * (-news[:, 1:] / _REMEMBERED_STEPS).exp() + news
        return columns

    def _sensing(self, act: Act) -> Act:
        if (blur := self.blur(len(self.cursor), generator=self._generator)) is None:
            return act
        return lambda state, *others: act(state + blur, *others)

    def blur(self, *shape: int, generator: torch.Generator | None = None) -> Tensor | None:
        """Draw the noise `[*shape, dim]` on what the policy senses, if there is any."""
        if (randomiser := self.randomiser) is None:
            return None
        reference, physical = self.reference, self.reference.physical
        if not isinstance(physical, OnboardState):
            noise = randomiser.noise * torch.randn(
                *shape, len(randomiser.noise), generator=generator, device=self.device
            )
            return pad(noise, (0, physical.dim - noise.shape[-1]))
        if self._errors is None:  # each sensor's noise shows in many parts of a state, much alike in any pose
            bins = torch.arange(_ERRORS, device=self.device) * len(usable := reference.weights.nonzero()) // _ERRORS
            frames = reference.frames(reference.draw(usable[bins, 0], torch.Generator(self.device).manual_seed(0)))
            self._errors = randomiser.ranges.noise * physical.errors(frames, torch.Generator().manual_seed(0))
        return pick(self._errors, torch.randint(_ERRORS, shape, generator=generator, device=self.device))

    def set_seed(self, seed: int) -> None:
        self._generator.manual_seed(seed)
        if self.randomiser:  # so that each process has scenes of its own
            self.randomiser.redraw()

    def follow(self, reference: MotionReference) -> None:
        """Begin anew with another reference. Episodes then depend on torch's random numbers, and on nothing earlier."""
        self.reference, self._record, self._errors = reference, self._record[:0], None
        self.set_seed(int(torch.randint(2**62, ())))
        self.reset()

    def reset(self) -> None:
        self.place(*self._starts(len(self.cursor)))
        self._age, self._switch_age = torch.zeros_like(self._age), self._hold()

    def snapshot(self) -> dict[str, Any]:
        return {
            "running": [self.cursor, self.drift, self._age, self._record, self.world.frame, self._switch_age],
            "last": self.last,
            "footing": self.memory,
            "sim": self.world.sim.state_dict(),
            "generator": self._generator.get_state(),
        } | ({"randomised": self.randomiser.snapshot()} if self.randomiser else {})

    def restore(self, snapshot: dict[str, Any]) -> None:
        running = (values.to(self.device) for values in snapshot["running"])
        self.cursor, self.drift, self._age, self._record, self.world.frame, self._switch_age = running
        self.last = snapshot.get("last", self.last).to(self.device)
        self.memory = snapshot.get("footing", self.memory).to(self.device)
        if self.randomiser:
            self.randomiser.restore(snapshot["randomised"])
        self.world.sim.load_state_dict(snapshot["sim"])
        self._generator.set_state(snapshot["generator"])

    def close(self) -> None:
        self.world.sim.close()
