"""The discriminator D of the adversarial motion prior."""

from collections.abc import Sequence

from torch import Tensor, nn

from dsd.models.layers import WindowInput, mlp

_MOST_REWARD = 9.21  # -log(1e-4)


class Discriminator(nn.Module):
    """Takes windows `[..., history, feature_dim]` to the logit `[..., 1]` that they are reference motion."""

    def __init__(
        self,
        feature_dim: int,
        history: int = 10,
        hidden: Sequence[int] = (256, 128),
        frames: int | None = None,
        min_std: float = 0.15,
    ) -> None:
        super().__init__()
        self.settings = {
            "feature_dim": feature_dim,
            "history": history,
            "hidden": list(hidden),
            "frames": frames,
            "min_std": min_std,
        }
        self.input = WindowInput(feature_dim, history, frames, min_std)
        self.net = mlp(self.input.frames * feature_dim, hidden, 1)

    def forward(self, windows: Tensor) -> Tensor:
        return self.logit(self.input(windows))

    def logit(self, standardised: Tensor) -> Tensor:
        return self.net(standardised.flatten(-2)).float()

    def style(self, windows: Tensor) -> Tensor:
        """Return −2·log(1 − D), `[..., 1]`. The factor 2 is that of AMP's and ASE's code."""
        return 2 * nn.functional.softplus(self(windows)).clamp_max(_MOST_REWARD)
