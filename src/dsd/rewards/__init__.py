"""Learned rewards, for any TorchRL or plain torch loop and any features."""

from dsd.rewards.amp import AMPReward
from dsd.rewards.aps import APSReward
from dsd.rewards.base import LearnedReward, RewardSum
from dsd.rewards.conditional import ConditionalAMPReward
from dsd.rewards.dads import DADSReward
from dsd.rewards.diffusion import DiffusionEntropyReward
from dsd.rewards.encoder import SkillEncoderReward
from dsd.rewards.exdm import ExDMReward
from dsd.rewards.metra import METRAReward

__all__ = [
    "AMPReward",
    "APSReward",
    "ConditionalAMPReward",
    "DADSReward",
    "DiffusionEntropyReward",
    "ExDMReward",
    "LearnedReward",
    "METRAReward",
    "RewardSum",
    "SkillEncoderReward",
]
