"""A transformer autoencoder of motion, in the style of ACTOR. Its code is what FID compares."""

import torch
from torch import Tensor, nn

from dsd.features.normalizer import Normalizer

_LEAST_SPREAD = 0.1  # metres


class MotionAutoencoder(nn.Module):
    """A learned token reads a code `[n, code_dim]` out of windows `[n, frames, feature_dim]`.

    The decoder is given that code and each frame's position, and nothing else.
    """

    def __init__(self, feature_dim: int, frames: int, width: int = 64, layers: int = 2, code_dim: int = 32) -> None:
        super().__init__()

        def transformer() -> nn.Sequential:
            options = {"dropout": 0.0, "activation": "gelu", "batch_first": True, "norm_first": True}
            return nn.Sequential(*(nn.TransformerEncoderLayer(width, 4, 2 * width, **options) for _ in range(layers)))  # type: ignore[arg-type]

        self.normalizer = Normalizer(feature_dim, _LEAST_SPREAD)
        self.position = nn.Parameter(0.3 * torch.randn(1 + frames, width))
        self.embed, self.encoder, self.read = nn.Linear(feature_dim, width), transformer(), nn.Linear(width, code_dim)
        self.spread, self.decoder, self.output = (
            nn.Linear(code_dim, width),
            transformer(),
            nn.Linear(width, feature_dim),
        )

    def forward(self, windows: Tensor) -> Tensor:
        tokens = nn.functional.pad(self.embed(self.normalizer(windows)), (0, 0, 1, 0)) + self.position
        return self.read(self.encoder(tokens)[:, 0])

    def loss(self, windows: Tensor) -> Tensor:
        rebuilt = self.output(self.decoder(self.spread(self(windows))[:, None] + self.position[1:]))
        return nn.functional.mse_loss(rebuilt, self.normalizer(windows))
