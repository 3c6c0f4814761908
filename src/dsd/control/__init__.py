"""Using learned skills."""

from dsd.control.controller import Controller
from dsd.control.exporting import export
from dsd.control.performance import Performance, perform
from dsd.control.pool import Pool
from dsd.control.replan import Replan
from dsd.control.search import CEM
from dsd.control.skill_model import SkillModel
from dsd.control.solve import Solution, zero_shot
from dsd.control.trajectories import Trajectories, rollout

__all__ = [
    "CEM",
    "Controller",
    "Performance",
    "Pool",
    "Replan",
    "SkillModel",
    "Solution",
    "Trajectories",
    "export",
    "perform",
    "rollout",
    "zero_shot",
]
