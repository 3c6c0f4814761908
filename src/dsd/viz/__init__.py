"""Pictures, videos, reports and the viewer. None of them needs a display."""

from dsd.viz.animation import animate
from dsd.viz.video import save_video

__all__ = ["animate", "save_video"]
