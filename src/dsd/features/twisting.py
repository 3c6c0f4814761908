"""Features in the frame of the root's twist, which stays put while a character crawls or lies.

A heading is where the root's X axis points, and that axis is upright in one who lies or is on all fours. For an upright
character the two frames agree to the second order. The twist's own fault is at a handstand.
"""

import torch
from torch import Tensor

_TINY = 1e-12
_INVERTED, _TILTED = -0.85, -0.45  # cosines of the root's tilt


def twisted(features: Tensor, vectors: int) -> Tensor:
    """Turn `features` `[..., dim]`, of which `vectors` are in the heading frame, into the frame of the twist."""
    x, y, z = (features[..., 1 + axis * vectors : 3 + axis * vectors].unbind(-1) for axis in range(3))
    left = y[1] * z[0] - z[1] * y[0], z[1] * x[0] - x[1] * z[0]  # the root's Y axis, as its Z times its X
    return _turned_back(features, vectors, x[0] + left[1], y[0] - left[0])


def untwisted(features: Tensor, vectors: int) -> Tensor:
    """Undo `twisted`."""
    return _turned_back(features, vectors, features[..., 1], features[..., 1 + vectors])


def _turned_back(features: Tensor, vectors: int, cos: Tensor, sin: Tensor) -> Tensor:
    scale = (cos * cos + sin * sin).clamp_min(_TINY).rsqrt()
    cos, sin = (cos * scale)[..., None], (sin * scale)[..., None]
    height, x, y, rest = features.split([1, vectors, vectors, features.shape[-1] - 1 - 2 * vectors], -1)
    return torch.cat([height, cos * x + sin * y, cos * y - sin * x, rest], -1)


def trust(features: Tensor, vectors: int) -> Tensor:
    """Return, from 0 to 1, how much the frame of the twist means `[..., 1]`. Upside down, it spins."""
    return ((features[..., 2 + 2 * vectors, None] - _INVERTED) / (_TILTED - _INVERTED)).clamp(0, 1)
