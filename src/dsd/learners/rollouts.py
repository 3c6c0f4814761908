"""Imagined rollouts: a policy's steps in a world model, with gradients through all of them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import torch
from torch import Tensor

from dsd.characters.character import USUAL_HZ
from dsd.errors import InputError
from dsd.models import WorldModel
from dsd.models.critic import STRIDE
from dsd.settings import in_range

_MOST_GRADIENT = 3.0  # times the batch's median
_SHARES = ("anchor", "average_rate", "data_starts", "gamma", "residuals", "switching")

Actor = Callable[[Tensor, Tensor | None], Tensor]
"""Gives the next step's actions, from the state as the policy senses it and the root's last step, if it has had one."""


class Rollout(NamedTuple):
    states: Tensor
    """`[steps + 1, n, ·]`, from the start."""
    root_steps: Tensor
    actions: Tensor
    """`[steps, n, ·]`, before any noise."""


class Cost(NamedTuple):
    """What a method makes of a `Rollout`."""

    steps: Tensor
    """`[steps, n]`: the cost of each, from which the critic learns."""
    critic_observations: Tensor
    """`[steps / STRIDE + 1, n, ·]`: of every fourth state."""
    terms: Mapping[str, tuple[float, Tensor]]
    """The policy's loss, apart from the critic's value: a weight and values for each name in the log."""
    going: Tensor | None = None
    """`[n]`: where false, nothing follows the rollout's end, so the critic is not asked."""


class Problem(NamedTuple):
    """One update of the policy: the states `[n, ·]` to imagine from, how the rollouts go, and what that costs."""

    start: Tensor
    imagine: Callable[[Tensor, Tensor | None], Rollout]
    """Takes the `noise` and the `blur` of `imagine`."""
    cost: Callable[[Rollout], Cost]


@dataclass(kw_only=True)
class RolloutSettings:
    """What every model-based learner is told about its rollouts. conf/learner/grounded.yaml describes each."""

    updates: int
    batch: int
    steps: int
    noise: float
    data_starts: float
    lr: float
    action_weight: float
    jerk_weight: float
    critic_weight: float
    gamma: float

    def at_rate(self, hz: int) -> Self:
        batch, steps = as_long_at(hz, self.batch, self.steps)
        return replace(self, batch=batch, steps=steps)


def check_numbers(settings: Mapping[str, object], where: str) -> None:
    """Refuse settings that are out of range. Their keys begin with `where`."""
    if isinstance(steps := settings.get("steps"), int) and steps % STRIDE:
        raise InputError(f"{where}.steps={steps}: must be a multiple of {STRIDE}.")
    for key, value in settings.items():
        if isinstance(value, int | float):
            in_range(0, 1 if key in _SHARES else torch.inf, **{f"{where}.{key}": value})


def as_long_at(hz: int, batch: int, steps: int) -> tuple[int, int]:
    """Return the batch and steps of rollouts that last as long at `hz` as these do at 30 Hz, for the same work.

    In shorter ones the critic learns mostly from its own guesses, and the policy learns to fool it.
    """
    longer = STRIDE * max(1, round(steps * hz / USUAL_HZ / STRIDE))
    return max(1, batch * steps // longer), longer


def imagine(
    model: WorldModel,
    start: Tensor,
    act: Actor,
    noise: Tensor,
    blur: Tensor | None = None,
    residuals: Tensor | None = None,
    reliefs: Tensor | None = None,
) -> Rollout:
    """Act from the states `start` `[n, ·]`, with `noise` `[steps, n, actions]` on the actions.

    `blur` `[steps, n, dim]` is the noise on what the policy senses. `residuals` `[steps, n, dim + 3]` are added to each
    prediction of the state and the root's step. On a terrain, `reliefs` `[steps, n, ·]` tell the model how it lies.
    """
    states, root_steps, actions = [start], list[Tensor](), []
    for step, shake in enumerate(noise):
        sensed = states[-1] if blur is None else states[-1] + blur[step]
        actions.append(act(sensed, root_steps[-1] if root_steps else None))
        action = actions[-1] + shake
        state, root_step = model.predict(
            states[-1], action if reliefs is None else torch.cat([action, reliefs[step]], 1)
        )
        if residuals is not None:
            state, root_step = state + residuals[step, :, :-3], root_step + residuals[step, :, -3:]
        state.register_hook(clip_per_sample)
        states.append(state)
        root_steps.append(root_step)
    return Rollout(torch.stack(states), torch.stack(root_steps), torch.stack(actions))


def clip_per_sample(gradient: Tensor, dim: int = 1) -> Tensor:
    """Clip each state's gradient. Near a contact or a fall a few grow without bound, and would drown the rest."""
    sizes = (gradient * gradient).sum(dim, keepdim=True).sqrt_()
    return gradient * (_MOST_GRADIENT * sizes.median() / (sizes + 1e-20)).clamp_max(1)
