"""All tests of Warp are in this file, so that one process compiles and loads its kernels.

Scenes have the sizes that the conformance suite uses, so that few more are needed.
"""

import csv
import sys
from unittest import mock

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from dsd import InputError, SkillModel
from dsd.geometry import from_rotvec
from dsd.sim import MujocoSimulator, State, WarpSimulator
from dsd.sim.variation import Variation
from dsd.sim.warp import _warp_device
from dsd.terrain import load_terrain
from dsd_recipes.cli import main
from support import TINY, refusal

pytest.importorskip("mujoco_warp")
ALL = torch.ones(4, dtype=torch.bool)


def lying(humanoid):
    """On its back, its front and either side."""
    turns = from_rotvec(torch.tensor([[0, -1, 0], [0, 1, 0], [1, 0, 0], [-1, 0, 0]]) * torch.pi / 2)
    pose = humanoid.make_pose(torch.zeros(3), turns, torch.zeros(4, 28))
    pose[:, 2] -= humanoid.clearance(humanoid.kinematics(pose)).amin(-1) + 0.001
    return State(pose, torch.zeros(4, 34))


def test_it_passes_the_conformance_suite(assert_conforms):
    assert_conforms("sim=warp")


@pytest.mark.filterwarnings("error::UserWarning")
def test_it_lies_on_a_terrain_as_in_mujoco(humanoid):
    terrain, state, rests = load_terrain("mixed"), lying(humanoid), []
    state.pose[:, 0] = torch.tensor([3.5, 13, 62, 93])  # two hills, stairs and bumps
    state.pose[:, 2] += terrain(state.pose[:, :2]) + 0.1
    for sim in WarpSimulator([humanoid], 4, terrain=terrain), MujocoSimulator([humanoid], 4, terrain=terrain):
        sim.write(ALL, state)
        assert torch.stack([sim.step(torch.zeros(4, 28)).ground.any(1) for _ in range(15)]).any(0).all()
        rests.append(sim.read().pose[:, :3])
    assert torch.allclose(*rests, atol=0.05)


@pytest.mark.filterwarnings("error::UserWarning")
def test_each_step_of_a_fall_equals_mujocos(humanoid):
    ours, reference = WarpSimulator([humanoid], 4), MujocoSimulator([humanoid], 4)
    reference.write(torch.arange(4) < 2, lying(humanoid))
    errors, same, touched = [], [], torch.zeros(15, dtype=torch.bool)
    for targets in 0.4 * torch.randn(60, 4, 28):
        state = reference.read()
        for sim in ours, reference:
            sim.write(ALL, state)
        found, expected = ours.step(targets), reference.step(targets)
        errors.append((ours.read().pose - reference.read().pose).abs().amax(-1))
        same.append(found.ground == expected.ground)
        touched |= expected.ground.any(0)
    assert touched.sum() >= 10
    assert torch.cat(errors).median() < 1e-5
    assert torch.cat(errors).quantile(0.95) < 1e-3
    assert torch.cat(same).float().mean() > 0.998


def test_varied_scenes_equal_mujocos(humanoid):
    factors = [0.5 + torch.rand(4, *shape) for shape in ([15], [], [28], [28])]
    ours, reference, plain = (kind([humanoid], 4) for kind in (WarpSimulator, MujocoSimulator, MujocoSimulator))
    for sim in ours, reference:
        sim.vary(Variation(*factors, torch.tensor([0, 1, 2, 1])))
    for targets in 0.2 * torch.randn(4, 4, 28):
        for sim in ours, reference, plain:
            sim.step(targets)
    errors = [(sim.read().pose - reference.read().pose).abs().amax(1) for sim in (ours, plain)]
    assert errors[0].max() < 1e-3 < 1e-2 < errors[1].min()


@pytest.mark.parametrize(("setting", "size"), [("contacts", 1), ("constraints", 16)])
def test_an_overflow_names_its_setting_once(humanoid, capfd, setting, size):
    sim = WarpSimulator([humanoid], 4, **{setting: size})
    with pytest.warns(UserWarning, match=f"sim.{setting}={size} is too small") as said:
        for _ in range(3):
            sim.step(torch.zeros(4, 28))
    assert len(said) == 1
    assert capfd.readouterr().out == ""


def test_nothing_in_the_step_loop_asks_for_a_value(humanoid):
    """On a GPU, these are the operations that make the host wait."""
    called = set()

    class Watch(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, arguments=(), keywords=None):
            called.add(function.overloadpacket.__name__)
            return function(*arguments, **(keywords or {}))

    sim, state, targets = WarpSimulator([humanoid], 4), lying(humanoid), torch.zeros(4, 28)
    with Watch():
        sim.write(ALL, state)
        sim.step(targets)
        sim.read()
    assert "where" in called
    assert not called & {"_local_scalar_dense", "nonzero", "masked_select", "index", "index_put_", "lift_fresh"}


def test_training(tmp_path, motion_file, without_report):
    main(["pretrain", *TINY, "sim=warp", f"motions={motion_file}", "samples=64", "num_envs=4", f"out={tmp_path}"])
    rows = list(csv.DictReader((tmp_path / "metrics.csv").open()))
    assert {float(row["physics_failures"]) for row in rows} == {0}
    assert SkillModel.load(tmp_path).backend == "warp"


def test_a_missing_package_gives_the_install_command(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "mujoco_warp", None)
    assert "pip install mujoco-warp" in refusal(["check", "sim=warp"], capsys)


@pytest.mark.parametrize(
    ("toolkit", "driver", "arch", "words"),
    [
        ((13, 4), (12, 4), None, "needs a driver for CUDA 13, and yours is for CUDA 12.4"),
        ((13, 4), (13, 0), 70, "needs a Turing GPU"),
        ((13, 4), None, None, "does not find cuda:0"),
        (None, None, None, "has no CUDA"),
        ((13, 4), (13, 0), 75, None),
        ((12, 9), (12, 4), 70, None),
    ],
)
def test_a_gpu_that_warp_cannot_use_is_refused_with_the_reason(toolkit, driver, arch, words):
    wp, gpus = mock.Mock(spec=dir(pytest.importorskip("warp"))), [mock.Mock(arch=arch)] if arch else []
    wp.get_cuda_toolkit_version.return_value, wp.get_cuda_driver_version.return_value = toolkit, driver
    wp.get_cuda_device_count.return_value, wp.device_from_torch = len(gpus), lambda device: gpus[device.index]
    if words is None:
        assert _warp_device(wp, torch.device("cuda:0")) is gpus[0]
    else:
        with pytest.raises(InputError, match=words):
            _warp_device(wp, torch.device("cuda:0"))
