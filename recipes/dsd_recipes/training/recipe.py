"""The LightningModule that every recipe is."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, Self

import torch
import torch.distributed as dist
from hydra.errors import HydraException
from lightning import LightningModule
from lightning.pytorch.plugins.io import TorchCheckpointIO
from omegaconf.errors import OmegaConfBaseException
from torch import Tensor

from dsd import InputError
from dsd.learners import average_over_ranks
from dsd.learners.model_based import ModelBasedLearner
from dsd.settings import checked
from dsd_recipes.arguments import CONF, Config, absolute_inputs, compose, explain
from dsd_recipes.runtime import find_device, prepare
from dsd_recipes.training.checkpoints import WeightsOnlyIO
from dsd_recipes.training.folder import FORMAT_VERSION
from dsd_recipes.training.processes import sharing_cores, together

RUN_KEYS = ("out", "resume", "samples", "minutes", "checkpoint_minutes", "logger", "report", "trainer")
"""The keys that are about a command's run, and not about its recipe."""


class Recipe(LightningModule):
    """Training in which one Lightning step is one iteration: collect, then learn.

    A subclass makes `env` and `optimisers` in `build`, and writes `iterate`, `export` and `report`.
    """

    COMMAND: ClassVar[str]
    headlines: Mapping[str, str]
    """The logged figures that the progress bar shows, each with its format."""
    env: Any
    optimisers: dict[str, torch.optim.Optimizer]
    samples_per_iteration: int
    """On one process."""

    def __init__(self, seed: int, threads: int | None, settings: Mapping[str, Any]) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.seed, self.threads = checked(seed, int, "seed"), checked(threads, int | None, "threads")
        self.save_hyperparameters({"seed": self.seed, "threads": self.threads, **settings})
        self.iterations = 0
        self.typed: Sequence[str] = ()
        """The keys that the user gave."""
        self.logs = True
        """Whether the figures go to the Trainer's loggers and callbacks."""

    @classmethod
    def settled(cls, config: Config) -> Config:
        """Return the settings with those decided that depend on which keys were typed."""
        return config

    @classmethod
    def from_keys(cls, *keys: str) -> Self:
        """Return the recipe of `dsd-recipe COMMAND keys...`, for a Trainer of your own."""
        try:
            config = compose(cls.COMMAND, *keys)
        except (HydraException, OmegaConfBaseException) as error:
            raise InputError(explain(error, CONF, cls.COMMAND)) from error
        for key in config.typed:
            if key.partition(".")[0] in RUN_KEYS:
                raise InputError(f"{key} is a key of the command only. In Python, your Trainer decides that.")
        config = cls.settled(config)
        recipe = cls(**{key: value for key, value in absolute_inputs(config.values).items() if key not in RUN_KEYS})
        recipe.typed = config.typed
        return recipe

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls, checkpoint_path: str | Path, map_location: str | torch.device | None = None, **settings: Any
    ) -> Self:
        """Build the recipe that a Trainer saved, by default on the CPU. `settings` replace the stored ones."""
        if not isinstance(map_location, str | torch.device | None):
            raise InputError("map_location: give one device, such as 'cpu' or 'cuda'.")
        settings.pop("weights_only", None)  # it always is
        checkpoint = WeightsOnlyIO(TorchCheckpointIO(), cls.COMMAND).load_checkpoint(checkpoint_path)
        stored = checkpoint["hyper_parameters"]
        if "sim" not in settings and isinstance(sim := stored.get("sim"), dict) and sim.get("python"):
            raise InputError(
                f"{checkpoint_path}: names a program to start, sim.python={sim['python']}, which a file may not do. "
                "Give sim= yourself, as in sim={'_target_': 'dsd.sim.MujocoSimulator'}."
            )
        recipe = cls(**absolute_inputs(stored | settings))
        with torch.random.fork_rng(devices=[]):  # loading draws nothing from the caller's seed
            recipe._build_on(find_device(str(map_location or "cpu")))
        recipe.restore(_snapshot_in(checkpoint), episodes=False)
        return recipe

    def __setattr__(self, name: str, value: Any) -> None:
        # The environment is a torch module, but no part of the model: it is neither moved nor saved with it.
        (object.__setattr__ if name == "env" else LightningModule.__setattr__)(self, name, value)

    def build(self, device: torch.device) -> None:
        """Make the environment, networks and optimisers. Every process does so from the same seed."""
        raise NotImplementedError

    def iterate(self) -> Mapping[str, Tensor | float]:
        """Collect one rollout and learn from it. Return scalars for the log."""
        raise NotImplementedError

    def finish(self) -> bool:
        """Do what the final result needs and a checkpoint does not. Return whether there was anything to do."""
        return False

    def export(self, folder: Path) -> None:
        """Write into the run folder what is needed to use the result."""
        raise NotImplementedError

    def report(self, folder: Path, log: dict[str, list[float]]) -> str:
        """Evaluate, write `report.html`, and return the closing words for the terminal."""
        raise NotImplementedError

    @property
    def is_built(self) -> bool:
        return hasattr(self, "optimisers")

    def require_built(self) -> None:
        if not self.is_built:
            raise InputError("This recipe has no networks yet. Fit it first, or use load_from_checkpoint.")

    def close(self) -> None:
        """Give back the simulator."""
        if hasattr(self, "env"):
            self.env.close()

    def _build_on(self, device: torch.device) -> None:
        earlier = self.snapshot() if self.is_built else None
        self.close()
        self.build(device)
        self.to(device)
        if earlier:
            self.restore(earlier, episodes=False)

    def _start_episodes(self) -> None:
        torch.manual_seed(hash((self.seed, self.global_rank, self.iterations)) % 2**63)
        self.env.set_seed(int(torch.randint(2**62, ())))
        self.env.reset()

    def setup(self, stage: str) -> None:
        trainer, strategy = self.trainer, self.trainer.strategy
        if trainer.precision not in ("32-true", "bf16-mixed"):
            raise InputError(f"precision={trainer.precision}: choose 32-true or bf16-mixed.")
        io = strategy.checkpoint_io
        strategy.checkpoint_io = WeightsOnlyIO(io.inner if isinstance(io, WeightsOnlyIO) else io, self.COMMAND)
        prepare(self.seed, self.threads, sharing_cores(trainer.node_rank))
        with together():
            if not self.is_built or self.env.device != strategy.root_device:
                self._build_on(strategy.root_device)
        self._start_episodes()

    def train_dataloader(self) -> Iterator[int]:
        return itertools.count()

    def configure_optimizers(self) -> list[torch.optim.Optimizer]:
        # Lightning counts as steps those of the optimisers that it wraps. An iteration takes dozens on the real ones,
        # unwrapped, and then one on this last, which changes nothing.
        return [*self.optimisers.values(), torch.optim.SGD([torch.zeros(())], lr=0)]

    def training_step(self, *_: Any) -> dict[str, Any]:
        found = self.iterate()
        values = torch.stack([torch.as_tensor(value, device=self.device).detach().float() for value in found.values()])
        average_over_ranks([values])
        figures = dict(zip(found, values.tolist(), strict=True))
        wrapped = self.optimizers()
        (wrapped[-1] if isinstance(wrapped, list) else wrapped).step()
        self.iterations += 1
        for key, value in figures.items() if self.logs else ():
            self.log(key, value, prog_bar=key in self.headlines)
        return figures

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        own = {key: value for key, value in self.snapshot().items() if key != "state_dict"}
        if "optimizer_states" not in checkpoint:  # the weights alone were asked for
            own = {key: own[key] for key in own.keys() & {"iterations", "skills"}}
        checkpoint["dsd"] = {"format_version": FORMAT_VERSION, "command": self.COMMAND, **own}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        snapshot = _snapshot_in(checkpoint)
        self.iterations = snapshot["iterations"]
        self._start_episodes()
        # A Trainer saves the episodes of its first process only.
        self.restore(snapshot, episodes=self.global_rank == 0 and snapshot.get("layout") == self.arrangement())
        checkpoint["state_dict"] = self.state_dict()  # Lightning loads it next, and must not undo any refitting

    def arrangement(self) -> list[Any]:
        """Return what must be the same for a snapshot's running episodes to carry on."""
        processes = dist.get_world_size() if dist.is_available() and dist.is_initialized() else 1
        return [processes, self.env.device.type, self.hparams["num_envs"], self.hparams["sim"]["_target_"]]

    def snapshot(self) -> dict[str, Any]:
        """Return all of this process's state, in types that load with `weights_only=True`."""
        return {
            "iterations": self.iterations,
            "layout": self.arrangement(),  # of the processes: it has nothing to do with the layout of latents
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
        self.iterations = snapshot["iterations"]
        if isinstance(learner := getattr(self, "learner", None), ModelBasedLearner):
            learner.iterations = self.iterations  # which those of earlier releases did not count
        for name, optimiser in self.optimisers.items() if "optimisers" in snapshot else ():
            optimiser.load_state_dict(snapshot["optimisers"][name])
        if episodes:
            self.env.restore(snapshot["env"])
            self._restore_random(snapshot)

    def _restore_random(self, snapshot: dict[str, Any]) -> None:
        torch.set_rng_state(snapshot["random"][0])
        if self.device.type == "cuda":
            torch.cuda.set_rng_state(snapshot["random"][1])


def _snapshot_in(checkpoint: dict[str, Any]) -> dict[str, Any]:
    return checkpoint["dsd"] | {"state_dict": checkpoint["state_dict"]}
