"""Policies of one's own, with and without state."""

import json

import pytest
import torch
from torch import nn

from dsd import InputError, SkillModel
from dsd.control import rollout
from dsd.envs import SkillEnv, TaskEnv
from dsd.envs.runner import Runner
from dsd.envs.world import World
from dsd.models import Policy, SkillPolicy
from dsd.sim import Physics
from dsd.tasks.hierarchical import Steering


class Halved(Policy):
    def forward(self, observation, latent):
        return super().forward(observation, latent) / 2


class Unbuildable(Policy):
    def __init__(self, secret):
        super().__init__(105, 2, 28, [4])


class Counting(SkillPolicy):
    """Bends its joints a little further with each step."""

    latent_dim, state_dim = 2, 1

    def __init__(self, rate):
        super().__init__()
        self.rate, self.settings = rate, {"rate": rate}

    def step(self, senses, latent, state):
        return (self.rate * state).expand(-1, 28), state + 1


def test_a_class_of_ones_own_comes_back_as_itself(humanoid, tmp_path):
    for policy in Halved(105, 2, 28, [4]), Counting(0.01):
        (skills := SkillModel(humanoid, policy, Physics())).save(tmp_path)
        loaded, latent = SkillModel.load(tmp_path), torch.eye(2)
        assert type(loaded.policy) is type(policy)
        assert torch.equal(rollout(loaded, latent, 0.2).pose, rollout(skills, latent, 0.2).pose)


def test_one_that_cannot_come_back_says_so_and_is_stored_as_before(humanoid, tmp_path):
    with pytest.warns(UserWarning, match="Unbuildable, cannot be built again from its settings"):
        SkillModel(humanoid, Unbuildable(1), Physics()).save(tmp_path)
    assert type(SkillModel.load(tmp_path).policy) is Policy


@pytest.mark.parametrize("name", ["subprocess.Popen", "torch.nn.Linear", "nowhere.Policy"])
def test_a_file_can_name_nothing_but_a_policy(name, humanoid, tmp_path):
    SkillModel(humanoid, Counting(0.01), Physics()).save(tmp_path)
    settings = json.loads((tmp_path / "model.json").read_text())
    del settings["checksum"]
    (tmp_path / "model.json").write_text(json.dumps(settings | {"policy": {"_target_": name, "args": "true"}}))
    with pytest.raises(InputError, match=f"model.json.*{name}: (must be a subclass of SkillPolicy|cannot be imported)"):
        SkillModel.load(tmp_path)


def test_any_module_of_an_observation_and_a_latent_still_serves(humanoid):
    policy = nn.Bilinear(105, 2, 28)
    policy.latent_dim = 2
    assert rollout(SkillModel(humanoid, policy, Physics()), torch.eye(2), 0.1).pose.shape == (2, 3, 43)


def test_state_is_carried_forked_and_forgotten(humanoid, library):
    skills, latent = SkillModel(humanoid, Counting(0.01), Physics()), torch.eye(2)
    runner = Runner(World(skills.simulator(2)), skills)
    for step in range(5):
        runner.restart(torch.tensor([step == 3, False]))
        runner.step(latent)
    assert runner.state.tolist() == [[2], [5]]
    fork = Runner.fork(runner.moment(), World(skills.simulator(6)), skills)
    fork.step(latent.repeat_interleave(3, 0))
    assert runner.state.tolist() == [[2], [5]] and fork.state[:, 0].tolist() == [3] * 3 + [6] * 3
    runner.step(latent)
    torch.testing.assert_close(fork.world.frame[::3], runner.world.frame, atol=1e-3, rtol=0)

    env = SkillEnv(skills.simulator(1), library, 2, episode_seconds=0.1)
    actions = torch.cat([env.collect(skills, 4)["action"] for _ in range(2)], 1)
    assert (100 * actions[0, :, 0]).round().tolist() == [0, 1, 2, 0, 1, 2, 0, 1]
    task = TaskEnv(skills.simulator(2), skills, Steering(), episode_seconds=1 / 3)
    task.collect(lambda *_: latent, 3)
    assert task.runner.state.tolist() == [[5], [5]] == task.snapshot()["policy"].tolist()
