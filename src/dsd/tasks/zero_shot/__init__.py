"""The tasks that are done by choosing among skills, with no training.

Each docstring gives the reward at a frame, and says where the paper leaves something open that we chose.
"""

from dsd.tasks.zero_shot.base import Custom
from dsd.tasks.zero_shot.combat import Attack, ComboAttack
from dsd.tasks.zero_shot.imitate import Imitate
from dsd.tasks.zero_shot.locomotion import Dodge, Location, Run, Strafe
from dsd.tasks.zero_shot.posture import Duck, Jump, Reach

__all__ = ["Attack", "ComboAttack", "Custom", "Dodge", "Duck", "Imitate", "Jump", "Location", "Reach", "Run", "Strafe"]
