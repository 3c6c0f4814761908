"""The environment in which skills are learned."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import torch
from tensordict import TensorDict, TensorDictBase
from torch import Tensor
from torchrl.data import Categorical, Composite, Unbounded
from torchrl.envs import EnvBase

from dsd.envs.falls import Falls
from dsd.envs.latents import HeldLatents
from dsd.envs.randomising import Randomiser, Ranges
from dsd.envs.runner import Runner, state_dim
from dsd.envs.starts import STANDING, Starts
from dsd.envs.world import World, stepping
from dsd.errors import InputError
from dsd.features import JIDS
from dsd.features.history import History, Moments
from dsd.layouts import GroupLayout, Layout
from dsd.motion import Groups, MotionLibrary
from dsd.sim import Simulator
from dsd.sim.playing import playing_targets

_DATA_MARGIN = 0.05  # metres


class _Draw(NamedTuple):
    """What each environment takes up at a step if it needs a new latent or a new episode."""

    latent: Tensor
    hold: Tensor
    start: Tensor
    frame: Tensor
    observation: Tensor


class _Outcome(NamedTuple):
    frame: Tensor
    features: Tensor
    observation: Tensor
    """The features, with any sensor noise."""
    latent: Tensor
    done: Tensor
    terminated: Tensor
    failed: Tensor
    pushed: Tensor


class Transitions(NamedTuple):
    """Steps `[N, T, ...]` of each environment. What follows a step is from before any reset."""

    observation: Tensor
    next_observation: Tensor
    action: Tensor
    latent: Tensor
    frame: Tensor
    """`[N, T, frame_dim]`: the pose, the velocity and the key bodies' offsets, free of the observation's noise."""
    next_frame: Tensor
    fallen: Tensor
    """`[N, T]`: the episode was terminated."""
    done: Tensor
    """`[N, T]`: it was terminated or truncated."""
    failed: Tensor
    """`[N, T]`: the physics blew up. That counts as a fall, and what follows the step is the state before it."""
    pushed: Tensor
    """`[N, T]`: a push came at its end, so what follows it is not the physics' doing alone."""


