"""PPO with GAE, from TorchRL's parts."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import torch
from tensordict import TensorDictBase
from tensordict.nn import TensorDictModuleBase
from torch import Tensor, nn
from torch.distributions import Distribution
from torch.nn.utils import parameters_to_vector
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value.functional import generalized_advantage_estimate

from dsd.learners.optimiser import average_over_ranks, descend, make_optimiser, mean_figures, pick
from dsd.learners.parallel import side_by_side
from dsd.losses import PolicyLoss
from dsd.models import Policy, Value
from dsd.settings import in_range

_ADVANTAGE_CLIP = 4.0
_RETURN_SCALE = 3.0  # rewards are scaled so that earning 1 for ever is worth this much, whatever the discount
_LR_RANGE = (1e-5, 2e-3)


class _Gaussian(Distribution):
    """A Gaussian of one fixed spread. Log-probabilities leave out its constant, which cancels in PPO's ratio."""

    def __init__(self, loc: Tensor, std: float) -> None:
        super().__init__(loc.shape[:-1], loc.shape[-1:], validate_args=False)
        self.loc, self.std = loc, std

    def log_prob(self, value: Tensor) -> Tensor:
        error = value - self.loc
        return (error * error).sum(-1) * (-0.5 / self.std**2)


class _Actor(TensorDictModuleBase):
    """The policy as TorchRL's loss wants it. It keeps its last mean, for the terms that are added to that loss."""

    mean: Tensor

    def __init__(self, policy: Policy, condition: str) -> None:
        super().__init__()
        self.policy, self.in_keys, self.out_keys = policy, ["observation", condition], ["action"]

    def get_dist(self, batch: TensorDictBase) -> _Gaussian:
        self.mean = self.policy(*(batch[key] for key in self.in_keys))
        return _Gaussian(self.mean, self.policy.std)


