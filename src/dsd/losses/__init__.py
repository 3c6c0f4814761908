"""Terms that are added to the policy's loss in PPO. They act on the mean action, and are no rewards."""

from dsd.losses.base import PolicyLoss
from dsd.losses.diversity import DiversityLoss
from dsd.losses.guide import GuideLoss
from dsd.losses.tracking import TrackingCost

__all__ = ["DiversityLoss", "GuideLoss", "PolicyLoss", "TrackingCost"]
