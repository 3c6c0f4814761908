"""The marginal-entropy reward: motion that a diffusion model of past motion denoises badly is new."""

from collections.abc import Sequence

import torch
from tensordict import TensorDict, TensorDictBase
from tensordict.utils import NestedKey
from torch import Tensor

from dsd.errors import InputError
from dsd.models import Denoiser
from dsd.models.denoiser import add_noise, cosine_schedule, noise_error
from dsd.models.fused import FusedErrors
from dsd.models.layers import WindowInput
from dsd.rewards.base import LearnedReward, read_windows
from dsd.rewards.replay import Replay

_CHUNK_TOKENS = {"cpu": 4608}  # scored at once: what fits a processor's cache, or else `_GPU_CHUNK_TOKENS`
_GPU_CHUNK_TOKENS = 2**18
_SCALE_RATE = 0.2  # of the moving average of the error; the denoiser learns, so a cumulative mean would lag


class DiffusionEntropyReward(LearnedReward):
    """Pays the denoiser's noise-prediction error on a window, at the diffusion steps `reward_steps`.

    With `scale="relative"`, each step's error is divided by its recent mean and the steps are averaged, so a usual
    window earns 1. With `"mean"` it is the error per element, summed over the steps; `"sum"` follows the paper's
    equation exactly, and over a thousand elements drowns other rewards. `limit` caps the reward.

    `loss` is the unweighted squared error of the predicted clean window, at a step drawn evenly from all `steps`, on as
    many windows from replay as the batch holds. The replay keeps a random 1 in `replay_subsample`, unstandardised.

    `width`, `layers`, `heads` and `expansion` size the `Denoiser`. `LearnedReward` describes the arguments that the
    rewards share.

    Examples:
        >>> reward, windows = DiffusionEntropyReward(feature_dim=6), torch.randn(4, 10, 6)
        >>> reward.observe(windows)
        >>> reward.loss(windows)["loss_denoiser"].backward()
        >>> reward(windows).shape
        torch.Size([4, 1])
    """

    alpha_bar: Tensor
    reward_steps: Tensor
    usual_error: Tensor

    def __init__(
        self,
        feature_dim: int,
        history: int = 10,
        in_key: NestedKey = "history",
        out_key: NestedKey = "marginal_entropy",
        *,
        frames: int | None = None,
        min_std: float = 0.15,
        width: int = 48,
        layers: int = 1,
        heads: int = 2,
        expansion: int = 2,
        steps: int = 50,
        reward_steps: Sequence[int] = (8, 15, 22),
        scale: str = "relative",
        limit: float | None = None,
        replay_size: int = 20_000,
        replay_subsample: int = 32,
        half_replay: bool = False,
    ) -> None:
        super().__init__([in_key], out_key)
        if scale not in ("relative", "mean", "sum"):
            raise InputError(f"scale={scale}: choose relative, mean or sum.")
        if not reward_steps or not all(0 <= step < steps for step in reward_steps):
            raise InputError(f"reward_steps={list(reward_steps)}: give one or more steps from 0 to {steps - 1}.")
        self.scale, self.limit = scale, limit
        self.input = WindowInput(feature_dim, history, frames, min_std)
        self.denoiser = Denoiser(feature_dim, self.input.frames, steps, width, layers, heads, expansion)
        self.replay = Replay(replay_size, replay_subsample, half_replay)
        self.register_buffer("alpha_bar", cosine_schedule(steps), persistent=False)
        self.register_buffer("reward_steps", torch.tensor(list(reward_steps)), persistent=False)
        self.register_buffer("usual_error", torch.ones(len(reward_steps)))

    def _windows(self, batch: TensorDictBase) -> Tensor:
        return read_windows(batch, self.in_keys[0], self.input.shape)

    def _errors(self, windows: Tensor) -> Tensor:
        """Return the mean squared error `[n, reward_steps]` of the noise predicted for `[n, history, feature_dim]`."""
        steps = self.reward_steps[:, None]
        alpha_bar = self.alpha_bar[steps]
        tokens = _CHUNK_TOKENS.get(windows.device.type, _GPU_CHUNK_TOKENS)
        size = min(len(windows), 16 * max(1, tokens // (16 * len(steps) * self.input.frames)))
        # Drawing noise costs as much as denoising it, so all chunks share one draw.
        noise = torch.randn(len(steps), size, self.input.frames, windows.shape[-1], device=windows.device)

        def plain(clean: Tensor) -> Tensor:
            noisy = add_noise(clean, noise[:, : len(clean)], alpha_bar[..., None, None])
            miss = self.denoiser(noisy, steps).float().sub_(clean).flatten(-2)
            return torch.linalg.vector_norm(miss, dim=-1).square() / miss.shape[-1]

        fused = FusedErrors.suits(self.denoiser, windows)
        errors = FusedErrors(self.denoiser, noise, self.reward_steps, alpha_bar[:, 0]) if fused else plain
        return noise_error(torch.cat([errors(self.input(chunk)) for chunk in windows.split(size)], 1), alpha_bar).T

    @torch.no_grad()
    def observe(self, batch: TensorDictBase) -> None:
        windows = self._windows(batch).reshape(-1, *self.input.shape)
        self.input.normalizer.update(windows)
        kept = self.replay.choose(windows)
        self.usual_error.lerp_(self._errors(kept).mean(0), _SCALE_RATE if len(self.replay) else 1.0)
        self.replay.add(self.input.select(kept))

    def loss(self, batch: TensorDictBase) -> TensorDict:
        windows = self._windows(batch).reshape(-1, *self.input.shape)
        count, device = len(windows), windows.device
        clean = self.input.normalizer(self.replay.sample(count, device)) if len(self.replay) else self.input(windows)
        step = torch.randint(len(self.alpha_bar), (count,), device=device)
        noisy = add_noise(clean, torch.randn_like(clean), self.alpha_bar[step, None, None])
        return TensorDict(loss_denoiser=torch.nn.functional.mse_loss(self.denoiser(noisy, step).float(), clean))

    def score(self, batch: TensorDictBase) -> Tensor:
        windows = self._windows(batch)
        errors = self._errors(windows.reshape(-1, *self.input.shape))
        if self.scale == "relative":
            reward = (errors / self.usual_error.clamp_min(1e-6)).mean(-1)
        else:
            reward = errors.sum(-1) * (self.input.frames * windows.shape[-1] if self.scale == "sum" else 1)
        return (reward if self.limit is None else reward.clamp_max(self.limit)).view(*windows.shape[:-2], 1)