class PPO(nn.Module):
    """Trains a Gaussian policy and its value function, both of `observation` and of the key `condition`.

    With `target_kl`, the policy's step size follows the divergence that each update causes. Mean actions further than
    `action_range` from the policy's centre are penalised. The first `early_updates` use `early_gamma` if there is one:
    a short view finds its feet sooner, and a long one then avoids the falls that take seconds to come.
    `losses` are added to the policy's. With `average_rate`, a moving average follows the policy's weights that share of
    the way after each update. It has no part in training.
    """

    updates: Tensor
    average: Tensor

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
        early_gamma: float | None = None,
        early_updates: int = 500,
        optimiser: str = "adam",
        average_rate: float | None = None,
        losses: Mapping[str, PolicyLoss] | None = None,
    ) -> None:
        super().__init__()
        in_range(0, 0.9999, gamma=gamma, early_gamma=early_gamma, clip=clip)
        in_range(0, 1, gae_lambda=gae_lambda)
        in_range(0, policy_lr=policy_lr, value_lr=value_lr, target_kl=target_kl, max_grad_norm=max_grad_norm)
        in_range(0, action_range=action_range)
        in_range(1e-6, 1, average_rate=average_rate)
        self.policy, self.value, self.condition = policy, value, condition
        self.gamma, self.gae_lambda, self.minibatch = gamma, gae_lambda, minibatch
        self.policy_epochs, self.value_epochs = policy_epochs, value_epochs
        self.target_kl, self.max_grad_norm, self.action_range = target_kl, max_grad_norm, action_range
        self.early_gamma, self.early_updates = early_gamma, early_updates
        self.losses = nn.ModuleDict(losses)
        self.register_buffer("updates", torch.zeros((), dtype=torch.long))
        self.average_rate = average_rate
        if average_rate is not None:
            self.register_buffer("average", parameters_to_vector(policy.parameters()).detach())
            self.register_load_state_dict_pre_hook(PPO._start_average)
        self.optimisers = {
            "policy": make_optimiser(optimiser, policy, policy_lr, "ppo.optimiser"),
            "value": make_optimiser(optimiser, value, value_lr, "ppo.optimiser"),
        }
        # In a tuple, so that the policy is saved once and not again inside each of these.
        actor = _Actor(policy, condition)
        loss = ClipPPOLoss(actor, clip_epsilon=clip, entropy_bonus=False, functional=False, device=policy.centre.device)
        loss.set_keys(sample_log_prob="log_prob")
        self._parts = (actor, loss)

    def explore(self, observation: Tensor, condition: Tensor) -> Tensor:
        """Draw an action."""
        return self.around(self.policy(observation, condition))

    def around(self, mean: Tensor) -> Tensor:
        """Draw an action for the policy's `mean`. A rollout that keeps it under that key spares `update` a pass."""
        return mean.add(torch.randn_like(mean), alpha=self.policy.std)

    def update(
        self, batch: TensorDictBase, next_condition: Tensor, cut: Tensor, meanwhile: Callable[[], Any] = lambda: None
    ) -> dict[str, Tensor]:
        """Learn from a rollout `[N, T]` that `explore` made, and return figures for the log.

        Advantages do not look past steps where `cut` `[N, T, 1]` is true, which must include the ends of episodes.
        The state after such a step, and after the last, is valued under `next_condition`.
        `meanwhile` is other work to do at the same time.
        """
        data = self.estimate(batch, next_condition, cut)
        for term in self.losses.values():
            term.prepare(self.policy, data)  # type: ignore[operator]
        for_policy, for_value = self._minibatches(data, self.policy_epochs), self._minibatches(data, self.value_epochs)
        inputs = data.select("observation", self.condition, "value_target")
        _, steps, values = side_by_side(
            meanwhile,
            lambda: [self._policy_step(pick(data, rows)) for rows in for_policy],
            lambda: [self._value_step(pick(inputs, rows)) for rows in for_value],
            device=next_condition.device,
        )
        self.updates += 1
        if self.average_rate is not None:
            latest = parameters_to_vector(self.policy.parameters()).detach()
            self.average.lerp_(latest, self.updates.reciprocal().clamp_min(self.average_rate))
        step_size = self._adapt_step_size(steps[-1]["kl"])
        return mean_figures(values) | mean_figures(steps) | {"kl": steps[-1]["kl"], "step_size": step_size}

    def averaged(self) -> Policy:
        """Return the moving average as a policy, or the policy itself if there is none."""
        if self.average_rate is None:
            return self.policy
        policy = copy.deepcopy(self.policy)
        parts = self.average.split([parameter.numel() for parameter in policy.parameters()])
        for parameter, part in zip(policy.parameters(), parts, strict=True):
            parameter.detach().copy_(part.view_as(parameter))
        return policy

    def _start_average(self, stored: dict[str, Tensor], prefix: str, *_: Any) -> None:
        """Begin the average at the stored policy, in a checkpoint that has none."""
        keys = [f"{prefix}policy.{name}" for name, _ in self.policy.named_parameters()]
        if f"{prefix}average" not in stored and all(key in stored for key in keys):
            stored[f"{prefix}average"] = parameters_to_vector(stored[key] for key in keys)

    @torch.no_grad()
    def estimate(self, batch: TensorDictBase, next_condition: Tensor, cut: Tensor) -> TensorDictBase:
        """Return the rollout as one flat batch, with advantages and TD(λ) value targets."""
        value = self.value(batch["observation"], batch[self.condition])
        # Within a stretch, the state after a step is the next step's, which has been valued already.
        next_value, last = value.roll(-1, 1), cut[..., 0].clone()
        last[:, -1] = True
        next_value[last] = self.value(batch["next", "observation"][last], next_condition[last])
        gamma = self.gamma if self.early_gamma is None or self.updates >= self.early_updates else self.early_gamma
        advantage, target = generalized_advantage_estimate(
            gamma,
            self.gae_lambda,
            value,
            next_value,
            batch["next", "reward"] * (_RETURN_SCALE * (1 - gamma)),
            done=cut,
            terminated=batch["next", "terminated"],
        )
        advantage = (advantage - advantage.mean()) / (advantage.std(correction=0) + 1e-8)
        data = batch.select("observation", self.condition, "action")
        data["mean"] = batch["mean"] if "mean" in batch else self.policy(data["observation"], data[self.condition])
        data["log_prob"] = _Gaussian(data["mean"], self.policy.std).log_prob(data["action"])
        data["advantage"], data["value_target"] = advantage.clamp(-_ADVANTAGE_CLIP, _ADVANTAGE_CLIP), target
        return data.reshape(-1)

    def _minibatches(self, data: TensorDictBase, epochs: int) -> list[Tensor]:
        parts = max(1, round(len(data) / self.minibatch))
        orders = (torch.randperm(len(data), device=data.device) for _ in range(epochs))
        return [rows for order in orders for rows in order.tensor_split(parts)]

    def _value_step(self, part: TensorDictBase) -> dict[str, Tensor]:
        value = self.value(part["observation"], part[self.condition])
        losses = {"loss_value": nn.functional.mse_loss(value, part["value_target"])}
        descend(self.optimisers["value"], losses)
        return losses

    def _policy_step(self, part: TensorDictBase) -> dict[str, Tensor]:
        actor, loss = self._parts
        result = loss(part)
        excess = nn.functional.softshrink(actor.mean - self.policy.centre, self.action_range)
        losses = {"loss_policy": result["loss_objective"], "loss_range": (excess * excess).sum() / len(part)}
        losses |= {f"loss_{name}": term(self.policy, part, actor.mean) for name, term in self.losses.items()}
        descend(self.optimisers["policy"], losses, self.max_grad_norm)
        actor.mean = actor.mean.detach()
        kl = -_Gaussian(actor.mean, self.policy.std).log_prob(part["mean"]).mean()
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
