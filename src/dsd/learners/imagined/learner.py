"""The iteration that differentiates a method's rewards through the learned physics."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import torch
from tensordict import TensorDict
from torch import Tensor

from dsd.envs import SkillEnv
from dsd.errors import InputError
from dsd.features.targets import per_step
from dsd.features.twisting import untwisted
from dsd.learners.imagined.objective import Objective
from dsd.learners.model_based import (
    CRITIC_LR,
    as_long_at,
    check_rollouts,
    clip_per_sample,
    lane_generator,
    require_room_to_imagine,
    slow_down,
)
from dsd.learners.model_based_learner import ModelBasedLearner
from dsd.learners.networks import networks
from dsd.learners.optimiser import descend
from dsd.learners.parallel import side_by_side
from dsd.learners.reward_trainer import RewardTrainer
from dsd.learners.soap import SOAP
from dsd.losses import DiversityLoss
from dsd.losses.diversity import action_units
from dsd.models import Policy
from dsd.models.critic import STRIDE, Critic
from dsd.settings import call
from dsd.threads import one_thread

_FIRST_STEPS = 40
_DOOMED, _RECENT = 7, 60  # steps
_CRITIC_DELAY = 40  # iterations before the policy heeds the critic
_MOST_REWARD = 1.5  # about what a method's rewards sum to at best. A step's cost is how far it falls short of that


@dataclass
class Rollouts:
    """The keys of `learner.imagination`, which conf/learner/imagined.yaml describes."""

    updates: int
    batch: int
    steps: int
    noise: float
    switching: float
    data_starts: float
    lr: float
    reward_weight: float
    action_weight: float
    jerk_weight: float
    critic_weight: float
    gamma: float

    def __post_init__(self) -> None:
        check_rollouts(self, "learner.imagination")


class ImaginedLearner(ModelBasedLearner):
    """Trains the paper's policy on a method's own rewards, by their gradients through a learned model of the physics.

    It takes the place of PPO, and follows no clip. Costs of nearing a fall, of jerk and of large actions are added,
    as in the grounded method. conf/learner/imagined.yaml describes its settings.
    """

    policy: Policy
    rewards: RewardTrainer

    def __init__(
        self,
        env: SkillEnv,
        make_rewards: Callable[[], RewardTrainer | None],
        horizon: int,
        *,
        policy: Mapping[str, Any],
        value: Mapping[str, Any],
        diversity: Mapping[str, Any],
        noise: float,
        warm_up: int,
        decay_iterations: int,
        average_rate: float,
        physics: Mapping[str, Any],
        imagination: Mapping[str, Any],
    ) -> None:
        super().__init__(env, horizon, noise, warm_up, decay_iterations, average_rate)
        if env.layout.on_floor:
            raise InputError("layout: learner=imagined keeps off the floor. Use learner=grounded for such motion.")
        if (rewards := make_rewards()) is None:
            raise InputError("weights: at least one reward needs a weight other than 0.")
        self.rewards, self.iterations = rewards, 0
        self.settings = settings = call(Rollouts, imagination, "learner.imagination")
        settings.batch, settings.steps = as_long_at(env.world.hz, settings.batch, settings.steps)
        self._build_physics(physics, max(_FIRST_STEPS, env.motions.history + _DOOMED))
        require_room_to_imagine(settings, "learner.imagination", env.device)

        self.actor = networks(env, policy, value)[0]
        self.critic = Critic(env.world.features.dim + env.latent_dim, value["hidden"])
        self.objective = Objective(env, settings.steps, STRIDE)
        self.apart = call(DiversityLoss, diversity, "diversity", units=action_units(env.world.character))
        self.to(env.device)
        self.policy = copy.deepcopy(self.actor).requires_grad_(False)
        self.policy.regions = self.actor.regions
        self.optimisers = {
            "policy": SOAP(self.actor, settings.lr),
            "critic": SOAP(self.critic, CRITIC_LR),
            "physics": self.physics.optimiser,
        }

    def iterate(self) -> dict[str, Tensor]:
        device, memory, before = self.env.device, self.physics.memory, self.physics.memory.count
        generator = lane_generator(device)
        rates = {self.optimisers["policy"]: self.settings.lr, self.physics.optimiser: self.physics.lr}
        slow_down(rates, self.iterations, self.decay_iterations)
        with torch.autocast(device.type, enabled=False):
            if not memory.count:
                self._collect(self._first_steps, generator)
            if not self.iterations:
                self._warm_physics(self.physics.physical(self._data(8192)[0]))
            starts = [self._starts() for _ in range(self.settings.updates)]
            imagined, real = side_by_side(
                lambda: [self._improve(*start[:3]) for start in starts],
                lambda: self._experience(generator),
                device=device,
            )
            # Only now, as a motion prior draws its references with the environment's random numbers.
            figures, batch = imagined[-1]
            with one_thread():
                figures |= self._train_rewards(batch, starts[-1][3])
        real |= self._finish(self.actor, self.iterations, before)
        self.iterations += 1
        return real | figures

    def _experience(self, generator: torch.Generator) -> dict[str, Tensor]:
        figures = self._collect(self.horizon, generator)
        return figures | {"dynamics/error": self.physics.fit(self.physics.updates, generator)}

    def _observe(self, states: Tensor) -> Tensor:
        features = self.env.world.features
        return untwisted(states[..., : features.dim], features.vectors)

    def _data(self, count: int) -> tuple[Tensor, Tensor]:
        """Draw frames that an episode could start from, and the windows that end in them."""
        past = self.env.starts.pasts(self.env.starts.sample(count, self.env.standing, None))
        return past.frames[:, -1], past.features[:, -self.env.motions.history :]

    def _starts(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Draw states to imagine from, with their pasts and latents, and as many real windows."""
        memory, settings, history = self.physics.memory, self.settings, self.env.motions.history
        places = memory.draw(6 * settings.batch, history + _DOOMED - 1, None, _RECENT)
        broken, doomed = memory.read("done", places[: history - 1]), memory.read("fallen", places[history - 1 :])
        places = places[:history, (2 * broken.any(0) + doomed.any(0)).argsort(stable=True)[: settings.batch]]
        states, latent = memory.read("state", places), memory.read("latent", places[-1])
        real, (frames, past) = self._observe(states).transpose(0, 1), self._data(settings.batch)
        switch, of_data = torch.rand(2, settings.batch, 1, device=latent.device)
        latent = latent.where(switch >= settings.switching, self.env.layout.draw(settings.batch))
        of_data = of_data < settings.data_starts
        start = self.physics.physical(frames).where(of_data, states[-1])
        return start, past.where(of_data[..., None], real), latent, real

    def _improve(self, start: Tensor, past: Tensor, latent: Tensor) -> tuple[dict[str, Tensor], TensorDict]:
        """Take one step down the cost of a rollout from each state. Return figures, and the rewards' batch."""
        settings, objective, rewards = self.settings, self.objective, self.rewards
        steps, actions = [start], []
        for _ in range(settings.steps):
            actions.append(self.actor(self._observe(steps[-1]), latent))
            steps.append(self.model(steps[-1], actions[-1] + settings.noise * torch.randn_like(actions[-1]))[0])
            steps[-1].register_hook(clip_per_sample)
        states = torch.stack(steps, 1)
        observations = self._observe(states)
        batch = objective.windows(past, observations[:, 1:], latent)
        batch.update(self.env.layout.labels(batch["latent"]))
        batch["standing"] = objective.standing(states[:, 1:])

        paid = {name: rewards[name].score(batch)[..., 0] for name in rewards.weights}
        reward = torch.stack([weight * paid[name] for name, weight in rewards.weights.items()]).sum(0)
        costs = settings.reward_weight * (_MOST_REWARD - reward).repeat_interleave(objective.stride, 1)
        costs = (costs + objective.sinking(states[:, 1:])).T
        judged = self.actor.normalizer(observations[:, ::STRIDE]).transpose(0, 1)
        situations = torch.cat([judged, latent.expand(len(judged), -1, -1)], -1)
        gamma = per_step(settings.gamma, self.env.world.character)
        critic_loss = self.critic.loss(situations.detach(), costs.detach(), gamma)
        descend(self.optimisers["critic"], {"loss_critic": critic_loss})
        heeded = settings.critic_weight * (self.iterations > _CRITIC_DELAY)
        losses = {
            "loss_cost": costs.mean() + heeded * self.critic(situations[-1]).mean(),
            "loss_jerk": settings.jerk_weight * objective.jerk(states),
            "loss_action": settings.action_weight * (torch.stack(actions) - self.actor.centre).square().sum(-1).mean(),
        }
        if self.apart.weight:
            part = TensorDict(
                observation=observations[:, settings.steps // 2].detach(), latent=latent, batch_size=len(latent)
            )
            self.apart.prepare(self.actor, part)
            losses["loss_diversity"] = self.apart(self.actor, part, self.actor(part["observation"], latent))
        descend(self.optimisers["policy"], losses, 1.0)
        figures = {"reward": reward.mean(), **{f"{name}/reward": values.mean() for name, values in paid.items()}}
        return {name: value.detach() for name, value in figures.items()}, batch.detach()

    def _train_rewards(self, batch: TensorDict, real: Tensor) -> dict[str, Tensor]:
        """Train the rewards on the windows before any fall. In half of the rollouts, a real one replaces the first."""
        batch["next", "history"][::2, 0], batch["standing"][0] = real[::2], True
        self.rewards.observe(seen := batch[batch["standing"]])
        return self.rewards.update(seen)

    def get_extra_state(self) -> int:
        return self.iterations

    def set_extra_state(self, state: int) -> None:
        self.iterations = state
