import shlex
import sys
from pathlib import Path

import pytest

from dsd_recipes.cli import main


@pytest.fixture(scope="session")
def launcher(tmp_path_factory):
    """Makes programs to give as `sim.python`, which run a command with the stand-in for Isaac Gym on its path."""

    def make(*command):
        path = tmp_path_factory.mktemp("a python") / "python"
        stand_in = shlex.quote(str(Path(__file__).with_name("stand_in")))
        path.write_text(f'#!/bin/sh\nPYTHONPATH={stand_in} exec {shlex.join(map(str, command))} "$@"\n')
        path.chmod(0o755)
        return str(path)

    return make


@pytest.fixture(scope="session")
def isaac_python(launcher):
    if sys.platform != "linux":
        pytest.skip("Isaac Gym runs only on Linux")
    return launcher(sys.executable)


@pytest.fixture
def assert_conforms(capsys):
    def check(*keys):
        main(["check", *keys, "threads=1"])
        *checks, verdict = capsys.readouterr().out.splitlines()[-23:]
        assert [line[:2] for line in checks] == ["ok"] * 22
        assert verdict.endswith("passed all 22 checks on cpu.")

    return check


@pytest.fixture
def without_report(monkeypatch):
    """Ten seconds of evaluation after training take long on the slow back ends."""
    monkeypatch.setattr("dsd_recipes.commands.pretrain.Pretrain.report", lambda *_: "")
