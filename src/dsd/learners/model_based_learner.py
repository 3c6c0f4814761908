"""The real half of the two skill learners that differentiate through the learned physics."""

import copy
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn

from dsd.envs import SkillEnv
from dsd.features.physical import PhysicalState
from dsd.learners.base import Learner
from dsd.learners.model_based import FALLS_RATE, noisy, renew_averages
from dsd.learners.optimiser import average_over_ranks
from dsd.learners.physics import LearnedPhysics, require_room_to_remember
from dsd.settings import call, in_range


class ModelBasedLearner(Learner):
    """Acts in the simulator, remembers what happens, and fits the physics in which a subclass improves its policy.

    Its `policy` is the moving average of the one in training. It is the one that acts, and is saved.
    """

    fall_rate: Tensor
    """Recent falls for each step."""

    def __init__(
        self, env: SkillEnv, horizon: int, noise: float, warm_up: int, decay_iterations: int, average_rate: float
    ) -> None:
        super().__init__(env, env.world.sim.num_envs * horizon)
        in_range(0, 1, **{"learner.noise": noise, "learner.average_rate": average_rate})
        self.horizon, self.noise, self.warm_up = horizon, noise, warm_up
        self.decay_iterations, self.average_rate = decay_iterations, average_rate
        self.register_buffer("fall_rate", torch.full((), 1 / env.world.hz, device=env.device))

    def _build_physics(self, settings: Mapping[str, Any], first_steps: int) -> None:
        """`first_steps` fill the memory before anything is drawn from it."""
        env, self._first_steps = self.env, first_steps
        physical = PhysicalState(env.world.features, env.layout.on_floor)
        self.physics = call(LearnedPhysics, settings, "learner.physics", physical=physical).to(env.device)
        steps, key = self.physics.memory.length, "learner.physics.memory"
        in_range(max(first_steps, self.horizon), **{key: steps})
        require_room_to_remember(physical, env.world.sim.num_envs, steps, key, env.device)
        self.model = copy.deepcopy(self.physics.model).requires_grad_(False)
        """The moving average of the fitted physics. It errs less, and stays put while that is fitted."""

    def _warm_physics(self, data_states: Tensor) -> None:
        self.physics.calibrate(data_states)
        self.physics.fit(self.warm_up)
        self.model.load_state_dict(self.physics.model.state_dict())

    def _collect(self, steps: int, generator: torch.Generator) -> dict[str, Tensor]:
        self.physics.remember(taken := self.env.transitions(noisy(self.policy, self.noise, generator), steps))
        self.fall_rate.lerp_(taken.fallen.float().mean(), FALLS_RATE)
        return self.describe(taken.observation, taken.action, taken.fallen, taken.failed)

    def _finish(self, trained: nn.Module, iterations: int, steps_before: int) -> dict[str, Tensor]:
        """End an iteration that began with `steps_before` in the memory, and return the share that stays upright."""
        renew_averages((self.policy, trained), (self.model, self.physics.model), self.average_rate, iterations)
        average_over_ranks([self.fall_rate])
        self.samples_per_iteration = self.env.world.sim.num_envs * (self.physics.memory.count - steps_before)
        return {"upright": (1 - self.fall_rate) ** (10 * self.env.world.hz)}

    def snapshot(self) -> dict[str, Any]:
        return self.physics.memory.snapshot()

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.physics.memory.restore(snapshot, self.env.device)
