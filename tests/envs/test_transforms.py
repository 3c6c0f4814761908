import pytest
import torch
from tensordict.nn import TensorDictModule
from torchrl.collectors import Collector
from torchrl.data import Unbounded
from torchrl.envs import Compose, PendulumEnv, StepCounter, Transform, TransformedEnv, UnsqueezeTransform
from torchrl.envs.utils import check_env_specs

from dsd import InputError, SkillModel
from dsd.envs import HistoryTransform, JIDSTransform, LatentTransform, RewardTransform, SkillEnv
from dsd.features import JIDS
from dsd.layouts import Layout
from dsd.models import sample_latents
from dsd.rewards import AMPReward, RewardSum, SkillEncoderReward
from dsd.sim import MujocoSimulator


class Adding(Transform):
    """Observes `make(step)` too."""

    def __init__(self, key, size, make):
        super().__init__([], [key])
        self.size, self.make = size, make

    def _call(self, step):
        return step.set(self.out_keys[0], self.make(step))

    def _reset(self, _, step):
        return self._call(step)

    def transform_observation_spec(self, spec):
        return spec.set(self.out_keys[0], Unbounded((*spec.shape, self.size)))


class Listed(Layout):
    """Draws one fixed latent for each environment, whenever it is asked."""

    def draw(self, count, generator=None, focus=0.0):
        return sample_latents(4, 3, torch.Generator().manual_seed(self.seed)).repeat(count // 4, 1)

    seed = 0


def skill_env(humanoid, library, **options):
    return SkillEnv(MujocoSimulator([humanoid], 4), library, 3, standing=1, episode_seconds=0.4, **options)


def still(observation, latent):
    return torch.zeros(len(observation), 28)


def test_histories_and_rewards_are_those_of_the_fast_path(humanoid, library):
    fast, base = skill_env(humanoid, library), skill_env(humanoid, library)
    features, policy = base.world.features, TensorDictModule(still, ["observation", "latent"], ["action"])

    def rewards(plain, filtered):
        torch.manual_seed(0)
        terms = {
            "style": AMPReward(features.dim, fast.reference, in_key=("next", plain)),
            "skill": SkillEncoderReward(features.dim, 3, in_key=("next", filtered), latent_key="fixed", clamp=False),
        }
        return RewardSum(terms, {"style": 0.4, "skill": 0.6})

    transforms = Compose(
        Adding("frame", features.frame_dim, lambda _: base.world.frame),
        Adding("fixed", 3, lambda _: torch.eye(3)[[0, 1, 2, 0]]),
        HistoryTransform(out_key="plain"),
        JIDSTransform(in_key="frame", quat_columns=humanoid.quat_columns),
        Adding("smooth", features.dim, lambda step: features(step["filtered"])),
        HistoryTransform(in_key="smooth", out_key="slow"),
        RewardTransform(rewards("plain", "slow")),
    )
    made = TransformedEnv(base, transforms).rollout(30, policy, break_when_any_done=False)
    wanted = fast.collect(still, 30).set("fixed", made["fixed"])
    assert made["next", "done"].sum() == 8
    torch.testing.assert_close(made["next", "plain"], wanted["next", "history"], atol=1e-4, rtol=0)
    torch.testing.assert_close(made["next", "slow"], wanted["next", "filtered_history"], atol=1e-4, rtol=0)
    whole = RewardTransform(rewards("history", "filtered_history"))(wanted)["next", "reward"]
    torch.testing.assert_close(made["next", "reward"], whole, atol=1e-4, rtol=0)
    assert whole.std() > 1e-3


def test_latents_change_when_those_of_the_fast_path_do(humanoid, library):
    layout = Listed(library, 3)
    base = skill_env(humanoid, library, layout=layout, latent_seconds=(5 / 30, 5 / 30))

    def policy(latent):
        layout.seed += 1
        return torch.zeros(4, 28)

    env = TransformedEnv(base, LatentTransform(3, (5, 5), "own", draw=layout.draw))
    made = env.rollout(30, TensorDictModule(policy, ["latent"], ["action"]), break_when_any_done=False)
    assert torch.equal(made["own"], made["latent"]) and torch.equal(made["next", "own"], made["next", "latent"])
    assert made["own"][0].unique_consecutive(dim=0, return_counts=True)[1].tolist() == [5, 5, 2, 5, 5, 2, 5, 1]


def test_they_work_on_a_single_environment_of_another_library():
    reward = SkillEncoderReward(1, 2, 3, ("next", "history"))
    parts = JIDSTransform(JIDS(window=4), "angle", hz=20), HistoryTransform(3, "filtered"), LatentTransform(2, (2, 3))
    angle = UnsqueezeTransform(-1, in_keys=["th"], out_keys=["angle"])
    env = TransformedEnv(PendulumEnv(), Compose(StepCounter(6), angle, *parts, RewardTransform(reward, 0.5)))
    check_env_specs(env)
    made = env.rollout(12, break_when_any_done=False)
    torch.testing.assert_close(made["history"][6], made["angle"][6].expand(3, 1))
    assert made["latent"].norm(dim=1).tolist() == pytest.approx([1] * 12)
    with pytest.raises(InputError, match="in_key='th'"):
        TransformedEnv(PendulumEnv(), HistoryTransform(3, "th")).observation_spec  # noqa: B018


def test_a_skill_model_is_a_policy_for_collectors(humanoid, library):
    skills = SkillModel.load("humanoid")
    env = SkillEnv(skills.simulator(2), library, skills.latent_dim)
    (collected,) = Collector(env, skills, frames_per_batch=8, total_frames=8)
    for batch in env.rollout(4, skills), collected:
        torch.testing.assert_close(batch["action"], skills.act(batch["observation"], batch["latent"]))
