"""TorchRL environments."""

from dsd.envs.skill import SkillEnv

__all__ = ["SkillEnv"]
