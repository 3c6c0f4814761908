"""Improving the policy on imagined rollouts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor, nn

from dsd.envs import SkillEnv
from dsd.features.physical import PhysicalState
from dsd.features.targets import per_step
from dsd.learners.grounded.imagination import Dream, imagine
from dsd.learners.grounded.reference import Reference
from dsd.learners.grounded.residuals import Residuals
from dsd.learners.grounded.tracking import Tracking
from dsd.learners.model_based import CRITIC_LR, as_long_at, check_rollouts
from dsd.learners.optimiser import average_over_ranks, descend
from dsd.learners.reward_trainer import RewardTrainer
from dsd.learners.soap import SOAP
from dsd.models.critic import STRIDE, Critic
from dsd.models.loop_policy import CODE_DIM, LoopPolicy, Route
from dsd.models.partition import PLACE
from dsd.models.world_model import WorldModel

_CRITIC_DELAY = 80  # updates before the policy heeds the critic
_DOWN_COST = 2.0  # of each step on the floor. Without it, to fall and get up well would be as cheap as not to fall
_ERROR_SCALE = 3.0  # which gives the critic's inputs about the spread of standardised ones


@dataclass
class Imagination:
    """The keys of `learner.imagination`, which conf/learner/grounded.yaml describes."""

    updates: int
    batch: int
    steps: int
    noise: float
    switching: float
    data_starts: float
    lr: float
    code_lr: float
    action_weight: float
    jerk_weight: float
    critic_weight: float
    critic_hidden: Sequence[int]
    gamma: float
    haste: float = 0.0

    def __post_init__(self) -> None:
        check_rollouts(self, "learner.imagination")

    def at_rate(self, hz: int) -> "Imagination":
        batch, steps = as_long_at(hz, self.batch, self.steps)
        return replace(self, batch=batch, steps=steps)


class Improvement(nn.Module):
    """Trains `policy`, and a critic of its own, to follow the loops cheaply and smoothly and to earn the rewards."""

    def __init__(self, env: SkillEnv, physical: PhysicalState, policy: LoopPolicy, settings: Imagination) -> None:
        super().__init__()
        features, self.settings, self.policy, self.updates = env.world.features, settings, policy, 0
        self.tracking, self.gamma = Tracking(physical), per_step(settings.gamma, features.character)
        self.residuals = Residuals(features, settings.steps, env.motions.history, env.jids)
        inputs = 2 * features.dim + CODE_DIM + 3 + env.latent_dim - PLACE
        self.critic = Critic(inputs, settings.critic_hidden)
        self.blur = env.randomiser.noise if env.randomiser else None
        self.to(env.device)
        self.optimisers: dict[str, torch.optim.Optimizer] = {
            "policy": SOAP(policy, settings.lr),
            "codes": torch.optim.Adam([policy.codes, policy.rise_codes], settings.code_lr, fused=True),
            "critic": SOAP(self.critic, CRITIC_LR),
        }

    def step(
        self,
        start: Tensor,
        latent: Tensor,
        model: WorldModel,
        reference: Reference,
        rewards: RewardTrainer | None,
        train_rewards: bool,
    ) -> dict[str, Tensor]:
        """Take one step down the cost of a rollout from each state of `start`. The rewards see the first half."""
        policy, settings = self.policy, self.settings
        route = policy.route(latent)
        down = self.down(start[None], route)[0] > 0.5 if policy.rises else None
        query = self._standardised(start) @ policy.projection
        course = reference.course(query, route, settings.steps, down, settings.haste)
        aims = self._codes(course.state[::STRIDE], route)
        self.tracking.ease(course, start)
        dream = imagine(policy, model, start, route, settings.noise * torch.randn_like(course.action), self.blur)
        costs, errors, drift = self.tracking(dream.states, dream.root_steps, course)
        if policy.rises:
            costs = costs + _DOWN_COST * self.down(dream.states[1:].detach(), route)

        situations = self._situations(dream, aims, errors, drift, route)
        figures = {"tracking/cost": costs.mean()}
        figures["critic/loss"] = self.critic.loss(situations.detach(), costs.detach(), self.gamma)
        descend(self.optimisers["critic"], {"loss_critic": figures["critic/loss"]})
        self.updates += 1
        terms = {
            "critic/value": (settings.critic_weight * (self.updates > _CRITIC_DELAY), self.critic(situations[-1])),
            "tracking/action": (settings.action_weight, (dream.actions - course.action).square().sum(-1)),
            "tracking/jerk": (settings.jerk_weight, self.tracking.jerk(dream.states, dream.root_steps, course)),
        }
        if rewards is not None:
            half = (len(start) + 1) // 2
            batch = self.residuals(errors[:, :half], latent[:half])
            if train_rewards:
                rewards.observe(seen := batch.detach())
                figures |= rewards.update(seen)
            terms |= {
                f"{name}/reward": (-weight, rewards[name].score(batch)) for name, weight in rewards.weights.items()
            }
        figures |= {name: values.mean() for name, (_, values) in terms.items()}
        self._descend(sum((weight * figures[name] for name, (weight, _) in terms.items()), figures["tracking/cost"]))
        return {name: value.detach() for name, value in figures.items()}

    def down(self, states: Tensor, route: Route) -> Tensor:
        """Return, from 0 to 1, how far `states` `[m, n, ·]` are too low for their loops `[m, n]`."""
        return self.policy.down(self._standardised(states.transpose(0, 1)), route)[..., 0].T

    def _standardised(self, states: Tensor) -> Tensor:
        return self.policy.normalizer(states[..., : len(self.policy.projection)])

    @torch.no_grad()
    def _codes(self, states: Tensor, route: Route) -> Tensor:
        return self.policy.code(self._standardised(states.transpose(0, 1)), route).transpose(0, 1)

    def _situations(self, dream: Dream, aims: Tensor, errors: Tensor, drift: Tensor, route: Route) -> Tensor:
        """Return what the critic judges. Shown the state without its lag, it would praise putting off what is hard."""
        parts = [
            self._standardised(dream.states[::STRIDE]),
            aims,
            errors[::STRIDE] * (_ERROR_SCALE * self.tracking.weights.sqrt()),
            drift[::STRIDE] * _ERROR_SCALE,
            route.style.expand(len(aims), -1, -1),
        ]
        return torch.cat(parts, -1)

    def _descend(self, loss: Tensor) -> None:
        parameters = list(self.policy.parameters())
        gradients = torch.autograd.grad(loss, parameters, materialize_grads=True)
        average_over_ranks(gradients)
        for parameter, gradient in zip(parameters, gradients, strict=True):
            parameter.grad = gradient
        nn.utils.clip_grad_norm_(self.optimisers["policy"].param_groups[0]["params"], 1.0, foreach=True)
        self.optimisers["policy"].step()
        self.optimisers["codes"].step()

    def get_extra_state(self) -> int:
        return self.updates

    def set_extra_state(self, state: int) -> None:
        self.updates = state
