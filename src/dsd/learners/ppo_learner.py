"""The paper's Algorithm 1."""

from collections.abc import Callable, Mapping
from typing import Any

import torch
from tensordict import TensorDictBase
from torch import Tensor

from dsd.envs import SkillEnv
from dsd.errors import InputError
from dsd.learners.base import Learner
from dsd.learners.networks import networks
from dsd.learners.ppo import PPO
from dsd.learners.reward_trainer import RewardTrainer
from dsd.losses import DiversityLoss, GuideLoss, PolicyLoss
from dsd.losses.diversity import action_units
from dsd.models import Policy
from dsd.settings import call, in_range


class PPOLearner(Learner):
    """Learns a latent-conditioned policy by PPO, from a weighted sum of learned rewards.

    `policy`, `value`, `ppo`, `diversity` and `guide` are the settings of those names in docs/configuration.md.

    An iteration takes `horizon` steps of each scene of `env`, and pays them by what `make_rewards()` builds.

    Examples:
        >>> recipe = Pretrain.from_keys("method=ase", "ppo.clip=0.1")  # builds one when it is fitted
    """

    rewards: RewardTrainer

    def __init__(
        self,
        env: SkillEnv,
        make_rewards: Callable[[], RewardTrainer | None],
        horizon: int,
        *,
        policy: Mapping[str, Any],
        value: Mapping[str, Any],
        ppo: Mapping[str, Any],
        diversity: Mapping[str, Any],
        guide: Mapping[str, Any],
    ) -> None:
        super().__init__(env, env.world.sim.num_envs * horizon)
        actor, critic = networks(env, policy, value)
        losses = _losses(env, actor, diversity, guide)
        self.ppo = call(PPO, ppo, "ppo", policy=actor, value=critic, condition="latent", losses=losses).to(env.device)
        if (rewards := make_rewards()) is None:
            raise InputError("weights: at least one reward needs a weight other than 0.")
        self.horizon, self.rewards, self.optimisers = horizon, rewards, self.ppo.optimisers

    def iterate(self) -> dict[str, Tensor]:
        batch = self.collect()
        figures = self.rewards.pay(batch) | self.update(batch)
        after = batch["next"]
        return self.describe(batch["observation"], batch["action"], after["terminated"], after["failed"]) | figures

    def collect(self) -> TensorDictBase:
        means = []

        def explore(observation: Tensor, latent: Tensor) -> Tensor:
            means.append(self.ppo.policy(observation, latent))
            return self.ppo.around(means[-1])

        return self.env.collect(explore, self.horizon).set("mean", torch.stack(means, 1))

    def update(self, batch: TensorDictBase) -> dict[str, Tensor]:
        """Train the rewards' models, the value function and the policy, none of which waits for another."""
        figures: dict[str, Tensor] = {}
        # A change of latent ends a return as a time limit does: the state is valued under the latent that led to it.
        cut = batch["next", "done"] | (batch["next", "latent"] != batch["latent"]).any(-1, keepdim=True)
        ppo = self.ppo.update(batch, batch["latent"], cut, meanwhile=lambda: figures.update(self.rewards.update(batch)))
        return figures | {f"ppo/{key}": value for key, value in ppo.items()}

    def saved_policy(self) -> Policy:
        return self.ppo.averaged()


def _losses(
    env: SkillEnv, policy: Policy, diversity: Mapping[str, Any], guide: Mapping[str, Any]
) -> dict[str, PolicyLoss]:
    apart = call(DiversityLoss, diversity, "diversity", units=action_units(env.world.character))
    pull = call(GuideLoss, guide, "guide", examples=env.examples)
    in_range(0, **{"diversity.weight": apart.weight, "guide.weight": pull.weight, "guide.least": pull.least})
    if pull.weight:
        pull.warm(policy)
    return {name: loss for name, loss in (("diversity", apart), ("guide", pull)) if loss.weight}
