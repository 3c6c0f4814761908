"""The `dsd-recipe` command. It imports torch only once the arguments have been understood."""

import difflib
import importlib
import os
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from dsd import InputError
from dsd_recipes.arguments import CONF, explain, quote_paths

# Each has a module of its name in `commands`, with a function `run(config)`, and a file of its name in `conf`.
COMMANDS = {
    "pretrain": "learn skills from motion data",
    "rollout": "run skills in physics, and save or draw what they do",
}


def main(arguments: Sequence[str] | None = None) -> None:
    """Run `dsd-recipe` with these arguments, or with the process's."""
    command, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if command in ("-h", "--help"):
        print(_overview())
    elif command not in COMMANDS:
        close = difflib.get_close_matches(command, COMMANDS, 1)
        hint = f"Did you mean {close[0]}?" if close else f"Choose from: {', '.join(COMMANDS)}."
        fail("dsd-recipe", f"no command {command!r}. {hint}")
    elif {"-h", "--help"} & set(rest):
        print(_help(command))
    else:
        politely("dsd-recipe", lambda: _launch(command, rest))


def politely(program: str, action: Callable[[], None]) -> None:
    """Do `action`, with a user's mistake or a warning as a line of text and not as a traceback."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(f"{program}: warning: {message}", file=sys.stderr)
        try:
            action()
        except InputError as error:
            fail(program, str(error))
        except KeyboardInterrupt:
            sys.exit(130)


def fail(program: str, message: str) -> NoReturn:
    print(f"{program}: {message}", file=sys.stderr)
    sys.exit(2)


def _overview() -> str:
    lines = ["usage: dsd-recipe COMMAND [key=value ...] [--multirun]", ""]
    lines += [f"  {name:14}{summary}" for name, summary in COMMANDS.items()]
    return "\n".join([*lines, "", "`dsd-recipe COMMAND --help` lists a command's keys."])


def _help(command: str) -> str:
    lines = [f"usage: dsd-recipe {command} [key=value ...] [--multirun]", "", f"{COMMANDS[command].capitalize()}.", ""]
    return "\n".join(
        [*lines, *_keys(command), "", f"`dsd-recipe {command} --cfg job` prints every key with its value."]
    )


def _keys(config: str) -> list[str]:
    """Return the keys of a config file and of those that it includes, with comments and each group's choices."""
    lines, included = [], []
    for line in (CONF / f"{config}.yaml").read_text(encoding="utf-8").partition("\nhydra:")[0].splitlines():
        if group := re.match(r"  - (\w+): (\S+)(.*)", line):
            others = sorted(path.stem for path in (CONF / group[1]).glob("*.yaml") if path.stem != group[2])
            lines.append(f"  {group[1]}: {' | '.join([group[2], *others])}{group[3]}")
        elif line.startswith("  - "):
            included += [] if "_self_" in line else _keys(line[4:])
        elif line and line != "defaults:":
            lines.append(f"  {line}")
    return lines + included


def _launch(command: str, arguments: list[str]) -> None:
    import hydra
    from hydra.errors import HydraException
    from omegaconf.errors import OmegaConfBaseException

    original = sys.argv
    program = original[0]
    failures: list[InputError] = []

    def job(config: Any) -> None:
        from hydra.core.hydra_config import HydraConfig
        from hydra.types import RunMode

        from dsd_recipes.arguments import Config

        info = HydraConfig.get()
        # Lightning starts further processes with this command line. They must run this one job, and not the sweep.
        sys.argv = [program, command, *info.overrides.task]
        if folders := [source.path for source in info.runtime.config_sources if source.provider == "command-line"]:
            sys.argv[2:2] = [f"--config-dir={folders[0]}"]
        try:
            settings = Config.from_hydra(config, info.overrides.task)
        except OmegaConfBaseException as error:
            fail("dsd-recipe", explain(error, command))
        if info.mode == RunMode.MULTIRUN and settings.values.get("out"):
            out = Path(settings.values["out"])
            apart = out.with_stem(f"{out.stem}-{info.job.num}") if out.suffix else out / str(info.job.num)
            settings.values["out"] = str(apart)
        try:
            importlib.import_module(f"dsd_recipes.commands.{command.replace('-', '_')}").run(settings)
        except InputError as error:  # said here, before Hydra adds to it; the rest of a sweep still runs
            print(f"dsd-recipe: {error}", file=sys.stderr)
            failures.append(error)

    os.environ["HYDRA_FULL_ERROR"] = "1"  # so that errors reach this function as they are
    flags = [argument for argument in arguments if argument in ("-m", "--multirun")]  # Hydra wants them apart
    sys.argv = [
        program,
        *flags,
        *quote_paths([argument for argument in arguments if argument not in flags], bool(flags)),
    ]
    try:
        hydra.main(str(CONF), command, version_base="1.3")(job)()
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(explain(error, command)) from error
    finally:
        sys.argv = original
    if failures:
        sys.exit(2)
