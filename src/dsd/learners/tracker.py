"""Training a tracker, by gradients through a model of the physics as the grounded method does."""

import copy
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from dsd.envs.following import Practice
from dsd.envs.script import drifted
from dsd.features.columns import Columns
from dsd.features.targets import per_step
from dsd.learners.grounded.tracking import Tracking
from dsd.learners.model_based import (
    CRITIC_LR,
    FALLS_RATE,
    check_rollouts,
    clip_per_sample,
    lane_generator,
    noisy,
    renew_averages,
    require_room_to_imagine,
    slow_down,
)
from dsd.learners.optimiser import average_over_ranks, descend
from dsd.learners.parallel import side_by_side
from dsd.learners.physics import LearnedPhysics, Steps
from dsd.learners.soap import SOAP
from dsd.models.critic import STRIDE
from dsd.settings import in_range
from dsd.skills.tracker import Tracker

_FIRST_STEPS = 32  # that fill the memory before anything is drawn from it
_CRITIC_DELAY = 40  # iterations before a new policy heeds the critic
_LEAST_RATE_SPREAD = 0.4


@dataclass
class Lessons:
    """The keys of `track`'s `training`, which conf/track.yaml describes."""

    horizon: int
    noise: float
    warm_up: int
    decay_iterations: int
    head_start: int
    average_rate: float
    updates: int
    batch: int
    steps: int
    imagined_noise: float
    data_starts: float
    lr: float
    action_weight: float
    jerk_weight: float
    critic_weight: float
    gamma: float

    def __post_init__(self) -> None:
        check_rollouts(self, "training")


