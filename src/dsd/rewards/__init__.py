"""Learned rewards, for any TorchRL or plain torch loop and any features."""

from dsd.rewards.amp import AMPReward
from dsd.rewards.base import LearnedReward, RewardSum
from dsd.rewards.diffusion import DiffusionEntropyReward
from dsd.rewards.encoder import SkillEncoderReward

__all__ = ["AMPReward", "DiffusionEntropyReward", "LearnedReward", "RewardSum", "SkillEncoderReward"]
