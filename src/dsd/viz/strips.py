"""A clip above its nearest skill, as two film strips."""

import io

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from dsd.geometry import heading, multiply, turn, yaw_quat
from dsd.metrics.nearest import Match
from dsd.skills.trajectories import Trajectories
from dsd.viz.animation import animate
from dsd.viz.plain import BLUE

_FPS, _COLOURS = 6, 32
_BAR_PIXELS, _MISSED = 12, (222, 120, 60)


def film_strips(match: Match, trajectories: Trajectories, size: int) -> bytes:
    """Return a PNG of the matched second, the clip above the episode, in pictures that are `size` pixels across.

    Under a long take, a bar runs from its start to its end: blue where some skill comes near, and orange elsewhere.
    """
    shown = match.episode, match.episode_frames
    pose = torch.stack([_from_origin(match.clip.pose[match.clip_frames]), _from_origin(trajectories.pose[shown])])
    alive = torch.stack([torch.ones_like(trajectories.alive[shown]), trajectories.alive[shown]])
    pixels = np.hstack(
        [np.asarray(pair) for pair in animate(match.clip.character, pose, alive, columns=1, size=size, fps=_FPS)]
    )
    if match.long:
        near = match.near.numpy()[np.arange(pixels.shape[1]) * len(match.near) // pixels.shape[1]]
        bar = np.where(near[:, None], BLUE, _MISSED).astype(np.uint8)
        pixels = np.vstack([pixels, np.tile(bar, (_BAR_PIXELS, 1, 1))])
    Image.fromarray(pixels).quantize(_COLOURS, Image.Quantize.FASTOCTREE).save(buffer := io.BytesIO(), "PNG")
    return buffer.getvalue()


def _from_origin(pose: Tensor) -> Tensor:
    """Move and turn poses `[T, pose_dim]` so that they start at the origin, facing +X."""
    back = -heading(pose[:1, 3:7])
    ground = turn(pose[:, :2] - pose[0, :2], back)
    return torch.cat([ground, pose[:, 2:3], multiply(yaw_quat(back), pose[:, 3:7]), pose[:, 7:]], -1)
