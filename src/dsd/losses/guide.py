"""Guiding a young policy with the joint motion of the clips."""

from collections.abc import Callable

import torch
from tensordict import TensorDictBase
from torch import Tensor

from dsd.losses.base import PolicyLoss
from dsd.models import Policy

_EXAMPLES = 192  # of each group, drawn anew for each rollout
_WARM_BATCH, _WARM_LR, _WARM_NOISE = 256, 1e-3, 0.7  # the noise is in units of each feature's spread


class GuideLoss(PolicyLoss):
    """Pulls the mean action towards the servo targets that would play on from the nearest frame of the motion data.

    That makes the joints go through a clip's cycle from the start, and leaves balance to be learned. An adversarial
    reward alone rarely leads a policy out of standing and into a kick. The targets ignore balance, so their `weight`
    halves every `half_life` rollouts, down to `least`.

    `examples(groups)` draws, for groups `[n]`, observations `[n, F]` of their motion with the targets `[n, A]`.

    `warm` first fits the policy to them alone, for `warm_up` steps.

    Examples:
        >>> GuideLoss(env.examples, weight=0.1, warm_up=2).warm(Policy(skills.observation_dim, skills.latent_dim, 28))
    """

    rollouts: Tensor

    def __init__(
        self,
        examples: Callable[[Tensor], tuple[Tensor, Tensor]],
        weight: float = 1.0,
        half_life: int = 250,
        least: float = 0.0,
        warm_up: int = 300,
    ) -> None:
        super().__init__()
        self.examples, self.weight, self.half_life, self.least = examples, weight, half_life, least
        self.warm_up = warm_up
        self.register_buffer("rollouts", torch.zeros((), dtype=torch.long))

    def warm(self, policy: Policy) -> None:
        """Fit a new policy to the examples alone, for `warm_up` steps. Noise teaches it to return to them."""
        optimiser, device = torch.optim.Adam(policy.parameters(), _WARM_LR, fused=True), policy.centre.device
        spread, first = _WARM_NOISE * policy.normalizer.std, policy.net[0].get_parameter("weight")
        for _ in range(self.warm_up):
            latent = torch.nn.functional.normalize(torch.randn(_WARM_BATCH, policy.latent_dim, device=device), dim=-1)
            observation, target = self.examples(policy.group(latent))
            mean = policy(observation + spread * torch.randn_like(observation), latent)
            optimiser.zero_grad()
            (mean - target).square().mean().backward()
            # A policy that had learned to ignore the latent would give the skill encoder nothing to start from.
            first.grad[:, len(spread) :][:, : policy.latent_dim] = 0  # type: ignore[index]
            optimiser.step()

    @torch.no_grad()
    def prepare(self, policy: Policy, data: TensorDictBase) -> None:
        groups, observations = policy.group(data["latent"]), policy.normalizer(data["observation"])
        targets = torch.empty_like(data["action"])
        for group in groups.unique():
            frames, own = self.examples(group.expand(_EXAMPLES))
            frames, rows = policy.normalizer(frames), groups == group
            # The squared distance, less the part that is the same for every frame.
            distance = torch.addmm(frames.square().sum(-1), observations[rows], frames.T, alpha=-2)
            targets[rows] = own[distance.min(-1).indices]
        data["guide"] = targets
        self.rollouts += 1

    def forward(self, policy: Policy, part: TensorDictBase, mean: Tensor) -> Tensor:
        weight = self.least + (self.weight - self.least) * 0.5 ** (self.rollouts / self.half_life)
        return weight * (mean - part["guide"]).square().sum() / len(mean)
