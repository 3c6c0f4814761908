"""Motion clips: reading them, and drawing from many."""

from dsd.motion.clip import Clip
from dsd.motion.groups import Groups
from dsd.motion.library import MotionLibrary
from dsd.motion.loading import load_clips

__all__ = ["Clip", "Groups", "MotionLibrary", "load_clips"]
