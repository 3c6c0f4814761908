"""The parts of skill discovery as TorchRL transforms, for any environment with a vector observation."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from tensordict import TensorDictBase
from tensordict.utils import NestedKey
from torch import Tensor, nn
from torchrl.data import Composite, Unbounded
from torchrl.envs import Transform

from dsd.characters.character import USUAL_HZ
from dsd.envs.latents import HeldLatents
from dsd.errors import InputError
from dsd.features import JIDS
from dsd.features.history import History, Moments
from dsd.models import sample_latents
from dsd.rewards import LearnedReward


class _Episodic(Transform):
    """Keeps something for each episode, and adds one observation. A subclass works on a flat batch `[N]`."""

    def _begin(self, mask: Tensor, first: TensorDictBase) -> Tensor:
        raise NotImplementedError

    def _advance(self, after: TensorDictBase) -> Tensor:
        raise NotImplementedError

    def _shape(self, specs: Composite) -> tuple[int, ...]:
        raise NotImplementedError

    def _write(self, values: Tensor, batch: TensorDictBase) -> TensorDictBase:
        return batch.set(self.out_keys[0], values.reshape(*batch.shape, *values.shape[1:]).clone())

    def _reset(self, tensordict: TensorDictBase, tensordict_reset: TensorDictBase) -> TensorDictBase:
        count, asked = tensordict_reset.numel(), tensordict.get(self.parent.reset_keys[0], None)
        mask = torch.ones(count, dtype=torch.bool) if asked is None else asked.reshape(count, -1).any(1)
        return self._write(self._begin(mask, tensordict_reset), tensordict_reset)

    def _reset_on_native_autoreset(self, tensordict: TensorDictBase, tensordict_reset: TensorDictBase) -> Any:
        return self._reset(tensordict, tensordict_reset)

    def _step(self, tensordict: TensorDictBase, next_tensordict: TensorDictBase) -> TensorDictBase:
        return self._write(self._advance(next_tensordict), next_tensordict)

    def forward(self, tensordict: TensorDictBase) -> TensorDictBase:
        raise InputError(f"{type(self).__name__} follows episodes, so it must be a transform of an environment.")

    def transform_observation_spec(self, observation_spec: Composite) -> Composite:
        shape = *observation_spec.shape, *self._shape(observation_spec)
        observation_spec[self.out_keys[0]] = Unbounded(shape, dtype=torch.float32, device=observation_spec.device)
        return observation_spec


class _Remembering(_Episodic):
    """An episode's past, before its first frame, repeats that frame."""

    def __init__(self, history: History[nn.Identity], in_key: NestedKey, out_key: NestedKey) -> None:
        super().__init__([in_key], [out_key])
        self._history = history

    def _size(self, specs: Composite) -> int:
        if (key := self.in_keys[0]) not in specs.keys(True) or len(specs[key].shape) != len(specs.shape) + 1:
            raise InputError(f"in_key={key!r}: the environment observes no vector of that name.")
        return specs[key].shape[-1]

    def _frames(self, batch: TensorDictBase) -> Tensor:
        return batch[self.in_keys[0]].reshape(batch.numel(), 1, -1).float()

    def _begin(self, mask: Tensor, first: TensorDictBase) -> Tensor:
        past = Moments(*[self._frames(first).expand(-1, self._history.memory, -1)] * 3)
        if mask.all():
            self._history.past = past
        self._history.restart(mask.to(past.frames.device), past)
        return self._latest()

    def _advance(self, after: TensorDictBase) -> Tensor:
        frames = self._frames(after)
        self._history.step(frames[:, 0], frames[:, 0])
        return self._latest()

    def _latest(self) -> Tensor:
        raise NotImplementedError


class HistoryTransform(_Remembering):
    """Adds the last `length` observations, `[..., length, F]` and oldest first. No window spans a reset.

    It reads `in_key` and writes `out_key`.

    Examples:
        >>> TransformedEnv(GymEnv("Pendulum-v1"), HistoryTransform(10)).rollout(3)["history"].shape
        torch.Size([3, 10, 3])
    """

    def __init__(self, length: int = 10, in_key: NestedKey = "observation", out_key: NestedKey = "history") -> None:
        if length < 1:
            raise InputError(f"length={length}: must be at least 1.")
        super().__init__(History(nn.Identity(), length, None, _no_quaternions(), USUAL_HZ), in_key, out_key)

    def _shape(self, specs: Composite) -> tuple[int, ...]:
        return self._history.length, self._size(specs)

    def _latest(self) -> Tensor:
        return self._history.past.features


