"""From a command's settings to a finished run."""

import logging
import sys
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import torch
from lightning import Trainer
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.plugins.environments import LightningEnvironment, SLURMEnvironment
from lightning.pytorch.strategies import DDPStrategy

from dsd import InputError
from dsd.settings import call, checked
from dsd_recipes.arguments import Config, absolute_inputs, command_line
from dsd_recipes.training.folder import RunFolder
from dsd_recipes.training.recipe import RUN_KEYS, Recipe
from dsd_recipes.training.run import Run

# What may differ when a run is resumed. Anything else would make it another experiment, or not fit its checkpoint.
_RESUME_KEYS = (*RUN_KEYS, "threads", "num_envs", "sim", "motions", "character", "skills")
# What may also differ in a copy, which is another experiment.
_COPY_KEYS = ("weights", "env", "guide", "speed_unit", "turn_unit", "ppo.gamma", "ppo.gae_lambda", "ppo.target_kl")


class _DataParallel(DDPStrategy):
    """Lightning's DDP launcher and process group, without torch's wrapper around the module.

    That wrapper expects one backward pass for each forward pass. An iteration takes dozens, on five networks, so
    `descend` averages the gradients itself.
    """

    def configure_ddp(self) -> None:
        pass


def fit(command: str, make_recipe: Callable[..., Recipe], config: Config) -> None:
    """Train, then report. `make_recipe` takes those of the settings that are not about the run or the trainer."""
    values = _settings(command, config)
    report = checked(values.pop("report"), bool, "report")
    recipe = call(make_recipe, {key: value for key, value in values.items() if key not in RUN_KEYS})
    recipe.typed = config.typed
    options = dict(checked(values.get("trainer"), dict[str, Any], "trainer"))
    context = {"recipe": recipe, "command": command, "progress": options.pop("enable_progress_bar", True)}
    stored = {key: value for key, value in values.items() if key not in ("out", "resume")}
    run = call(
        Run, {key: values[key] for key in RUN_KEYS if key in values and key != "trainer"}, config=stored, **context
    )
    trainer = _trainer(options, run)
    try:
        trainer.fit(recipe)
    finally:
        run.close()
    if not trainer.is_global_zero:
        return
    if run.signal:
        print(f"Saved at {run.samples:,} samples. To carry on:\n  {command_line(command, resume=run.folder.path)}")
        sys.exit(128 + run.signal)
    print(f"Trained on {run.samples:,} samples in {run.seconds / 60:.1f} minutes.{' Evaluating.' * report}", flush=True)
    if report:
        print(recipe.report(run.folder.path, run.folder.read_log()))


def _settings(command: str, config: Config) -> dict[str, Any]:
    values = absolute_inputs(config.values)
    if values.get("resume") is not None:
        values = _resumed(command, values, config.typed)
    for given, other in ("minutes", "samples"), ("samples", "minutes"):
        if given in config.typed and other not in config.typed and values.get(given) is not None:
            values[other] = None
    return values


def _resumed(command: str, typed_values: dict[str, Any], typed: list[str]) -> dict[str, Any]:
    """Return the stored settings with the typed ones over them. Typed `minutes` come on top of those trained."""
    folder = RunFolder(checked(typed_values["resume"], str, "resume"))
    values = typed_values | folder.read_config(command)
    copied = isinstance(out := values["out"], str) and Path(out).expanduser().resolve() != folder.path.resolve()
    for key in typed:
        tunable = key in _COPY_KEYS or key.partition(".")[0] in _COPY_KEYS
        *groups, last = key.split(".")
        stored, given = values, typed_values
        for group in groups:
            stored, given = stored.get(group) or {}, given[group]
        if key.partition(".")[0] in _RESUME_KEYS or (copied and tunable):
            stored[last] = given.get(last)
        elif last in given and given[last] != stored.get(last):
            raise InputError(
                f"{key} cannot change when a run is resumed: {folder.path} has {key}={stored.get(last)}."
                + " It can in a copy: give another out=" * tunable
            )
    if {"method", "preset", "task"} & set(typed):
        for key in ("weights", "learner", "latent_dim", "policy"):
            if (
                key in values
                and key not in {name.partition(".")[0] for name in typed}
                and values[key] != typed_values[key]
            ):
                raise InputError(f"{folder.path} was trained with other {key}. Resume it without method= and preset=.")
    if "minutes" in typed and values["minutes"] is not None:
        values["minutes"] = checked(values["minutes"], float, "minutes") + folder.read_checkpoint()["seconds"] / 60
    return values


def _trainer(options: Mapping[str, Any], run: Run) -> Trainer:
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", module="lightning")
    options = dict(options)
    if options.get("accelerator") == "auto":
        options["accelerator"] = "cuda" if torch.cuda.is_available() else "cpu"
    if options.get("precision") == "auto":
        fast = options.get("accelerator") != "cpu" and torch.cuda.is_available() and torch.cuda.is_bf16_supported(False)
        options["precision"] = "bf16-mixed" if fast else "32-true"
    if str(options.get("precision")) not in ("32", "32-true", "bf16-mixed"):
        raise InputError(f"trainer.precision={options.get('precision')}: choose 32-true, bf16-mixed or auto.")
    if (strategy := options.pop("strategy", "auto")) not in ("auto", "ddp"):
        raise InputError(f"trainer.strategy={strategy}: choose auto or ddp.")
    several = strategy == "ddp" or options.get("devices") != 1 or options.get("num_nodes") != 1
    # Our own handlers save on a signal, and a job on one device is one process even inside a larger allocation.
    cluster: list[Any] = [SLURMEnvironment(auto_requeue=False)] if several and SLURMEnvironment.detect() else []
    fixed: dict[str, Any] = {
        "logger": False,
        "enable_checkpointing": False,
        "enable_progress_bar": False,
        "enable_model_summary": False,
    }
    try:
        return Trainer(
            strategy=_DataParallel() if several else "auto",
            plugins=cluster if several else [LightningEnvironment()],
            callbacks=[run],
            max_epochs=-1,
            use_distributed_sampler=False,
            **fixed,
            **options,
        )
    except (MisconfigurationException, TypeError, ValueError) as error:
        raise InputError(f"trainer: {' '.join(str(error).split())}") from error
