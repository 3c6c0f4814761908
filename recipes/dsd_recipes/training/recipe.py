"""The LightningModule that every recipe is."""

import itertools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import torch
from lightning import LightningModule
from torch import Tensor

from dsd import InputError
from dsd.learners.optimiser import average_over_ranks


class Recipe(LightningModule):
    """On-policy training in which one Lightning step is one iteration: collect, then learn.

    A subclass makes `env` and `optimisers` in `build`, and writes `iterate`, `export` and `report`.
    """

    headlines: Mapping[str, str]
    """The logged figures that the progress bar shows, each with its format."""
    env: Any
    optimisers: dict[str, torch.optim.Optimizer]
    samples_per_iteration: int
    """On one process."""

    def __init__(self) -> None:
        super().__init__()
        self.automatic_optimization = False

    def __setattr__(self, name: str, value: Any) -> None:
        # The environment is a torch module, but no part of the model: it is neither moved nor saved with it.
        (object.__setattr__ if name == "env" else LightningModule.__setattr__)(self, name, value)

    def build(self, device: torch.device) -> None:
        """Make the environment, networks and optimisers. Every process does so from the same seed."""
        raise NotImplementedError

    def iterate(self) -> Mapping[str, Tensor | float]:
        """Collect one rollout and learn from it. Return scalars for the log."""
        raise NotImplementedError

    def export(self, folder: Path) -> None:
        """Write into the run folder what is needed to use the result."""
        raise NotImplementedError

    def report(self, folder: Path, log: dict[str, list[float]]) -> str:
        """Evaluate, write `report.html`, and return the closing words for the terminal."""
        raise NotImplementedError

    def train_dataloader(self) -> Iterator[int]:
        return itertools.count()

    def configure_optimizers(self) -> list[torch.optim.Optimizer]:
        return list(self.optimisers.values())

    def training_step(self, *_: Any) -> dict[str, Any]:
        figures = self.iterate()
        values = torch.stack(
            [torch.as_tensor(value, device=self.device).detach().float() for value in figures.values()]
        )
        average_over_ranks([values])
        return dict(zip(figures, values.tolist(), strict=True))

    def snapshot(self) -> dict[str, Any]:
        """Return all of this process's state, in types that load with `weights_only=True`."""
        return {
            "state_dict": self.state_dict(),
            "optimisers": {name: optimiser.state_dict() for name, optimiser in self.optimisers.items()},
            "env": self.env.snapshot(),
            "random": [torch.get_rng_state(), *([torch.cuda.get_rng_state()] if self.device.type == "cuda" else [])],
        }

    def restore(self, snapshot: dict[str, Any], episodes: bool) -> None:
        """Take up a snapshot; with `episodes`, also its running episodes and random numbers."""
        try:
            self.load_state_dict(snapshot["state_dict"])
        except RuntimeError as error:
            detail = str(error).splitlines()[1].strip()[:160]
            raise InputError(f"resume: the checkpoint's networks do not fit these settings ({detail}).") from error
        for name, optimiser in self.optimisers.items():
            optimiser.load_state_dict(snapshot["optimisers"][name])
        if episodes:
            self.env.restore(snapshot["env"])
            torch.set_rng_state(snapshot["random"][0])
            if self.device.type == "cuda":
                torch.cuda.set_rng_state(snapshot["random"][1])
