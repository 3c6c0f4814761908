"""Train a Stable-Baselines3 policy that steers the shipped athlete by choosing among some of its named skills.

Run it as `python steer_with_sb3.py [SAMPLES] [SEED]`, after `pip install stable-baselines3`.
"""

import sys
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecEnv, VecMonitor, VecNormalize

from dsd import SkillModel

ENVS, DECISIONS = 64, 60  # an episode has 60 decisions, in 10 s
NAMES = ["stand", "walk", "stride", "jog", "walk_left", "walk_right", "circle_left", "circle_right"]


class Batched(VecEnv):
    """A Gymnasium vector environment in Stable-Baselines3's form, whose action picks one of `latents`."""

    def __init__(self, envs: gymnasium.vector.VectorEnv, latents: np.ndarray) -> None:
        self.inner, self.latents = envs, latents
        super().__init__(envs.num_envs, envs.single_observation_space, gymnasium.spaces.Discrete(len(latents)))

    def reset(self) -> Any:
        return self.inner.reset(seed=self._seeds[0])[0]

    def step_async(self, actions: Any) -> None:
        self.actions = self.latents[actions]

    def step_wait(self) -> Any:
        observation, reward, terminated, truncated, info = self.inner.step(self.actions)
        ends = zip(info.get("final_obs", [None] * self.num_envs), truncated, strict=True)
        infos = [
            {} if last is None else {"terminal_observation": last, "TimeLimit.truncated": cut} for last, cut in ends
        ]
        return observation, reward, terminated | truncated, infos

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self.inner, attr_name)] * self.num_envs

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False] * self.num_envs

    def close(self) -> None:
        self.inner.close()

    set_attr = env_method = None  # type: ignore[assignment]


def main(samples: int = 200_000, seed: int = 0) -> float:
    skills = SkillModel.load("athlete")
    scenes = gymnasium.make_vec("dsd.gym:dsd/Steering-v0", ENVS, skills=skills, autoreset_mode="SameStep")
    latents = np.stack([skills.named_latents[name].numpy() for name in NAMES])
    envs = VecNormalize(VecMonitor(Batched(scenes, latents)), gamma=0.9)
    agent = PPO("MlpPolicy", envs, 1e-3, 32, 256, 5, gamma=0.9, gae_lambda=0.8, seed=seed).learn(samples)
    envs.training = False
    earned = float(evaluate_policy(agent, envs, ENVS)[0]) / DECISIONS  # type: ignore[arg-type]
    print(f"The return is {earned:.2f}, of at most 1.")
    return earned


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
