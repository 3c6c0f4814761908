"""PPO with GAE, from TorchRL's parts."""

import torch
from tensordict import TensorDict, TensorDictBase
from tensordict.nn import TensorDictModuleBase
from torch import Tensor, nn
from torch.distributions import Independent, Normal
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value.functional import generalized_advantage_estimate

from dsd.models import Policy, Value
from dsd_recipes.building import in_range
from dsd_recipes.training.optimiser import adam, average_over_ranks, descend, mean_figures

_ADVANTAGE_CLIP = 4.0
_RETURN_SCALE = 3.0  # rewards are scaled so that earning 1 for ever is worth this much, whatever the discount
_LR_RANGE = (1e-5, 2e-3)


class _Actor(TensorDictModuleBase):
    """The policy as TorchRL's loss wants it. It keeps its last mean, for the terms that are added to that loss."""

    mean: Tensor

    def __init__(self, policy: Policy, condition: str) -> None:
        super().__init__()
        self.policy, self.in_keys, self.out_keys = policy, ["observation", condition], ["action"]

    def get_dist(self, batch: TensorDictBase) -> Independent:
        self.mean = self.policy(*(batch[key] for key in self.in_keys))
        spread = torch.full_like(self.mean[..., :1], self.policy.std)
        return Independent(Normal(self.mean, spread, validate_args=False), 1, validate_args=False)


class PPO(nn.Module):
    """Trains a Gaussian policy and its value function, both of `observation` and of the key `condition`.

    With `target_kl`, the policy's step size follows the divergence that each update causes. Mean actions further than
    `action_range` from the policy's centre are penalised.
    """

    def __init__(
        self,
        policy: Policy,
        value: Value,
        condition: str,
        *,
        gamma: float,
        gae_lambda: float,
        clip: float,
        minibatch: int,
        policy_epochs: int,
        value_epochs: int,
        policy_lr: float,
        value_lr: float,
        target_kl: float | None,
        max_grad_norm: float | None,
        action_range: float,
    ) -> None:
        super().__init__()
        in_range(0, 0.9999, gamma=gamma, clip=clip)
        in_range(0, 1, gae_lambda=gae_lambda)
        in_range(0, policy_lr=policy_lr, value_lr=value_lr, target_kl=target_kl, max_grad_norm=max_grad_norm)
        self.policy, self.value, self.condition = policy, value, condition
        self.gamma, self.gae_lambda, self.minibatch = gamma, gae_lambda, minibatch
        self.policy_epochs, self.value_epochs = policy_epochs, value_epochs
        self.target_kl, self.max_grad_norm, self.action_range = target_kl, max_grad_norm, action_range
        self.optimisers = {"policy": adam(policy, policy_lr), "value": adam(value, value_lr)}
        # In a tuple, so that the policy is saved once and not again inside each of these.
        actor = _Actor(policy, condition)
        loss = ClipPPOLoss(actor, clip_epsilon=clip, entropy_bonus=False, functional=False, device=policy.centre.device)
        loss.set_keys(sample_log_prob="log_prob")
        self._parts = (actor, loss)

    def explore(self, observation: Tensor, condition: Tensor) -> Tensor:
        """Draw an action."""
        mean = self.policy(observation, condition)
        return mean.add_(torch.randn_like(mean), alpha=self.policy.std)

    def update(self, batch: TensorDictBase, next_condition: Tensor, cut: Tensor) -> dict[str, Tensor]:
        """Learn from a rollout `[N, T]` that `explore` made, and return figures for the log.

        The state after a step is valued under `next_condition`. Advantages do not look past steps where `cut`
        `[N, T, 1]` is true, which must include the ends of episodes.
        """
        data = self.estimate(batch, next_condition, cut)
        values = mean_figures(self._value_step(part) for part in self._minibatches(data, self.value_epochs))
        steps = [self._policy_step(part) for part in self._minibatches(data, self.policy_epochs)]
        step_size = self._adapt_step_size(steps[-1]["kl"])
        return values | mean_figures(steps) | {"kl": steps[-1]["kl"], "step_size": step_size}

    @torch.no_grad()
    def estimate(self, batch: TensorDictBase, next_condition: Tensor, cut: Tensor) -> TensorDictBase:
        """Return the rollout as one flat batch, with advantages and TD(λ) value targets."""
        advantage, target = generalized_advantage_estimate(
            self.gamma,
            self.gae_lambda,
            self.value(batch["observation"], batch[self.condition]),
            self.value(batch["next", "observation"], next_condition),
            batch["next", "reward"] * (_RETURN_SCALE * (1 - self.gamma)),
            done=cut,
            terminated=batch["next", "terminated"],
        )
        advantage = (advantage - advantage.mean()) / (advantage.std(correction=0) + 1e-8)
        data = batch.select("observation", self.condition, "action")
        distribution = self._parts[0].get_dist(data)
        data["mean"], data["log_prob"] = distribution.mean, distribution.log_prob(data["action"])
        data["advantage"], data["value_target"] = advantage.clamp(-_ADVANTAGE_CLIP, _ADVANTAGE_CLIP), target
        return data.reshape(-1)

    def _minibatches(self, data: TensorDictBase, epochs: int) -> list[TensorDictBase]:
        parts = max(1, round(len(data) / self.minibatch))
        orders = (torch.randperm(len(data), device=data.device) for _ in range(epochs))
        return [pick(data, rows) for order in orders for rows in order.tensor_split(parts)]

    def _value_step(self, part: TensorDictBase) -> dict[str, Tensor]:
        value = self.value(part["observation"], part[self.condition])
        losses = {"loss_value": nn.functional.mse_loss(value, part["value_target"])}
        descend(self.optimisers["value"], losses)
        return losses

    def _policy_step(self, part: TensorDictBase) -> dict[str, Tensor]:
        actor, loss = self._parts
        result = loss(part)
        excess = ((actor.mean - self.policy.centre).abs() - self.action_range).relu()
        losses = {"loss_policy": result["loss_objective"], "loss_range": excess.square().sum(-1).mean()}
        descend(self.optimisers["policy"], losses, self.max_grad_norm)
        actor.mean = actor.mean.detach()
        kl = (actor.mean - part["mean"]).square().sum(-1).mean() / (2 * self.policy.std**2)
        return losses | {"kl": kl, "clip_fraction": result["clip_fraction"]}

    def _adapt_step_size(self, kl: Tensor) -> Tensor:
        group = self.optimisers["policy"].param_groups[0]
        if self.target_kl is not None:
            average_over_ranks([kl])
            ratio = float(kl) / max(self.target_kl, 1e-12)
            if ratio > 1.3 and group["lr"] > _LR_RANGE[0]:
                group["lr"] *= 0.9
            elif ratio < 1 / 1.3 and group["lr"] < _LR_RANGE[1]:
                group["lr"] *= 1.1
        return kl.new_full((), group["lr"])


def pick(data: TensorDictBase, rows: Tensor) -> TensorDictBase:
    """Return `data[rows]` of a flat batch, by the faster `index_select`."""
    return TensorDict({key: value.index_select(0, rows) for key, value in data.items(True, True)}, rows.shape)
