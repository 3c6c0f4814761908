"""The networks. Each standardises its own input."""

from dsd.models.critic import Critic
from dsd.models.denoiser import Denoiser
from dsd.models.discriminator import Discriminator
from dsd.models.encoder import SkillEncoder, sample_latents
from dsd.models.policy import Policy, Value
from dsd.models.skill_policy import Senses, SkillPolicy
from dsd.models.world_model import WorldModel

__all__ = [
    "Critic",
    "Denoiser",
    "Discriminator",
    "Policy",
    "Senses",
    "SkillEncoder",
    "SkillPolicy",
    "Value",
    "WorldModel",
    "sample_latents",
]
