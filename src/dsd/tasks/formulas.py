"""Terms that several rewards share. They run over whole pools, so they make as few passes over memory as they can."""

import torch
from torch import Tensor

from dsd.tasks.states import States

_LEAST_EXPONENT = -60.0  # below this a result is as good as 0, and processors are slow at the subnormal numbers beyond


def dot(vectors: Tensor, other: Tensor) -> Tensor:
    """Return the dot product `[...]` of the horizontal parts of two vectors."""
    return (vectors[..., 0] * other[..., 0]).addcmul_(vectors[..., 1], other[..., 1])


def squared_distance(points: Tensor, goal: Tensor) -> Tensor:
    """Return the squared distance `[...]` along as many axes as `goal` has: 2 for the floor, or 3."""
    total = points[..., 0] - goal[..., 0]
    total.mul_(total)
    for axis in range(1, goal.shape[-1]):
        gap = points[..., axis] - goal[..., axis]
        total.addcmul_(gap, gap)
    return total


def decay_(amount: Tensor, rate: float) -> Tensor:
    """Turn `amount` into exp(−rate·amount), in place."""
    return amount.mul_(-rate).clamp_min_(_LEAST_EXPONENT).exp_()


def travel(states: States, way: Tensor, facing: Tensor, speed: float) -> Tensor:
    """The reward of Steering and Strafe, for going along `way` at `speed` while turned to `facing`."""
    miss = dot(states.root_velocity, way).sub_(speed)
    reward = decay_(miss.mul_(miss), 0.25).mul_(0.7)
    for axis in 0, 1:
        reward.addcmul_(states.facing[..., axis], facing[..., axis], value=0.3)
    return reward


def unit(vectors: Tensor) -> Tensor:
    """Scale vectors to length 1. A zero vector stays zero."""
    return torch.nn.functional.normalize(vectors, dim=-1)
