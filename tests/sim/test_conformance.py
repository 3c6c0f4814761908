"""Every back end passes the suite, and the suite catches the usual faults."""

import subprocess
import sys

import pytest
import torch

from dsd.geometry import from_rotvec, multiply, rotate
from dsd.sim import Contacts, MujocoSimulator, State
from dsd.sim.conformance import check_simulator
from dsd_recipes.cli import main


@pytest.mark.parametrize("name", ["mujoco", "isaacgym"])  # test_warp.py has the third
def test_a_back_end_passes(name, request, assert_conforms):
    options = [f"sim.python={request.getfixturevalue('isaac_python')}"] if name == "isaacgym" else []
    assert_conforms(f"sim={name}", *options)


class WorldSpin(MujocoSimulator):
    def read(self, actor=0):
        pose, velocity = super().read(actor)
        velocity[:, 3:6] = rotate(pose[:, 3:7], velocity[:, 3:6])
        return State(pose, velocity)


class CentreOfMassVelocity(MujocoSimulator):
    def read(self, actor=0):
        pose, velocity = super().read(actor)
        velocity[:, :3] += rotate(pose[:, 3:7], velocity[:, 3:6].cross(torch.tensor([[0, 0, 0.07]]), dim=-1))
        return State(pose, velocity)


class JointSpinInTheParent(MujocoSimulator):
    def read(self, actor=0):
        pose, velocity = super().read(actor)
        if actor == 0:
            velocity[:, 12:15] = rotate(pose[:, 15:19], velocity[:, 12:15])
        return State(pose, velocity)


class EulerShoulder(MujocoSimulator):
    def step(self, targets):
        x, y, z = from_rotvec(targets[:, 10:13].diag_embed()).unbind(1)
        pose = self.read().pose
        pose[:, 20:24] = multiply(multiply(x, y), z)
        targets = targets.clone()
        targets[:, 10:13] = self.actors[0].angles(pose)[:, 10:13]
        self._qpos[:, 20:24] = pose[:, 20:24]
        return super().step(targets)


class ResetStopsEveryone(MujocoSimulator):
    def write(self, mask, state, actor=0):
        self._qvel[:] = 0
        super().write(mask, state, actor)


class ReusedBuffer(MujocoSimulator):
    def step(self, targets):
        contacts = super().step(targets)
        self.ground = getattr(self, "ground", contacts.ground).copy_(contacts.ground)
        return Contacts(self.ground, contacts.force)


class Impulses(MujocoSimulator):
    def step(self, targets):
        contacts = super().step(targets)
        return Contacts(contacts.ground, contacts.force / 30)


class HidesNan(MujocoSimulator):
    def read(self, actor=0):
        return State(*(part.nan_to_num() for part in super().read(actor)))


class Forgetful(MujocoSimulator):
    def load_state_dict(self, state):
        pass


@pytest.mark.parametrize(
    ("faulty", "caught_by"),
    [
        (WorldSpin, "root's velocities"),
        (CentreOfMassVelocity, "root's velocities"),
        (JointSpinInTheParent, "joint velocities"),
        (EulerShoulder, "exponential map"),
        (ResetStopsEveryone, "partial reset"),
        (ReusedBuffer, "shares no memory"),
        (Impulses, "in newtons"),
        (HidesNan, "blows up"),
        (Forgetful, "state_dict"),
    ],
)
def test_a_fault_is_caught(faulty, caught_by):
    failure = next(result.failure for result in check_simulator(faulty) if caught_by in result.name)
    assert failure
    assert "Error" not in failure


def test_a_back_end_of_ones_own_is_a_class_and_a_yaml(tmp_path, monkeypatch, capsys):
    (tmp_path / "sim").mkdir()
    (tmp_path / "sim/mine.yaml").write_text("_target_: my_engine.Mine\n")
    (tmp_path / "my_engine.py").write_text(
        "from dsd.sim import MujocoSimulator\n"
        "class Mine(MujocoSimulator):\n"
        "    def state_dict(self): raise NotImplementedError('[red]later')\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(SystemExit) as stopped:
        main(["check", "--config-dir", str(tmp_path), "sim=mine", "threads=1"])
    said = capsys.readouterr()
    assert stopped.value.code == 2
    assert "FAILED  carries on from state_dict: NotImplementedError: [red]later" in said.out
    assert "my_engine.Mine failed 3 of 22 checks" in said.err


def test_importing_loads_no_optional_engine():
    code = "import sys, dsd.sim; sys.exit(any(name in sys.modules for name in ('warp', 'mujoco_warp', 'isaacgym')))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
