"""From a robot's gaits to the folder of Unitree's runner."""

import math
import re

import numpy as np
import pytest
import torch
import yaml

from dsd import SkillModel
from dsd.characters import load_character
from dsd.control import Controller
from dsd.exporting.unitree import _motor_numbers
from dsd.features.physical import root_step
from dsd.learners import joystick
from dsd.learners.commands import start_at_commands
from dsd.models import Policy
from dsd.models.codebook import Codebook
from dsd.motion import Clip
from dsd.motion.formats.npz import write_npz
from dsd.references.joystick import JoystickReference
from dsd.references.striding import Stride, stride_of
from dsd.tasks.hierarchical import Velocity
from dsd_recipes.cli import main
from robots import biped, onboard_tracker, written
from support import refusal


def walking(robot, frames=122):
    """Return the poses of a walk at 0.5 m/s and 40 frames a cycle, in which a planted foot stands still and flat."""
    time = torch.arange(frames) / 50
    pose = robot.standing_pose.repeat(frames, 1)
    pose[:, 0], pose[:, 2] = 0.5 * time, 0.55 + 0.07
    for column, late in (7, 0), (10, 0.5):
        share = (time / 0.8 + late) % 1
        swing = ((share - 0.6) / 0.4).clamp(0, 1)
        ahead = 0.12 - 0.4 * share + 0.4 * (swing - (math.tau * swing).sin() / math.tau)
        down = 0.55 - 0.02 * (math.pi * swing).sin()
        bend, lean = (torch.hypot(ahead, down) / 0.6).acos(), -torch.atan2(ahead, down)
        pose[:, column : column + 3] = torch.stack([lean - bend, 2 * bend, -lean - bend], 1)
    return pose


@pytest.fixture
def tracker(tmp_path):
    return onboard_tracker(tmp_path)


def test_a_warped_gait_has_the_asked_velocity_and_its_feet_stand_still_or_clear_the_floor(tracker):
    physical, pose = tracker.physical, walking(tracker.character)
    stride, twice = stride_of(physical, pose[:42]), stride_of(physical, pose[:82])
    assert stride.travel.tolist() == pytest.approx([0.5, 0, 0], abs=1e-5) and stride.steady and not twice.steady
    reference = JoystickReference(
        physical, Stride(*(part[None] for part in stride)), Velocity((-0.4, 0.7), (0, 0), (0, 0)).commands
    )
    for ahead in -0.3, 0.15, 0.7:
        command = torch.tensor([[ahead, 0, 0]])
        start = reference.states[reference.firsts[reference._nearest(command)] + 10]
        cursor = reference.plan(reference.asking(torch.zeros(1, 8), command), start)
        assert cursor[0, 1] == pytest.approx(10, abs=1)
        targets = reference.window(cursor, 200)[1]
        assert (50 * targets.root_step.mean((0, 1))).tolist() == pytest.approx([ahead, 0, 0], abs=0.01)
        heights, speeds = physical.foot_heights(targets.state), targets.state[..., physical.soles][..., ::3].abs()
        assert heights.min() > -0.004 and heights.amax(0).min() > 0.04 and speeds[heights < 0.002].median() < 0.04

    standing = reference.states[:1].repeat(2, 1)
    standing[1, physical.root[1]] = 0.8
    at_rest, pushed = reference.plan(torch.zeros(2, 8), standing)
    assert not at_rest.any() and pushed[0] > 0 and pushed[2] == pytest.approx(0.8 - 0.45 * 0.667 / 0.88, abs=0.01)


def test_a_new_controller_asks_for_the_skill_that_goes_most_nearly_as_commanded():
    travel = torch.tensor([[0, 0, 0], [2.0, 0, 0], [0, 0, -0.9], [-0.5, 0, 0], [2, 0, 0]])
    rates = travel[:, None].repeat(1, 2, 1)
    rates[1, :, 0] += torch.tensor([1, -1])  # in fits and starts
    controller = Controller(Policy(4, 3, 5, [32]))
    controller.menu = Codebook(torch.eye(5), torch.arange(5.0)[:, None], rates)
    start_at_commands(controller, Velocity())
    assert controller(torch.randn(5, 4), travel)[:, 0].tolist() == [0, 4, 2, 3, 4]


