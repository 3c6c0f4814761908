"""The discriminator D of the adversarial motion prior."""

from collections.abc import Sequence

from torch import Tensor, nn

from dsd.models.layers import WindowInput, mlp

_MOST_REWARD = 9.21  # -log(1e-4)


class Discriminator(nn.Module):
    """Takes windows `[..., history, feature_dim]` to the logit `[..., 1]` that they are reference motion.

    With several `groups` it has a logit for each, and gives that of `group` `[...]`.

    `hidden`, `frames` and `min_std` are as in `LearnedReward`.

    Examples:
        >>> Discriminator(feature_dim=6)(torch.randn(4, 10, 6)).shape
        torch.Size([4, 1])
    """

    def __init__(
        self,
        feature_dim: int,
        history: int = 10,
        hidden: Sequence[int] = (256, 128),
        frames: int | None = None,
        min_std: float = 0.15,
        groups: int = 1,
    ) -> None:
        super().__init__()
        self.settings = {
            "feature_dim": feature_dim,
            "history": history,
            "hidden": list(hidden),
            "frames": frames,
            "min_std": min_std,
            "groups": groups,
        }
        self.input = WindowInput(feature_dim, history, frames, min_std)
        self.net = mlp(self.input.frames * feature_dim, hidden, groups)

    def forward(self, windows: Tensor, group: Tensor | None = None) -> Tensor:
        return self.logit(self.input(windows), group)

    def logit(self, standardised: Tensor, group: Tensor | None = None) -> Tensor:
        logits = self.net(standardised.flatten(-2)).float()
        return logits if group is None or logits.shape[-1] == 1 else logits.gather(-1, group[..., None])

    def style(self, windows: Tensor, group: Tensor | None = None) -> Tensor:
        """Return −2·log(1 − D), `[..., 1]`. The factor 2 is that of AMP's and ASE's code."""
        return 2 * nn.functional.softplus(self(windows, group)).clamp_max(_MOST_REWARD)
