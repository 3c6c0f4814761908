"""ASE's diversity loss."""

import torch
from tensordict import TensorDictBase
from torch import Tensor

from dsd.characters import Character
from dsd.losses.base import PolicyLoss
from dsd.models import Policy, sample_latents

_BALL_REACH, _HINGE_REACH = 1.2, 1.4  # how far past a joint's range ASE's actions go


class DiversityLoss(PolicyLoss):
    """Asks that two latents' actions in the same state differ as much as the latents do.

    The loss is `weight`·(1 − r)², where r is the mean squared difference of the two actions over (1 − z₁·z₂)/2.
    Actions are measured in `units` `[action_dim]`, as ASE's are normalised to about ±1, and are not clipped. ASE's unit
    is 1.2 times a ball's range, and 1.4 times half a hinge's.

    Examples:
        >>> loss, policy = DiversityLoss(torch.ones(28)), Policy(skills.observation_dim, skills.latent_dim, 28)
        >>> loss.prepare(policy, steps := batch.reshape(-1))
        >>> losses = loss(policy, steps, policy(steps["observation"], steps["latent"]))
    """

    units: Tensor

    def __init__(self, units: Tensor, weight: float = 0.01) -> None:
        super().__init__()
        self.weight = weight
        self.register_buffer("units", units, persistent=False)

    def prepare(self, policy: Policy, data: TensorDictBase) -> None:
        data["other_latent"] = sample_latents(len(data), policy.latent_dim, device=self.units.device)

    def forward(self, policy: Policy, part: TensorDictBase, mean: Tensor) -> Tensor:
        latent, other = part["latent"], part["other_latent"]
        apart = ((mean - policy(part["observation"], other)) / self.units).square().mean(-1)
        ratio = apart / ((1 - (latent * other).sum(-1)) / 2 + 1e-5)
        return self.weight * (1 - ratio).square().mean()


def action_units(character: Character) -> Tensor:
    """Return the radians `[num_dofs]` that one unit of ASE's normalised action stands for."""
    is_hinge = torch.tensor([bool(joint.axis) for joint in character.joints for _ in range(joint.dofs)])
    half = (character.upper - character.lower) / 2
    return (half * torch.where(is_hinge.to(half.device), _HINGE_REACH, _BALL_REACH)).clamp_max(torch.pi)
