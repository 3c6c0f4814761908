"""The environment in which skills are learned."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from tensordict import TensorDict, TensorDictBase
from torch import Tensor
from torchrl.data import Categorical, Composite, Unbounded
from torchrl.envs import EnvBase

from dsd.envs.world import World
from dsd.errors import InputError
from dsd.features import JIDS
from dsd.models import sample_latents
from dsd.motion import MotionLibrary
from dsd.motion.library import CONTROL_HZ
from dsd.sim import Simulator

_STANDING = -1  # in place of a library frame, as an episode's start


class _Outcome(NamedTuple):
    frame: Tensor
    observation: Tensor
    latent: Tensor
    terminated: Tensor
    truncated: Tensor
    failed: Tensor


class SkillEnv(EnvBase):
    """A batch of characters, each following a latent that is drawn anew every `latent_seconds`.

    An episode starts from a frame of `motions`, or with the chance `standing` from the standing pose. It is terminated
    by a fall and truncated after `episode_seconds`. Actions are PD targets in radians. The reward is zero: learned
    rewards are computed afterwards, on a whole rollout.

    It observes `observation` `[F]`, `latent` `[Z]`, `history` `[history, F]`, which ends with the observation, and
    `filtered_history`, the same through `jids`. No history spans a reset: a new episode's is its clip's, or standing.
    """

    batch_locked = True

    def __init__(
        self,
        sim: Simulator,
        motions: MotionLibrary,
        latent_dim: int = 12,
        *,
        jids: JIDS | None = JIDS(),  # noqa: B008 (it is immutable)
        standing: float = 0.3,
        episode_seconds: float = 10.0,
        latent_seconds: tuple[float, float] = (1.0, 5.0),
    ) -> None:
        super().__init__(device=sim.device, batch_size=torch.Size([sim.num_envs]))
        if len(latent_seconds) != 2 or not 0 <= latent_seconds[0] <= latent_seconds[1]:
            raise InputError(f"latent_seconds={list(latent_seconds)}: give the shortest and the longest time.")
        self.world, self.motions, self.jids = World(sim), motions.to(sim.device), jids
        self.latent_dim, self.standing = latent_dim, standing
        self._episode_steps = max(1, round(episode_seconds * CONTROL_HZ))
        self._latent_steps = [max(1, round(seconds * CONTROL_HZ)) for seconds in latent_seconds]
        self._memory = motions.history + (jids.window - 1 if jids else 0)

        # The standing pose is the last row, where `_STANDING` finds it. In pieces, to bound the memory that it takes.
        features = self.world.features
        pieces = zip(motions.pose.split(2**14), motions.velocity.split(2**14), strict=True)
        self._start_frames = torch.cat([*(features.frame(*piece) for piece in pieces), self.world.standing[None]])
        self._start_features = torch.cat([features(piece) for piece in self._start_frames.split(2**14)])

        self._generator = torch.Generator(sim.device).manual_seed(int(torch.randint(2**62, ())))
        self._past = self.world.frame[:, None].repeat(1, self._memory, 1)
        self._observation = features(self.world.frame)
        self._latent = torch.zeros(sim.num_envs, latent_dim, device=sim.device)
        self._age = torch.zeros(sim.num_envs, dtype=torch.long, device=sim.device)
        self._switch_age = torch.zeros_like(self._age)
        self._set_specs()
        self._reset(None)

    def _set_specs(self) -> None:
        def spec(*shape: int) -> Unbounded:
            return Unbounded((*self.batch_size, *shape), device=self.device)

        flag = Categorical(2, (*self.batch_size, 1), dtype=torch.bool, device=self.device)
        dim, history = self.world.features.dim, self.motions.history
        self.observation_spec = Composite(
            observation=spec(dim),
            latent=spec(self.latent_dim),
            history=spec(history, dim),
            filtered_history=spec(history, dim),
            failed=flag.clone(),
            shape=self.batch_size,
        )
        self.action_spec = spec(self.world.character.num_dofs)
        self.reward_spec = spec(1)
        self.done_spec = Composite(done=flag, terminated=flag.clone(), truncated=flag.clone(), shape=self.batch_size)

    def reference(self, count: int) -> Tensor:
        """Draw windows `[count, history, F]` of the motion data, in the features of `history`."""
        rows = self.motions.windows(self.motions.sample(count, self._generator))
        return torch.nn.functional.embedding(rows, self._start_features)

    @torch.no_grad()
    def collect(self, policy: Callable[[Tensor, Tensor], Tensor], steps: int) -> TensorDict:
        """Carry on for `steps` with `policy(observation, latent)`, resetting as needed, and return `[N, steps]`.

        This is `rollout` made fast: the loop touches no TensorDict and never waits for the device, and histories are
        made once, at the end. They appear under `"next"` only.
        """
        with torch.autocast(self.device.type, enabled=False):
            taken, outcomes, starts = [], [], []
            for _ in range(steps):
                action = policy(self._observation, self._latent)
                taken.append((self._observation, self._latent, action))
                outcomes.append(outcome := self._advance(action))
                starts.append(self._restart(outcome.terminated | outcome.truncated))
            observation, latent, action = (torch.stack(values, 1) for values in zip(*taken, strict=True))
            outcome = _Outcome(*(torch.stack(values, 1) for values in zip(*outcomes, strict=True)))
            histories = self._extend_past(outcome.frame, outcome.terminated | outcome.truncated, torch.stack(starts, 1))
        after = self._describe(outcome, histories).set("reward", torch.zeros_like(action[..., :1]))
        batch = {"observation": observation, "latent": latent, "action": action, "next": after}
        return TensorDict(batch, after.batch_size, device=self.device)

    def _step(self, tensordict: TensorDictBase) -> TensorDict:
        outcome = self._advance(tensordict["action"].detach())
        self._past = torch.cat([self._past[:, 1:], outcome.frame[:, None]], 1)
        return self._describe(outcome, self._latest_histories()).set("reward", self.reward_spec.zero())

    def _reset(self, tensordict: TensorDictBase | None, **kwargs: Any) -> TensorDict:
        never = torch.zeros_like(self._age, dtype=torch.bool)
        mask = ~never if tensordict is None or "_reset" not in tensordict else tensordict["_reset"].view(-1)
        self._past = torch.where(mask[:, None, None], self._past_of(self._restart(mask)), self._past)
        outcome = _Outcome(self.world.frame, self._observation, self._latent, never, never, never)
        return self._describe(outcome, self._latest_histories())

    def _set_seed(self, seed: int | None) -> None:
        if seed is not None:
            self._generator.manual_seed(seed)

    def _advance(self, action: Tensor) -> _Outcome:
        step = self.world.step(action)
        self._observation = self.world.features(self.world.frame)
        self._age = self._age + 1
        self._draw_latents(self._age >= self._switch_age)
        truncated = (self._age >= self._episode_steps) & ~step.fallen
        return _Outcome(self.world.frame, self._observation, self._latent, step.fallen, truncated, step.failed)

    def _restart(self, mask: Tensor) -> Tensor:
        """Begin new episodes where `mask` is true, and return the library frame `[N]` that each begins from."""
        start = self.motions.sample_starts(len(mask), self._generator)
        start.masked_fill_(
            torch.rand(len(mask), generator=self._generator, device=self.device) < self.standing, _STANDING
        )
        self.world.place(mask, self._start_frames[start])
        self._observation = torch.where(mask[:, None], self._start_features[start], self._observation)
        self._age = self._age.masked_fill(mask, 0)
        self._draw_latents(mask)
        return start

    def _draw_latents(self, mask: Tensor) -> None:
        shortest, longest = self._latent_steps
        steps = torch.randint(shortest, longest + 1, mask.shape, generator=self._generator, device=self.device)
        latent = sample_latents(len(mask), self.latent_dim, self._generator, self.device)
        self._latent = torch.where(mask[:, None], latent, self._latent)
        self._switch_age = torch.where(mask, self._age + steps, self._switch_age)

    def _past_of(self, start: Tensor) -> Tensor:
        """Return the frames `[n, memory, frame_dim]` that lead up to the starts of episodes."""
        rows = self.motions.windows(start, self._memory)
        return self._start_frames[rows.masked_fill(start[:, None] == _STANDING, _STANDING)]

    def _extend_past(self, frames: Tensor, done: Tensor, starts: Tensor) -> tuple[Tensor, Tensor]:
        """Return the histories that end at `frames` `[N, T, frame_dim]`, and remember the past that they leave.

        All frames are laid out on one tape, each environment's and each new episode's behind its own past. So the
        features and the filter run once over each frame, and a history is a stretch of the tape.
        """
        count, steps = done.shape
        memory, rows = self._memory, torch.arange(self._memory, device=self.device)
        inserted = memory * done.flatten()
        inserted[::steps] += memory
        after = (inserted + 1).cumsum(0).view(count, steps)  # the place behind a step and any past that follows it
        ends = after - 1 - memory * done
        tape = frames.new_empty(int(after[-1, -1]), frames.shape[-1])
        tape[ends] = frames
        tape[ends[:, :1] - memory + rows] = self._past
        tape[ends[done][:, None] + 1 + rows] = self._past_of(starts[done])
        self._past = tape[after[:, -1:] - memory + rows]
        return self._histories(tape, ends)

    def _latest_histories(self) -> tuple[Tensor, Tensor]:
        ends = self._memory * torch.arange(1, len(self._past) + 1, device=self.device) - 1
        return self._histories(self._past.flatten(0, 1), ends)

    def _histories(self, tape: Tensor, ends: Tensor) -> tuple[Tensor, Tensor]:
        features, rows = (
            self.world.features,
            ends[..., None] + torch.arange(1 - self.motions.history, 1, device=self.device),
        )
        history = torch.nn.functional.embedding(rows, features(tape))
        if self.jids is None:
            return history, history
        smooth = features(self.jids(tape, self.world.character.quat_columns))
        return history, torch.nn.functional.embedding(rows - (self.jids.window - 1), smooth)

    def _describe(self, outcome: _Outcome, histories: tuple[Tensor, Tensor]) -> TensorDict:
        values = {
            "observation": outcome.observation.clone(),
            "latent": outcome.latent.clone(),
            "history": histories[0],
            "filtered_history": histories[1],
            "failed": outcome.failed[..., None].clone(),
            "done": (outcome.terminated | outcome.truncated)[..., None],
            "terminated": outcome.terminated[..., None].clone(),
            "truncated": outcome.truncated[..., None].clone(),
        }
        return TensorDict(values, outcome.terminated.shape, device=self.device)

    def snapshot(self) -> dict[str, Any]:
        """Return all that `restore` needs to carry on the running episodes exactly."""
        running = {name: getattr(self, f"_{name}") for name in ("past", "observation", "latent", "age", "switch_age")}
        return {"running": running, "sim": self.world.sim.state_dict(), "generator": self._generator.get_state()}

    def restore(self, snapshot: dict[str, Any]) -> None:
        for name in ("past", "observation", "latent", "age", "switch_age"):
            setattr(self, f"_{name}", snapshot["running"][name].to(self.device))
        self.world.frame = self._past[:, -1]
        self.world.sim.load_state_dict(snapshot["sim"])
        self._generator.set_state(snapshot["generator"])

    def close(self, *, raise_if_closed: bool = True) -> None:
        self.world.sim.close()
        super().close(raise_if_closed=raise_if_closed)
