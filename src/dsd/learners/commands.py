"""A head start for a high-level policy that is to follow a joystick."""

import torch

from dsd.learners.optimiser import descend
from dsd.learners.soap import SOAP
from dsd.skills.controller import Controller
from dsd.tasks.hierarchical import Velocity

_COMMANDS, _FITS, _FIT_BATCH, _FIT_LR = 4096, 600, 128, 3e-3
_RATE_WEIGHTS = (1.0, 1.0, 0.4)


def start_at_commands(controller: Controller, task: Velocity) -> None:
    """Fit a new controller to ask for the surveyed skill whose velocity is nearest to each command, whatever it sees.

    Exploring from the middle of the menu, it would take very long to find a run or a sidestep.
    """
    menu, policy = controller.menu, controller.policy
    assert menu is not None and menu.rates is not None
    commands = task.commands(_COMMANDS, None)
    mean, unsteady = menu.rates.mean(1), menu.rates.var(1, correction=0) @ torch.tensor(_RATE_WEIGHTS)
    best = ((commands[:, None] - mean).square() @ torch.tensor(_RATE_WEIGHTS) + unsteady).argmin(1)
    controller.goal_normalizer.update(commands := commands.to(policy.centre))
    goals, wanted, optimiser = controller.condition(commands), menu.traits[best], SOAP(policy, _FIT_LR)
    spread = policy.normalizer.std.nan_to_num(posinf=0.0)  # of what it is blind to
    for rows in torch.randint(_COMMANDS, (_FITS, _FIT_BATCH)):
        seen = policy.normalizer.mean + torch.randn_like(policy.normalizer.mean.expand(_FIT_BATCH, -1)) * spread
        descend(optimiser, {"loss_start": (policy(seen, goals[rows]) - wanted[rows]).square().mean()})
