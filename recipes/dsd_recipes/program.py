"""A program of `COMMAND key=value ...` on Hydra. It imports torch only once the arguments have been understood."""

import argparse
import codecs
import difflib
import gc
import importlib
import importlib.resources
import io
import os
import platform
import re
import sys
import unicodedata
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

from dsd import InputError
from dsd_recipes.arguments import Config, choices, explain, quote_paths, with_stored_keys

# As torch says it on Unix, on Windows and on a GPU.
_NO_MEMORY = "can't allocate memory|not enough memory|out of memory"


class Program:
    """Each of `commands` has, in `package`, a file `conf/NAME.yaml` and a module `commands.NAME` with `run(config)`."""

    def __init__(self, name: str, package: str, commands: Mapping[str, str]) -> None:
        self.name, self.package, self.commands = name, package, commands
        self.conf = Path(str(importlib.resources.files(package))) / "conf"

    def __call__(self, arguments: Sequence[str] | None = None) -> None:
        """Run with these arguments, or with the process's."""
        _write_any_letter()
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
            try:
                with self._plain_warnings():
                    self._launch(command, rest)
            except KeyboardInterrupt:
                sys.exit(130)

    @contextmanager
    def _plain_warnings(self) -> Iterator[None]:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: self._say(f"warning: {message}")
            yield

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
                included += [] if line.startswith(("  - _self_", "  - optional ")) else self._keys(line[4:])
            elif line and line != "defaults:":
                lines.append(f"  {line}")
        return lines + included

    def _launch(self, command: str, arguments: list[str]) -> None:
        import hydra
        from hydra.errors import HydraException
        from omegaconf.errors import OmegaConfBaseException

        original, failures, launcher = sys.argv, [], _this_process()

        def job(config: Any) -> None:
            if _this_process() != launcher:
                return self._run_elsewhere(command, config)
            # Said here, before Hydra adds to it. The rest of a sweep still runs.
            try:
                self._run(command, config)
            except InputError as error:
                failures.append(error)
                self._say(error)
            except OmegaConfBaseException as error:
                self._fail(explain(error, self.conf, command))

        os.environ["HYDRA_FULL_ERROR"] = "1"  # so that errors reach this function as they are
        sweep = [argument for argument in arguments if argument in ("-m", "--multirun")]
        rest = quote_paths(with_stored_keys([argument for argument in arguments if argument not in sweep]), bool(sweep))
        sys.argv = [original[0], *sweep, *rest]
        try:
            with _help_as_text():
                hydra.main(str(self.conf), command, version_base="1.3")(job)()
        except InputError as error:
            self._fail(error)
        except (HydraException, OmegaConfBaseException) as error:
            self._fail(explain(error, self.conf, command))
        except RuntimeError as error:
            if not type(error).__module__.startswith("submitit"):
                raise
            self._fail(error)  # it has the end of the job's log
        finally:
            sys.argv = original
        if failures:
            sys.exit(2)

    def _run_elsewhere(self, command: str, config: Any) -> None:
        """Run a job in a launcher's process, from which only an exception gets back to the user's."""
        from hydra.core.hydra_config import HydraConfig
        from omegaconf.errors import OmegaConfBaseException

        _write_any_letter()
        try:
            with self._plain_warnings():
                self._run(command, config)
        except (InputError, OmegaConfBaseException) as error:
            message = error if isinstance(error, InputError) else explain(error, self.conf, command)
            self._say(message)
            info = HydraConfig.get()
            raise InputError(
                f"job {info.job.num} failed: {message}\nLater jobs may have too: see {info.sweep.dir}"
            ) from None

    def _run(self, command: str, config: Any) -> None:
        from hydra.core.hydra_config import HydraConfig
        from hydra.types import RunMode

        info = HydraConfig.get()
        settings = Config.from_hydra(config, info.overrides.task)
        given = (source.path for source in info.runtime.config_sources if source.provider == "command-line")
        settings.config_dir = next(given, None)
        if info.mode == RunMode.MULTIRUN and settings.values.get("out"):
            out = Path(settings.values["out"])
            apart = out.with_stem(f"{out.stem}-{info.job.num}") if out.suffix else out / str(info.job.num)
            settings.values["out"] = str(apart)
        try:
            _imported(f"{self.package}.commands.{command.replace('-', '_')}").run(settings)
        except (MemoryError, RuntimeError) as error:
            if isinstance(error, RuntimeError) and not re.search(_NO_MEMORY, str(error)):
                raise
            keys = ", ".join(settings.typed) or "its keys"
            raise InputError(f"{command} needs more memory than there is. Check the sizes among: {keys}.") from error


def _imported(name: str) -> Any:
    """Import a command. Python would spend a second searching torch's and Lightning's new objects for garbage."""
    if name not in sys.modules and gc.isenabled():
        gc.disable()
        try:
            importlib.import_module(name)
            gc.freeze()
        finally:
            gc.enable()
    return importlib.import_module(name)


def _this_process() -> tuple[str, int]:
    return platform.node(), os.getpid()


@contextmanager
def _help_as_text() -> Iterator[None]:
    """Let Hydra 1.3 build its parser. One option's help is no string, which argparse refuses from Python 3.14 on."""
    add = argparse.ArgumentParser.add_argument

    def add_with_text(parser: argparse.ArgumentParser, *names: str, **options: Any) -> argparse.Action:
        if not isinstance(options.get("help"), str | None):
            options["help"] = None
        return add(parser, *names, **options)

    argparse.ArgumentParser.add_argument = add_with_text  # type: ignore[method-assign, assignment]
    try:
        yield
    finally:
        argparse.ArgumentParser.add_argument = add  # type: ignore[method-assign]


def _write_any_letter() -> None:
    """Keep standard output from failing on a letter that its code page lacks, as it may when redirected on Windows."""
    codecs.register_error("dsd-nearest", _nearest_letter)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="dsd-nearest")


def _nearest_letter(error: Any) -> tuple[str | bytes, int]:
    letter, after = error.object[error.start], error.start + 1
    if "\udc80" <= letter <= "\udcff":  # a byte of a file name that is no text
        return os.fsencode(letter), after
    plain = {"×": "x", "–": "-", "−": "-"}.get(letter) or unicodedata.normalize("NFKC", letter)
    return plain.encode("ascii", "backslashreplace").decode(), after
