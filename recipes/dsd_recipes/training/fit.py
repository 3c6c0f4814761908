"""From a command's settings to a finished run."""

import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from dsd import InputError
from dsd.settings import call, checked
from dsd_recipes.arguments import Config, absolute_inputs, printable
from dsd_recipes.training.folder import RunFolder
from dsd_recipes.training.processes import processes
from dsd_recipes.training.recipe import RUN_KEYS, Recipe
from dsd_recipes.training.run import Run
from dsd_recipes.training.trainer import LIMITS, make_trainer

# What may differ when a run is resumed. Anything else would make it another experiment, or not fit its checkpoint.
_RESUME_KEYS = (*RUN_KEYS, "threads", "num_envs", "sim", "motions", "character", "skills")
# What may also differ in a copy, which is another experiment.
_COPY_KEYS = (
    *(
        "weights",
        "env",
        "guide",
        "diversity",
        "speed_unit",
        "turn_unit",
        "ppo.gamma",
        "ppo.gae_lambda",
        "ppo.target_kl",
    ),
    *("learner.decay_iterations", "learner.average_rate", "learner.imagination", "learner.noise"),
    *("layout.fall_seconds", "training.decay_iterations", "training.updates", "training.lr", "training.switching"),
)


def fit(command: str, make_recipe: Callable[..., Recipe], config: Config) -> None:
    """Train, then report. `make_recipe` takes those of the settings that are not about the run or the trainer."""
    values = _settings(command, config)
    report = checked(values["report"], bool, "report")
    recipe = call(make_recipe, {key: value for key, value in values.items() if key not in RUN_KEYS})
    recipe.typed = config.typed
    options = dict(checked(values.get("trainer"), dict[str, Any], "trainer"))
    context = {"recipe": recipe, "command": command, "progress": options.pop("enable_progress_bar", True)}
    stored = {key: value for key, value in values.items() if key not in ("out", "resume")}
    stored["trainer"] = {key: value for key, value in values["trainer"].items() if key != "fast_dev_run"}
    own = {key: values[key] for key in RUN_KEYS if key in values and key not in ("trainer", "report")}
    run = call(Run, own, config=stored, **context)
    trainer = make_trainer(options, run)
    try:
        with processes(trainer, command, config):
            trainer.fit(recipe)
    except BaseException:
        run.close(failed=True)
        run.unlock()
        raise
    try:
        run.close()
        if trainer.is_global_zero:
            _conclude(run, report, [key for key in LIMITS if options.get(key) not in (None, False, -1)])
    finally:
        run.unlock()


def _conclude(run: Run, report: bool, limits: list[str]) -> None:
    if run.signal:
        print(f"Saved at {run.samples:,} samples. To carry on:\n  {run.resume_command()}", flush=True)
        run.unlock()
        _pass_signal_on(run.signal)
        sys.exit(128 + run.signal)
    if not run.finished:
        reached = " or ".join(f"trainer.{key}" for key in limits)
        print(f"Stopped by {reached} before the end of its budget, and saved. To carry on:\n  {run.resume_command()}")
    trained = f"Trained on {run.samples:,} samples in {run.seconds / 60:.1f} minutes."
    print(
        (trained if run.samples else f"Wrote {run.folder.path}, with no training.") + " Evaluating." * report,
        flush=True,
    )
    if report:
        print(run.recipe.report(run.folder.path, run.folder.read_log()))


def _pass_signal_on(number: int) -> None:
    """Give a scheduler's warning to whoever was waiting for it before the run: submitit then requeues the job."""
    if number not in (signal.SIGINT, signal.SIGTERM) and callable(handler := signal.getsignal(number)):
        with suppress(RuntimeError):  # which is how submitit says that it does not
            handler(number, None)


def _settings(command: str, config: Config) -> dict[str, Any]:
    values = absolute_inputs(config.values)
    if values.get("resume") is not None:
        values = _resumed(command, values, config.typed)
    for given, other in ("minutes", "samples"), ("samples", "minutes"):
        if given in config.typed and other not in config.typed and values.get(given) is not None:
            values[other] = None
    return values | {"resume": values["out"]} if _requeued(command, values) else values


def _requeued(command: str, values: dict[str, Any]) -> bool:
    """Whether SLURM has started this job again, and `out` holds what it had trained."""
    if os.environ.get("SLURM_RESTART_COUNT", "0") == "0" or not isinstance(values.get("out"), str):
        return False
    if not (folder := RunFolder(values["out"])).checkpoint().is_file():
        return False
    stored = folder.read_config(command)
    return all(stored.get(key) == values[key] for key in values.keys() - {*RUN_KEYS, "layout"})  # `groups` sets that


def _sim_python(values: dict[str, Any]) -> Any:
    return (values["sim"].get("python") or None) if isinstance(values.get("sim"), dict) else None


def _resumed(command: str, typed_values: dict[str, Any], typed: list[str]) -> dict[str, Any]:
    """Return the stored settings with the typed ones over them. Typed `minutes` come on top of those trained."""
    folder = RunFolder(checked(typed_values["resume"], str, "resume"))
    program = _sim_python(typed_values)
    values = typed_values | folder.read_config(command, typed)
    copied = isinstance(out := values["out"], str) and Path(out).expanduser().resolve() != folder.path.resolve()
    for key in typed:
        tunable = any(f"{key}.".startswith(f"{allowed}.") for allowed in _COPY_KEYS)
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
    if _sim_python(values) not in (None, program):
        raise InputError(
            printable(f"{folder.path}: names a program to start, {_sim_python(values)}, which a file may not do.")
            + "\nGive it yourself with +sim.python=PATH, or choose another sim=."
        )
    if {"method", "preset", "task"} & set(typed):
        for key in ("weights", "learner", "latent_dim", "policy"):
            if (
                key in values
                and key not in {name.partition(".")[0] for name in typed}
                and values[key] != typed_values[key]
            ):
                raise InputError(f"{folder.path} was trained with other {key}. Resume it without method= and preset=.")
    if folder.is_unstarted():
        return values | {"resume": None, "out": values["out"] or str(folder.path)}
    if "minutes" in typed and values["minutes"] is not None:
        values["minutes"] = checked(values["minutes"], float, "minutes") + folder.read_checkpoint()["seconds"] / 60
    return values