def test_locked_joints_keep_their_motors_numbers(tmp_path):
    assert _motor_numbers(load_character(written(tmp_path, biped()), locked=["waist*"])) == [0, 1, 2, 3, 4, 5, 7, 8, 9]


def test_the_exported_folder_drives_the_robot_as_the_distilled_policy_does(tracker, tmp_path, monkeypatch, capsys):
    onnxruntime = pytest.importorskip("onnxruntime")
    tracker.save(tmp_path / "tracker")
    write_npz(Clip("walk", tracker.character, walking(tracker.character), 50), tmp_path / "walk.npz")
    sizes = {"learners.joystick._EPISODES": 2, "learners.joystick._FIRST_FITS": 20, "references.joystick._CYCLES": 16}
    sizes |= {"learners.commands._FITS": 2, "skills.trial._HELD_SECONDS": 1, "skills.trial._STYLED_SECONDS": 1}
    for name, size in sizes.items():
        monkeypatch.setattr(f"dsd.{name}", size)
    monkeypatch.setattr("dsd_recipes.joystick._SECONDS", 4)
    monkeypatch.setattr("dsd_recipes.joystick._ENVS", 8)
    given = [f"tracker={tmp_path}", f"motions={tmp_path / 'walk.npz'}", "report=false", f"out={tmp_path / 'run'}"]
    main(["pretrain", "method=dsd_tracked", *given])
    small = ["num_envs=4", "samples=8", "ppo.minibatch=8", "report=false", f"out={tmp_path / 'joy'}"]
    main(["hierarchical", "task=velocity", "task.left=[-0.2,0.3]", f"skills={tmp_path / 'run'}", *small])
    export = ["export", "format=unitree", "samples=64", f"out={tmp_path / 'out'}"]
    assert "task=velocity" in refusal([*export, f"skills={tmp_path / 'run'}"], capsys)
    learners = []
    monkeypatch.setattr(
        "dsd_recipes.joystick.distil", lambda own, count: (learners.append(own), joystick.distil(own, count))
    )
    main([*export, f"skills={tmp_path / 'joy'}"])
    assert re.search(r"(?s)the gaits walk\..*peak N m.* 0\.00 +0\.30 +0\.00", capsys.readouterr().out)
    before, after = (
        own.net[0].weight
        for own in (SkillModel.load(tmp_path / "joy").policy.tracker.policy, learners[0].policy.tracking)
    )
    assert 0 < (before - after).abs().max() < 0.01

    about = yaml.safe_load((tmp_path / "out/params/deploy.yaml").read_text())
    assert about["commands"]["base_velocity"]["ranges"]["lin_vel_y"] == [-0.2, 0.3] and about["step_dt"] == 0.02
    assert about["joint_ids_map"] == list(range(10)) and about["stiffness"] == pytest.approx([118.435] * 10, abs=1e-3)
    graph, action = (
        onnxruntime.InferenceSession(tmp_path / "out/exported/policy.onnx"),
        about["actions"]["JointPositionAction"],
    )
    made, last = learners[0].drive(command := torch.tensor([[0.4, 0.1, -0.5]]), 0.4), np.zeros(10)
    assert root_step(made.pose[0, 0], made.pose[0, -1]).abs().max() > 1e-3
    for pose, velocity, target in zip(
        made.pose[0].numpy(), made.velocity[0].numpy(), made.extras["targets"][0], strict=False
    ):
        w, x, y, z = pose[3:7]
        terms = {
            "base_ang_vel": velocity[3:6],
            "projected_gravity": [2 * (w * y - x * z), -2 * (y * z + w * x), 2 * (x * x + y * y) - 1],
            "velocity_commands": command[0],
            "joint_pos_rel": pose[7:] - about["default_joint_pos"],
            "joint_vel_rel": velocity[6:],
            "last_action": last,
        }
        obs = np.concatenate(
            [np.multiply(np.asarray(terms[name]), own["scale"]) for name, own in about["observations"].items()]
        )
        last = graph.run(None, {"obs": np.float32([obs])})[0][0]
        assert last * action["scale"] + action["offset"] == pytest.approx(target.numpy(), abs=5e-4)

    (tmp_path / "out/params/deploy.yaml").write_text(yaml.safe_dump(about))
    assert "deploy.yaml: not written by dsd, or changed since" in refusal(
        [*export, f"skills={tmp_path / 'joy'}"], capsys
    )
