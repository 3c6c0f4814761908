import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from torchrl.envs import GymWrapper

from dsd import InputError, SkillModel
from dsd.control import rollout

NAMES = ["Character", "Steering", "Velocity", "Location", "Dodging", "Backflip", "ShieldBash", "BeatSaber"]


@pytest.mark.filterwarnings("ignore:.*(infinity|symmetric and normalized)")  # as for Gymnasium's own MuJoCo tasks
@pytest.mark.filterwarnings("error:.*WARN")
@pytest.mark.parametrize("name", NAMES)
def test_each_passes_the_checker_and_renders(name):
    env = gymnasium.make(f"dsd.gym:dsd/{name}-v0", render_mode="rgb_array")
    check_env(env.unwrapped, skip_close_check=True)
    env.reset(seed=0)
    picture = env.render()
    assert picture.shape == (480, 480, 3) and len(np.unique(picture)) > 20


def test_a_latent_does_what_it_does_in_a_rollout():
    skills = SkillModel.load("humanoid")
    env = gymnasium.make("dsd.gym:dsd/Steering-v0", skills=skills, episode_seconds=3)
    env.reset(seed=0)
    ends = [env.step(skills.named_latents["walk"].numpy())[2:4] for _ in range(18)]
    assert ends == [(False, False)] * 17 + [(False, True)]
    wanted = rollout(skills, skills.named_latents["walk"][None], 3.04).pose[0, 90, :3]
    assert env.unwrapped.vector.env.arena.states.root[0] == pytest.approx(wanted, abs=0.02)
    with pytest.raises(InputError, match="shape"):
        env.step(np.zeros(3))


@pytest.mark.parametrize(("mode", "rewards"), [("NextStep", [1, 1, 1, 0, 1]), ("SameStep", [1, 1, 1, 1, 1])])
def test_a_vector_of_them_resets_itself(mode, rewards):
    envs = gymnasium.make_vec("dsd.gym:dsd/Character-v0", 2, episode_seconds=0.1, autoreset_mode=mode)
    first, _ = envs.reset(seed=0)
    steps = [envs.step(np.full((2, 28), 0.2)) for _ in range(5)]
    assert [step[1][0] for step in steps] == rewards and [step[3][0] for step in steps] == [0, 0, 1, 0, 0]
    assert np.array_equal(steps[2 + (mode == "NextStep")][0], first)
    last = steps[2][0] if mode == "NextStep" else np.stack(steps[2][4]["final_obs"])
    assert np.abs(last - first).max() > 0.1


def test_torchrl_wraps_a_vector_of_them_with_a_limit_on_steps():
    envs = gymnasium.make_vec("dsd.gym:dsd/Steering-v0", 2, max_episode_steps=3, autoreset_mode="SameStep")
    steps = GymWrapper(envs).rollout(4, break_when_any_done=False)
    assert steps["next", "truncated"][..., 0].tolist() == [[False, False, True, False]] * 2
