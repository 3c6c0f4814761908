"""A learner of your own. This one only copies the clips' joint motion, so it never learns to balance.

In this folder, run `PYTHONPATH=. dsd-recipe pretrain --config-dir conf method=copying learner.lr=3e-4`.

The constructor gets the keys of conf/learner/copying.yaml. It also gets any of these that it names: `env`, `layout`,
`motions`, `make_rewards` and the top-level keys of `pretrain`.

To use the method's learned rewards, set `self.rewards = make_rewards()`, which is None if no weight is set. Give each
batch of `env.collect` to its `pay` and then to its `update`.

With several processes, step with `descend` and pass statistics to `average_over_ranks`. Collect nothing in the
constructor, where all processes still share a seed.
"""

import torch
from torch import Tensor

from dsd.envs import SkillEnv
from dsd.learners import Learner, descend
from dsd.models import Policy


class Copying(Learner):
    def __init__(self, env: SkillEnv, num_envs: int, horizon: int, lr: float):
        super().__init__(env, samples_per_iteration=num_envs * horizon)
        self.horizon = horizon
        self.policy = Policy(env.world.features.dim, env.latent_dim, env.world.character.num_dofs).to(env.device)
        self.optimisers = {"policy": torch.optim.Adam(self.policy.parameters(), lr)}

    def iterate(self) -> dict[str, Tensor]:
        steps = self.env.transitions(self.policy, self.horizon)
        latent = steps.latent.flatten(0, 1)
        observation, target = self.env.examples(self.policy.group(latent))
        losses = {"loss_copying": (self.policy(observation, latent) - target).square().mean()}
        descend(self.optimisers["policy"], losses)  # averages the gradients over all processes
        return self.describe(steps.observation, steps.action, steps.fallen, steps.failed) | losses
