import copy

import pytest
import torch
from tensordict.nn import TensorDictModule
from torch.testing import assert_close
from torchrl.envs.utils import check_env_specs, step_mdp

from dsd.envs import SkillEnv
from dsd.features import JIDS
from dsd.sim import MujocoSimulator, State


@pytest.fixture
def make_env(humanoid, library):
    def make(count=4, **options):
        env = SkillEnv(MujocoSimulator([humanoid], count), library, latent_dim=3, **options)
        env.set_seed(1)
        return env

    return make


def still(observation, latent):
    return torch.zeros(len(observation), 28)


def kick(env, row, value):
    """Change one scene's state behind the environment's back."""
    pose, velocity = env.world.sim.read()
    pose[row, 2] = value
    env.world.sim.write(torch.arange(len(pose)) == row, State(pose, velocity))


@pytest.mark.parametrize("jids", [JIDS(), None])
def test_specs(make_env, jids):
    env = make_env(jids=jids)
    check_env_specs(env)
    assert env.rollout(3, break_when_any_done=False)["next", "history"].shape == (4, 3, 10, 105)


@pytest.mark.parametrize("jids", [JIDS(), JIDS(window=14), None])
def test_histories_are_the_features_of_each_episodes_own_frames(make_env, humanoid, library, jids, monkeypatch):
    """The slow way: keep every episode's frames in a list, starting with those of its clip or with standing."""
    env = make_env(jids=jids, standing=0.5, episode_seconds=0.4)
    features, frames, placed = env.world.features, [], []
    step, place = env.world.step, env.world.place
    monkeypatch.setattr(env.world, "step", lambda action: (step(action), frames.append(env.world.frame))[0])
    monkeypatch.setattr(env.world, "place", lambda mask, to: (place(mask, to), placed.append(to))[0])
    env.reset()
    batch = torch.cat([env.collect(still, steps) for steps in (1, 11, 7, 12)], 1)["next"]
    mocap = features.frame(library.pose, library.velocity)

    def past(frame):
        if torch.equal(frame, env.world.standing):
            return [frame] * 23
        index = int((mocap - frame).abs().sum(-1).argmin())
        return [mocap[max(0, index - back)] for back in reversed(range(23))]

    assert batch["done"].sum() >= 8
    for row in range(4):
        episode = past(placed[0][row])
        for time in range(31):
            episode.append(frames[time][row])
            raw = torch.stack(episode)
            smooth = jids(raw, humanoid.quat_columns) if jids else raw
            assert_close(batch["history"][row, time], features(raw[-10:]), atol=1e-4, rtol=0)
            assert_close(batch["filtered_history"][row, time], features(smooth[-10:]), atol=1e-4, rtol=0)
            if batch["done"][row, time]:
                episode = past(placed[time + 1][row])


def test_collect_agrees_with_torchrls_own_loop(make_env):
    fast, slow = make_env(standing=1, episode_seconds=0.2), make_env(standing=1, episode_seconds=0.2)
    fast.reset()
    collected = fast.collect(still, 14)
    stepped = slow.rollout(
        14, TensorDictModule(still, ["observation", "latent"], ["action"]), break_when_any_done=False
    )
    for key in ["observation", *(("next", name) for name in ("history", "filtered_history", "done", "truncated"))]:
        assert_close(collected[key], stepped[key], atol=1e-5, rtol=0)


def test_a_time_limit_and_a_fall_are_told_apart_and_keep_their_last_state(make_env):
    env = make_env(2, standing=1, episode_seconds=0.1)
    env.reset()
    env.collect(still, 2)
    kick(env, 1, 0.3)
    batch = env.collect(still, 2)
    assert batch["next", "truncated"][:, 0, 0].tolist() == [True, False]
    assert batch["next", "terminated"][:, 0, 0].tolist() == [False, True]
    assert batch["next", "observation"][1, 0, 0] < 0.6
    assert batch["observation"][:, 1, 0].tolist() == pytest.approx([0.8814] * 2)


def test_a_partial_reset_leaves_the_other_rows_alone(make_env):
    ends = []
    for mask in [False, True, False, False], [False, False, False, False]:
        env = make_env(latent_seconds=(0.3, 0.3))
        data = env.reset()
        for time in range(8):
            if time == 4:
                before = data.clone()
                data = env.reset(data.set("_reset", torch.tensor(mask)[:, None]))
                assert (data["latent"] != before["latent"]).any(-1).tolist() == mask
            data = step_mdp(env.step(data.set("action", torch.zeros(4, 28))))
        ends.append((data, env.collect(still, 2)["next", "latent"] != data["latent"][:, None]))
    for key in "observation", "history", "filtered_history", "latent":
        assert torch.equal(ends[0][0][key][[0, 2, 3]], ends[1][0][key][[0, 2, 3]])
    assert ends[0][1].any(-1)[:, 0].tolist() == [True, False, True, True]  # the ninth step changes their latents


