"""A trained high-level policy, apart from its trainer."""

from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from dsd.errors import InputError
from dsd.features import Normalizer
from dsd.files import load_weights, stored_settings, write_settings, write_weights
from dsd.models import Policy
from dsd.models.codebook import Codebook
from dsd.tasks.formulas import unit

FORMAT_VERSION = 2  # which added the menu
FOLDER = "controller"  # in a run folder
_SETTINGS, _WEIGHTS = "controller.json", "controller.safetensors"


class Controller(nn.Module):
    """The high-level policy ω(z | s, g): a Gaussian `policy` whose condition is the goal, and whose action a latent.

    One that is `direct` gives PD targets instead. It is the fine-tuned policy of skills that have no latent.
    One for a repertoire has a `menu`, or codebook: its action describes a skill, and the nearest is taken.

    `Controller.load` reads that of a hierarchical run.

    Examples:
        >>> controller = Controller(Policy(skills.observation_dim, 2, skills.latent_dim))  # a goal of two numbers
        >>> played = perform(skills, controller, Steering(), episodes=2, seconds=1)
    """

    def __init__(self, policy: Policy, direct: bool = False) -> None:
        super().__init__()
        self.menu: Codebook | None = None
        self.policy, self.direct, self.goal_normalizer = policy, direct, Normalizer(policy.latent_dim)

    @classmethod
    def fine_tuning(cls, policy: Policy, goal_dim: int) -> "Controller":
        """Return a copy of a policy with no latent that also takes a goal, and ignores it until it is trained."""
        state, copy = policy.state_dict(), Policy(**policy.settings | {"latent_dim": goal_dim})  # type: ignore[arg-type]
        copy.load_state_dict(state | {"net.0.weight": nn.functional.pad(state["net.0.weight"], (0, goal_dim))})
        return cls(copy, direct=True)

    def condition(self, goal: Tensor) -> Tensor:
        """Return a goal `[..., G]` as `policy` takes it: standardised, and then of about unit length."""
        if goal.shape[-1] != self.policy.latent_dim:
            raise InputError(
                f"The task's goal has {goal.shape[-1]} numbers, and this controller was trained on "
                f"{self.policy.latent_dim}. Give it the task that it was trained for."
            )
        return self.goal_normalizer(goal) / goal.shape[-1] ** 0.5

    @torch.no_grad()
    def forward(self, observation: Tensor, goal: Tensor) -> Tensor:
        """Return the mean latent `[..., Z]`, on the sphere, or the mean PD targets."""
        mean = self.policy(observation, self.condition(goal))
        return self.menu(mean) if self.menu else mean if self.direct else unit(mean)

    def save(self, folder: str | Path) -> None:
        write_weights(Path(folder) / _WEIGHTS, self.state_dict())
        settings: dict[str, Any] = {"format_version": 1, "policy": self.policy.settings, "direct": self.direct}
        if self.menu:
            settings |= {"format_version": FORMAT_VERSION, "menu": {"latent_dim": self.menu.latents.shape[1]}}
        write_settings(Path(folder) / _SETTINGS, settings)

    @classmethod
    def load(cls, path: str | Path, device: torch.device | str = "cpu") -> "Controller":
        """Read a folder that `save` wrote, or the one in a hierarchical run folder."""
        folder = Path(path).expanduser()
        folder = folder if (folder / _SETTINGS).is_file() else folder / FOLDER
        if not (folder / _SETTINGS).is_file():
            raise InputError(f"{path}: holds no {FOLDER}/{_SETTINGS}. Give a run folder of `dsd-recipe hierarchical`.")
        with stored_settings(folder / _SETTINGS, FORMAT_VERSION) as settings, torch.random.fork_rng(devices=[]):
            controller = cls(Policy(**settings["policy"]), bool(settings.get("direct")))
            if menu := settings.get("menu"):
                controller.menu = Codebook(
                    torch.empty(0, len(controller.policy.centre)), torch.empty(0, menu["latent_dim"])
                )
        load_weights(controller, folder / _WEIGHTS, "run")
        return controller.to(device).requires_grad_(False)
