"""A `TrackingPolicy`'s rollout in a world model, and its gradient."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from dsd.learners.fused.layers import by_parameter, flipped, layer_inputs, matrices_of, unclipped
from dsd.learners.fused.world_model import FusedModel
from dsd.learners.rollouts import Rollout, clip_per_sample
from dsd.models import WorldModel
from dsd.models.tracking_policy import AHEAD, CLIP, TrackingPolicy


class Course(NamedTuple):
    """What `n` rollouts begin with, and what the reference gives them in each step."""

    start: Tensor
    drift: Tensor
    goals: Tensor
    actions: Tensor
    root_steps: Tensor
    carriers: Tensor
    """`[steps, n, 3, 6]`, as for `drifted`."""
    residuals: Tensor | None = None
    """As for `imagine`."""


class FusedPolicy:
    """Takes `steps` steps `forward` from `count` states, and then the same ones `backward`, last first."""

    def __init__(self, policy: TrackingPolicy, steps: int, count: int) -> None:
        self.matrices, self.observed, self.coarse = matrices_of(policy.net), policy.observed, policy.coarse
        self.matrices[0][:, :-1] *= self.observed
        self.transposed = [flipped(own[:, :-1]) for own in self.matrices]
        self.sums = [torch.zeros_like(own) for own in self.matrices]
        self.inputs = [layer_inputs(own, steps, own.shape[1] - 1, count) for own in self.matrices]
        self.mean, self.scale = policy.normalizer.mean[:, None], policy.scale()[:, None]
        self.onboard, later = policy.onboard, len(AHEAD) * self.coarse
        self.parts = [len(self.mean), len(policy.columns) - later, later, 3]

    def forward(self, step: int, state: Tensor, goal: Tensor, drift: Tensor) -> Tensor:
        """Return the policy's output `[actions, n]`."""
        inputs = [own[step] for own in self.inputs]
        if onboard := self.onboard:
            state = state.addmm(onboard.spread.T, goal[onboard.root] - state[onboard.root])
        standard, following, later, lag = (seen := inputs[0][:-1]).split_with_sizes(self.parts)
        torch.sub(state, self.mean, out=standard)
        torch.sub(goal[: len(following)], state[: len(following)], out=following)
        shape = len(AHEAD), self.coarse, -1
        torch.sub(goal[len(following) :].view(shape), state[: self.coarse], out=later.view(shape))
        lag.copy_(drift)
        seen.mul_(self.scale).clamp_(-CLIP, CLIP)
        for matrix, before, after in zip(self.matrices, inputs, inputs[1:], strict=False):
            torch.mm(matrix, before, out=after[:-1]).relu_()
        return self.matrices[-1] @ inputs[-1]

    def backward(self, step: int, gradient: Tensor) -> tuple[Tensor, Tensor]:
        """Given the gradient of a step's output, return those of its state and its drift."""
        for index in reversed(range(len(self.matrices))):
            before = self.inputs[index][step]
            self.sums[index].addmm_(gradient, before.T)
            gradient = self.transposed[index] @ gradient
            if index:
                torch.ops.aten.threshold_backward.grad_input(gradient, before[:-1], 0, grad_input=gradient)
        unclipped(gradient, before[:-1], CLIP).mul_(self.scale)
        to_state, to_following, to_later, to_drift = gradient.split_with_sizes(self.parts)
        to_state[: len(to_following)].sub_(to_following)
        to_state[: self.coarse].sub_(to_later.view(len(AHEAD), self.coarse, -1).sum(0))
        if onboard := self.onboard:
            to_state.index_add_(0, onboard.root, onboard.spread @ to_state, alpha=-1)
        return to_state, to_drift

    def gradients(self) -> list[Tensor]:
        """Return those of the policy's parameters, in their order."""
        self.sums[0][:, :-1] *= self.observed
        return by_parameter(self.sums)


class _Follow(torch.autograd.Function):
    @staticmethod
    def forward(
        context: Any,
        model: WorldModel,
        policy: TrackingPolicy,
        course: Course,
        noise: Tensor,
        blur: Tensor | None,
        *_: Tensor,
    ) -> tuple[Tensor, Tensor, Tensor]:
        steps, count = noise.shape[:2]
        context.physics = physics = FusedModel(model, steps, count)
        context.actor = actor = FusedPolicy(policy, steps, count)
        context.carriers = carriers = course.carriers.movedim(1, -1).contiguous()
        start, drift, goals, usual, wanted, noise = map(flipped, (*course[:5], noise))
        residuals = None if course.residuals is None else flipped(course.residuals)
        states, root_steps, actions, blur = [start], [], [], None if blur is None else flipped(blur)
        for step in range(steps):
            sensed = states[-1] if blur is None else states[-1] + blur[step]
            actions.append(actor.forward(step, sensed, goals[step], drift).add_(usual[step]))
            state, root_step = physics.forward(states[-1], actions[-1] + noise[step])
            if residuals is not None:
                state, root_step = state.add_(residuals[step, :-3]), root_step.add_(residuals[step, -3:])
            drift = (carriers[step] * torch.cat([drift, wanted[step] - root_step])).sum(1)
            states.append(state)
            root_steps.append(root_step)
        return flipped(torch.stack(states)), flipped(torch.stack(root_steps)), flipped(torch.stack(actions))

    @staticmethod
    def backward(context: Any, *given: Tensor) -> tuple[Tensor | None, ...]:
        to_states, to_steps, to_actions = map(flipped, given)
        to_state, to_drift = to_states[-1], torch.zeros_like(to_steps[0])
        for step in reversed(range(len(to_steps))):
            to_drift, to_shortfall = (context.carriers[step] * to_drift[:, None]).sum(0).chunk(2)
            to_state, to_action = context.physics.backward(clip_per_sample(to_state, 0), to_steps[step] - to_shortfall)
            to_sensed, to_seen_drift = context.actor.backward(step, to_action.add_(to_actions[step]))
            to_state.add_(to_sensed).add_(to_states[step])
            to_drift.add_(to_seen_drift)
        return None, None, None, None, None, *context.actor.gradients()


def follow(model: WorldModel, policy: TrackingPolicy, course: Course, noise: Tensor, blur: Tensor | None) -> Rollout:
    """Do as `imagine` does for a policy that follows `course`, in a `fusable` model."""
    return Rollout(*_Follow.apply(model, policy, course, noise, blur, *policy.net.parameters()))
