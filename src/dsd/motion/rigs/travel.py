"""Root motion: the part of the hips' path that is travel, and not sway."""

import torch
from torch import Tensor
from torch.nn.functional import conv1d, pad

_TRAVEL_SECONDS = 0.4


def travel_of(path: Tensor, fps: float) -> Tensor:
    """Return a path `[T, 3]` on the floor and without its sway. It keeps its ends."""
    path = path * torch.tensor([1, 1, 0])
    half = min(round(2 * _TRAVEL_SECONDS * fps), len(path) - 1)
    padded = torch.cat([2 * path[0] - path[1 : half + 1].flip(0), path, 2 * path[-1] - path.flip(0)[1 : half + 1]])
    bell = (-0.5 * (torch.arange(-half, half + 1) / (_TRAVEL_SECONDS * fps)).square()).softmax(0)
    return conv1d(padded.T[:, None], bell[None, None])[:, 0].T


def without_travel(pose: Tensor, fps: float) -> Tensor:
    """Return poses `[T, pose_dim]` that stay in place."""
    return pose - pad(travel_of(pose[:, :3], fps), (0, pose.shape[1] - 3))
