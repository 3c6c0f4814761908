"""The training loop of every learner that differentiates through a world model."""

import copy
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from dsd.features.physical import PhysicalState
from dsd.features.targets import per_step
from dsd.learners.base import Learner
from dsd.learners.optimiser import average_over_ranks, descend, update_average
from dsd.learners.parallel import side_by_side
from dsd.learners.replay import ReplayBuffer, Steps
from dsd.learners.rollouts import Problem, RolloutSettings
from dsd.learners.soap import SOAP
from dsd.learners.world_model import WorldModelTrainer
from dsd.memory import require_room
from dsd.models import Critic, WorldModel
from dsd.settings import call, checked, in_range

_CRITIC_LR = 1e-3
_CRITIC_DELAY = 40  # iterations before the policy heeds the critic
_FALLS_RATE = 0.05  # of the moving average of falls. One iteration's are too few to tell how training goes
_MODEL_RATE = 0.15  # of the moving average of the world model, in each iteration
_EARLY = 20  # the averages are shorter at first: they span a twentieth of the run so far
_IMAGINED_BYTES = 15_000  # about what a step of one rollout keeps for its gradient, with networks of the usual size


class ModelBasedLearner(Learner):
    """Acts in the simulator and fits a world model to what happens. Beside that, it improves a policy in the model.

    The policy takes the gradient of a short rollout's cost (SuperTrack) and of a critic's value at its end (SHAC).
    `actor` is the policy in training. `policy` and `world_model` are moving averages, which stay put within an
    iteration: the first acts in the simulator and is saved, and the second is what the actor imagines in.

    A method calls `_assemble` with its networks. It writes `_draw_problem`, which says where rollouts start, how its
    actor acts and what that costs, and `_data_states`.
    """

    RENAMED: ClassVar[dict[str, str]] = {"physics.": "world_model_trainer.", "model.": "world_model."}
    """The beginnings of keys in the checkpoints of earlier releases, each with today's."""
    FIRST_STEPS = 32
    """That fill the replay buffer before anything is drawn from it."""
    actor: Any
    critic: Critic
    world_model: WorldModel
    fall_rate: Tensor
    """Recent falls for each step."""

    def __init__(
        self, env: Any, horizon: int, noise: float, warm_up: int, decay_iterations: int, average_rate: float
    ) -> None:
        super().__init__(env, env.world.sim.num_envs * horizon)
        in_range(0, 1, **{"learner.noise": noise, "learner.average_rate": average_rate})
        self.horizon, self.noise, self.warm_up = horizon, noise, warm_up
        self.decay_iterations, self.average_rate = decay_iterations, average_rate
        self.iterations = 0
        self.head_start = 0
        """The iterations that networks which were trained elsewhere count as having had."""
        self.new_world_model, self._begun = True, False
        self.register_buffer("fall_rate", torch.full((), 1 / env.world.hz, device=env.device))
        self.register_load_state_dict_pre_hook(ModelBasedLearner._take_up)

    def _assemble(
        self,
        physical: PhysicalState,
        rollouts: RolloutSettings,
        fitting: Mapping[str, Any],
        keys: tuple[str, str],
        optimisers: Mapping[str, torch.optim.Optimizer],
    ) -> None:
        """Make ready to train, once `actor`, `policy`, `critic` and `world_model` are set and on the device.

        `fitting` has the settings of the `WorldModelTrainer`, and `keys` name the groups of `rollouts` and `fitting`.
        `optimisers` are the actor's. The gradient of the one called `policy` is clipped.
        """
        env, self.physical, self.settings = self.env, physical, rollouts
        sizes = {f"{keys[0]}.batch": rollouts.batch, f"{keys[0]}.steps": rollouts.steps}
        require_room(_IMAGINED_BYTES * rollouts.batch * rollouts.steps, env.device, **sizes)
        steps, envs = checked(fitting.get("memory"), int, key := f"{keys[1]}.memory"), env.world.sim.num_envs
        in_range(max(self._first_steps, self.horizon), **{key: steps})
        floats = physical.dim + physical.sizes[1] + 12
        require_room(2 * 4 * envs * steps * floats, env.device, num_envs=envs, **{key: steps})  # a checkpoint copies it
        model = copy.deepcopy(self.world_model.requires_grad_(False)).requires_grad_()
        self.world_model_trainer = trainer = call(
            WorldModelTrainer, fitting, keys[1], physical=physical, model=model, group=keys[1]
        )
        self._actor_optimisers = list(optimisers.values())
        self.optimisers = {**optimisers, "critic": SOAP(self.critic, _CRITIC_LR), "physics": trainer.optimiser}
        self.rates = {name: self.optimisers[name].param_groups[0]["lr"] for name in (*optimisers, "physics")}
        """Each optimiser's step size, before it falls with the iterations."""
        noise = env.randomiser.noise if env.randomiser else None
        self._sensor_noise = None if noise is None else nn.functional.pad(noise, (0, physical.dim - len(noise)))

    @property
    def replay(self) -> ReplayBuffer:
        return self.world_model_trainer.replay

    @property
    def _first_steps(self) -> int:
        return self.FIRST_STEPS

    def _draw_problem(self, index: int) -> Callable[[], Problem]:
        """Draw the starts of an iteration's update number `index`, and return what sets that update up.

        Only this method may read the replay buffer: the rest runs while real steps are added to it.
        """
        raise NotImplementedError

    def _data_states(self) -> Tensor:
        """Return states `[n, dim]` of the motion data, by which the world model's inputs are standardised."""
        raise NotImplementedError

    def _prepare(self) -> None:
        """Do what a new run needs before its first step."""

    def _take_steps(self, explore: Callable[..., Tensor], steps: int) -> tuple[Steps, dict[str, Tensor]]:
        """Take real steps with `explore`, which is `policy` with noise. Return them, and figures on them."""
        taken = self.env.transitions(explore, steps)
        return Steps.of(taken, self.physical), self.describe(
            taken.observation, taken.action, taken.fallen, taken.failed
        )

    def _learn_from_replay(self, generator: torch.Generator) -> None:
        """Train whatever else learns from real steps. It may draw random numbers from `generator` alone."""

    def _conclude(self) -> dict[str, Tensor]:
        """Do what must wait for both halves of an iteration, and return figures for the log."""
        return {}

    def iterate(self) -> dict[str, Tensor]:
        device, before, age = self.env.device, self.replay.count, self.iterations + self.head_start
        # The real half has random numbers of its own, so that results do not depend on which half is ahead.
        generator = torch.Generator(device).manual_seed(int(torch.randint(2**62, (), device="cpu")))
        # Step sizes fall with the iterations so far, and not with a budget, so that any run can be trained on.
        for name, lr in self.rates.items():
            self.optimisers[name].param_groups[0]["lr"] = lr * min(1, self.decay_iterations / (1 + age)) ** 0.5
        with torch.autocast(device.type, enabled=False):
            if not self._begun:
                self._begin(generator)
            problems = [self._draw_problem(index) for index in range(self.settings.updates)]
            imagined, figures = side_by_side(
                lambda: [self._improve(problem(), heed=age > _CRITIC_DELAY) for problem in problems],
                lambda: self._experience(generator),
                device=device,
            )
            for update in [*imagined, self._conclude()]:
                figures |= update
        early = _EARLY / (_EARLY + age)
        update_average(self.policy, self.actor, max(early, self.average_rate))
        update_average(self.world_model, self.world_model_trainer.model, max(early, _MODEL_RATE))
        average_over_ranks([self.fall_rate])
        self.iterations += 1
        self.samples_per_iteration = self.env.world.sim.num_envs * (self.replay.count - before)
        return figures | {"upright": (1 - self.fall_rate) ** (10 * self.env.world.hz)}

    def _begin(self, generator: torch.Generator) -> None:
        """Fill an empty replay buffer. In a new run, also give a new world model a start."""
        self._begun, trainer = True, self.world_model_trainer
        empty = torch.full((), float(self.replay.count == self.replay.since), device=self.env.device)
        average_over_ranks([empty])  # so that all processes count the same samples
        if not self.iterations:
            self._prepare()
        if empty:
            self._collect(self._first_steps, generator)
        if self.new_world_model and not self.iterations:
            trainer.calibrate(self._data_states())
            trainer.fit(self.warm_up)
            self.world_model.load_state_dict(trainer.model.state_dict())

    def _collect(self, steps: int, generator: torch.Generator) -> dict[str, Tensor]:
        def explore(*seen: Tensor) -> Tensor:
            action = self.policy(*seen)
            return action.add_(torch.empty_like(action).normal_(generator=generator), alpha=self.noise)

        taken, figures = self._take_steps(explore, steps)
        self.replay.add(taken)
        self.fall_rate.lerp_(taken.fallen.float().mean(), _FALLS_RATE)
        return figures

    def _experience(self, generator: torch.Generator) -> dict[str, Tensor]:
        figures, trainer = self._collect(self.horizon, generator), self.world_model_trainer
        self._learn_from_replay(generator)
        return figures | {"dynamics/error": trainer.fit(trainer.updates, generator)}

    def _improve(self, problem: Problem, heed: bool) -> dict[str, Tensor]:
        """Imagine a rollout from each start, train the critic on them, and take one step down their cost."""
        settings, character, start = self.settings, self.env.world.character, problem.start
        noise = settings.noise * torch.randn(settings.steps, len(start), character.num_dofs, device=start.device)
        cost = problem.cost(problem.imagine(noise, self._blur(settings.steps, len(start))))

        observations, gamma = cost.critic_observations, per_step(settings.gamma, character)
        critic_loss = self.critic.loss(observations.detach(), cost.steps.detach(), gamma)
        descend(self.optimisers["critic"], {"loss_critic": critic_loss})
        value = self.critic.value(observations[-1])
        value = value if cost.going is None else value.where(cost.going, 1.0)
        terms = {**cost.terms, "critic/value": (settings.critic_weight * heed, value)}
        figures = {name: values.mean() for name, (_, values) in terms.items()}
        self._descend(torch.stack([weight * figures[name] for name, (weight, _) in terms.items()]).sum())
        return {name: value.detach() for name, value in (figures | {"critic/loss": critic_loss}).items()}

    def _blur(self, *shape: int) -> Tensor | None:
        """Draw the noise `[*shape, dim]` on what the policy senses, if there is any."""
        spread = self._sensor_noise
        return None if spread is None else spread * torch.randn(*shape, len(spread), device=spread.device)

    def _descend(self, loss: Tensor) -> None:
        """Take one step of the actor. The critic and any rewards pass the gradient on, and keep none of it."""
        parameters = [parameter for parameter in self.actor.parameters() if parameter.requires_grad]
        gradients = torch.autograd.grad(loss, parameters, materialize_grads=True)
        average_over_ranks(gradients)
        for parameter, gradient in zip(parameters, gradients, strict=True):
            parameter.grad = gradient
        nn.utils.clip_grad_norm_(self.optimisers["policy"].param_groups[0]["params"], 1.0, foreach=True)
        for optimiser in self._actor_optimisers:
            optimiser.step()

    def snapshot(self) -> dict[str, Any]:
        return self.replay.snapshot()

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.replay.restore(snapshot, self.env.device)

    def get_extra_state(self) -> int:
        return self.iterations

    def set_extra_state(self, state: int) -> None:
        self.iterations = state

    def _take_up(self, state: dict[str, Any], prefix: str, *_: Any) -> None:
        """Make ready to load `state`, and give its keys today's names."""
        self._begun = False
        for old, new in self.RENAMED.items():
            for key in [key for key in state if key.startswith(prefix + old)]:
                state[prefix + new + key.removeprefix(prefix + old)] = state.pop(key)
        state.setdefault(prefix + "_extra_state", 0)
