import json
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from scipy import signal

from dsd import InputError, SkillModel
from dsd.characters import load_character
from dsd.control import rollout
from dsd.envs.world import World
from dsd.features import JIDS
from dsd.features.jids import weights_at
from dsd.features.targets import drift_kept
from dsd.metrics.summary import jerk, stands_again, travel_speed
from dsd.metrics.windows import at_usual_rate
from dsd.motion import MotionLibrary
from dsd.motion.formats.npz import write_npz
from dsd.sim import MujocoSimulator, Physics
from dsd.sim.rates import timed
from dsd.tasks.hierarchical import BeatSaber
from dsd_recipes.commands.pretrain import built
from support import swaying_clip

ROBOT = """<mujoco><worldbody><body pos="0 0 1"><freejoint/><geom size=".1"/>
<body name="foot" pos="0 0 -.4"><joint axis="0 1 0"/><geom size=".1"/></body></body></worldbody></mujoco>"""


@pytest.fixture(scope="module")
def quick():
    return load_character("humanoid", control_hz=50)


def test_only_a_robot_with_no_rate_given_gets_50_hz(humanoid, tmp_path):
    (tmp_path / "robot.xml").write_text(ROBOT)
    robot = load_character(tmp_path / "robot.xml")
    assert [timed(*given, True)[0].control_hz for given in [(robot, None, None), (robot, None, 60)]] == [50, 30]
    assert timed(humanoid, None, None, True) == (humanoid, Physics(60))
    with pytest.raises(InputError, match=r"sim_hz=60.*50"):
        timed(humanoid, 50, 60, True)
    for wrong in 0, 29.5, 1000:
        with pytest.raises(InputError, match="control_hz"):
            timed(humanoid, wrong, None, True)


def test_physics_for_another_control_rate_is_refused(quick):
    with pytest.raises(InputError, match=r"50 Hz.*30"):
        MujocoSimulator([quick], 1, Physics(150))
    with pytest.raises(InputError, match=r"50 Hz.*30"):
        World(SimpleNamespace(actors=[quick], physics=Physics(150)))  # a user's back end, which checks nothing


def test_a_robot_whose_shin_is_near_the_floor_counts_as_standing(tmp_path):
    shin = '<body name="shin" pos="0 0 -.2"><joint/><geom size=".1" pos=".3 0 -.19"/><body name="foot" pos="0 0 -.2">'
    text = ROBOT.replace('<body name="foot" pos="0 0 -.4">', shin).replace("</worldbody>", "</body></worldbody>")
    (tmp_path / "robot.xml").write_text(text)
    robot = load_character(tmp_path / "robot.xml", foot_bodies=["foot"])
    pose = robot.standing_pose.repeat(2, 20, 1)
    pose[1, :, 2] -= 0.008  # of the shin's 1 cm
    assert stands_again(SimpleNamespace(character=robot, pose=pose, ground=None)).tolist() == [True, False]


def test_a_control_step_lasts_as_long_as_the_rate_says(quick):
    world = World(MujocoSimulator([quick], 1))
    world.place(torch.tensor([True]), world.standing + 5 * (torch.arange(len(world.standing)) == 2))
    for _ in range(10):
        world.step(torch.zeros(1, quick.num_dofs))
    assert float(world.state.velocity[0, 2]) == pytest.approx(-9.81 / 5, abs=0.01)
    with pytest.raises(InputError, match="controlled at 50 Hz"):
        World(MujocoSimulator([quick], 1, Physics(60)))
    with pytest.raises(InputError, match="control_hz=50"):
        BeatSaber().check(load_character("sword_shield", control_hz=50))


def test_what_is_in_seconds_stays_so(humanoid, quick):
    assert drift_kept(quick) ** 50 == pytest.approx(drift_kept(humanoid) ** 30)
    response = signal.lfilter(*signal.butter(2, 1, fs=50), np.eye(10)[0])
    assert weights_at(JIDS(), 50) == pytest.approx(response / response.sum())
    path = (torch.arange(101, dtype=torch.float64) / 50)[:, None, None] * torch.tensor([2, 0, 0])
    assert travel_speed(path[:, 0], 50) == pytest.approx(2)
    assert jerk(path**3, 50).flatten().tolist() == pytest.approx([48] * 98)
    clip = swaying_clip(quick)
    assert len(MotionLibrary([clip]).pose) == 1 + 50 * clip.seconds


def test_a_model_keeps_its_rate(humanoid, tmp_path):
    write_npz(swaying_clip(humanoid), tmp_path / "sway.npz")
    keys = ["method=dsd_grounded", "control_hz=50", "num_envs=4", "learner.warm_up=1", "learner.imagination.batch=4"]
    keys += [f"learner.{key}=[8]" for key in ("hidden", "imagination.critic_hidden", "physics.hidden")]
    recipe = built(f"motions={tmp_path / 'sway.npz'}", *keys)
    assert all(torch.as_tensor(value).isfinite() for value in recipe.iterate().values())
    assert (recipe.learner.settings.steps, recipe.learner.settings.batch) == (28, 2)
    recipe.export(tmp_path)
    skills = SkillModel.load(tmp_path)
    assert (skills.character.control_hz, skills.physics) == (50, Physics(100, control_hz=50))
    assert json.loads((tmp_path / "skills/model.json").read_text())["format_version"] == 2
    made = rollout(skills, skills.sample_latents(2), 1)
    assert made.pose.shape[1] == made.arrays()["fps"] == 50
    usual = at_usual_rate(made)
    assert usual.pose.shape[1] == usual.character.control_hz == 30
    torch.testing.assert_close(usual.pose[:, ::3], made.pose[:, ::5])
