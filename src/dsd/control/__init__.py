"""Using learned skills: the public names of `dsd.skills`, `dsd.search` and `dsd.exporting`."""

from dsd.exporting.own import export
from dsd.search.cem import CEM
from dsd.search.pool import Pool
from dsd.search.replan import Replan
from dsd.search.solve import Solution, zero_shot
from dsd.skills.controller import Controller
from dsd.skills.model import SkillModel
from dsd.skills.performance import Performance, perform
from dsd.skills.tracker import Tracked, Tracker
from dsd.skills.trajectories import Trajectories, rollout

__all__ = [
    "CEM",
    "Controller",
    "Performance",
    "Pool",
    "Replan",
    "SkillModel",
    "Solution",
    "Tracked",
    "Tracker",
    "Trajectories",
    "export",
    "perform",
    "rollout",
    "zero_shot",
]
