"""The grounded method's iteration."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import torch
from torch import Tensor

from dsd.envs import SkillEnv
from dsd.errors import InputError
from dsd.features.twisting import untwisted
from dsd.layouts import LoopLayout
from dsd.learners.grounded.improvement import Imagination, Improvement
from dsd.learners.grounded.reference import Reference
from dsd.learners.model_based import lane_generator, require_room_to_imagine, slow_down
from dsd.learners.model_based_learner import ModelBasedLearner
from dsd.learners.optimiser import adam, average_over_ranks, descend, update_average
from dsd.learners.parallel import side_by_side
from dsd.learners.reward_trainer import RewardTrainer
from dsd.learners.soap import SOAP
from dsd.models import SkillEncoder
from dsd.models.loop_policy import LoopPolicy
from dsd.models.partition import PLACE
from dsd.settings import call

_SETTLED = 15  # steps that a latent must have been held for
_FIRST_STEPS = 32
_COPY_LR, _COPY_NOISE, _READER_LR = 2e-3, 0.5, 1e-3


class GroundedLearner(ModelBasedLearner):
    """Teaches a policy the loops of a `LoopLayout`, by gradients through a model of the physics that it learns too.

    An iteration takes `horizon` real steps in each environment and fits the model. Beside that, it improves the policy
    on short rollouts in the model. docs/grounded.md describes the method, and conf/learner/grounded.yaml its settings.
    """

    HEADLINES: ClassVar[dict[str, str]] = {"upright": "{:.0%} upright", "tracking/cost": "tracking cost {:.2f}"}
    policy: LoopPolicy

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
        self._begun = False
        self.settings = settings = call(Imagination, imagination, "learner.imagination").at_rate(env.world.hz)
        features, history, loops = env.world.features, env.motions.history, self._layout.loops
        self._build_physics(physics, max(_FIRST_STEPS, history))
        require_room_to_imagine(settings, "learner.imagination", env.device)

        floor = features.vectors, len(features.character.bodies), loops.rises
        policy = LoopPolicy(features.dim, env.latent_dim, features.character.num_dofs, len(loops), hidden, *floor)
        policy.to(env.device).atlas = copy.deepcopy(self._layout.atlas)
        self.reference = Reference(loops, self.physics.physical)
        self.reference.teach(policy)
        self.improvement = Improvement(env, self.physics.physical, policy, settings)
        self.policy = copy.deepcopy(policy).requires_grad_(False)
        self.reader = SkillEncoder(features.dim, env.latent_dim, history, frames=min(3, history)).to(env.device)
        """Reads whole latents from plain motion, for prompts. It has no say in the policy."""
        self.reader.input.normalizer.update(untwisted(self.reference.observation, features.vectors))
        sizes = {"feature_dim": len(self.improvement.residuals.columns), "latent_dim": env.latent_dim - PLACE}
        self.rewards = make_rewards(**sizes)
        own = {"physics": self.physics.optimiser, "reader": adam(self.reader, _READER_LR)}
        self.optimisers = self.improvement.optimisers | own
        self.register_load_state_dict_post_hook(GroundedLearner._follow_stored_loops)

    @property
    def _layout(self) -> LoopLayout:
        return self.env.layout  # type: ignore[return-value]

    @property
    def _iterations(self) -> int:
        return self.improvement.updates // self.settings.updates

    def iterate(self) -> dict[str, Tensor]:
        device, before = self.env.device, self.physics.memory.count
        generator = lane_generator(device)
        with torch.autocast(device.type, enabled=False):
            if not self._begun:
                self._begin(generator)
            rates = {"policy": self.settings.lr, "codes": self.settings.code_lr, "physics": self.physics.lr}
            slow_down(
                {self.optimisers[name]: lr for name, lr in rates.items()}, self._iterations, self.decay_iterations
            )
            starts = [self._starts() for _ in range(self.settings.updates)]
            imagined, real = side_by_side(
                lambda: self._imagine(starts), lambda: self._experience(generator), device=device
            )
        real |= self._finish(self.improvement.policy, self._iterations, before)
        average_over_ranks([self._layout.record_of_falls])
        return real | imagined | {"set_aside": self._layout.failing().float() @ self._layout.loops.shares}

    def _begin(self, generator: torch.Generator) -> None:
        """Fill an empty memory. In a new run, also have the policy copy the loops, and give the model a start."""
        self._begun = True
        empty = torch.full((), float(not self.physics.memory.count), device=self.env.device)
        average_over_ranks([empty])  # so that all processes count the same samples
        if not self._iterations:
            self._copy_the_data()
        if empty:
            self._collect(self._first_steps, generator)
        if not self._iterations:
            self._warm_physics(self.reference.state)

    def _copy_the_data(self) -> None:
        policy, reference = self.improvement.policy, self.reference
        optimiser = SOAP(policy, _COPY_LR)
        for _ in range(self.warm_up):
            with torch.no_grad():
                route = policy.route(self._layout.draw(self.settings.batch))
            rows = reference.any_rows(route.loops[:, 0])
            observation = policy.normalizer(reference.observation[rows])
            observation += _COPY_NOISE * torch.randn_like(observation)
            action = policy.steer(observation, policy.code(observation[:, None], route)[:, 0], route.style)
            descend(optimiser, {"loss_copy": (action - reference.action[rows]).square().mean()})
        update_average(self.policy, policy, 1.0)

    def _starts(self) -> tuple[Tensor, Tensor]:
        """Draw states to imagine from, and latents. Real states that have settled into their latent come first."""
        memory, settings = self.physics.memory, self.settings
        places = self.physics.recent(settings.batch, _SETTLED)
        earlier, latent = memory.read("latent", places)
        switch, on_loop = torch.rand(2, settings.batch, 1, device=latent.device)
        latent = latent.where(switch >= settings.switching, self._layout.draw(settings.batch))
        # Without starts on the loop itself, a gait that has settled into a shuffle never meets its own stride again.
        ideal = self.reference.state[self.reference.any_rows(self._layout.atlas(latent)[0][:, 0])]
        on_loop = on_loop < settings.data_starts
        start = ideal.where(on_loop, memory.read("state", places[1]))
        unsettled = ((latent != earlier) | on_loop).any(1)
        if self.policy.rises:
            unsettled |= self.improvement.down(start[None], self.policy.route(latent))[0] > 0
        order = unsettled.float().argsort(stable=True)
        return start[order], latent[order]

    def _imagine(self, starts: list[tuple[Tensor, Tensor]]) -> dict[str, Tensor]:
        figures: dict[str, Tensor] = {}
        for start in starts:
            figures |= self.improvement.step(*start, self.model, self.reference, self.rewards, not figures)
        return figures

    def _experience(self, generator: torch.Generator) -> dict[str, Tensor]:
        """Act in the simulator, and fit the physics and the reader to what happens."""
        figures, memory = self._collect(self.horizon, generator), self.physics.memory
        places = memory.draw(self.settings.batch, self.env.motions.history, generator)
        features = self.env.world.features
        windows = untwisted(memory.read("state", places)[..., : features.dim], features.vectors).transpose(0, 1)
        first, last = memory.read("latent", places[0]), memory.read("latent", places[-1])
        cosine = (self.reader(windows) * last).sum(1) * (first == last).all(1)
        descend(self.optimisers["reader"], {"loss_reader": -cosine.mean()})
        return figures | {"dynamics/error": self.physics.fit(self.physics.updates, generator)}

    def saved_policy(self) -> LoopPolicy:
        policy = copy.deepcopy(self.policy)
        policy.atlas = self._layout.usable()
        return policy

    def kept(self) -> dict[str, Any]:
        return {"encoder": self.reader}

    def _follow_stored_loops(self, *_: Any) -> None:
        self.reference, self._begun = Reference(self._layout.loops, self.physics.physical), False
        self.reference.index(self.policy)
