"""The tracker's policy and cost."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, ClassVar

import torch
from tensordict import TensorDict
from torch import Tensor
from torch.nn.functional import pad

from dsd.envs.tracking import TrackingEnv
from dsd.features.columns import Columns
from dsd.learners.fused.tracking import Course, follow
from dsd.learners.fused.world_model import fusable
from dsd.learners.model_based import ModelBasedLearner
from dsd.learners.optimiser import update_average
from dsd.learners.replay import Steps
from dsd.learners.rollouts import Actor, Cost, Problem, Rollout, RolloutSettings, as_long_at, check_numbers, imagine
from dsd.learners.soap import SOAP
from dsd.learners.world_model import residuals_of
from dsd.losses import TrackingCost
from dsd.models.critic import STRIDE
from dsd.models.tracking_policy import TrackingPolicy
from dsd.references.base import drifted
from dsd.settings import build, call
from dsd.skills.tracker import Tracker

_BATCH, _STEPS = 144, 16  # of imagined rollouts at 30 Hz
_USUAL = {"head_start": 2000}, {"lr": 5e-3}  # of `training` and `model`
# On a few clips the gradient's small bias has little to check it, and an onboard policy peaks and then gets worse.
_CAUTIOUS = {"head_start": 16_000, "residuals": 1.0, "anchor": 1.0}, {"lr": 1e-3}
_ON_TERRAIN = {"head_start": 400, "residuals": 1.0}, {"lr": 5e-3}
_BLIND_ON_TERRAIN = {"head_start": 3000, "residuals": 1.0}, {"lr": 2e-3}
_TERRAIN_COST = {"foot_weight": 50.0, "touch_weight": 20_000.0}
_LEAST_ANCHOR = 250  # iterations
_LEAST_RATE_SPREAD = 0.4  # of the root's velocities: idles have none, and balance needs to feel them unclipped
_PULL_SPREAD, _TOLD_SPREAD = 0.3, 0.6


@dataclass(kw_only=True)
class _Settings(RolloutSettings):
    """The keys of `training`, which conf/tracking.yaml describes. Its `noise` is that of real steps."""

    horizon: int
    warm_up: int
    decay_iterations: int
    head_start: int
    average_rate: float
    imagined_noise: float
    switching: float = 0.0
    residuals: float = 0.0
    anchor: float = 0.0


class TrackerLearner(ModelBasedLearner):
    """Improves `tracker` in place, at following the reference of `env`. `model` has the world model's training.

    `untrained` names those of the tracker's parts that begin from nothing: `policy` and `world_model`.
    On a terrain, only the policy's layers for that learn, unless it is untrained or blind.
    """

    HEADLINES: ClassVar[dict[str, str]] = {
        "upright": "{:.0%} keep up for 10 s",
        "tracking/cost": "tracking cost {:.2f}",
    }
    RENAMED: ClassVar[dict[str, str]] = {
        "physics.": "world_model_trainer.",
        "policy.": "actor.",
        "loss_rate": "fall_rate",
    }
    FINE_TUNES = True
    """Whether a trained tracker's policy keeps its job, so that it need change little."""
    env: TrackingEnv  # type: ignore[assignment]
    actor: TrackingPolicy

    def __init__(
        self,
        env: TrackingEnv,
        tracker: Tracker,
        cost: Mapping[str, Any],
        training: Mapping[str, Any],
        model: Mapping[str, Any],
        untrained: frozenset[str] = frozenset(),
    ) -> None:
        given = {key: value for key, value in training.items() if value is not None}
        check_numbers(given, "training")
        batch, steps = as_long_at(env.world.hz, _BATCH, _STEPS)
        usual, fitting = _CAUTIOUS if self.FINE_TUNES and tracker.onboard and not untrained else _USUAL
        self.on_terrain = env.world.ground is not None
        if self.on_terrain:
            tracker.add_terrain(["model"] if tracker.onboard else ["policy", "model"])
            usual, fitting = _BLIND_ON_TERRAIN if tracker.onboard else _ON_TERRAIN
            if not tracker.onboard and cost.get("_target_") == "dsd.losses.TrackingCost":
                cost = _TERRAIN_COST | dict(cost)
        model = fitting | {key: value for key, value in model.items() if value is not None}
        own = call(_Settings, {"batch": batch, "steps": steps, **usual, **given}, "training")
        super().__init__(env, own.horizon, own.noise, own.warm_up, own.decay_iterations, own.average_rate)
        self.tracker, self.switching = tracker.requires_grad_(False).to(env.device), own.switching
        self.residuals, self.anchor = own.residuals, own.anchor
        self.cost = build(cost, "cost", TrackingCost, physical=tracker.physical)
        self.head_start, self.new_world_model = own.head_start * ("policy" not in untrained), "world_model" in untrained
        if "policy" in untrained:
            normalizer, columns = tracker.policy.normalizer, Columns.of(tracker.physical.features)
            normalizer.update(env.reference.states)
            rates = torch.cat([columns.velocity, columns.spin])
            normalizer.variance[rates] = normalizer.variance[rates].clamp_min(_LEAST_RATE_SPREAD**2)
            if onboard := tracker.policy.onboard:  # the reference has neither
                normalizer.variance[onboard.pull], normalizer.variance[onboard.told] = _PULL_SPREAD**2, _TOLD_SPREAD**2
        self.actor = copy.deepcopy(tracker.policy).requires_grad_()
        if (layers := getattr(self.actor, "terrain", None)) is not None:  # a trained policy stays as it is on the flat
            layers.requires_grad_(self.on_terrain)
            self.actor.net.requires_grad_(not self.on_terrain or "policy" in untrained)
        self.first_policy = copy.deepcopy(tracker.policy) if own.anchor else None
        # These are saved as parts of the tracker, and so are not made modules of this one too.
        vars(self).update(policy=tracker.policy, world_model=tracker.model, critic=tracker.critic.requires_grad_())
        self.to(env.device)
        shared = {field.name: getattr(own, field.name) for field in fields(RolloutSettings)}
        rollouts = replace(RolloutSettings(**shared), noise=own.imagined_noise)
        optimiser = SOAP(self.actor if self.on_terrain or layers is None else self.actor.net, own.lr)
        self._assemble(tracker.physical, rollouts, model, ("training", "model"), {"policy": optimiser})
        self.register_load_state_dict_pre_hook(TrackerLearner._keep_terrain)

    def _keep_terrain(self, state: dict[str, Any], prefix: str, *_: Any) -> None:
        """A run that has lost its `tracker` folder takes its shape from a shipped one, which may have more layers."""
        for key, values in self.state_dict().items():
            if ".terrain." in key:
                state.setdefault(prefix + key, values)

    def _data_states(self) -> Tensor:
        return self.env.reference.states

    def _blur(self, *shape: int) -> Tensor | None:
        return self.env.blur(*shape)

    def _conclude(self) -> dict[str, Tensor]:
        """Draw the actor back to its first weights, in about as many iterations as the reference has frames."""
        if self.first_policy is not None:
            rate = self.anchor / max(_LEAST_ANCHOR, len(self.env.reference.states))
            update_average(self.actor, self.first_policy, rate)
        return {}

    def _take_steps(self, explore: Callable[..., Tensor], steps: int) -> tuple[Steps, dict[str, Tensor]]:
        return Steps(*self.env.run(explore, steps)), {}

    def _draw_problem(self, index: int) -> Callable[[], Problem]:
        """Some rollouts start on the reference itself and the rest in recent real states. Some are asked to change."""
        env, reference, count = self.env, self.env.reference, self.settings.batch
        after = min(self.settings.steps, min(self.replay.count, self.replay.length) - 1)
        after *= bool(self.residuals or self.on_terrain)
        ideal, stretch = reference.draw(env.draw_bins(count)), self.replay.recent(count, after=after)[1:]
        places = stretch[0]
        cursor, drift = self.replay.read("condition", places).split([reference.cursor_dim, 3], 1)
        of_data, switch = torch.rand(2, count, 1, device=cursor.device)
        real = of_data >= self.settings.data_starts
        start = (recent := self.replay.read("state", places)).where(real, reference.states[reference.rows(ideal)])
        if onboard := self.tracker.policy.onboard:
            start[:, onboard.told] = recent[:, onboard.told]
        cursor = reference.request(cursor.where(real, ideal), switch[:, 0] < self.switching, env.draw_bins(count))
        if not after:
            return lambda: self._problem(start, cursor, drift * real, None)
        taken = Steps(*(self.replay.read(name, stretch) for name in Steps._fields))
        share, rest = self.residuals * real * (switch >= self.switching), (0, 0, 0, 0, 0, self.settings.steps - after)
        reliefs = self._reliefs(taken) * real if self.on_terrain else None
        return lambda: self._problem(
            start, cursor, drift * real, share * pad(residuals_of(self.world_model, taken), rest), reliefs
        )

    def _reliefs(self, taken: Steps) -> Tensor:
        """Return how the ground lay `[steps + 1, n, ·]` in real stretches. From an episode's end it stays so."""
        reliefs = taken.action[..., self.physical.sizes[1] :]
        last = (taken.done.cumsum(0) == 0).sum(0).clamp_max(len(reliefs) - 1)
        steps = torch.arange(self.settings.steps + 1, device=last.device)[:, None].minimum(last)
        return reliefs.take_along_dim(steps[..., None], 0)

    def _problem(
        self, start: Tensor, cursor: Tensor, drift: Tensor, residuals: Tensor | None, reliefs: Tensor | None = None
    ) -> Problem:
        course, cost = self._course(start, cursor, drift, reliefs)
        course = course._replace(residuals=residuals)
        if fusable(self.world_model) and reliefs is None:
            return Problem(start, partial(follow, self.world_model, self.actor, course), cost)
        act = course_actor(self.actor, course, reliefs)
        return Problem(
            start, partial(imagine, self.world_model, start, act, residuals=residuals, reliefs=reliefs), cost
        )

    def _course(
        self, start: Tensor, cursor: Tensor, drift: Tensor, reliefs: Tensor | None
    ) -> tuple[Course, Callable[[Rollout], Cost]]:
        """Return what the reference asks of rollouts from `start`, and what gives their cost."""
        settings, reference = self.settings, self.env.reference
        cues, targets = reference.window(cursor := reference.plan(cursor, start), settings.steps)
        going = torch.arange(settings.steps, device=start.device)[:, None] < reference.remaining(cursor)
        carriers = reference.carriers(cues.motion[:-1])
        course = Course(start, drift, cues.goal, targets.action, targets.root_step, carriers)

        def cost(rollout: Rollout) -> Cost:
            drifts = [drift]
            for carrier, shortfall in zip(carriers, targets.root_step - rollout.root_steps, strict=True):
                drifts.append(drifted(drifts[-1], carrier, shortfall))
            states, lags = rollout.states, torch.stack(drifts)
            judged = states if reliefs is None else self.env.footing.judged(states, reliefs)
            batch = TensorDict(state=judged, reference={"state": targets.state}, drift=lags, batch_size=lags.shape[:2])
            costs = self.cost(batch)["cost"][1:, :, 0].where(going, 1.0)
            terms = {
                "tracking/cost": (1.0, costs),
                **self._effort(rollout.actions - targets.action),
                "tracking/jerk": (settings.jerk_weight, self.cost.jerk(states, rollout.root_steps, targets.state)),
            }
            return Cost(costs, self.actor.see(states[::STRIDE], cues.goal[::STRIDE], lags[::STRIDE]), terms, going[-1])

        return course, cost

    def _effort(self, added: Tensor) -> dict[str, tuple[float, Tensor]]:
        """Return the loss's terms for what the policy `added` `[steps, n, dofs]` to the reference's PD targets.

        A real robot's servos are soft, so it needs to add more. Torques that chatter would wear its motors.
        """
        weight, robot, sizes = self.settings.action_weight, self.tracker.character, added.square().sum(-1)
        if not self.tracker.onboard:
            return {"tracking/action": (weight, sizes)}
        chatter = (added.diff(dim=0) * (robot.stiffness / robot.torque_limit.mean())).square().sum(-1)
        return {"tracking/action": (weight / 2, sizes), "tracking/chatter": (3 * weight, chatter)}


def course_actor(policy: TrackingPolicy, course: Course, reliefs: Tensor | None = None) -> Actor:
    """Return what acts in one rollout along `course`, for `imagine`."""
    step, drift = 0, course.drift

    def act(state: Tensor, root_step: Tensor | None) -> Tensor:
        nonlocal step, drift
        if root_step is not None:
            drift, step = drifted(drift, course.carriers[step], course.root_steps[step] - root_step), step + 1
        return course.actions[step] + policy(
            state, course.goals[step], drift, None if reliefs is None else reliefs[step]
        )

    return act
