"""The grounded method's policy and cost."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from dsd.envs import SkillEnv
from dsd.errors import InputError
from dsd.features.physical import PhysicalState
from dsd.features.twisting import untwisted
from dsd.layouts import LoopLayout
from dsd.learners.grounded.actor import loop_actor
from dsd.learners.grounded.reference import LoopReference
from dsd.learners.grounded.residuals import Residuals
from dsd.learners.model_based import ModelBasedLearner
from dsd.learners.optimiser import adam, average_over_ranks, descend, update_average
from dsd.learners.reward_trainer import RewardTrainer
from dsd.learners.rollouts import Cost, Problem, Rollout, RolloutSettings, check_numbers, imagine
from dsd.learners.soap import SOAP
from dsd.losses import TrackingCost
from dsd.models import Critic, SkillEncoder, WorldModel
from dsd.models.critic import STRIDE
from dsd.models.loop_policy import CODE_DIM, LoopPolicy, Route
from dsd.models.partition import PLACE
from dsd.settings import call

_SETTLED = 15  # steps that a latent must have been held for
_COPY_LR, _COPY_NOISE, _ENCODER_LR = 2e-3, 0.5, 1e-3
_DOWN_COST = 2.0  # of each step on the floor. Without it, to fall and get up well would be as cheap as not to fall
_ERROR_SCALE = 3.0  # which gives the critic's inputs about the spread of standardised ones


@dataclass(kw_only=True)
class _Settings(RolloutSettings):
    switching: float
    code_lr: float
    critic_hidden: Sequence[int]
    haste: float = 0.0


class GroundedLearner(ModelBasedLearner):
    """Teaches a policy with no clock the loops of a `LoopLayout`, and pays it the learned rewards for their variations.

    docs/methods.md describes the method, and conf/learner/grounded.yaml its settings.

    Args:
        env: The environment, with a `LoopLayout`.
        make_rewards: Builds the learned rewards, or gives None.
        horizon: Real steps of each environment in an iteration.
        hidden: The widths of the policy's layers.
        noise: Radians, on actions in the simulator.
        warm_up: Steps in which the policy first copies the data, and the world model is first fitted.
        decay_iterations: After so many, step sizes fall.
        average_rate: At which the saved policy follows the trained one.
        physics: The world model's settings.
        imagination: Those of the policy's training in it.

    Examples:
        >>> recipe = Pretrain.from_keys("method=dsd_grounded", "learner.noise=0.1")  # builds one when it is fitted
    """

    HEADLINES: ClassVar[dict[str, str]] = {"upright": "{:.0%} upright", "tracking/cost": "tracking cost {:.2f}"}
    RENAMED: ClassVar[dict[str, str]] = ModelBasedLearner.RENAMED | {
        "improvement.policy.": "actor.",
        "improvement.critic.": "critic.",
        "improvement._extra_state": "_extra_state",
        "reader.": "encoder.",
    }
    policy: LoopPolicy
    actor: LoopPolicy
    settings: _Settings

    def __init__(
        self,
        env: SkillEnv,
        make_rewards: Callable[..., RewardTrainer | None],
        horizon: int,
        *,
        hidden: Sequence[int],
        noise: float,
        warm_up: int,
        decay_iterations: int,
        average_rate: float,
        physics: Mapping[str, Any],
        imagination: Mapping[str, Any],
    ) -> None:
        super().__init__(env, horizon, noise, warm_up, decay_iterations, average_rate)
        if not isinstance(env.layout, LoopLayout):
            raise InputError("layout: the grounded learner follows loops, so it needs layout=loops.")
        check_numbers(imagination, "learner.imagination")
        settings = call(_Settings, imagination, "learner.imagination").at_rate(env.world.hz)
        features, history, loops = env.world.features, env.motions.history, self._layout.loops
        physical, fitting = PhysicalState(features, env.layout.on_floor), dict(physics)
        model = call(WorldModel, {"hidden": fitting.pop("hidden", None)}, "learner.physics", physical=physical)

        floor = features.vectors, len(features.character.bodies), loops.get_ups
        actor = LoopPolicy(features.dim, env.latent_dim, features.character.num_dofs, len(loops), hidden, *floor)
        actor.to(env.device).atlas = copy.deepcopy(self._layout.atlas)
        self.reference = LoopReference(loops, physical)
        self.reference.teach(actor)
        self.actor, self.policy, self.world_model = actor, copy.deepcopy(actor).requires_grad_(False), model
        self.cost, self.residuals = TrackingCost(physical), Residuals(features, settings.steps, history, env.jids)
        self.critic = Critic(2 * features.dim + CODE_DIM + 3 + env.latent_dim - PLACE, settings.critic_hidden)
        self.encoder = SkillEncoder(features.dim, env.latent_dim, history, frames=min(3, history))
        """Reads whole latents from plain motion, for prompts. It has no say in the policy."""
        self.to(env.device)
        self.encoder.input.normalizer.update(untwisted(self.reference.observation, features.vectors))
        self.rewards = make_rewards(feature_dim=len(self.residuals.columns), latent_dim=env.latent_dim - PLACE)
        optimisers = {
            "policy": SOAP(self._layers, settings.lr),
            "codes": torch.optim.Adam([actor.codes, actor.rise_codes], settings.code_lr, fused=True),
        }
        self._assemble(physical, settings, fitting, ("learner.imagination", "learner.physics"), optimisers)
        self.optimisers["reader"] = adam(self.encoder, _ENCODER_LR)  # under the name that checkpoints know
        self.register_load_state_dict_post_hook(GroundedLearner._follow_stored_loops)

    @property
    def _layout(self) -> LoopLayout:
        return self.env.layout  # type: ignore[return-value]

    @property
    def _layers(self) -> nn.Module:
        return nn.ModuleList([self.actor.net, self.actor.head])

    @property
    def _first_steps(self) -> int:
        return max(self.FIRST_STEPS, self.env.motions.history)

    def _data_states(self) -> Tensor:
        return self.reference.state

    def _prepare(self) -> None:
        """Have the policy copy the loops."""
        actor, reference, optimiser = self.actor, self.reference, SOAP(self._layers, _COPY_LR)
        for _ in range(self.warm_up):
            with torch.no_grad():
                route = actor.route(self._layout.draw(self.settings.batch))
            rows = reference.any_rows(route.loops[:, 0])
            observation = actor.normalizer(reference.observation[rows])
            observation += _COPY_NOISE * torch.randn_like(observation)
            action = actor.steer(observation, actor.code(observation[:, None], route)[:, 0], route.style)
            descend(optimiser, {"loss_copy": (action - reference.action[rows]).square().mean()})
        update_average(self.policy, actor, 1.0)

    def _draw_problem(self, index: int) -> Callable[[], Problem]:
        """Real states that have settled into their latent come first, since the rewards see only the first half."""
        settings, places = self.settings, self.replay.recent(self.settings.batch, _SETTLED)
        earlier, latent = self.replay.read("condition", places)
        switch, on_loop = torch.rand(2, settings.batch, 1, device=latent.device)
        latent = latent.where(switch >= settings.switching, self._layout.draw(settings.batch))
        # Without starts on the loop itself, a gait that has settled into a shuffle never meets its own stride again.
        ideal = self.reference.state[self.reference.any_rows(self._layout.atlas(latent)[0][:, 0])]
        on_loop = on_loop < settings.data_starts
        start = ideal.where(on_loop, self.replay.read("state", places[1]))
        unsettled = ((latent != earlier) | on_loop).any(1)
        if self.policy.gets_up:
            unsettled |= self._down(start[None], self.policy.route(latent))[0] > 0
        order = unsettled.float().argsort(stable=True)
        return partial(self._problem, start[order], latent[order], train_rewards=not index)

    def _problem(self, start: Tensor, latent: Tensor, train_rewards: bool) -> Problem:
        actor, settings, route = self.actor, self.settings, self.actor.route(latent)
        down = self._down(start[None], route)[0] > 0.5 if actor.gets_up else None
        query = self._standardised(start) @ actor.projection
        targets = self.reference.targets(query, route, settings.steps, down, settings.haste)
        with torch.no_grad():
            aims = actor.code(self._standardised(targets.state[::STRIDE].transpose(0, 1)), route).transpose(0, 1)
        self.reference.ease(targets, start)

        def cost(rollout: Rollout) -> Cost:
            states, drift = rollout.states, self.reference.drift(rollout.root_steps, targets)
            costs, errors = (
                self.cost.cost(states[1:], targets.state[1:], drift[1:]),
                self.cost.errors(states, targets.state),
            )
            if actor.gets_up:
                costs = costs + _DOWN_COST * self._down(states[1:].detach(), route)
            # Without the errors and the drift, the critic would favour a policy that lags behind what is hard.
            observed = [
                self._standardised(states[::STRIDE]),
                aims,
                errors[::STRIDE] * (_ERROR_SCALE * self.cost.weights.sqrt()),
                drift[::STRIDE] * _ERROR_SCALE,
                route.style.expand(len(aims), -1, -1),
            ]
            terms = {
                "tracking/cost": (1.0, costs),
                "tracking/action": (settings.action_weight, (rollout.actions - targets.action).square().sum(-1)),
                "tracking/jerk": (settings.jerk_weight, self.cost.jerk(states, rollout.root_steps, targets.state)),
            }
            return Cost(costs, torch.cat(observed, -1), terms | self._reward_terms(errors, latent, train_rewards))

        return Problem(start, partial(imagine, self.world_model, start, loop_actor(actor, route, settings.steps)), cost)

    def _reward_terms(self, errors: Tensor, latent: Tensor, train: bool) -> dict[str, tuple[float, Tensor]]:
        if (rewards := self.rewards) is None:
            return {}
        half, figures = (len(latent) + 1) // 2, {}
        batch = self.residuals(errors[:, :half], latent[:half])
        if train:
            rewards.observe(seen := batch.detach())
            figures = {name: (0.0, value) for name, value in rewards.update(seen).items()}
        return figures | {
            f"{name}/reward": (-weight, rewards[name].score(batch)) for name, weight in rewards.weights.items()
        }

    def _down(self, states: Tensor, route: Route) -> Tensor:
        """Return, from 0 to 1, how far `states` `[m, n, ·]` are too low for their loops `[m, n]`."""
        return self.actor.down(self._standardised(states.transpose(0, 1)), route)[..., 0].T

    def _standardised(self, states: Tensor) -> Tensor:
        return self.actor.normalizer(states[..., : len(self.actor.projection)])

    def _learn_from_replay(self, generator: torch.Generator) -> None:
        """Train the skill encoder."""
        features, places = (
            self.env.world.features,
            self.replay.draw(self.settings.batch, self.env.motions.history, generator),
        )
        windows = untwisted(self.replay.read("state", places)[..., : features.dim], features.vectors).transpose(0, 1)
        first, last = self.replay.read("condition", places[0]), self.replay.read("condition", places[-1])
        cosine = (self.encoder(windows) * last).sum(1) * (first == last).all(1)
        descend(self.optimisers["reader"], {"loss_encoder": -cosine.mean()})

    def _conclude(self) -> dict[str, Tensor]:
        average_over_ranks([self._layout.record_of_falls])
        return {"set_aside": self._layout.failing().float() @ self._layout.loops.shares}

    def saved_policy(self) -> LoopPolicy:
        policy = copy.deepcopy(self.policy)
        policy.atlas = self._layout.usable()
        return policy

    def kept(self) -> dict[str, Any]:
        return {"encoder": self.encoder}

    def _follow_stored_loops(self, *_: Any) -> None:
        self.reference = LoopReference(self._layout.loops, self.physical)
        self.reference.index(self.policy)
