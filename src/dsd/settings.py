"""Calling constructors with settings, which are checked against their annotations."""

import difflib
import importlib
import inspect
import math
import types
import typing
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from dsd.errors import InputError

T = TypeVar("T")
_MAY_BE_ZERO = {"seed", "terrain.seed", "rounds.practice", "rounds.near_misses"}


def call(function: Callable[..., T], settings: Mapping[str, Any], where: str = "", **context: Any) -> T:
    """Call `function` with all of `settings` and with those of `context` that it names.

    `where` is the settings' key, for errors. An `int` must be a whole number above 0, and a `float` a finite number.
    """
    prefix = f"{where}." if where else ""
    if not isinstance(settings, Mapping):
        raise InputError(f"{where}={settings}: must be a group of keys, as in {prefix}KEY=VALUE.")
    parameters = _parameters(function)
    open_ended = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    arguments = {name: value for name, value in context.items() if name in parameters}
    for name, value in settings.items():
        if name in parameters:
            value = checked(value, parameters[name].annotation, prefix + name)
        elif not open_ended:
            close = difflib.get_close_matches(name, list(parameters), 1)
            raise InputError(
                f"there is no key {prefix}{name}." + (f" Did you mean {prefix}{close[0]}?" if close else "")
            )
        arguments[name] = value
    for name, parameter in parameters.items():
        required = parameter.default is parameter.empty and parameter.kind < parameter.VAR_KEYWORD
        if required and parameter.kind is not parameter.VAR_POSITIONAL and name not in arguments:
            raise InputError(f"{prefix}{name} has no value.")
    return function(**arguments)


def _parameters(function: Any) -> dict[str, inspect.Parameter]:
    if not isinstance(function, type):
        return dict(inspect.signature(function).parameters)
    # From `__init__`, without `self`: a metaclass, like that of TorchRL's environments, hides the class's signature.
    return dict(list(inspect.signature(inspect.getattr_static(function, "__init__")).parameters.items())[1:])


def build(settings: Mapping[str, Any], where: str, kind: Sequence[str] | type, **context: Any) -> Any:
    """Make the class that `_target_` names, if it is of `kind`: a base class, or the methods that it must have."""
    if not isinstance(settings, Mapping) or not isinstance(name := settings.get("_target_"), str):
        raise InputError(f"{where}: needs a _target_, the dotted name of a class.")
    arguments = {key: value for key, value in settings.items() if key != "_target_"}
    return call(find_class(name, where, kind), arguments, where, **context)


def class_name(kind: type) -> str:
    """Return the name by which `find_class` finds a class again."""
    return f"{kind.__module__}.{kind.__qualname__}"


def find_class(name: str, where: str, kind: Sequence[str] | type) -> Any:
    """Return the class with a dotted `name`. Names also come from files, which must not be able to call anything else.

    A subclass of `kind` that this program has already defined is found even if it cannot be imported.
    """
    if isinstance(kind, type) and (known := [each for each in _subclasses(kind) if class_name(each) == name]):
        return known[-1]
    module, _, attribute = name.rpartition(".")
    if "__main__" in module.split("."):
        raise InputError(f"{where}._target_={name}: must be in a module that can be imported.")
    try:
        target = getattr(importlib.import_module(module), attribute)
    except (ImportError, AttributeError, TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{where}._target_={name}: cannot be imported ({error}).") from error
    if isinstance(kind, type):
        if not (isinstance(target, type) and issubclass(target, kind)):
            raise InputError(f"{where}._target_={name}: must be a subclass of {kind.__name__}.")
    elif not isinstance(target, type) or not all(hasattr(target, method) for method in kind):
        raise InputError(f"{where}._target_={name}: must be a class with the methods {', '.join(kind)}.")
    return target


def _subclasses(kind: type) -> list[type]:
    # torch.export leaves stand-ins behind, which derive from a module's class and take its name.
    children: list[type] = kind.__subclasses__()
    children = [child for child in children if class_name(child) not in map(class_name, child.__bases__)]
    return [kind, *(each for child in children for each in _subclasses(child))]


def checked(value: Any, kind: Any, key: str, least: int = 1) -> Any:
    """Return `value` as the type `kind`, if it is one of the plain types, or say what is wrong with it."""
    origin, options = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        others = [option for option in options if option is not types.NoneType]
        optional = value is None and len(others) < len(options)
        return value if optional or len(others) > 1 else checked(value, others[0], key)
    number = isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)
    if kind is int:
        least = 0 if key in _MAY_BE_ZERO else least
        _require(number and value == int(value) and value >= least, key, value, f"a whole number, {least} or more")
        return int(value)
    if kind is float:
        _require(number, key, value, "a number")
    elif kind is bool:
        _require(isinstance(value, bool), key, value, "true or false")
    elif kind is str:
        _require(isinstance(value, str) and (value != "" or "." in key), key, value, "some text")
    elif origin in (Sequence, list, tuple):
        _require(isinstance(value, list | tuple), key, value, "a list, as in [1,2]")
        return [checked(item, options[0], key, least=0) for item in value]
    elif origin in (Mapping, dict):
        _require(isinstance(value, Mapping), key, value, f"a group of keys, as in {key}.KEY=VALUE")
    return value


def in_range(low: float, high: float = math.inf, **values: float | None) -> None:
    """Refuse any of `values`, given by key, that is not None and lies outside `low` to `high`."""
    for key, value in values.items():
        wanted = f"{low} or more" if high == math.inf else f"from {low} to {high}"
        _require(value is None or low <= value <= high, key, value, wanted)


def _require(condition: bool, key: str, value: Any, wanted: str) -> None:
    if not condition:
        raise InputError(f"{key}={'null' if value is None else value}: must be {wanted}.")
