"""Rotations and heading frames, on tensors of any leading shape. Quaternions are wxyz."""

from dsd.geometry.heading import heading, turn, yaw_quat
from dsd.geometry.rotations import conjugate, from_rotvec, multiply, pack, rotate, slerp, to_rotvec

__all__ = [
    "conjugate",
    "from_rotvec",
    "heading",
    "multiply",
    "pack",
    "rotate",
    "slerp",
    "to_rotvec",
    "turn",
    "yaw_quat",
]