class JIDSTransform(_Remembering):
    """Adds the observation `[..., F]` through the low-pass filter `jids`, in an environment of `hz` steps a second.

    The columns `quat_columns` `[n, 4]` are averaged as rotations.

    It reads `in_key` and writes `out_key`.

    Examples:
        >>> TransformedEnv(GymEnv("Pendulum-v1"), JIDSTransform(hz=20)).rollout(3)["filtered"].shape
        torch.Size([3, 3])
    """

    def __init__(
        self,
        jids: JIDS = JIDS(),  # noqa: B008 (it is immutable)
        in_key: NestedKey = "observation",
        out_key: NestedKey = "filtered",
        *,
        hz: float = USUAL_HZ,
        quat_columns: Tensor | None = None,
    ) -> None:
        quats = _no_quaternions() if quat_columns is None else quat_columns
        super().__init__(History(nn.Identity(), 1, jids, quats, hz), in_key, out_key)

    def _shape(self, specs: Composite) -> tuple[int, ...]:
        return (self._size(specs),)

    def _latest(self) -> Tensor:
        return self._history.past.filtered[:, -1]


def _no_quaternions() -> Tensor:
    return torch.empty(0, 4, dtype=torch.long)


class LatentTransform(_Episodic):
    """Adds a latent `[..., latent_dim]` that is drawn anew at a reset, and after a random number of `steps` in a range.

    `draw(count)` gives latents, by default evenly from the unit sphere.

    It writes them to `out_key`.

    Examples:
        >>> TransformedEnv(GymEnv("Pendulum-v1"), LatentTransform(2)).rollout(3)["latent"].shape
        torch.Size([3, 2])
    """

    def __init__(
        self,
        latent_dim: int,
        steps: tuple[int, int] = (30, 150),
        out_key: NestedKey = "latent",
        *,
        draw: Callable[[int], Tensor] | None = None,
    ) -> None:
        if latent_dim < 1 or not 1 <= steps[0] <= steps[1]:
            raise InputError("latent_dim must be at least 1, and steps the fewest and the most, from 1 up.")
        super().__init__([], [out_key])
        self.latent_dim, self.steps, self._draw = latent_dim, steps, draw or partial(sample_latents, dim=latent_dim)

    def _shape(self, specs: Composite) -> tuple[int, ...]:
        return (self.latent_dim,)

    def _next(self, batch: TensorDictBase) -> tuple[Tensor, Tensor]:
        latent = self._draw(batch.numel()).to(batch.device)
        return latent, torch.randint(self.steps[0], self.steps[1] + 1, (len(latent),), device=latent.device)

    def _begin(self, mask: Tensor, first: TensorDictBase) -> Tensor:
        latent, hold = self._next(first)
        if mask.all():
            self._held = HeldLatents(latent, hold)
        self._held.restart(mask.to(hold.device), latent, hold)
        return self._held.latent

    def _advance(self, after: TensorDictBase) -> Tensor:
        self._held.advance(*self._next(after))
        return self._held.latent


class RewardTransform(Transform):
    """Replaces a step's reward by that of `reward`, plus `task_weight` times the environment's own.

    It works in an environment, and faster on whole batches, as a collector's `postproc` or in a replay buffer. It never
    trains `reward`: call its `observe` and `loss` yourself.

    `reward_key` is where the environment keeps its own, under `next`.

    Examples:
        >>> novelty = DiffusionEntropyReward(feature_dim=3, in_key=("next", "history"))
        >>> pendulum = TransformedEnv(GymEnv("Pendulum-v1"), Compose(HistoryTransform(10), RewardTransform(novelty)))
    """

    def __init__(self, reward: LearnedReward, task_weight: float = 0.0, reward_key: str = "reward") -> None:
        super().__init__()
        self.reward, self.task_weight, self.reward_key = reward, task_weight, reward_key

    def _step(self, tensordict: TensorDictBase, next_tensordict: TensorDictBase) -> TensorDictBase:
        self(tensordict.copy().set("next", next_tensordict))
        return next_tensordict

    def forward(self, tensordict: TensorDictBase) -> TensorDictBase:
        paid = self.reward(tensordict.copy())[self.reward.out_keys[0]]
        own = tensordict["next", self.reward_key]
        return tensordict.set(("next", self.reward_key), (paid + self.task_weight * own).to(own.dtype))
