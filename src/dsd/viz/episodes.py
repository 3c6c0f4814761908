"""Trajectories with their task's goals and actors, as an animation."""

from collections.abc import Iterator
from typing import Any

from PIL import Image

from dsd.skills.trajectories import Trajectories
from dsd.viz.animation import MOST_EPISODES, animate
from dsd.viz.plain import Solid

_VIEW_METRES = (3.0, 6.0)  # the narrowest and the widest view of a task


def animate_episodes(
    trajectories: Trajectories, episodes: int = MOST_EPISODES, **options: Any
) -> Iterator[Image.Image]:
    """Yield the pictures of `animate` for the first few episodes, wide enough that markers are mostly in view."""
    pose, alive, markers = trajectories.pose[:episodes], trajectories.alive[:episodes], trajectories.markers
    extras = [[Solid(m.points[index].numpy(), m.radius, m.colour) for m in markers] for index in range(len(pose))]
    metres = None
    if markers:
        gaps = [(marker.points[: len(pose), :, 0, :2] - pose[..., :2]).norm(dim=-1).quantile(0.8) for marker in markers]
        metres = float((2.2 * max(gaps)).clamp(*_VIEW_METRES))
    return animate(
        trajectories.character, pose, alive, extras=extras, metres=metres, ground=trajectories.ground, **options
    )
