"""The diffusion model: its noise schedule, and a transformer that predicts clean data."""

import math

import torch
from einops import rearrange
from torch import Tensor, nn
from torch.nn.functional import scaled_dot_product_attention

from dsd.errors import InputError

_PACKED_TOKENS = 16


def cosine_schedule(steps: int) -> Tensor:
    """Return ᾱ `[steps]`, the share of the signal's variance that is left at each step, counted from zero."""
    level = torch.cos((torch.arange(steps + 1, dtype=torch.float64) / steps + 0.008) / 1.008 * math.pi / 2) ** 2
    return (level[1:] / level[:-1]).clamp_min(0.001).cumprod(0).float()


def add_noise(clean: Tensor, noise: Tensor, alpha_bar: Tensor) -> Tensor:
    """The forward process."""
    return (alpha_bar.sqrt() * clean).addcmul_((1 - alpha_bar).sqrt(), noise)


def noise_error(clean_error: Tensor, alpha_bar: Tensor) -> Tensor:
    """Convert the squared error of a predicted clean sample to that of the noise which the prediction implies.

    That noise is (noisy − √ᾱ·prediction) / √(1 − ᾱ), which is off by √(ᾱ / (1 − ᾱ)) times the prediction's error.
    """
    return clean_error * alpha_bar / (1 - alpha_bar)


class Denoiser(nn.Module):
    """Predicts clean windows `[..., frames, feature_dim]` from noisy ones and their step. A frame is one token.

    There are `steps` diffusion steps. The transformer has `layers` layers of `width` units with `heads` attention
    heads, and its feed-forward parts are `expansion` times as wide.

    Examples:
        >>> Denoiser(feature_dim=6, frames=10)(torch.randn(4, 10, 6), torch.tensor([0, 8, 15, 22])).shape
        torch.Size([4, 10, 6])
    """

    def __init__(
        self,
        feature_dim: int,
        frames: int,
        steps: int = 50,
        width: int = 48,
        layers: int = 1,
        heads: int = 2,
        expansion: int = 2,
    ) -> None:
        super().__init__()
        if width % heads:
            raise InputError(f"width={width}: must be a multiple of heads={heads}.")
        self.embed = nn.Linear(feature_dim, width)
        self.position = nn.Parameter(0.1 * torch.randn(frames, width))
        self.step = nn.Parameter(0.1 * torch.randn(steps, width))
        self.blocks = nn.Sequential(*(Block(width, heads, expansion) for _ in range(layers)))
        self.output = nn.Linear(width, feature_dim)

    def forward(self, noisy: Tensor, step: Tensor) -> Tensor:
        """`step` broadcasts against the leading shape of `noisy`."""
        tokens = self.embed(noisy) + (self.position + self.step[step][..., None, :])
        return self.output(self.blocks(tokens.flatten(0, -3))).view(noisy.shape)


class Block(nn.Module):
    """A pre-norm transformer layer on `[batch, frames, width]`."""

    def __init__(self, width: int, heads: int, expansion: int) -> None:
        super().__init__()
        self.heads = heads
        self.project = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, 3 * width))
        self.merge = nn.Linear(width, width)
        self.feed = nn.Sequential(
            nn.LayerNorm(width),
            nn.Linear(width, expansion * width),
            nn.ReLU(inplace=True),
            nn.Linear(expansion * width, width),
        )

    def forward(self, tokens: Tensor) -> Tensor:
        # Attention has a fixed cost for each sequence, so short windows go several to one, masked from each other.
        count, frames, _ = tokens.shape
        packed = math.gcd(count, max(1, _PACKED_TOKENS // frames))
        window = torch.arange(packed, device=tokens.device).repeat_interleave(frames)
        parts = rearrange(self.project(tokens), "(b p) t (n h d) -> n b h (p t) d", p=packed, n=3, h=self.heads)
        query, key, value = parts.unbind()
        attended = scaled_dot_product_attention(query, key, value, window[:, None] == window if packed > 1 else None)
        tokens = self.merge(rearrange(attended, "b h (p t) d -> (b p) t (h d)", p=packed)) + tokens
        return tokens + self.feed(tokens)
