"""Reference motion for a tracker to follow: whole clips, or skills with planned transitions between them."""

from dsd.references.base import MotionReference
from dsd.references.clips import ClipReference
from dsd.references.layout import ReferenceLayout
from dsd.references.skills import SkillReference

__all__ = ["ClipReference", "MotionReference", "ReferenceLayout", "SkillReference"]
