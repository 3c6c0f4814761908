"""The paper's policy and rewards, trained through a world model."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from tensordict import TensorDict
from torch import Tensor

from dsd.envs import SkillEnv
from dsd.errors import InputError
from dsd.features.physical import PhysicalState
from dsd.features.twisting import untwisted
from dsd.learners.imagined.objective import Objective
from dsd.learners.model_based import ModelBasedLearner
from dsd.learners.networks import networks
from dsd.learners.reward_trainer import RewardTrainer
from dsd.learners.rollouts import Cost, Problem, Rollout, RolloutSettings, check_numbers, imagine
from dsd.learners.soap import SOAP
from dsd.losses import DiversityLoss
from dsd.losses.diversity import action_units
from dsd.models import Critic, Policy, WorldModel
from dsd.models.critic import STRIDE
from dsd.settings import call
from dsd.threads import one_thread

_DOOMED, _RECENT = 7, 60  # steps
_MOST_REWARD = 1.5  # about what a method's rewards sum to at best. A step's cost is how far it falls short of that


@dataclass(kw_only=True)
class _Settings(RolloutSettings):
    switching: float
    reward_weight: float


class ImaginedLearner(ModelBasedLearner):
    """Trains the paper's policy on a method's own rewards, by their gradients through a world model.

    It takes the place of PPO, and follows no clip. Costs of nearing a fall, of jerk and of large actions are added.
    conf/learner/imagined.yaml describes its settings.

    `policy`, `value` and `diversity` are as in `PPOLearner`, and its other arguments as in `GroundedLearner`.

    Examples:
        >>> recipe = Pretrain.from_keys("learner=imagined", "method=ase")  # builds one when it is fitted
    """

    FIRST_STEPS = 40
    policy: Policy
    actor: Policy
    rewards: RewardTrainer
    settings: _Settings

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
            raise InputError("layout: learner=imagined keeps off the floor. Use method=dsd_tracked for such motion.")
        if (rewards := make_rewards()) is None:
            raise InputError("weights: at least one reward needs a weight other than 0.")
        check_numbers(imagination, "learner.imagination")
        settings = call(_Settings, imagination, "learner.imagination").at_rate(env.world.hz)
        physical, fitting = PhysicalState(env.world.features), dict(physics)
        self.world_model = call(
            WorldModel, {"hidden": fitting.pop("hidden", None)}, "learner.physics", physical=physical
        )
        self.rewards, self.actor = rewards, networks(env, policy, value)[0]
        self.critic = Critic(env.world.features.dim + env.latent_dim, value["hidden"])
        self.objective = Objective(env, settings.steps, STRIDE)
        self.apart = call(DiversityLoss, diversity, "diversity", units=action_units(env.world.character))
        self.to(env.device)
        self.policy = copy.deepcopy(self.actor).requires_grad_(False)
        self.policy.regions = self.actor.regions
        keys = "learner.imagination", "learner.physics"
        self._assemble(physical, settings, fitting, keys, {"policy": SOAP(self.actor, settings.lr)})
        self._latest: tuple[TensorDict, Tensor] | None = None  # the last update's imagined windows, and its real ones

    @property
    def _first_steps(self) -> int:
        return max(self.FIRST_STEPS, self.env.motions.history + _DOOMED)

    def _data_states(self) -> Tensor:
        return self.physical(self._data(8192)[0])

    def _observe(self, states: Tensor) -> Tensor:
        features = self.env.world.features
        return untwisted(states[..., : features.dim], features.vectors)

    def _data(self, count: int) -> tuple[Tensor, Tensor]:
        """Draw frames that an episode could start from, and the windows that end in them."""
        past = self.env.starts.pasts(self.env.starts.sample(count, self.env.standing, None))
        return past.frames[:, -1], past.features[:, -self.env.motions.history :]

    def _draw_problem(self, index: int) -> Callable[[], Problem]:
        replay, settings, history = self.replay, self.settings, self.env.motions.history
        places = replay.draw(6 * settings.batch, history + _DOOMED - 1, None, _RECENT)
        broken, doomed = replay.read("done", places[: history - 1]), replay.read("fallen", places[history - 1 :])
        places = places[:history, (2 * broken.any(0) + doomed.any(0)).argsort(stable=True)[: settings.batch]]
        states, latent = replay.read("state", places), replay.read("condition", places[-1])
        real, (frames, past) = self._observe(states).transpose(0, 1), self._data(settings.batch)
        switch, of_data = torch.rand(2, settings.batch, 1, device=latent.device)
        latent = latent.where(switch >= settings.switching, self.env.layout.draw(settings.batch))
        of_data = of_data < settings.data_starts
        start = self.physical(frames).where(of_data, states[-1])
        cost = partial(self._cost, past.where(of_data[..., None], real), latent, real)

        def act(state: Tensor, _: Tensor | None) -> Tensor:
            return self.actor(self._observe(state), latent)

        return partial(Problem, start, partial(imagine, self.world_model, start, act), cost)

    def _cost(self, past: Tensor, latent: Tensor, real: Tensor, rollout: Rollout) -> Cost:
        settings, objective, rewards, states = (
            self.settings,
            self.objective,
            self.rewards,
            rollout.states.transpose(0, 1),
        )
        observations = self._observe(states)
        batch = objective.windows(past, observations[:, 1:], latent)
        batch.update(self.env.layout.labels(batch["latent"]))
        batch["standing"] = objective.standing(states[:, 1:])

        paid = {name: rewards[name].score(batch)[..., 0] for name in rewards.weights}
        reward = torch.stack([weight * paid[name] for name, weight in rewards.weights.items()]).sum(0)
        costs = settings.reward_weight * (_MOST_REWARD - reward).repeat_interleave(objective.stride, 1)
        costs = (costs + objective.sinking(states[:, 1:])).T
        judged = self.actor.normalizer(observations[:, ::STRIDE]).transpose(0, 1)
        terms = {
            "imagined/cost": (1.0, costs),
            "imagined/jerk": (settings.jerk_weight, objective.jerk(states)),
            "imagined/action": (settings.action_weight, (rollout.actions - self.actor.centre).square().sum(-1)),
            "reward": (0.0, reward.detach()),
        } | {f"{name}/reward": (0.0, values.detach()) for name, values in paid.items()}
        if self.apart.weight:
            middle = observations[:, settings.steps // 2].detach()
            part = TensorDict(observation=middle, latent=latent, batch_size=len(latent))
            self.apart.prepare(self.actor, part)
            terms["imagined/diversity"] = 1.0, self.apart(self.actor, part, self.actor(middle, latent))
        self._latest = batch.detach(), real
        return Cost(costs, torch.cat([judged, latent.expand(len(judged), -1, -1)], -1), terms)

    def _conclude(self) -> dict[str, Tensor]:
        """Train the rewards on the windows before any fall. In half of the rollouts, a real one replaces the first.

        That waits until now because a motion prior draws its references with the environment's random numbers.
        """
        assert self._latest
        batch, real = self._latest
        batch["next", "history"][::2, 0], batch["standing"][0] = real[::2], True
        with one_thread():
            self.rewards.observe(seen := batch[batch["standing"]])
            return self.rewards.update(seen)
