"""What a term of the policy's loss is."""

from tensordict import TensorDictBase
from torch import Tensor, nn

from dsd.models import Policy


class PolicyLoss(nn.Module):
    """Reads `observation` and `latent` from flat batches.

    Examples:
        >>> class SmallActions(PolicyLoss):
        ...     def forward(self, policy, part, mean):
        ...         return {"loss_size": 0.01 * mean.square().mean()}
    """

    def prepare(self, policy: Policy, data: TensorDictBase) -> None:
        """Add to a new rollout whatever `forward` needs of it. Call it once for each rollout."""

    def forward(self, policy: Policy, part: TensorDictBase, mean: Tensor) -> Tensor:
        """Return the weighted loss on a minibatch, for which the policy's `mean` `[n, action_dim]` has gradients."""
        raise NotImplementedError
