"""Every objective, under the recipes' PPO, on a point that moves in a plane."""

import pytest
import torch
from tensordict import TensorDict

from dsd.learners.optimiser import adam, descend
from dsd.learners.ppo import PPO
from dsd.models import Policy, Value, sample_latents
from dsd.rewards import (
    APSReward,
    DADSReward,
    DiffusionEntropyReward,
    ExDMReward,
    METRAReward,
    RewardSum,
    SkillEncoderReward,
)
from dsd_recipes.arguments import compose

STEPS, SMALL = 8, {"history": 2, "hidden": [32]}
OBJECTIVES = {
    "dsd": lambda: RewardSum(
        {"new": DiffusionEntropyReward(2, 2, width=8, replay_subsample=4), "own": SkillEncoderReward(2, 2, **SMALL)},
        {"new": 0.25, "own": 0.75},
    ),
    "ase": lambda: SkillEncoderReward(2, 2, **SMALL),
    "aps": lambda: APSReward(2, 2, **SMALL),
    "dads": lambda: DADSReward(2, 2, alternatives=8, **SMALL),
    "metra": lambda: METRAReward(2, 2, history=2, hidden=[]),
}


def roll(act, latent):
    """The point starts at the origin, and its action is its velocity, of at most 1 along each axis."""
    places, actions = [torch.zeros(len(latent), 2)], []
    with torch.no_grad():
        for _ in range(STEPS):
            actions.append(act(places[-1], latent))
            places.append(places[-1] + actions[-1].clamp(-1, 1) / STEPS)
    places, shape = torch.stack(places, 1), (len(latent), STEPS)
    return TensorDict(
        observation=places[:, :-1],
        latent=latent[:, None].expand(*shape, -1),
        action=torch.stack(actions, 1),
        history=places.unfold(1, 2, 1).mT,
        next={"observation": places[:, 1:], "terminated": torch.zeros(*shape, 1, dtype=torch.bool)},
        batch_size=shape,
    )


def train(reward, latent_dim, iterations):
    """Yield the policy after each iteration."""
    settings = compose("pretrain").values["ppo"] | {"policy_lr": 2e-3, "early_gamma": 0.8, "target_kl": 0.05}
    ppo = PPO(Policy(2, latent_dim, 2, [32], std=0.3), Value(2, latent_dim, [32]), "latent", **settings)
    optimiser, last = adam(reward, 5e-3), (torch.arange(STEPS) == STEPS - 1).expand(64, -1)[..., None]
    for _ in range(iterations):
        reward.observe(batch := roll(ppo.explore, sample_latents(64, latent_dim)))
        batch["next", "reward"] = reward(batch)[reward.out_keys[0]]
        for _ in range(2):
            descend(optimiser, reward.loss(batch))
        ppo.update(batch, batch["latent"], last)
        yield ppo.policy


@pytest.mark.parametrize("name", OBJECTIVES)
def test_four_latents_go_to_four_places(name):
    latents = torch.tensor([[1.0, 0], [0, 1], [-1, 0], [0, -1]])
    first, *_, last = (
        torch.pdist(roll(policy, latents)["next", "observation"][:, -1]).min()
        for policy in train(OBJECTIVES[name](), 2, 60)
    )
    assert first < 0.1 and last > 0.5  # noise alone ends about 0.15 from the mean


def test_exdm_leaves_the_places_that_it_has_seen():
    reward = ExDMReward(2, 2, width=32, blocks=1, replay_subsample=4)
    ends = torch.cat([roll(policy, torch.zeros(1, 0))["next", "observation"][:, -1] for policy in train(reward, 0, 60)])
    assert ends[0].norm() < 0.1 and ends.norm(dim=-1).max() > 0.7
