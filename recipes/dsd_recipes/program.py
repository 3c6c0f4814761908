"""A program of `COMMAND key=value ...` on Hydra. It imports torch only once the arguments have been understood."""

import difflib
import importlib
import importlib.resources
import os
import re
import sys
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn

from dsd import InputError
from dsd_recipes.arguments import Config, choices, explain, quote_paths


class Program:
    """Each of `commands` has, in `package`, a file `conf/NAME.yaml` and a module `commands.NAME` with `run(config)`."""

    def __init__(self, name: str, package: str, commands: Mapping[str, str]) -> None:
        self.name, self.package, self.commands = name, package, commands
        self.conf = Path(str(importlib.resources.files(package))) / "conf"

    def __call__(self, arguments: Sequence[str] | None = None) -> None:
        """Run with these arguments, or with the process's."""
        command, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
        if command in ("-h", "--help"):
            print(self._overview())
        elif command not in self.commands:
            close = difflib.get_close_matches(command, self.commands, 1)
            hint = f"Did you mean {close[0]}?" if close else f"Choose from: {', '.join(self.commands)}."
            self._fail(f"no command {command!r}. {hint}")
        elif {"-h", "--help"} & set(rest):
            print(self._help(command))
        else:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: self._say(f"warning: {message}")
                try:
                    self._launch(command, rest)
                except KeyboardInterrupt:
                    sys.exit(130)

    def _say(self, message: object) -> None:
        print(f"{self.name}: {message}", file=sys.stderr)

    def _fail(self, message: object) -> NoReturn:
        self._say(message)
        sys.exit(2)

    def _overview(self) -> str:
        lines = [f"usage: {self.name} COMMAND [key=value ...] [--multirun]", ""]
        lines += [f"  {name:14}{summary}" for name, summary in self.commands.items()]
        return "\n".join([*lines, "", f"`{self.name} COMMAND --help` lists a command's keys."])

    def _help(self, command: str) -> str:
        lines = [f"usage: {self.name} {command} [key=value ...] [--multirun]", ""]
        lines += [f"{self.commands[command].capitalize()}.", "", *self._keys(command), ""]
        return "\n".join([*lines, f"`{self.name} {command} --cfg job` prints every key with its value."])

    def _keys(self, config: str) -> list[str]:
        """Return the keys of a config file and of those that it includes, with comments and each group's choices."""
        lines, included = [], []
        for line in (self.conf / f"{config}.yaml").read_text(encoding="utf-8").partition("\nhydra:")[0].splitlines():
            if group := re.match(r"  - (\w+): (\S+)(.*)", line):
                others = [name for name in choices(self.conf, config, group[1]) if name != group[2]]
                lines.append(f"  {group[1]}: {' | '.join([group[2], *others])}{group[3]}")
            elif line.startswith("  - "):
                included += [] if "_self_" in line else self._keys(line[4:])
            elif line and line != "defaults:":
                lines.append(f"  {line}")
        return lines + included

    def _launch(self, command: str, arguments: list[str]) -> None:
        import hydra
        from hydra.errors import HydraException
        from omegaconf.errors import OmegaConfBaseException

        original, failures = sys.argv, []

        def job(config: Any) -> None:
            # Said here, before Hydra adds to it. The rest of a sweep still runs.
            try:
                self._run(original[0], command, config)
            except InputError as error:
                failures.append(error)
                self._say(error)
            except OmegaConfBaseException as error:
                self._fail(explain(error, self.conf, command))

        os.environ["HYDRA_FULL_ERROR"] = "1"  # so that errors reach this function as they are
        sweep = [argument for argument in arguments if argument in ("-m", "--multirun")]
        rest = quote_paths([argument for argument in arguments if argument not in sweep], bool(sweep))
        sys.argv = [original[0], *sweep, *rest]
        try:
            hydra.main(str(self.conf), command, version_base="1.3")(job)()
        except (HydraException, OmegaConfBaseException) as error:
            self._fail(explain(error, self.conf, command))
        finally:
            sys.argv = original
        if failures:
            sys.exit(2)

    def _run(self, script: str, command: str, config: Any) -> None:
        from hydra.core.hydra_config import HydraConfig
        from hydra.types import RunMode

        info = HydraConfig.get()
        # Lightning starts further processes with this command line. They must run this one job, and not the sweep.
        added = [source.path for source in info.runtime.config_sources if source.provider == "command-line"]
        sys.argv = [script, command, *(f"--config-dir={folder}" for folder in added), *info.overrides.task]
        settings = Config.from_hydra(config, info.overrides.task)
        if info.mode == RunMode.MULTIRUN and settings.values.get("out"):
            out = Path(settings.values["out"])
            apart = out.with_stem(f"{out.stem}-{info.job.num}") if out.suffix else out / str(info.job.num)
            settings.values["out"] = str(apart)
        importlib.import_module(f"{self.package}.commands.{command.replace('-', '_')}").run(settings)
