from types import SimpleNamespace

import pytest
import torch

from dsd import SkillModel
from dsd.models.codebook import Codebook
from dsd.models.loop_policy import LoopPolicy
from dsd.models.partition import CLOSED
from dsd.skills import survey as module


def test_a_menu_gives_the_nearest():
    traits, wishes = torch.randn(30, 8), torch.randn(4, 25, 8)
    chosen = Codebook(traits, torch.arange(30.0)[:, None])(wishes)
    assert torch.equal(chosen[..., 0].long(), torch.cdist(wishes, traits).argmin(-1))


def test_a_survey_lists_by_their_speeds_the_skills_that_stay_on_their_feet(humanoid, monkeypatch):
    features = SkillModel.load("humanoid").features
    policy = LoopPolicy(features.dim, 4, humanoid.num_dofs, 6, [2], features.vectors, len(humanoid.bodies), 0)
    policy.atlas.spots.copy_(40 * torch.cat([torch.eye(3), -torch.eye(3)]))
    policy.atlas.bias[5], policy.touches[4, 0] = CLOSED, True  # one is set aside, and one sits
    speeds = torch.tensor([0.0, 1, 5, 9, 9])

    def gliding(skills, latents, seconds):
        loop, count = policy.atlas(latents)[0][:, 0], 30 * seconds + 1
        velocity = torch.zeros(len(loop), count, 6 + humanoid.num_dofs)
        velocity[..., 0] = speeds[loop, None]
        alive = (loop != 3)[:, None].expand(-1, count)
        pose = humanoid.standing_pose.expand(len(loop), count, -1)
        return SimpleNamespace(pose=pose, velocity=velocity, alive=alive)

    monkeypatch.setattr(module, "rollout", gliding)
    menu = module.survey(SkillModel(humanoid, policy, None))
    assert policy.atlas(menu.latents)[0][:, 0].tolist() == [0, 1, 2]
    assert menu.traits[:, 0].tolist() == pytest.approx([-2 / 3, -1 / 3, 1], abs=1e-5)
    assert menu.traits[:, 1:].abs().max() < 1e-3  # the speed says all
