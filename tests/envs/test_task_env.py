import pytest
import torch
from pytest import approx
from tensordict import TensorDict
from torchrl.envs import check_env_specs

from dsd.envs import TaskEnv
from dsd.sim import MujocoSimulator, State
from dsd.tasks.hierarchical import Dodging, Steering
from task_support import arm_skills


class Constant(Steering):
    def reward(self, states, goal):
        return torch.ones_like(states.heading)


@pytest.fixture(scope="module")
def skills(humanoid):
    return arm_skills(humanoid)


def make(skills, task, count=3, **options):
    return TaskEnv(MujocoSimulator([skills.character, *task.actors], count), skills, task, **options)


def ones(observation, goal):
    return torch.ones(len(goal), 3)


def test_it_is_a_torchrl_environment(skills):
    check_env_specs(make(skills, Dodging()))


def test_an_action_is_projected_and_held_for_five_steps(skills, monkeypatch):
    env, seen, act = make(skills, Steering(), 1), [], skills.act
    monkeypatch.setattr(skills, "act", lambda observation, latent: seen.append(latent) or act(observation, latent))
    env.step(env.reset().set("action", torch.tensor([[0.0, 3, -4]])))
    assert torch.cat(seen).flatten().tolist() == approx([0, 0.6, -0.8] * 5)


def test_the_style_reward_is_mixed_in(skills, monkeypatch):
    monkeypatch.setattr(skills.discriminator, "style", lambda windows, _: torch.full((*windows.shape[:-2], 1), 3.0))
    after = make(skills, Constant()).collect(ones, 1)["next"]
    assert after["task_reward"].flatten().tolist() == [1] * 3
    assert after["reward"].flatten().tolist() == approx([0.9 + 0.3] * 3)


def test_a_fall_terminates_and_a_time_limit_truncates_with_the_state_before_the_reset(skills):
    env = make(skills, Constant(), 2, episode_seconds=1 / 3)
    lying = env.arena.world.standing.clone()
    lying[2:7] = torch.tensor([0.05, 0.7071, 0, 0.7071, 0])
    env.arena.world.place(torch.tensor([True, False]), lying)
    batch = env.collect(ones, 3)
    assert batch["next", "terminated"][..., 0].tolist() == [[True, False, False], [False] * 3]
    assert batch["next", "truncated"][..., 0].tolist() == [[False, False, True], [False, True, False]]
    assert batch["next", "task_reward"][:, 0, 0].tolist() == approx([0.2, 1])  # nothing after the fall
    assert batch["next", "observation"][0, 0, 0] < 0.5
    assert torch.equal(batch["observation"][0, 1], batch["observation"][1, 2])
    assert not torch.equal(batch["next", "observation"][1, 1], batch["observation"][1, 2])


def test_a_partial_reset_leaves_the_others_alone(skills):
    plain, disturbed = make(skills, Dodging(spread=0)), make(skills, Dodging(spread=0))
    for env in plain, disturbed:
        env.collect(ones, 2)
    disturbed.reset(TensorDict(_reset=torch.tensor([[False], [True], [False]]), batch_size=3))
    first, second = (env.collect(ones, 1)["next"] for env in (plain, disturbed))
    assert (first[[0, 2]] == second[[0, 2]]).all()
    assert second["goal"][1, 0, 0] == approx(4.0, abs=0.1)


def test_a_scene_that_blows_up_is_counted_and_poisons_nothing(skills):
    env = make(skills, Dodging())
    env.collect(ones, 1)
    sim = env.arena.world.sim
    pose, velocity = sim.read()
    sim.write(torch.tensor([False, True, False]), State(pose, velocity * torch.nan))
    batch = env.collect(ones, 2)
    assert batch["next", "failed"][..., 0].tolist() == [[False, False], [True, False], [False, False]]
    assert all(values.isfinite().all() for values in batch.values(True, True))


def test_staggered_episodes_end_at_different_times(skills):
    env = make(skills, Steering(), 8, episode_seconds=1, stagger=True)
    env.reset()
    ends = env.collect(ones, 6)["next", "truncated"][..., 0]
    assert ends.sum(1).tolist() == [1] * 8 and ends.any(0).sum() > 2


def test_a_penalty_is_paid_back_in_training_but_not_in_the_return(skills, monkeypatch):
    monkeypatch.setattr(skills, "discriminator", None)
    task = Constant()
    plain = make(skills, task).collect(ones, 1)["next"]
    task.penalty = 4.0
    refunded = make(skills, task).collect(ones, 1)["next"]
    assert torch.equal(refunded["task_reward"], plain["task_reward"])
    torch.testing.assert_close(refunded["reward"], (plain["reward"] + 4) / 4)
