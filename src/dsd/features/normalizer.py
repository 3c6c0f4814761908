"""Standardising features by their running mean and spread."""

import torch
from torch import Tensor, nn

_CLIP = 8.0
_MOST_ROWS = 8192  # an update looks at about this many rows, evenly spread


class Normalizer(nn.Module):
    """Standardises `[..., dim]` and clips it to ±8. It changes only in `update`.

    The spread is floored at `min_std`, so that a feature that hardly varies is not blown up into noise. Lowering a
    feature's entry in `max_std` makes it count for more than the others.

    Examples:
        >>> normalizer, values = Normalizer(dim=6), 5 + 2 * torch.randn(1000, 6)
        >>> normalizer.update(values)
        >>> round(float(normalizer(values).std()), 1)
        1.0
    """

    mean: Tensor
    variance: Tensor
    count: Tensor
    max_std: Tensor

    def __init__(self, dim: int, min_std: float = 0.15) -> None:
        super().__init__()
        self.min_std = min_std
        self.register_buffer("mean", torch.zeros(dim))
        self.register_buffer("variance", torch.ones(dim))
        self.register_buffer("max_std", torch.full((dim,), torch.inf))
        self.register_buffer("count", torch.zeros((), dtype=torch.long))

    @torch.no_grad()
    def update(self, values: Tensor) -> None:
        """Take `[n, ..., dim]` into the statistics."""
        rows = values.numel() // values.shape[-1]
        if rows == 0:
            return
        sample = values[:: max(1, rows // _MOST_ROWS)].reshape(-1, values.shape[-1]).float()
        self.count += rows
        share = rows / self.count
        mean = sample.mean(0)
        shift = mean - self.mean
        self.mean += share * shift
        self.variance.copy_(
            (1 - share) * self.variance + share * (sample - mean).square().mean(0) + share * (1 - share) * shift**2
        )

    @property
    def std(self) -> Tensor:
        return self.variance.sqrt().minimum(self.max_std).clamp_min(self.min_std)

    def forward(self, values: Tensor) -> Tensor:
        return (values - self.mean).div_(self.std).clamp_(-_CLIP, _CLIP)
