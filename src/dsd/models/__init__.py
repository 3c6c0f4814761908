"""The networks. Each standardises its own input."""

from dsd.models.denoiser import Denoiser
from dsd.models.discriminator import Discriminator
from dsd.models.encoder import SkillEncoder, sample_latents
from dsd.models.policy import Policy, Value

__all__ = ["Denoiser", "Discriminator", "Policy", "SkillEncoder", "Value", "sample_latents"]
