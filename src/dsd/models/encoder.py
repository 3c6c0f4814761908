"""The latent sphere, and the von Mises-Fisher skill encoder q(z | s)."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from dsd.models.layers import WindowInput, mlp


def sample_latents(
    count: int, dim: int, generator: torch.Generator | None = None, device: torch.device | None = None
) -> Tensor:
    """Draw `[count, dim]` evenly from the unit sphere."""
    return nn.functional.normalize(torch.randn(count, dim, generator=generator, device=device), dim=-1)


class SkillEncoder(nn.Module):
    """Takes windows `[..., history, feature_dim]` to the unit mean direction `[..., latent_dim]` of their latent.

    `hidden`, `frames` and `min_std` are as in `LearnedReward`.

    Examples:
        >>> SkillEncoder(feature_dim=6, latent_dim=3)(torch.randn(4, 10, 6)).shape
        torch.Size([4, 3])
    """

    def __init__(
        self,
        feature_dim: int,
        latent_dim: int,
        history: int = 10,
        hidden: Sequence[int] = (128, 128),
        frames: int | None = None,
        min_std: float = 0.15,
    ) -> None:
        super().__init__()
        self.settings = {
            "feature_dim": feature_dim,
            "latent_dim": latent_dim,
            "history": history,
            "hidden": list(hidden),
            "frames": frames,
            "min_std": min_std,
        }
        self.input = WindowInput(feature_dim, history, frames, min_std)
        self.net = mlp(self.input.frames * feature_dim, hidden, latent_dim)

    def forward(self, windows: Tensor) -> Tensor:
        return nn.functional.normalize(self.embed(windows), dim=-1)

    def embed(self, windows: Tensor) -> Tensor:
        """Return the direction before it is scaled to length 1."""
        return self.net(self.input(windows).flatten(-2)).float()
