"""Lightning's Trainer, from the keys under `trainer`."""

import inspect
import logging
import os
import warnings
from collections.abc import Mapping
from typing import Any

import torch
import torch.distributed as dist
from lightning import Callback, Trainer
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.plugins.environments import LightningEnvironment, TorchElasticEnvironment
from lightning.pytorch.strategies import DDPStrategy

from dsd import InputError
from dsd.settings import checked

LIMITS = ("fast_dev_run", "max_steps", "max_time")
"""The keys that end a run before its budget. They count from each start, and a resumed run keeps the last two."""
_HARDWARE = ("accelerator", "devices", "num_nodes", "strategy", "precision")
_PASSED = (*LIMITS, *_HARDWARE, "benchmark", "detect_anomaly", "deterministic", "profiler", "default_root_dir")
_REFUSED = {
    ("min_steps", "min_epochs", "max_epochs"): "Give the run's length as samples= or minutes=",
    ("gradient_clip_val", "gradient_clip_algorithm"): "The learner clips its own gradients, as by ppo.max_grad_norm=",
    ("accumulate_grad_batches",): "The learner takes its own steps, on batches such as ppo.minibatch=",
    ("logger",): "Choose one with logger=",
    ("enable_checkpointing",): "A run saves itself, every checkpoint_minutes=",
    ("callbacks", "plugins"): "Give them to a Trainer of your own, in Python",
}


class _DataParallel(DDPStrategy):
    """Lightning's process group, without torch's wrapper around the module.

    That wrapper expects one backward pass for each forward pass. An iteration takes dozens, on five networks, so
    `descend` averages the gradients itself.
    """

    def configure_ddp(self) -> None:
        pass


def make_trainer(options: Mapping[str, Any], run: Callback) -> Trainer:
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", module="lightning")
    options = _usable(options)
    options["accelerator"] = _accelerator(options.get("accelerator", "auto"))
    if options.get("precision") == "auto":
        fast = options["accelerator"] != "cpu" and torch.cuda.is_available() and torch.cuda.is_bf16_supported(False)
        options["precision"] = "bf16-mixed" if fast else "32-true"
    if str(options.get("precision")) not in ("32", "32-true", "bf16-mixed"):
        raise InputError(f"trainer.precision={options.get('precision')}: choose 32-true, bf16-mixed or auto.")
    if (strategy := options.pop("strategy", "auto")) not in ("auto", "ddp"):
        raise InputError(f"trainer.strategy={strategy}: choose auto or ddp.")
    several = strategy == "ddp" or options.get("devices") != 1 or options.get("num_nodes") != 1
    # `processes` reads SLURM's variables. Lightning is left to find other launchers, such as torchrun.
    slurm = "SLURM_NTASKS" in os.environ and not TorchElasticEnvironment.detect()
    if not several:
        LightningEnvironment().set_global_rank(0)  # or loggers take SLURM's task number for the rank, and stay silent
    backend = None if dist.is_available() and dist.is_nccl_available() else "gloo"  # Windows has no NCCL
    try:
        return Trainer(
            strategy=_DataParallel(process_group_backend=backend) if several else "auto",
            plugins=[LightningEnvironment()] if slurm or not several else [],
            callbacks=[run],
            max_epochs=-1,
            use_distributed_sampler=False,
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
            **options,
        )
    except (MisconfigurationException, TypeError, ValueError) as error:
        raise InputError(f"trainer: {' '.join(str(error).split())}") from error


def _usable(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of Lightning's arguments that mean something for a recipe. Refuse or warn of the others."""
    defaults = {name: each.default for name, each in inspect.signature(Trainer).parameters.items()}
    usable = {key: value for key, value in options.items() if key in _PASSED}
    for key, value in options.items():
        if key not in defaults:
            raise InputError(f"there is no key trainer.{key}.")
        if key in usable or value in (None, defaults[key]):
            continue
        if remedy := next((text for keys, text in _REFUSED.items() if key in keys), None):
            raise InputError(f"trainer.{key}={value}: cannot be used here. {remedy}")
        warnings.warn(f"trainer.{key}: has no effect on a run of dsd.", stacklevel=2)
    if usable.get("max_steps", -1) != -1:
        usable["max_steps"] = checked(usable["max_steps"], int, "trainer.max_steps")
    if not isinstance(usable.get("max_time"), str | dict | None):
        raise InputError(f"trainer.max_time={usable['max_time']}: write it as DD:HH:MM:SS, or give minutes=.")
    return usable


def _accelerator(name: Any) -> Any:
    if name not in ("auto", "cuda", "gpu"):
        return name
    if torch.cuda.is_available():
        return "cuda"
    why = "Check the NVIDIA driver and CUDA_VISIBLE_DEVICES" if torch.version.cuda else "Install its CUDA build"
    if name != "auto":
        raise InputError(
            f"trainer.accelerator={name}: torch {torch.__version__} sees no GPU. {why}.\n"
            "Without a GPU, use preset=cpu, or force this with trainer.accelerator=cpu."
        )
    warnings.warn("trainer.accelerator=auto: torch sees no GPU, so this run trains on the CPU.", stacklevel=2)
    return "cpu"
