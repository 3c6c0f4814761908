"""Retargeting: from a take on any skeleton to a clip of a character."""

from dsd.motion.retarget.choosing import retarget

__all__ = ["retarget"]
