"""From a command line to plain values, and back to a line that can be pasted."""

import difflib
import re
import shlex
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

CONF = Path(__file__).parent / "conf"
_PATH_KEYS = {"character", "init", "latents", "motions", "out", "pool", "prompt", "resume", "skills", "tracker"}
_PATH_KEYS |= {"script", "sim.python", "skeleton", "terrain.source", "node_modules"}
_PATH_KEYS |= {"data", "others", "prompts", "results", "work"}  # of dsd-benchmark


@dataclass
class Config:
    """A job's settings as dicts and lists, the keys that the user typed, and any `--config-dir`."""

    values: dict[str, Any]
    typed: list[str]
    config_dir: str | None = None

    @classmethod
    def from_hydra(cls, config: Any, overrides: Sequence[str]) -> "Config":
        from omegaconf import OmegaConf

        values: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
        return cls(values, [override.partition("=")[0].lstrip("+~") for override in overrides])


def compose(command: str, *overrides: str) -> Config:
    """Return the settings that `dsd-recipe command overrides...` would have."""
    import hydra

    with _configs(CONF):
        return Config.from_hydra(hydra.compose(command, quote_paths(with_stored_keys(overrides))), overrides)


@contextmanager
def _configs(folder: Path) -> Iterator[None]:
    """Let Hydra compose from `folder`, also inside a job of another program."""
    import hydra
    from hydra.core.global_hydra import GlobalHydra

    running = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with hydra.initialize_config_dir(str(folder), version_base="1.3"):
            yield
    finally:
        GlobalHydra.instance().hydra = running


def with_stored_keys(arguments: Sequence[str]) -> list[str]:
    """Let the keys that a resumed run has be given as they are, though the defaults that Hydra composes lack them."""
    import yaml

    stored: Any = {}
    for key, _, folder in (argument.partition("=") for argument in arguments):
        if key == "resume":
            with suppress(OSError, ValueError, yaml.YAMLError):  # the run says what is wrong with it
                stored = yaml.safe_load((Path(folder).expanduser() / "config.yaml").read_bytes())

    def held(node: Any, key: str) -> bool:
        first, _, rest = key.partition(".")
        return isinstance(node, dict) and first in node and (not rest or held(node[first], rest))

    keys = (argument.partition("=")[0] for argument in arguments)
    return ["++" * ("." in key and held(stored, key)) + each for key, each in zip(keys, arguments, strict=True)]


def quote_paths(arguments: Sequence[str], sweep: bool = False) -> list[str]:
    """Make Hydra take each path as it was typed, whatever is in it. In a sweep, commas still part the values."""
    quoted = []
    for argument in arguments:
        key, _, value = argument.partition("=")
        if key.lstrip("+") == "terrain" and not value.startswith("{"):  # short for the first of its keys
            key, argument = "terrain.source", f"terrain.source={value}"
        bare = value not in ("", "null") and not (value[0] in "'\"" and value[0] == value[-1])
        if key.lstrip("+") in _PATH_KEYS and bare:
            argument = f"{key}={','.join(map(_literal, value.split(',') if sweep else [value]))}"
        quoted.append(argument)
    return quoted


def _literal(text: str) -> str:
    # In Hydra's grammar, backslashes are doubled only before a quote, and in OmegaConf's only before "${".
    text = re.sub(r"(\\*)\$\{", r"\1\1\\${", text)
    return "'" + re.sub(r"(\\*)('|$)", lambda match: 2 * match[1] + ("\\'" if match[2] else ""), text) + "'"


