"""Figures that say how good a set of skills is."""

from dsd.metrics.evaluation import Yardstick, evaluate
from dsd.metrics.summary import summarise

__all__ = ["Yardstick", "evaluate", "summarise"]
