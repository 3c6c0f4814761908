"""TorchRL environments."""

from dsd.envs.skill import SkillEnv
from dsd.envs.task import TaskEnv

__all__ = ["SkillEnv", "TaskEnv"]
