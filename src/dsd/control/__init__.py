"""Using learned skills."""

from dsd.control.skill_model import SkillModel
from dsd.control.trajectories import Trajectories, rollout

__all__ = ["SkillModel", "Trajectories", "rollout"]