class TrackerLearner(nn.Module):
    """Improves `tracker` in place. Its policy and its model are moving averages of the two that are in training."""

    loss_rate: Tensor
    """Episodes lost of late, for each step."""

    def __init__(self, env: Practice, tracker: Tracker, physics: LearnedPhysics, lessons: Lessons, new: bool) -> None:
        super().__init__()
        in_range(max(_FIRST_STEPS, lessons.horizon), **{"model.memory": physics.memory.length})
        require_room_to_imagine(lessons, "training", env.device)
        self.env, self.tracker, self.physics, self.lessons, self.new = env, tracker, physics, lessons, new
        if new:
            normalizer, columns = tracker.policy.normalizer, Columns.of(tracker.physical.features)
            normalizer.update(env.script.tables.state)
            rates = torch.cat([columns.velocity, columns.spin])
            normalizer.variance[rates] = normalizer.variance[rates].clamp_min(_LEAST_RATE_SPREAD**2)
        self.policy, self.tracking = copy.deepcopy(tracker.policy).requires_grad_(), Tracking(tracker.physical)
        physics.model.load_state_dict(tracker.model.state_dict())
        tracker.requires_grad_(False).critic.requires_grad_()
        self.register_buffer("loss_rate", torch.full((), 1 / self.env.world.hz))
        self.to(env.device)
        physics.weigh()
        self.optimisers: dict[str, torch.optim.Optimizer] = {
            "policy": SOAP(self.policy, lessons.lr),
            "critic": SOAP(tracker.critic, CRITIC_LR),
            "physics": physics.optimiser,
        }

    def iterate(self, iterations: int) -> dict[str, Tensor]:
        """Do the iteration that follows `iterations` of them."""
        lessons, device, age = self.lessons, self.env.device, iterations + self.lessons.head_start * (not self.new)
        generator = lane_generator(device)
        rates = {self.optimisers["policy"]: lessons.lr, self.physics.optimiser: self.physics.lr}
        slow_down(rates, age, lessons.decay_iterations)
        with torch.autocast(device.type, enabled=False):
            if not self.physics.memory.count:
                self._collect(_FIRST_STEPS, generator)
            if self.new and not iterations:
                self.physics.calibrate(self.env.script.tables.state)
                self.physics.fit(lessons.warm_up)
                self.tracker.model.load_state_dict(self.physics.model.state_dict())
            starts = [self._starts() for _ in range(lessons.updates)]
            imagined, error = side_by_side(
                lambda: [self._improve(*start, heed=age > _CRITIC_DELAY) for start in starts],
                lambda: self._experience(generator),
                device=device,
            )
        policies, models = (self.tracker.policy, self.policy), (self.tracker.model, self.physics.model)
        renew_averages(policies, models, lessons.average_rate, age)
        average_over_ranks([self.loss_rate])
        return imagined[-1] | {"dynamics/error": error, "upright": (1 - self.loss_rate) ** (10 * self.env.world.hz)}

    def _collect(self, steps: int, generator: torch.Generator) -> None:
        explore = noisy(self.tracker.policy, self.lessons.noise, generator)
        self.physics.memory.add(taken := Steps(*self.env.run(explore, steps)))
        self.loss_rate.lerp_(taken.fallen.float().mean(), FALLS_RATE)

    def _experience(self, generator: torch.Generator) -> Tensor:
        self._collect(self.lessons.horizon, generator)
        return self.physics.fit(self.physics.updates, generator)

    def _starts(self) -> tuple[Tensor, Tensor, Tensor]:
        """Draw states to imagine from, with their rows and drift: some from the clips, the rest recent real ones."""
        ideal, memory = self.env.draw(self.lessons.batch), self.physics.memory
        places = self.physics.recent(self.lessons.batch)[1]
        rows, drift = self.env.unpack(memory.read("latent", places))
        real = torch.rand(len(rows), 1, device=rows.device) >= self.lessons.data_starts
        state = memory.read("state", places).where(real, self.env.script.tables.state[ideal])
        return state, rows.where(real[:, 0], ideal), drift * real

    def _improve(self, start: Tensor, first: Tensor, drift: Tensor, heed: bool) -> dict[str, Tensor]:
        lessons, script, critic = self.lessons, self.env.script, self.tracker.critic
        rows = script.later(first, torch.arange(lessons.steps + 1, device=first.device)[:, None])
        course, goals, going = script.course(rows), script.goals(rows), rows[1:] > rows[:-1]
        shaken = course.action + lessons.imagined_noise * torch.randn_like(course.action)
        states, drifts, seen, moves, changes = [start], [drift], [], [], []
        for goal, action, wanted, carrier in zip(
            goals, shaken, course.root_step, script.carriers(course), strict=False
        ):
            seen.append(self.policy.see(states[-1], goal, drifts[-1]))
            changes.append(self.policy.net(seen[-1]))
            state, moved = self.tracker.model(states[-1], action + changes[-1])
            state.register_hook(clip_per_sample)
            states.append(state)
            moves.append(moved)
            drifts.append(drifted(drifts[-1], carrier, wanted - moved))
        seen.append(self.policy.see(states[-1], goals[-1], drifts[-1]))
        dream = torch.stack(states)
        costs = self.tracking.costs(dream, torch.stack(drifts), course)[0].where(going, 1.0)

        gamma = per_step(lessons.gamma, self.tracker.character)
        figures = {"critic/loss": critic.loss(torch.stack(seen[::STRIDE]).detach(), costs.detach(), gamma)}
        descend(self.optimisers["critic"], {"loss_critic": figures["critic/loss"]})
        terms = {
            "tracking/cost": (1.0, costs),
            "critic/value": (lessons.critic_weight * heed, critic(seen[-1]).where(going[-1], 1.0)),
            "tracking/action": (lessons.action_weight, torch.stack(changes).square().sum(-1)),
            "tracking/jerk": (lessons.jerk_weight, self.tracking.jerk(dream, torch.stack(moves), course)),
        }
        figures |= {name: values.mean() for name, (_, values) in terms.items()}
        losses = {f"loss_{name}": weight * figures[name] for name, (weight, _) in terms.items()}
        descend(self.optimisers["policy"], losses, 1.0)
        return {name: value.detach() for name, value in figures.items()}