def test_stored_steps_are_not_written_over(make_env):
    env = make_env()
    batch = env.collect(still, 3)
    first = env.step(env.reset().set("action", torch.zeros(4, 28)))
    copies = batch.clone(), first.clone()
    env.collect(still, 3), env.reset()
    assert (batch == copies[0]).all() and (first == copies[1]).all()


def test_after_a_reset_simulator_observation_and_mocap_agree(make_env):
    env = make_env(64, standing=0)
    data, features = env.reset(), env.world.features
    assert_close(data["observation"], features(features.frame(*env.world.sim.read())), atol=1e-5, rtol=0)
    assert_close(data["history"][:, -1], data["observation"])
    assert (
        torch.cdist(data["history"].flatten(1).double(), env.reference(2000).flatten(1).double()).amin(1).max() < 1e-4
    )


def test_a_standing_start_has_always_stood(make_env):
    env = make_env(200, standing=0.3)
    data = env.reset()
    stands = (data["observation"] == env.world.features(env.world.standing)).all(-1)
    assert 40 < stands.sum() < 80
    for key in "history", "filtered_history":
        assert_close(data[key][stands], data["observation"][stands, None].expand(-1, 10, -1), atol=1e-5, rtol=0)


def test_latents_are_unit_and_held_for_the_time_given(make_env):
    env = make_env(8, standing=1, latent_seconds=(0.1, 0.2))
    env.reset()
    latent = env.collect(still, 25)["latent"]
    assert_close(latent.norm(dim=-1), torch.ones(8, 25))
    holds = torch.cat([row.unique_consecutive(return_counts=True)[1][:-1] for row in latent[..., 0]])
    assert holds.unique().tolist() == [3, 4, 5, 6]


def test_a_scene_that_blows_up_is_reset_counted_and_contained(make_env, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    env = make_env(standing=1)
    env.reset()
    kick(env, 2, float("nan"))
    batch = env.collect(still, 3)
    assert batch["next", "failed"].nonzero()[:, :2].tolist() == [[2, 0]]
    assert batch["next", "terminated"].nonzero()[:, :2].tolist() == [[2, 0]]
    assert all(value.isfinite().all() for value in batch.values(True, True))
    assert not list(tmp_path.iterdir()) and capfd.readouterr() == ("", "")


def test_a_servo_starts_within_its_torque_limit(make_env, humanoid, monkeypatch):
    env, sent = make_env(standing=0), []
    step = env.world.sim.step
    monkeypatch.setattr(env.world.sim, "step", lambda targets: (sent.append(targets), step(targets))[1])
    pose, velocity = env.world.state
    env.world.step(10 * torch.randn(4, 28))
    torque = humanoid.stiffness * (sent[0] - humanoid.angles(pose)) - humanoid.damping * velocity[:, 6:]
    assert (torque.abs() / humanoid.torque_limit).max() == pytest.approx(1.5, abs=1e-4)


@pytest.mark.parametrize(
    ("lowest_root", "data_height", "ends"), [(0.6, 0.88, True), (0, 0.88, False), (0.6, 0.5, False)]
)
def test_a_sinking_root_ends_an_episode_unless_the_data_goes_as_low(humanoid, library, lowest_root, data_height, ends):
    motions = copy.copy(library)
    motions.lowest_start = data_height
    env = SkillEnv(MujocoSimulator([humanoid], 1), motions, standing=1, lowest_root=lowest_root)
    lying = humanoid.make_pose(torch.tensor([0, 0, 0.5]), torch.tensor([0.5**0.5, 0, 0.5**0.5, 0]), torch.zeros(28))
    env.world.sim.write(torch.tensor([True]), State(lying[None], torch.zeros(1, 34)))
    assert env.collect(still, 1)["next", "terminated"].item() == ends


def test_transitions_are_the_steps_of_collect_and_leave_its_windows_right(humanoid, library):
    def policy(observation, _):
        return 0.3 * observation[:, :28].tanh()

    def made(seed=0):
        torch.manual_seed(seed)
        return SkillEnv(MujocoSimulator([humanoid], 3), library, episode_seconds=0.9, lowest_root=0.9)

    full, cheap, resumed = made(), made(), made(1)
    for count in 24, 3:  # more steps than are remembered, and fewer
        batch, steps = full.collect(policy, count), cheap.transitions(policy, count)
        after = batch["next"]
        for key in "observation", "action", "latent":
            assert torch.equal(getattr(steps, key), batch[key])
        assert torch.equal(steps.next_observation, after["observation"])
        assert torch.equal(steps.fallen, after["terminated"][..., 0]) and torch.equal(steps.done, after["done"][..., 0])
        assert torch.equal(steps.frame[..., 2], steps.observation[..., 0])
        assert torch.equal((steps.frame[:, 1:] != steps.next_frame[:, :-1]).any(-1), steps.done[:, :-1])
        resumed.restore(copy.deepcopy(cheap.snapshot()))
        expected, *others = (env.collect(policy, 2)["next"] for env in (full, cheap, resumed))
        for other in others:
            for key in "history", "filtered_history":
                torch.testing.assert_close(other[key], expected[key])
