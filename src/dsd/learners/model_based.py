"""What the three learners that differentiate through the learned physics have in common."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from dsd.characters.character import USUAL_HZ
from dsd.errors import InputError
from dsd.learners.optimiser import update_average
from dsd.memory import require_room
from dsd.models.critic import STRIDE
from dsd.settings import in_range

CRITIC_LR = 1e-3
FALLS_RATE = 0.05
"""Of the moving average of falls. One iteration's are too few to tell how training goes."""
_MODEL_RATE = 0.15  # of the moving average of the physics, in each iteration
_EARLY = 20  # the averages are shorter at first: they span a twentieth of the run so far
_IMAGINED_BYTES = 15_000  # about what a step of one rollout keeps for its gradient, with networks of the usual size
_MOST_GRADIENT = 3.0  # times the batch's median
_SHARES = ("average_rate", "data_starts", "gamma", "switching")


def check_rollouts(settings: Any, where: str) -> None:
    """Refuse numbers that are out of range in a dataclass of settings, whose keys begin with `where`."""
    if settings.steps % STRIDE:
        raise InputError(f"{where}.steps={settings.steps}: must be a multiple of {STRIDE}.")
    for key, value in vars(settings).items():
        if isinstance(value, int | float):
            in_range(0, 1 if key in _SHARES else torch.inf, **{f"{where}.{key}": value})


def require_room_to_imagine(settings: Any, where: str, device: torch.device) -> None:
    sizes = {f"{where}.batch": settings.batch, f"{where}.steps": settings.steps}
    require_room(_IMAGINED_BYTES * settings.batch * settings.steps, device, **sizes)


def as_long_at(hz: int, batch: int, steps: int) -> tuple[int, int]:
    """Return the batch and steps of rollouts that last as long at `hz` as these do at 30 Hz, for the same work.

    In shorter ones the critic learns mostly from its own guesses, and the policy learns to fool it.
    """
    longer = STRIDE * max(1, round(steps * hz / USUAL_HZ / STRIDE))
    return max(1, batch * steps // longer), longer


def clip_per_sample(gradient: Tensor) -> Tensor:
    """Clip each row. Near a contact or a fall a few grow without bound, and would drown the rest."""
    sizes = gradient.norm(dim=1, keepdim=True)
    return gradient * (_MOST_GRADIENT * sizes.median() / (sizes + 1e-20)).clamp_max(1)


def lane_generator(device: torch.device) -> torch.Generator:
    """Return random numbers for the real half of an iteration, which runs beside the imagined one."""
    return torch.Generator(device).manual_seed(int(torch.randint(2**62, (), device="cpu")))


def noisy(policy: nn.Module, noise: float, generator: torch.Generator) -> Callable[..., Tensor]:
    def explore(*seen: Tensor) -> Tensor:
        action = policy(*seen)
        return action.add_(torch.empty_like(action).normal_(generator=generator), alpha=noise)

    return explore


def slow_down(rates: dict[torch.optim.Optimizer, float], iterations: int, decay_iterations: int) -> None:
    """Lower the step sizes by the iterations so far, and not by a budget, so that any run can be trained on."""
    for optimiser, lr in rates.items():
        optimiser.param_groups[0]["lr"] = lr * min(1, decay_iterations / (1 + iterations)) ** 0.5


def renew_averages(
    policies: tuple[nn.Module, nn.Module], models: tuple[nn.Module, nn.Module], rate: float, iterations: int
) -> None:
    """Hand each half of an iteration what the other has learned. Each pair is an average and what it follows."""
    early = _EARLY / (_EARLY + iterations)
    update_average(*policies, max(early, rate))
    update_average(*models, max(early, _MODEL_RATE))
