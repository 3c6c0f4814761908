"""The tasks that a high-level policy is trained for.

The rewards are the paper's. Each docstring also says what the paper leaves open, and what we chose. In the formulas, v
is the root's horizontal velocity and h the direction that it faces.
"""

from dsd.tasks.hierarchical.backflip import Backflip
from dsd.tasks.hierarchical.base import Drive, Goal, Outcome
from dsd.tasks.hierarchical.beat_saber import BeatSaber
from dsd.tasks.hierarchical.locomotion import Location, Steering, Velocity
from dsd.tasks.hierarchical.opponents import Dodging, ShieldBash

__all__ = [
    "Backflip",
    "BeatSaber",
    "Dodging",
    "Drive",
    "Goal",
    "Location",
    "Outcome",
    "ShieldBash",
    "Steering",
    "Velocity",
]
