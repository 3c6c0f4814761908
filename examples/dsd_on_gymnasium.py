"""Discover skills in Gymnasium's HalfCheetah with DSD's two rewards, and TorchRL's own collector and PPO loss.

Run it as `python dsd_on_gymnasium.py [SAMPLES] [SEED]`, after `pip install "gymnasium[mujoco]"`.
"""

import sys

import gymnasium
import torch
from tensordict.nn import AddStateIndependentNormalScale, TensorDictModule, TensorDictSequential
from torchrl.collectors import Collector
from torchrl.envs import Compose, DoubleToFloat, ExplorationType, GymWrapper, TransformedEnv, set_exploration_type
from torchrl.modules import MLP, IndependentNormal, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

from dsd.envs import HistoryTransform, JIDSTransform, LatentTransform, RewardTransform
from dsd.rewards import DiffusionEntropyReward, RewardSum, SkillEncoderReward

FEATURES, ACTIONS, LATENT_DIM, ENVS, HORIZON = 17, 6, 4, 32, 64


def make_env(latent_steps: tuple[int, int]) -> TransformedEnv:
    scenes = gymnasium.make_vec("HalfCheetah-v5", ENVS, "sync", {"autoreset_mode": "SameStep"}, max_episode_steps=200)
    parts = JIDSTransform(hz=20), HistoryTransform(10, "filtered"), LatentTransform(LATENT_DIM, latent_steps)
    return TransformedEnv(GymWrapper(scenes), Compose(DoubleToFloat(), *parts))


def main(samples: int = 500_000, seed: int = 0) -> float:
    torch.manual_seed(seed)
    terms = {
        "diffusion": DiffusionEntropyReward(FEATURES, in_key=("next", "history"), limit=3),
        "encoder": SkillEncoderReward(FEATURES, LATENT_DIM, in_key=("next", "history")),
    }
    rewards, inputs = RewardSum(terms, {"diffusion": 0.25, "encoder": 0.75}), ["observation", "latent"]
    mean = TensorDictModule(MLP(FEATURES + LATENT_DIM, ACTIONS, num_cells=[128, 128]), inputs, ["loc"])
    spread = TensorDictModule(AddStateIndependentNormalScale(ACTIONS, init_value=-1), ["loc"], ["loc", "scale"])
    options = {"distribution_class": IndependentNormal, "return_log_prob": True}
    policy = ProbabilisticActor(TensorDictSequential(mean, spread), ["loc", "scale"], **options)
    value = ValueOperator(MLP(FEATURES + LATENT_DIM, 1, num_cells=[128, 128]), inputs)
    advantage = GAE(gamma=0.95, lmbda=0.9, value_network=value, average_gae=True)
    ppo = ClipPPOLoss(policy, value, entropy_bonus=False)
    optimiser = torch.optim.Adam([*ppo.parameters(), *rewards.parameters()], 1e-3)

    env, size = make_env((40, 100)), ENVS * HORIZON
    env.set_seed(seed)
    frames = {"frames_per_batch": size, "total_frames": max(1, samples // size) * size}
    for batch in Collector(env, policy, auto_register_policy_transforms=False, **frames):
        rewards.observe(batch)
        with torch.no_grad():
            steps = advantage(RewardTransform(rewards)(batch)).reshape(-1)
        for epoch in range(4):
            for rows in torch.randperm(size).split(256):
                losses = ppo(steps[rows]) if epoch else ppo(steps[rows]).update(rewards.loss(steps[rows]))
                optimiser.zero_grad()
                sum(loss for name, loss in losses.items() if name.startswith("loss_")).backward()
                optimiser.step()

    env = make_env((200, 200))
    env.set_seed(seed + 1)
    with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
        held = env.rollout(100, policy)[:, 30:]
    recovery, speeds = float(terms["encoder"].loss(held)["cosine"]), held["observation"][..., 8].mean(1)
    print(f"Latent recovery {recovery:.2f}. The skills go at {speeds.min():.1f} to {speeds.max():.1f} m/s.")
    return recovery


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
