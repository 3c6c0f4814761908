import ast
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import pytest
import torch

from dsd import InputError, SkillModel
from dsd.characters import load_character
from dsd.characters.mjcf import parse_character
from dsd.sim import IsaacGymSimulator, MujocoSimulator, State
from dsd.sim.isaac import process
from dsd.sim.isaac.assets import describe
from dsd_recipes.cli import main
from support import TINY, refusal

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Isaac Gym runs only on Linux")

ROCK = """<mujoco><asset><mesh name="m" vertex="-.1 -.1 0  .1 -.1 0  .1 .1 0  -.1 .1 0  0 0 .2"/></asset><worldbody>
<body name="rock"><freejoint/><geom type="mesh" mesh="m"/><geom type="ellipsoid" size=".05 .06 .1" pos="0 0 .2"/></body>
</worldbody></mujoco>"""
# Says that it is ready, and then does what a test wants.
FAKE_WORKER = "import os, sys, time; channel = int(sys.argv[-1]); os.write(channel, b'.'); "


@pytest.fixture(autouse=True)
def own_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(process, "_IN_MEMORY", tmp_path)


@pytest.fixture
def python38():
    versions = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv")) / "versions"
    for candidate in filter(None, [*versions.glob("3.8*/bin/python"), shutil.which("python3.8")]):
        if subprocess.run([candidate, "-V"], capture_output=True, check=False).stdout.startswith(b"Python 3.8"):
            return candidate
    pytest.skip("Python 3.8 is not installed")


def test_under_python_38_it_follows_mujoco(python38, launcher, tmp_path):
    python = launcher(python38, Path(__file__).with_name("bridge.py"), sys.executable)
    actors = [load_character("sword_shield"), parse_character(ROCK, "rock")]
    aside = State(torch.tensor([[3, 0, 0.05, 1, 0, 0, 0]] * 2), torch.zeros(2, 6))
    with closing(IsaacGymSimulator(actors, 2, python=python)) as ours:
        assert not list(tmp_path.iterdir())
        reference = MujocoSimulator(actors, 2)
        for sim in ours, reference:
            sim.write(torch.tensor([True, True]), aside, 1)
        for targets in 0.1 * torch.randn(10, 2, 31):
            found, expected = ours.step(targets), reference.step(targets)
    for actor in 0, 1:
        torch.testing.assert_close(ours.read(actor).pose, reference.read(actor).pose, atol=2e-3, rtol=0)
    assert found.ground[expected.ground].all()  # a foot within a millimetre of the floor counts too
    assert not actors[0].has_fallen(found.ground[:, :17]).any()
    assert ours._worker._process.returncode == 0


def test_the_worker_is_python_38_and_self_contained():
    tree = ast.parse(process._WORKER.read_text(), feature_version=(3, 8))
    imported = {alias.name for node in ast.walk(tree) if isinstance(node, ast.Import) for alias in node.names}
    imported |= {node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
    assert imported - sys.stdlib_module_names == {"isaacgym", "numpy", "torch"}


def test_training(isaac_python, motion_file, tmp_path, without_report):
    options = ["sim=isaacgym", f"sim.python={isaac_python}", f"motions={motion_file}", f"out={tmp_path / 'run'}"]
    main(["pretrain", *TINY, *options, "samples=64"])
    skills = SkillModel.load(tmp_path / "run")
    assert skills.backend == "isaacgym"
    with pytest.warns(UserWarning, match="trained on isaacgym"):
        skills.check_simulator(skills.simulator(1))


def test_filters_spare_what_mujoco_spares():
    armed = load_character("sword_shield")
    first, second = (list(actor["bodies"].values()) for actor in describe([armed, armed], True)[0])

    def spared(*names):
        a, b = map(armed.body_index, names)
        return bool(first[a] & first[b])

    assert spared("sword", "shield")
    assert spared("sword", "right_lower_arm")
    assert spared("shield", "left_upper_arm")
    assert not spared("sword", "right_upper_arm")
    assert not spared("shield", "torso")
    assert not any(a & b for a in first for b in second)


def test_too_many_exclusions_switch_self_collision_off():
    with pytest.warns(UserWarning, match="no self-collision"):
        actors, _ = describe([load_character("sword_shield")] * 12, True)
    assert max(max(actor["bodies"].values()) for actor in actors) < 2**31
    assert len(set(actors[-1]["bodies"].values())) == 1


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("seed=0", "needs sim.python=PATH"),
        ("sim.python=/no/such/python", "no such program"),
        (f"sim.python={sys.executable}", "has no isaacgym"),
        ("sim.timeout=0", "seconds above 0"),
    ],
)
def test_a_missing_worker(option, message, capsys, tmp_path):
    assert message in refusal(["check", "sim=isaacgym", option], capsys)
    assert not list(tmp_path.iterdir())


def test_a_worker_that_fails_to_start_shows_why(humanoid, launcher):
    with pytest.raises(InputError, match=r"exit code 1.\nIts output is in (.*), and ends: no libpython") as refused:
        IsaacGymSimulator([humanoid], 1, python=launcher(sys.executable, "-uc", "print('hello'); exit('no libpython')"))
    assert "hello" in Path(re.search("is in (.*), and", str(refused.value))[1]).read_text()


def test_a_worker_that_dies_is_reported_at_every_step(humanoid, launcher):
    sim = IsaacGymSimulator([humanoid], 1, python=launcher(sys.executable, "-c", FAKE_WORKER + "time.sleep(600)"))
    os.kill(sim._worker._process.pid, signal.SIGKILL)
    for _ in range(2):
        with pytest.raises(InputError, match="was killed"):
            sim.step(torch.zeros(1, 28))
    sim.close()


def test_a_worker_that_hangs_is_ended(humanoid, launcher):
    with pytest.raises(InputError, match=r"no answer in 0.2 s.*sim.timeout"):
        IsaacGymSimulator([humanoid], 1, python=launcher("sh", "-c", "sleep 600"), timeout=0.2)


def test_the_worker_ends_with_the_simulator(humanoid, launcher):
    sim = IsaacGymSimulator([humanoid], 1, python=launcher(sys.executable, "-c", FAKE_WORKER + "os.read(channel, 1)"))
    worker = sim._worker._process
    del sim
    assert worker.returncode == 0
