"""Pictures, animations and reports, drawn with no display and no OpenGL."""

from dsd.viz.animation import animate, save_gif

__all__ = ["animate", "save_gif"]
