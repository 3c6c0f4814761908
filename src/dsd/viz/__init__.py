"""Pictures, videos, reports and the viewer. None of them needs a display."""

from dsd.viz.animation import animate
from dsd.viz.video import save_video
from dsd.viz.web import export_web

__all__ = ["animate", "export_web", "save_video"]
