"""The API reference: each public class explains its arguments, and has an example that runs."""

import doctest
import importlib
import inspect
import re
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[1] / "docs/api.md").read_text()
PACKAGES = [importlib.import_module(name) for name in re.findall(r"^::: (.*)", PAGE, re.M)]
NAMES = {package: {name: getattr(package, name) for name in package.__all__} for package in PACKAGES}
EVERYTHING = {name: thing for own in NAMES.values() for name, thing in own.items()}
CLASSES = [
    pytest.param(package, thing, id=f"{package.__name__}.{name}")
    for package, own in NAMES.items()
    for name, thing in own.items()
    if inspect.isclass(thing)
]


def prose(kind):
    return kind.__doc__.partition("Examples:")[0]


@pytest.fixture(scope="module")
def given(motion_file):
    scope = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("dsd.motion.sources.starter_files", lambda: {motion_file: 1.0})
        exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], scope)
    return scope


@pytest.mark.parametrize(("package", "kind"), CLASSES)
def test_each_argument_is_described(package, kind):
    """By the class, by its field's own docstring, or by a class that it refers to."""
    referred = [EVERYTHING[name] for name in re.findall(r"`([A-Z]\w+)`", prose(kind)) if name in EVERYTHING]
    text = "".join(prose(each) for each in [kind, *referred] if inspect.isclass(each))
    fields = re.findall(r'\n    (\w+): .*\n    """', inspect.getsource(kind))
    signature = inspect.signature(kind.__new__ if issubclass(kind, tuple) else kind.__init__).parameters.values()
    arguments = [each.name for each in list(signature)[1:] if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    assert [name for name in arguments if name not in fields and not re.search(rf"\b{name}\b", text)] == []


@pytest.mark.parametrize(("package", "kind"), CLASSES)
def test_each_example_runs(package, kind, given):
    example = doctest.DocTestParser().get_doctest(kind.__doc__, EVERYTHING | NAMES[package] | given, "", None, 0)
    assert example.examples and not doctest.DocTestRunner().run(example).failed
