import json

import numpy as np
import pytest
import torch

from dsd import InputError, SkillModel
from dsd.characters import load_character
from dsd.characters.servos import TargetLimiter
from dsd.envs.world import World
from dsd.motion import load_clips
from dsd.motion.formats.robots import write_csv
from dsd.sim import MujocoSimulator, Physics
from robots import MOTORS, biped, hopper, swaying, untrained, written

WHEEL = """<mujoco><worldbody><body name="base" pos="0 0 .1"><freejoint/><geom type="box" size=".8 .8 .1"/>
<body name="wheel" pos="0 0 .5"><joint name="axle" axis="0 0 1" armature=".05" actuatorfrcrange="-5 5"/>
<geom size=".05"/></body></body></worldbody></mujoco>"""


def test_the_rule_gives_beyondmimics_gains_and_lets_targets_pass_the_range(tmp_path):
    robot = load_character(written(tmp_path, hopper()), gains={"*": {"frequency": 10}, "hip": {"armature": 0.025102}})
    assert robot.stiffness.tolist() == pytest.approx([99.1, 39.48], abs=0.01)
    assert robot.damping.tolist() == pytest.approx([6.31, 2.51], abs=0.01)
    assert TargetLimiter(robot).upper.tolist() == [1.5, 1.5]
    assert load_character(tmp_path / "robot.xml", gains="armature").stiffness.tolist() == pytest.approx(
        [78.96, 39.48], abs=0.01
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_gives_values_by_pattern_and_a_model_keeps_them(tmp_path, encoding):
    text = '"*": {stiffness: 3e1, damping: 2}\r\nankle:\r\n\ttorque_limit: 4\r\n\ttop_speed: 10\r\n\tstanding: -0.2\r\n'
    (tmp_path / "motors.yaml").write_bytes(text.encode(encoding))
    untrained(load_character(written(tmp_path, hopper()), gains=tmp_path / "motors.yaml")).save(tmp_path / "model")
    robot = SkillModel.load(tmp_path / "model").character
    assert (robot.stiffness.tolist(), robot.torque_limit.tolist()) == ([30, 30], [60, 4])
    assert robot.motor_speeds.tolist() == [[0, 9], [0, 10]] and robot.standing_pose[-1] == pytest.approx(-0.2)
    assert json.loads((tmp_path / "model/model.json").read_text())["format_version"] == 3


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("*: {stiffness: 3}", "motors.yaml: is not YAML in line 1"),
        ("- 3", "motors.yaml: must give values for joints"),
        ("hip: {kp: 3}", "hip has the key kp"),
        ("hip: {stiffness: 0}", "stiffness of hip must be a number above 0"),
        ("hip: {damping: nan}", "damping of hip must be"),
        ("knee: {damping: 1}", "no joint is called knee"),
        ("hip: {corner_speed: 9, top_speed: 8}", "hip needs a top_speed above"),
        ("hip: {standing: 2}", "hip cannot stand at 2"),
        ("hip: {armature: 0, frequency: 10}", "hip has none"),
    ],
)
def test_mistakes_in_the_file_are_named(tmp_path, text, said):
    with pytest.raises(InputError, match=said):
        load_character(written(tmp_path, hopper()), gains=written(tmp_path, text, "motors.yaml"))


def test_a_motor_reaches_its_top_speed_along_its_curve(tmp_path):
    gains = {"axle": {"stiffness": 10, "damping": 1e-3, "corner_speed": 4, "top_speed": 8}}
    wheel = load_character(written(tmp_path, WHEEL), foot_bodies=["base"], control_hz=200, gains=gains)
    pose, speeds = wheel.standing_pose.expand(5, -1), torch.tensor([-9.0, 0, 4, 6, 10])
    state = pose, torch.nn.functional.pad(speeds[:, None], (6, 0))
    torques = 10 * TargetLimiter(wheel)(state, torch.full((5, 1), 3.0))[:, 0] - 1e-3 * speeds
    assert (torques / 0.99).tolist() == pytest.approx([5, 5, 5, 2.5, -2.5], abs=1e-3)
    world = World(MujocoSimulator([wheel], 1, Physics.of(wheel, 1000)))
    for _ in range(60):
        world.step(torch.full((1, 1), 3.5))
    assert world.state.velocity[0, 6] == pytest.approx(8, abs=0.4)


@pytest.mark.filterwarnings("ignore:.*frames a second")
def test_locked_joints_are_welded_and_the_whole_robots_motion_is_still_read(tmp_path):
    whole = load_character(path := written(tmp_path, biped()), gains=MOTORS)
    robot = load_character(path, gains=MOTORS, locked=["torso_joint", "right_h[a]*"])
    assert robot.locked == {"torso_joint": 7, "right_hand_joint": 9} and robot.body_names == whole.body_names
    write_csv(clip := swaying(whole).resampled(30), tmp_path / "sway.csv")
    (read,) = load_clips(tmp_path / "sway.csv", robot)
    assert np.allclose(read.pose[:, 7:], clip.pose[:, [7, 8, 9, 10, 11, 12, 13, 15]], atol=1e-4)
    for keys, said in ({"locked": "*"}, "every joint"), ({"gains": "nothing.yaml"}, "gains=nothing.yaml: no such file"):
        with pytest.raises(InputError, match=said):
            load_character(path, **keys)
    with pytest.raises(InputError, match="gains: humanoid is built in"):
        load_character(gains="armature")
