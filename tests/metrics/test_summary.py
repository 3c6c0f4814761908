import math

import pytest
import torch

from dsd import SkillModel
from dsd.control import Trajectories
from dsd.metrics import summarise
from dsd.metrics.summary import jerk, slower_foot_speed, travel_speed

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


def test_fallen_episodes_count_only_against_the_share_upright(trained_run, humanoid):
    skills = SkillModel.load(trained_run)
    pose = humanoid.standing_pose.repeat(4, 61, 1)
    pose[..., 0] = torch.tensor([0.0, 1, 2, 50])[:, None] * TIME
    alive = (torch.arange(4) < 3)[:, None].expand(4, 61)
    parts = humanoid, pose, torch.zeros(4, 61, 34)
    latent = skills.sample_latents(4)[:, None].expand(4, 61, -1)
    figures = summarise(skills, Trajectories(*parts, alive, latent))
    expected = {"upright": 0.75, "speed_p10": 0.2, "speed_p50": 1, "speed_p90": 1.8, "foot_speed": 1}
    assert {key: figures[key] for key in expected} == pytest.approx(expected, abs=1e-3)
    assert math.isnan(summarise(skills, Trajectories(*parts, alive & False, latent))["speed_p90"])
