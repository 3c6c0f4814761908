"""What the learned rewards are shown: how a motion departs from its loop."""

import torch
from tensordict import TensorDict
from torch import Tensor, nn

from dsd.features import JIDS, Features
from dsd.features.columns import Columns, size_of
from dsd.features.jids import filter_matrix
from dsd.models.partition import PLACE

# The least change that counts as a variation: in metres, m/s, rad/s and metres.
_HEIGHT, _SPEED, _TURNING, _REACH = 0.03, 0.1, 0.15, 0.1


class Residuals(nn.Module):
    """Makes the rewards' batch from errors in height, ground speed, turning and the key bodies' places.

    Each is in units of the least change that matters, under noise of that size. Shown every feature exactly, an encoder
    is content with a twist of the neck.
    """

    columns: Tensor
    units: Tensor
    plain: Tensor
    filtered: Tensor

    def __init__(self, features: Features, steps: int, history: int, jids: JIDS | None) -> None:
        super().__init__()
        columns, size = Columns.of(features), size_of(features)
        parts = (
            (columns.height, _HEIGHT * size),
            (columns.velocity[:2], _SPEED * size),
            (columns.spin[2:], _TURNING),
            (columns.keys.flatten(), _REACH * size),
        )

        hz, last_window = features.character.control_hz, torch.arange(steps + 1 - history, steps + 1).clamp_min(0)
        tables = {
            "columns": torch.cat([part for part, _ in parts]),
            "units": torch.cat([torch.full(part.shape, unit) for part, unit in parts]),
            "plain": filter_matrix(None, hz, steps + 1)[last_window],
            "filtered": filter_matrix(jids, hz, steps + 1)[last_window],
        }
        for name, table in tables.items():
            self.register_buffer(name, table, persistent=False)

    def forward(self, errors: Tensor, latent: Tensor) -> TensorDict:
        """Return a batch `[n]` for errors `[steps + 1, n, F]`. Its latents are the styles alone."""
        residuals = (errors[..., self.columns] / self.units).transpose(0, 1)
        residuals = residuals + torch.randn_like(residuals[:, :1])
        windows = {"history": self.plain @ residuals, "filtered_history": self.filtered @ residuals}
        style = nn.functional.normalize(latent[:, PLACE:], dim=1)
        batch = {"next": windows, "latent": style, "imagined": style.new_ones(len(style))}
        return TensorDict(batch, [len(style)], device=style.device)
