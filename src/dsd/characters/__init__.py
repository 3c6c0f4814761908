"""Characters: bodies, joints and gains read from MJCF, and their forward kinematics."""

from dsd.characters.character import Character
from dsd.characters.loading import load_character

__all__ = ["Character", "load_character"]
