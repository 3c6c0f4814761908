"""How latents are laid out on the sphere, and drawn in training."""

from dsd.layouts.base import Layout
from dsd.layouts.groups import GroupLayout
from dsd.layouts.loop_layout import LoopLayout

__all__ = ["GroupLayout", "Layout", "LoopLayout"]