def absolute_inputs(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return settings whose paths of inputs hold in any folder, so that what stores them can be resumed from there."""
    from dsd.skills.storage import SHIPPED  # here, as it imports torch

    values = dict(values)
    built_in = {
        "motions": ["starter"],
        "character": ["humanoid", "sword_shield"],
        "skills": [model.parent.name for model in SHIPPED.glob("*/model.json")],
        "tracker": ["humanoid", "sword_shield", "unitree_g1"],
        "gains": ["armature", "unitree_g1"],
    }
    built_in["init"] = built_in["skills"]
    for key, names in built_in.items():
        if isinstance(values.get(key), str | Path) and (name := str(values[key])) not in names:
            path = Path(name).expanduser()
            if key == "motions" and path.parts[:1] == ("starter",) and not Path("starter").exists():
                continue  # some of the starter set
            values[key] = str(path.absolute()) if path.suffix or path.parent.name or path.exists() else name
    if isinstance(terrain := values.get("terrain"), Mapping) and Path(str(terrain.get("source"))).suffix:
        values["terrain"] = {**terrain, "source": str(Path(terrain["source"]).expanduser().absolute())}
    return values


def command_line(command: str, **keys: object) -> str:
    """Return a `dsd-recipe` command that this system's shell takes as it is."""
    words = ["dsd-recipe", command, *(f"{key}={value}" for key, value in keys.items())]
    return " ".join(map(_for_windows, words)) if sys.platform == "win32" else shlex.join(words)


def _for_windows(word: str) -> str:
    """Quote for cmd.exe, which keeps single quotes, and for the program's own splitting of its command line."""
    if re.fullmatch(r"[\w+=:./\\-]+", word):
        return word
    # cmd.exe expands %NAME% even in quotes, so each such % goes between two quoted parts, behind its escape.
    parts = word.split("%") if word.count("%") > 1 else [word]
    return "^%".join('"' + re.sub(r"(\\+)$", r"\1\1", part) + '"' if part else "" for part in parts)


def printable(line: str) -> str:
    """Return a line that holds users' text with nothing in it that a terminal would act on."""
    return "".join(letter if letter.isprintable() else "?" for letter in line)


def looking_in(config_dir: str | None) -> list[str]:
    """Return the arguments with which `compose("pretrain", ...)` also finds the files of a user's `--config-dir`."""
    return [f"hydra.searchpath=[{_literal(f'file://{config_dir}')}]"] if config_dir else []


def choices(conf: Path, command: str, group: str) -> list[str]:
    """Return a config group's options: those that all commands share, and those in the command's own folder."""
    folders = conf / group, conf / command.replace("-", "_") / group
    return sorted(path.stem for folder in folders for path in folder.glob("*.yaml"))


def explain(error: Exception, conf: Path, command: str) -> str:
    """Put an error of Hydra's or OmegaConf's into a line that names the key and the remedy."""
    text = str(error)
    if found := re.search(r"Could not find '([^']*)/([^']*)'", text):
        return f"{found[1]}={found[2]}: no such choice. Choose from: {', '.join(choices(conf, command, found[1]))}."
    if found := re.search(r"Could not override '([^']*)'", text):
        close = difflib.get_close_matches(found[1], list(_all_keys(conf, command)), 1)
        hint = f"Did you mean {close[0]}?" if close else "--help lists the keys."
        return f"{command} has no key {found[1]!r}. {hint}"
    if found := re.search(r"Missing mandatory value: (\S+)", text):
        return f"{command} needs {found[1]}=..."
    if argument := getattr(error, "override", None):
        return f"cannot read the argument {argument!r}. Write key=value, with quotes around unusual characters."
    if found := re.search(r"Ambiguous value for argument '(.*)'", text):
        return f"{found[1]}: add --multirun to run each value, or write a list as [a,b]."
    return " ".join(text.split())


def _all_keys(conf: Path, command: str, *overrides: str) -> Iterator[str]:
    import hydra
    from omegaconf import OmegaConf

    def walk(node: Any, prefix: str) -> Iterator[str]:
        for key, value in node.items():
            yield prefix + key
            if isinstance(value, dict):
                yield from walk(value, f"{prefix}{key}.")

    with _configs(conf):
        config = hydra.compose(command, list(overrides), return_hydra_config=True)
    yield from (group for group in config.hydra.runtime.choices if "/" not in group)
    yield from (key for key in walk(OmegaConf.to_container(config), "") if not key.startswith("hydra"))
