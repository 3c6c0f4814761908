"""The tasks that are done by choosing among skills, with no training."""

from dsd.tasks.zero_shot.base import Custom
from dsd.tasks.zero_shot.combat import Attack, ComboAttack
from dsd.tasks.zero_shot.imitate import Imitate
from dsd.tasks.zero_shot.locomotion import Dodge, Location, Run, Strafe
from dsd.tasks.zero_shot.posture import Duck, Jump, Reach

__all__ = ["Attack", "ComboAttack", "Custom", "Dodge", "Duck", "Imitate", "Jump", "Location", "Reach", "Run", "Strafe"]
