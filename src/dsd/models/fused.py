"""The error of a small denoiser on a CPU, in under half the time that calling it takes."""

import torch
from torch import Tensor, nn

from dsd.models.denoiser import Block, Denoiser, add_noise

_MOST_FRAMES = 4  # attention is written out for each pair of them


class FusedErrors:
    """Gives the mean squared error `[S, n]` of what `denoiser` makes of up to `N` clean windows `[n, frames, F]`.

    They get the `noise` `[S, N, frames, F]` at the diffusion `steps` `[S]`, whose ᾱ is `alpha_bar` `[S]`. There are no
    gradients. Neither the noisy windows nor the predictions are ever made: the first and last layers are linear, so all
    the work is done at the denoiser's width. Tokens are `[width, S, frames, n]`, so that every loop is over windows.
    """

    @staticmethod
    def suits(denoiser: Denoiser, windows: Tensor) -> bool:
        plain = windows.device.type == "cpu" and not torch.is_autocast_enabled("cpu") and not torch.is_grad_enabled()
        frames, width = denoiser.position.shape
        return plain and frames <= _MOST_FRAMES and width < windows.shape[-1]

    def __init__(self, denoiser: Denoiser, noise: Tensor, steps: Tensor, alpha_bar: Tensor) -> None:
        self.blocks, self.signal, self.bias = denoiser.blocks, alpha_bar.sqrt()[:, None, None], denoiser.output.bias
        tokens = denoiser.embed(add_noise(self.bias.expand_as(noise), noise, alpha_bar[:, None, None, None]))
        tokens += denoiser.position + denoiser.step[steps][:, None, None]
        self.of_noise = tokens.permute(3, 0, 2, 1).contiguous()
        last = denoiser.output.weight
        self.inward, self.gram = torch.cat([denoiser.embed.weight, last.T]), last.T @ last

    def __call__(self, clean: Tensor) -> Tensor:
        count, frames, dim = clean.shape
        wanted = clean - self.bias
        embedded, pulled = (self.inward @ wanted.flatten(0, 1).T).view(2, -1, 1, count, frames).mT.contiguous()
        tokens = torch.addcmul(self.of_noise[..., :count], embedded, self.signal)
        for block in self.blocks:
            tokens = _through(block, tokens)  # type: ignore[arg-type]
        # |W·t − wanted|² = t·(WᵀW·t − 2·Wᵀ·wanted) + |wanted|²
        crossed = (self.gram @ tokens.flatten(1)).view_as(tokens).sub_(pulled, alpha=2).mul_(tokens).sum(0).sum(1)
        return (crossed + torch.linalg.vector_norm(wanted.flatten(1), dim=1).square()).clamp_min(0) / (frames * dim)


def _through(block: Block, tokens: Tensor) -> Tensor:
    """Apply a transformer layer, in place."""
    flat, frames = tokens.flatten(1), tokens.shape[2]
    query, key, value = _normed(flat, *block.project).view(3, block.heads, -1, *tokens.shape[1:])
    scores = (query.unsqueeze(4) * key.unsqueeze(3)).sum(1, keepdim=True)
    weights = scores.mul_(query.shape[1] ** -0.5).softmax(4)
    attended = weights.select(4, 0) * value.narrow(3, 0, 1)
    for frame in range(1, frames):
        attended.addcmul_(weights.select(4, frame), value.narrow(3, frame, 1))
    _add(flat, block.merge, attended.view_as(flat))
    norm, widen, _, narrow = block.feed
    _add(flat, narrow, _normed(flat, norm, widen).relu_())  # type: ignore[arg-type]
    return tokens


def _normed(tokens: Tensor, norm: nn.LayerNorm, linear: nn.Linear) -> Tensor:
    """Return `linear(norm(·))` of each column."""
    centred = tokens - tokens.mean(0)
    centred *= (centred * centred).mean(0).add_(norm.eps).rsqrt_()
    return torch.addmm(linear(norm.bias)[:, None], linear.weight * norm.weight, centred)


def _add(tokens: Tensor, linear: nn.Linear, inputs: Tensor) -> None:
    tokens.add_(linear.bias[:, None]).addmm_(linear.weight, inputs)
