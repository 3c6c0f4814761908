"""TorchRL environments, and transforms for any other."""

from dsd.envs.skill import SkillEnv
from dsd.envs.task import TaskEnv
from dsd.envs.transforms import HistoryTransform, JIDSTransform, LatentTransform, RewardTransform

__all__ = ["HistoryTransform", "JIDSTransform", "LatentTransform", "RewardTransform", "SkillEnv", "TaskEnv"]
