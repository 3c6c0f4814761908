"""What the networks see: features of a frame, windows of them, the JIDS filter, and normalisers."""

from dsd.features.frames import Features
from dsd.features.jids import JIDS
from dsd.features.normalizer import Normalizer
from dsd.features.physical import PhysicalState

__all__ = ["JIDS", "Features", "Normalizer", "PhysicalState"]
