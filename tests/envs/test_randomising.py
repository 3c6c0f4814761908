import pytest
import torch

from dsd import InputError
from dsd.characters import load_character
from dsd.envs import SkillEnv
from dsd.envs.randomising import Randomiser, Ranges, sensor_noise
from dsd.envs.world import World
from dsd.features import Features
from dsd.features.columns import Columns
from dsd.features.physical import PhysicalState
from dsd.learners.replay import Steps
from dsd.sim import MujocoSimulator, Physics, State
from dsd.sim.variation import Variation
from robots import WEAK_MOTOR, written
from support import GROUNDED, assert_same, built_recipe

ONLY = {"mass": 0, "friction": 0, "gains": 0, "delay": 0, "noise": 0, "push": 0}


@pytest.fixture
def arm(tmp_path):
    return load_character(written(tmp_path, WEAK_MOTOR.replace("-5 5", "-50 50")), foot_bodies=["base"], control_hz=50)


def test_mass_gains_and_friction_act_as_their_factors_say(arm):
    sim, one = MujocoSimulator([arm], 3, Physics.of(arm, 500)), torch.ones(3, 1)
    mass, stiffness = torch.tensor([[1, 1], [1, 2], [1, 1.0]]), torch.tensor([[1], [1], [0.5]])
    sim.vary(Variation(mass, torch.tensor([0.1, 0.2, 0.4]), stiffness, 4 * one, torch.zeros(3, dtype=torch.long)))
    for _ in range(25):
        sim.step(0 * one)
    pose, velocity = sim.read()
    sag = 1.6 * 9.81 * 0.4 / 500
    assert pose[:, 7].tolist() == pytest.approx([sag, 2 * sag, 2 * sag], rel=0.01)
    sim.write(one[:, 0] > 0, State(pose, velocity + 3 * torch.eye(7)[1]))
    for _ in range(25):
        sim.step(0 * one)
    assert (3 - sim.read().velocity[:, 1]).tolist() == pytest.approx([0.49, 0.98, 1.96], rel=0.1)  # μgt


def test_delayed_targets_come_a_control_step_late(arm):
    sims, one = [MujocoSimulator([arm], 1) for _ in range(2)], torch.ones(1, 1)
    sims[0].vary(Variation(torch.ones(1, 2), one[0], one, one, torch.tensor([2])))
    for now, late in (0.01, 0.01), (0.05, 0.01), (-0.03, 0.05):
        sims[0].step(now * one)
        sims[1].step(late * one)
    torch.testing.assert_close(*(sim.read().pose for sim in sims))


def test_noise_reaches_the_policy_and_nothing_else(humanoid, library):
    env = SkillEnv(MujocoSimulator([humanoid], 32), library, randomise=Ranges(**ONLY | {"noise": 2}))
    seen, features = [], Features(humanoid)
    taken = env.transitions(lambda observation, _: seen.append(observation) or torch.zeros(32, 28), 8)
    assert torch.equal(torch.stack(seen, 1), taken.observation)
    spread, columns = (taken.observation - features(taken.frame)).std((0, 1)), Columns.of(features)
    torch.testing.assert_close(spread, 2 * sensor_noise(features), rtol=0.2, atol=0)
    kinds = columns.height, columns.up, columns.velocity, columns.keys, columns.spin, columns.joints
    assert [float(spread[kind].mean()) for kind in kinds] == pytest.approx([0.02, 0.03, 0.1, 0.01, 0.2, 0.02], rel=0.2)
    batch = env.collect(lambda *_: torch.zeros(32, 28), 1)["next"]
    going = ~batch["done"].flatten()
    torch.testing.assert_close(batch["history"][going, 0, -1], features(env.world.frame)[going])


def test_the_learned_physics_is_not_fitted_to_a_push(humanoid, library):
    ranges = Ranges(**ONLY | {"push": 1, "push_seconds": 0.1})
    env, plain = (
        SkillEnv(MujocoSimulator([humanoid], 64), library, randomise=ranges),
        World(MujocoSimulator([humanoid], 64)),
    )
    taken = env.transitions(lambda *_: torch.zeros(64, 28), 1)
    plain.place(torch.ones(64, dtype=torch.bool), taken.frame[:, 0])
    plain.step(torch.zeros(64, 28))
    change = (taken.next_frame[:, 0] - plain.frame).norm(dim=1)
    assert torch.equal(change > 1e-4, taken.pushed[:, 0]) and change.max() <= 1 and 12 < taken.pushed.sum() < 32
    assert Steps.of(taken, PhysicalState(env.world.features)).done[taken.pushed].all()


def test_a_back_end_that_cannot_vary_is_refused(humanoid, monkeypatch):
    monkeypatch.delattr(MujocoSimulator, "vary")
    world = World(MujocoSimulator([humanoid], 1))
    with pytest.raises(InputError, match="sim=mujoco cannot vary"):
        Randomiser(world, Ranges(), torch.Generator())
    Randomiser(world, Ranges(mass=0, friction=0, gains=0, delay=0), torch.Generator())
    with pytest.raises(InputError, match=r"randomise\.mass=2"):
        Ranges(mass=2)


@pytest.mark.parametrize(
    "keys", [["randomise=true"], [*GROUNDED, "randomise={push_seconds:0.2}"]], ids=["ppo", "grounded"]
)
def test_both_learners_train_with_it_and_episodes_resume_exactly(motion_file, keys):
    recipe = built_recipe(f"motions={motion_file}", *keys)
    assert all(torch.as_tensor(value).isfinite() for value in recipe.iterate().values())
    env, runs = recipe.env, []
    snapshot = env.snapshot()
    for seed in 1, 2:
        env.set_seed(seed)  # which draws other physics
        env.restore(snapshot)
        runs.append(env.transitions(lambda observation, _: observation[:, :28], 4))
    assert_same(*runs)
