"""The environment in which a high-level policy is learned."""

from collections.abc import Callable
from typing import Any, Protocol

import torch
from tensordict import TensorDict, TensorDictBase
from torch import Tensor
from torchrl.data import Categorical, Composite, Unbounded
from torchrl.envs import EnvBase

from dsd.envs.arena import Arena
from dsd.envs.runner import Runner
from dsd.envs.world import stepping
from dsd.errors import InputError
from dsd.models import Discriminator
from dsd.sim import Simulator
from dsd.tasks import HierarchicalTask
from dsd.tasks.formulas import unit

HOLD_STEPS = 5  # control steps for each latent, which makes 6 Hz of 30


class Skills(Protocol):
    """What this environment uses of a `SkillModel`."""

    policy: Any
    discriminator: Discriminator | None

    @property
    def latent_dim(self) -> int: ...

    def act(self, observation: Tensor, latent: Tensor) -> Tensor: ...


class TaskEnv(EnvBase):
    """A batch of characters that do `task` with frozen `skills`. `sim` holds the character and then `task.actors`.

    An action `[Z]` is projected onto the sphere and held as the latent for 5 control steps. `task_reward` is the
    mean of those steps, scaled so that its mean over a full episode is the return. The reward pays back the task's
    `penalty`, and mixes that by `style_weight` with the mean reward of the skills' discriminator, if they have one.
    Steps after a fall earn nothing.

    It observes `observation` `[F]` and `goal` `[G]`. Skills that have no latent cannot be told what to do, so for them
    an action is the PD targets of one control step.

    An episode starts from standing, is terminated by a fall and is truncated after `episode_seconds`. With `stagger`,
    those that follow a reset of the whole batch have random lengths, so that the batch does not stay in step.

    Examples:
        >>> TaskEnv(skills.simulator(4), skills, Steering()).rollout(2)["next", "reward"].shape
        torch.Size([4, 2, 1])
    """

    batch_locked = True

    def __init__(
        self,
        sim: Simulator,
        skills: Skills,
        task: HierarchicalTask,
        *,
        episode_seconds: float = 10.0,
        style_weight: float = 0.1,
        stagger: bool = False,
    ) -> None:
        super().__init__(device=sim.device, batch_size=torch.Size([sim.num_envs]))
        if not 0 <= style_weight <= 1:
            raise InputError(f"style_weight={style_weight}: must be from 0 to 1.")
        if not episode_seconds > 0:
            raise InputError(f"episode_seconds={episode_seconds}: must be above 0.")
        self.arena = Arena(sim, task, torch.Generator(sim.device).manual_seed(int(torch.randint(2**62, ()))))
        self.skills, self.stagger = skills, stagger
        self.runner = Runner(self.arena.world, skills, self.arena.step)
        self.style_weight = style_weight if skills.discriminator else 0.0
        self.hold = HOLD_STEPS if skills.latent_dim else 1
        self._decisions = max(1, round(episode_seconds * self.arena.world.hz / self.hold))
        self._scale = self._decisions * self.hold / task.full_return(self._decisions * self.hold)
        self._standing = self.arena.world.features(self.arena.world.standing, self.arena.world.ground)
        history = skills.discriminator.input.shape[0] if skills.discriminator else 1
        self._history = self._standing.repeat(sim.num_envs, history, 1)
        self._age = torch.zeros(sim.num_envs, dtype=torch.long, device=sim.device)

        def spec(size: int) -> Unbounded:
            return Unbounded((sim.num_envs, size), device=sim.device)

        flag = Categorical(2, (sim.num_envs, 1), dtype=torch.bool, device=sim.device)
        sizes = {"observation": len(self._standing), "goal": self.arena.observe().shape[-1], "task_reward": 1}
        observed = {key: spec(size) for key, size in sizes.items()}
        self.observation_spec = Composite(observed, failed=flag.clone(), shape=self.batch_size)
        self.action_spec, self.reward_spec = spec(skills.latent_dim or sim.actors[0].num_dofs), spec(1)
        self.done_spec = Composite({key: flag.clone() for key in self._flags(flag.zero())}, shape=self.batch_size)

    def collect(self, policy: Callable[[Tensor, Tensor], Tensor], steps: int) -> TensorDictBase:
        """Carry on for `steps` with `policy(observation, goal)`, resetting as needed, and return `[N, steps]`."""
        taken = []
        with stepping(self.device):
            for _ in range(steps):
                step = TensorDict(self._observe(), self.batch_size, device=self.device)
                step["action"] = policy(step["observation"], step["goal"])
                taken.append(step.set("next", self._step(step)))
                self._restart(step["next", "done"][:, 0])
        return torch.stack(taken, 1)

    @torch.no_grad()
    def _step(self, tensordict: TensorDictBase) -> TensorDict:
        latent, world = unit(tensordict["action"]), self.arena.world
        observations, plays = list(self._history.unbind(1)), []
        for _ in range(self.hold):
            direct = not self.skills.latent_dim
            plays.append(
                self.arena.step(tensordict["action"]) if direct else self.runner.step(latent, observations[-1])
            )
            observations.append(world.observe())
        rewards, fallen, failed = (torch.stack(part, 1) for part in list(zip(*plays, strict=True))[:3])
        counted = fallen.cumsum(1) == fallen  # up to the first fall, and that step
        frames, history = torch.stack(observations, 1), self._history.shape[1]
        self._history, self._age = frames[:, self.hold :], self._age + 1

        reward = task_reward = (rewards * counted).mean(1, keepdim=True) * self._scale
        if refund := self.arena.task.penalty * self._scale:
            reward = (reward + refund * counted.float().mean(1, keepdim=True)) / max(1, refund)
        if self.style_weight and self.skills.discriminator:
            windows, group = frames[:, 1:].unfold(1, history, 1).transpose(-1, -2), self.skills.policy.group(latent)
            style = self.skills.discriminator.style(windows, group[:, None].expand(windows.shape[:2]))
            reward = reward.lerp((style * counted[..., None]).mean(1), self.style_weight)
        flags = self._flags(fallen.any(1, keepdim=True), (self._age >= self._decisions)[:, None])
        values = {"reward": reward, "task_reward": task_reward, "failed": failed.any(1, keepdim=True)}
        return TensorDict(self._observe() | values | flags, self.batch_size, device=self.device)

    def _reset(self, tensordict: TensorDictBase | None, **kwargs: Any) -> TensorDict:
        never = torch.zeros_like(self._age, dtype=torch.bool)[:, None]
        whole = tensordict is None or "_reset" not in tensordict
        self._restart(~never[:, 0] if tensordict is None or whole else tensordict["_reset"].view(-1))
        if whole and self.stagger:
            self._age = torch.empty_like(self._age).random_(self._decisions, generator=self.arena.generator)
        values = {"task_reward": never.float(), "failed": never}
        return TensorDict(self._observe() | values | self._flags(never), self.batch_size, device=self.device)

    def _set_seed(self, seed: int | None) -> None:
        if seed is not None:
            self.arena.generator.manual_seed(seed)

    def _restart(self, mask: Tensor) -> None:
        self.arena.restart(mask)
        self.runner.restart(mask)
        self._history = torch.where(mask[:, None, None], self._standing, self._history)
        self._age = self._age.masked_fill(mask, 0)

    def _observe(self) -> dict[str, Tensor]:
        return {"observation": self._history[:, -1].clone(), "goal": self.arena.observe().contiguous()}

    @staticmethod
    def _flags(fallen: Tensor, late: Tensor | bool = False) -> dict[str, Tensor]:
        return {"done": fallen | late, "terminated": fallen.clone(), "truncated": ~fallen & late}

    def snapshot(self) -> dict[str, Any]:
        """Return all that `restore` needs to carry on the running episodes exactly."""
        return {"arena": self.arena.snapshot(), "history": self._history, "age": self._age, "policy": self.runner.state}

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.arena.restore(snapshot["arena"])
        self._history, self._age = snapshot["history"].to(self.device), snapshot["age"].to(self.device)
        self.runner.restore(snapshot.get("policy", self.runner.state))

    def close(self, *, raise_if_closed: bool = True) -> None:
        self.arena.world.sim.close()
        super().close(raise_if_closed=raise_if_closed)
