"""Using learned skills: the public names of `dsd.skills`, `dsd.search`, `dsd.shots` and `dsd.exporting`."""

from dsd.exporting.own import export
from dsd.search.cem import CEM
from dsd.search.pool import Pool
from dsd.search.replan import Replan
from dsd.search.solve import Solution, zero_shot
from dsd.shots.director import Shot, shot
from dsd.shots.outcomes import Outcome
from dsd.skills.controller import Controller
from dsd.skills.model import SkillModel
from dsd.skills.performance import Performance, perform
from dsd.skills.tracker import Tracked, Tracker
from dsd.skills.trajectories import Trajectories, rollout

__all__ = [
    "CEM",
    "Controller",
    "Outcome",
    "Performance",
    "Pool",
    "Replan",
    "Shot",
    "SkillModel",
    "Solution",
    "Tracked",
    "Tracker",
    "Trajectories",
    "export",
    "perform",
    "rollout",
    "shot",
    "zero_shot",
]
