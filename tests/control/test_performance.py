import math

import pytest
import torch
from pytest import approx

from dsd import InputError
from dsd.control import Controller, perform
from dsd.metrics.baselines import hierarchical_baselines
from dsd.models import Policy
from dsd.tasks.hierarchical import Dodging, Steering
from task_support import arm_skills


class Ahead(Steering):
    def draw(self, states, generator):
        return {"direction": states.facing}


def test_standing_still_earns_the_known_share_of_steering(humanoid):
    standing = hierarchical_baselines(arm_skills(humanoid), Ahead(), 2, 1.0)["standing"]
    assert standing["return"] == approx(0.7 * math.exp(-0.25 * 1.5**2) + 0.3, abs=0.005)
    assert standing["speed_error_m_per_s"] == approx(1.5, abs=0.02) and standing["upright"] == 1


def test_latents_change_at_6_hz_and_goals_with_their_rounds(humanoid):
    task = Steering(round_seconds=(0.4, 0.4))
    replay = perform(arm_skills(humanoid), lambda _, goal: torch.randn(len(goal), 3), task, 1, 1.0).trajectories
    assert replay.latent[0].diff(dim=0).any(-1).nonzero().flatten().tolist() == [4, 9, 14, 19, 24]
    assert replay.extras["goal_direction"][0].diff(dim=0).any(-1).nonzero().flatten().tolist() == [11, 23]


def test_a_character_that_is_run_over_pays_to_the_rounds_end_and_no_further(humanoid):
    result = perform(arm_skills(humanoid), lambda _, goal: torch.zeros(len(goal), 3), Dodging(), 1, 5.0)
    reward, alive = result.trajectories.extras["reward"][0], result.trajectories.alive[0]
    assert not alive[-1] and not reward[~alive].any()
    assert result.returns.item() == approx(-0.2 * (75 - reward.nonzero()[0].item()) / 2)


def test_a_controller_is_saved_with_its_statistics(tmp_path):
    controller, inputs = Controller(Policy(5, 2, 4)), (torch.randn(3, 5), torch.randn(3, 2))
    controller.goal_normalizer.update(3 * torch.randn(50, 2) + 1)
    controller.save(tmp_path)
    assert torch.equal(Controller.load(tmp_path)(*inputs), controller(*inputs))
    assert controller(*inputs).norm(dim=-1).tolist() == approx([1] * 3)
    with pytest.raises(InputError, match="trained on 2"):
        controller(inputs[0], torch.zeros(3, 7))
    (tmp_path / "controller.safetensors").write_bytes(b"")
    with pytest.raises(InputError, match="damaged"):
        Controller.load(tmp_path)