class SkillEnv(EnvBase):
    """A batch of characters, each following a latent that is drawn anew every `latent_seconds`.

    An episode starts from a frame of `motions`, or with the chance `standing` from the standing pose. It is terminated
    by a fall and truncated after `episode_seconds`. Actions are PD targets in radians. The reward is zero: learned
    rewards are computed afterwards, on a whole rollout.

    To spend fewer samples on the way down, an episode is also terminated once the root is below `lowest_root` times
    its standing height, unless the motion data goes that low.

    The `layout`, by default the plain sphere, draws the latents, a share `focus` of them where falls happen, and the
    frames to start from. `groups` is short for a `GroupLayout` of them. If it has skills on the floor, it also says
    what a fall is, and if it gets up, the share `fallen` of episodes begin in the middle of one.

    It observes `observation` `[F]`, `latent` `[Z]`, `history` `[history, F]`, which ends with the observation, and
    `filtered_history`, the same through `jids`. No history spans a reset: a new episode's is its clip's, or standing.
    `failed` marks a step at which the physics blew up, which terminates the episode at its last sound state.

    With `randomise`, scenes differ in their physics, characters are pushed, and `observation` alone has sensor noise.

    `sim` has a scene for each character, and `latent_dim` is `Z`.

    Examples:
        >>> env = SkillEnv(skills.simulator(4), motions, skills.latent_dim)
        >>> env.collect(skills, steps=8)["action"].shape
        torch.Size([4, 8, 28])
    """

    batch_locked = True

    def __init__(
        self,
        sim: Simulator,
        motions: MotionLibrary,
        latent_dim: int = 12,
        *,
        jids: JIDS | None = JIDS(),  # noqa: B008 (it is immutable)
        layout: Layout | None = None,
        groups: Groups | None = None,
        focus: float = 0.0,
        standing: float = 0.3,
        episode_seconds: float = 10.0,
        latent_seconds: tuple[float, float] = (1.0, 5.0),
        lowest_root: float = 0.0,
        fallen: float = 0.1,
        randomise: Ranges | None = None,
    ) -> None:
        super().__init__(device=sim.device, batch_size=torch.Size([sim.num_envs]))
        if len(latent_seconds) != 2 or not 0 <= latent_seconds[0] <= latent_seconds[1]:
            raise InputError(f"latent_seconds={list(latent_seconds)}: give the shortest and the longest time.")
        if not (0 <= standing <= 1 and 0 <= focus <= 1 and 0 <= fallen <= 1 and episode_seconds > 0):
            raise InputError("standing, fallen and focus must be from 0 to 1, and episode_seconds above 0.")
        if layout is None:
            layout = Layout(motions, latent_dim) if groups is None else GroupLayout(motions, latent_dim, groups)
        elif groups is not None or layout.latent_dim != latent_dim or layout.motions is not motions:
            raise InputError("layout: give it without groups, and with the motions and latent_dim that it was made of.")
        if not (motions.stands or layout.on_floor):
            raise InputError(
                "motions: in every frame a body other than a foot touches the ground, which is a fall. "
                "Use method=dsd_tracked for such motion."
            )
        self.world, self.motions, self.jids = World(sim), motions.to(sim.device), jids
        self.latent_dim, self.standing = latent_dim, standing
        self.layout, self.focus = layout.to(sim.device), focus
        self._episode_steps = max(1, round(episode_seconds * self.world.hz))
        self._latent_steps = [max(1, round(seconds * self.world.hz)) for seconds in latent_seconds]
        self.lowest = min(lowest_root * float(self.world.standing[2]), motions.lowest_start - _DATA_MARGIN)
        self._generator = torch.Generator(sim.device).manual_seed(int(torch.randint(2**62, ())))
        self._history = History(
            self.world.features, motions.history, jids, self.world.character.quat_columns, self.world.hz
        )
        # The steps that the history has yet to take in. Earlier ones reach no window, even through the filter.
        self._unseen: deque[list[Tensor]] = deque(maxlen=2 * self._history.memory)
        self.starts = Starts(self.motions, self._history, self.world.standing, fallen * layout.gets_up)
        self._falls = Falls(self.world.character, sim.num_envs, sim.device) if layout.on_floor else None
        self.randomiser = Randomiser(self.world, randomise, self._generator) if randomise else None

        self._runner = Runner(self.world, None)
        (draw,) = self._draws(1)
        self._history.past = self.starts.pasts(draw.start)
        self._observation, self._held = self._sense(draw.observation), HeldLatents(draw.latent, draw.hold)
        self._place(self._held.age == 0, draw)
        self._set_specs()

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
        return self.starts.windows(self.motions.sample(count, self._generator))

    def references(self, groups: Tensor) -> Tensor:
        """Do as `reference` does, with one window from each of `groups` `[n]`."""
        return self.starts.windows(self.layout.frames(groups, self._generator))

    def examples(self, groups: Tensor) -> tuple[Tensor, Tensor]:
        """Draw observations `[n, F]` of the motion data, with the actions that would move the joints on as it does."""
        frames = self.layout.frames(groups, self._generator)
        return self.starts.moments.features[1 + frames], self._playing_targets[frames]

    @cached_property
    def _playing_targets(self) -> Tensor:
        return playing_targets(self.motions)

    @torch.no_grad()
    def collect(self, policy: Callable[[Tensor, Tensor], Tensor], steps: int) -> TensorDict:
        """Carry on for `steps` with `policy(observation, latent)`, resetting as needed, and return `[N, steps]`.

        This is `rollout` made fast: the loop touches no TensorDict and never waits for the device, and histories are
        made once, at the end. They appear under `"next"` only. The layout's `labels` are there too.
        """
        self._catch_up()
        (observation, latent, action, _, start), outcome = self._run(policy, steps)
        after = self._describe(outcome, self._extend(outcome.frame, outcome.features, outcome.done, start))
        after["reward"] = torch.zeros_like(action[..., :1])
        batch = {"observation": observation, "latent": latent, "action": action, "next": after}
        return TensorDict(batch | self.layout.labels(latent), after.batch_size, device=self.device)

    @torch.no_grad()
    def transitions(self, policy: Callable[[Tensor, Tensor], Tensor], steps: int) -> Transitions:
        """Carry on as `collect` does, but make no histories and no TensorDict. The two may be mixed."""
        (observation, latent, action, frame, start), after = self._run(policy, steps)
        columns = [column.clone() for column in (after.frame, after.features, after.done, start)]
        self._unseen.extend([column[:, step] for column in columns] for step in range(steps))
        ends = after.terminated, after.done, after.failed, after.pushed
        return Transitions(observation, after.observation, action, latent, frame, after.frame, *ends)

    def _run(self, policy: Callable[[Tensor, Tensor], Tensor], steps: int) -> tuple[list[Tensor], _Outcome]:
        """Return each step's observation, latent, action, frame and row to restart from, and then its outcome."""
        rows, kept = [], self._runner.state.shape[1] == state_dim(policy)
        runner = self._runner = Runner(self.world, policy, state=self._runner.state if kept else None)
        with stepping(self.device):
            for draw in self._draws(steps):
                observation, latent, frame = self._observation, self._held.latent, self.world.levelled
                action = runner.act(latent, observation)
                outcome = self._advance(action, draw)
                self._restart(outcome.done, draw)
                rows.append((observation, latent, action, frame, draw.start, *outcome))
        columns = [torch.stack(column, 1) for column in zip(*rows, strict=True)]
        outcome = _Outcome(*columns[5:])
        self.layout.record(columns[1].flatten(0, 1), outcome.terminated.flatten())
        return columns[:5], outcome

    def _extend(self, frame: Tensor, observation: Tensor, done: Tensor, start: Tensor) -> tuple[Tensor, Tensor]:
        return self._history.extend(frame, observation, done, self.starts.pasts(start[done]))

    def _catch_up(self) -> None:
        if self._unseen:
            self._extend(*(torch.stack(column, 1) for column in zip(*self._unseen, strict=True)))
            self._unseen.clear()

    def _step(self, tensordict: TensorDictBase) -> TensorDict:
        self._catch_up()
        outcome = self._advance(tensordict["action"].detach(), *self._draws(1))
        self._history.step(outcome.frame, outcome.features)
        return self._describe(outcome, self._history.latest()).set("reward", self.reward_spec.zero())

    def _reset(self, tensordict: TensorDictBase | None, **kwargs: Any) -> TensorDict:
        self._catch_up()
        never = torch.zeros_like(self._held.age, dtype=torch.bool)
        mask = ~never if tensordict is None or "_reset" not in tensordict else tensordict["_reset"].view(-1)
        (draw,) = self._draws(1)
        self._restart(mask, draw)
        self._history.restart(mask, self.starts.pasts(draw.start))
        outcome = _Outcome(self.world.levelled, self._observation, self._observation, self._held.latent, *[never] * 4)
        return self._describe(outcome, self._history.latest())

    def _set_seed(self, seed: int | None) -> None:
        if seed is not None:
            self._generator.manual_seed(seed)
            if self.randomiser:  # so that each process has scenes of its own
                self.randomiser.redraw()

    def _sense(self, features: Tensor) -> Tensor:
        return self.randomiser.sense(features) if self.randomiser else features

    def _draws(self, steps: int) -> Iterator[_Draw]:
        count, (shortest, longest) = steps * len(self.world.frame), self._latent_steps
        start = self.starts.sample(count, self.standing, self._generator)
        latent = self.layout.draw(count, self._generator, self.focus)
        if (own := self.layout.starts(latent, self._generator)) is not None:
            start = start.where(start == STANDING, 1 + own)
        start, world = self.starts.with_falls(start, self._generator), self.world
        columns = (
            latent,
            torch.randint(shortest, longest + 1, (count,), generator=self._generator, device=self.device),
            start,
            world.rested(world.scattered(self.starts.moments.frames.index_select(0, start), self._generator, False)),
            self.starts.moments.features.index_select(0, start),
        )
        return map(_Draw._make, zip(*(column.chunk(steps) for column in columns), strict=True))

    def _advance(self, action: Tensor, draw: _Draw) -> _Outcome:
        step = self.world.step(action)
        pushed = self.randomiser.push() if self.randomiser else torch.zeros_like(step.failed)
        features = self.world.observe()
        self._observation = self._sense(features)
        if self._falls:
            terminated = self._falls.step(step.contacts.ground, self.layout.may_touch(self._held.latent)) | step.failed
        else:
            terminated = step.fallen | (features[:, 0] < self.lowest)
        self._held.advance(draw.latent, draw.hold)
        ends = terminated | (self._held.age >= self._episode_steps), terminated, step.failed
        return _Outcome(self.world.levelled, features, self._observation, self._held.latent, *ends, pushed)

    def _place(self, mask: Tensor, draw: _Draw) -> None:
        self.world.place(mask, draw.frame)
        self._runner.restart(mask)
        if self._falls:
            self._falls.restart(mask, self.starts.down[draw.start])

    def _restart(self, mask: Tensor, draw: _Draw) -> None:
        self._place(mask, draw)
        self._observation = torch.where(mask[:, None], self._sense(draw.observation), self._observation)
        self._held.restart(mask, draw.latent, draw.hold)

    def _describe(self, outcome: _Outcome, histories: tuple[Tensor, Tensor]) -> TensorDict:
        values = {
            "observation": outcome.observation.clone(),
            "latent": outcome.latent.clone(),
            "history": histories[0],
            "filtered_history": histories[1],
            "failed": outcome.failed[..., None].clone(),
            "done": outcome.done[..., None].clone(),
            "terminated": outcome.terminated[..., None].clone(),
            "truncated": (outcome.done & ~outcome.terminated)[..., None],
        }
        return TensorDict(values, outcome.done.shape, device=self.device)

    def snapshot(self) -> dict[str, Any]:
        """Return all that `restore` needs to carry on the running episodes exactly."""
        parts = {"falls": self._falls, "randomised": self.randomiser}
        return {
            "running": [self._observation, self._held.latent, self._held.age, self._held.switch_age],
            "frame": self.world.frame,
            "policy": self._runner.state,
            "layout": self.layout.state_dict(),
            "unseen": list(self._unseen),
            "past": list(self._history.past),
            "sim": self.world.sim.state_dict(),
            "generator": self._generator.get_state(),
        } | {name: part.snapshot() for name, part in parts.items() if part}

    def restore(self, snapshot: dict[str, Any]) -> None:
        running = (values.to(self.device) for values in snapshot["running"])
        self._observation, self._held.latent, self._held.age, self._held.switch_age = running
        self.layout.load_state_dict(snapshot["layout"])
        self._unseen.clear()
        self._unseen.extend([values.to(self.device) for values in step] for step in snapshot["unseen"])
        self._history.past = Moments(*(values.to(self.device) for values in snapshot["past"]))
        self.world.frame = snapshot["frame"].to(self.device)
        self._runner.restore(snapshot.get("policy", self._runner.state))
        if self.randomiser:
            self.randomiser.restore(snapshot["randomised"])
        self.world.sim.load_state_dict(snapshot["sim"])
        self._generator.set_state(snapshot["generator"])
        if self._falls and "falls" in snapshot:
            self._falls.restore(snapshot["falls"])

    def close(self, *, raise_if_closed: bool = True) -> None:
        self.world.sim.close()
        super().close(raise_if_closed=raise_if_closed)
