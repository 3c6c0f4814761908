"""Ways to train a policy in a `SkillEnv`, and the pieces that they share."""

from dsd.learners.base import Learner
from dsd.learners.grounded.learner import GroundedLearner
from dsd.learners.imagined.learner import ImaginedLearner
from dsd.learners.optimiser import average_over_ranks, descend
from dsd.learners.ppo_learner import PPOLearner
from dsd.learners.reward_trainer import RewardTrainer
from dsd.learners.tracked import TrackedLearner

__all__ = [
    "GroundedLearner",
    "ImaginedLearner",
    "Learner",
    "PPOLearner",
    "RewardTrainer",
    "TrackedLearner",
    "average_over_ranks",
    "descend",
]
