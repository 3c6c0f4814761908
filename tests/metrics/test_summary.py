import math

import pytest
import torch

from dsd import SkillModel
from dsd.control import Trajectories
from dsd.geometry import from_rotvec, rotate
from dsd.metrics import summarise
from dsd.metrics.sliding import foot_slide
from dsd.metrics.summary import jerk, slower_foot_speed, travel_speed
from dsd.motion import Clip

TIME = torch.arange(61, dtype=torch.float64) / 30


def path(x, y=0 * TIME, z=0 * TIME):
    return torch.stack([x, y, z], -1)


def test_travel_leaves_out_swaying_and_bobbing():
    assert travel_speed(path(3 * TIME, 4 * TIME, TIME)) == pytest.approx(5)
    assert travel_speed(path(0.1 * torch.sin(4 * torch.pi * TIME))) == pytest.approx(0, abs=1e-9)


def test_jerk_and_foot_speed_by_hand():
    assert jerk(path(2 * TIME**3)[:, None]).flatten().tolist() == pytest.approx([12] * 58)
    feet = torch.stack([path(2 * TIME), path(0.5 * TIME, z=TIME)], 1)
    assert slower_foot_speed(feet).tolist() == pytest.approx([0.5] * 60)


def test_foot_slide_by_hand(humanoid):
    def clip(steps, height, weight=1.0):
        pose = humanoid.standing_pose.repeat(len(height), 1)
        pose[:, 2] += torch.tensor(height) - humanoid.clearance(humanoid.kinematics(pose)).amin(-1)
        pose[1:, 1] = torch.tensor(steps).cumsum(0)
        return Clip("", humanoid, pose, 30, weight=weight)

    # Steps of 1 and 3 cm on the floor are 0.3 and 0.9 m/s. Taking off, flying and landing are left out.
    hop = clip([0.01, 0.2, 0.2, 0.2, 0.03], [0, 0, 0.1, 0.1, 0.002, 0.002])
    assert foot_slide([hop]) == pytest.approx(0.6, abs=1e-4)
    # That touches for 2 steps in 5, and a clip of twice the weight stands still throughout.
    assert foot_slide([hop, clip([0.0], [0.0, 0], 2)]) == pytest.approx(0.6 * 0.4 / (0.4 + 2), abs=1e-4)
    assert math.isnan(foot_slide([clip([0.1], [0.1, 0.1])])) and math.isnan(foot_slide([]))


def test_a_foot_that_tips_over_its_toes_does_not_slide(humanoid):
    pose, foot = humanoid.standing_pose.repeat(5, 1), humanoid.body_index("left_foot")
    corners = torch.cat([shape.points for shape in humanoid.shapes if shape.body == foot])
    toes = humanoid.kinematics(pose[0]).pos[foot] + torch.stack([corners[:, 0].max(), pose[0, 1], corners[:, 2].min()])
    pose[:, 3:7] = from_rotvec(torch.linspace(0.3, 0.7, 5)[:, None] * torch.eye(3)[1])
    pose[:, :3] = rotate(pose[:, 3:7], pose[:, :3] - toes)
    ankle = humanoid.kinematics(pose).pos[:, [foot]]
    assert slower_foot_speed(ankle).min() > 0.2 and foot_slide([Clip("", humanoid, pose, 30)]) < 0.01


def test_fallen_episodes_count_only_against_the_share_upright(trained_run, humanoid):
    skills = SkillModel.load(trained_run)
    pose = humanoid.standing_pose.repeat(4, 61, 1)
    pose[..., 0] = torch.tensor([0.0, 1, 2, 50])[:, None] * TIME
    alive = (torch.arange(4) < 3)[:, None].expand(4, 61)
    parts = humanoid, pose, torch.zeros(4, 61, 34)
    latent = skills.sample_latents(4)[:, None].expand(4, 61, -1)
    figures = summarise(skills, Trajectories(*parts, alive, latent))
    expected = {"upright": 0.75, "speed_p10": 0.2, "speed_p50": 1, "speed_p90": 1.8, "foot_speed": 1, "foot_slide": 1}
    assert {key: figures[key] for key in expected} == pytest.approx(expected, abs=1e-3)
    assert math.isnan(summarise(skills, Trajectories(*parts, alive & False, latent))["speed_p90"])
