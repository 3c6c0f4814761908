import pytest
import torch
from tensordict import TensorDict

from dsd.learners.ppo import PPO
from dsd.models import Policy, Value
from dsd_recipes.arguments import compose


def make_ppo(**changes):
    settings = compose("pretrain").values["ppo"] | changes
    return PPO(Policy(1, 1, 2, hidden=[16]), Value(1, 1, hidden=[16]), "latent", **settings)


def rollout(ppo, observation, next_observation, reward, terminated):
    latent = torch.zeros_like(observation)
    with torch.no_grad():
        action = ppo.explore(observation, latent)
    after = {"observation": next_observation, "reward": reward(action), "terminated": terminated}
    return TensorDict(observation=observation, latent=latent, action=action, next=after, batch_size=latent.shape[:2])


def test_a_time_limit_bootstraps_from_the_state_before_the_reset_and_a_fall_does_not(monkeypatch):
    ppo = make_ppo(early_gamma=0.5, early_updates=1, gamma=0, gae_lambda=0.5)  # rewards are scaled by 3 × (1 - 0.5)
    monkeypatch.setattr(ppo.value, "forward", lambda observation, _: observation.clone())
    # Both rows are reset after their second step, from the state 4 to the state 100. Only the second has fallen.
    observation, after = (
        torch.tensor([1.0, 2, 100]).expand(2, 3)[..., None],
        torch.tensor([2.0, 4, 8]).expand(2, 3)[..., None],
    )
    cut = torch.tensor([False, True, False]).expand(2, 3)[..., None]
    batch = rollout(
        ppo, observation, after, lambda _: torch.full((2, 3, 1), 2.0), cut & torch.tensor([False, True])[:, None, None]
    )
    targets = ppo.estimate(batch, batch["latent"], cut)["value_target"].view(2, 3)
    # The second step's is 3 + 0.5 × 4, or 3. The first's is 3 + 0.5 × (0.5 × 2 + 0.5 × the second's).
    assert targets.tolist() == [[4.75, 5, 7], [4.25, 3, 7]]
    ppo.updates += 1  # from now on the discount is 0, and so the scale 3
    assert ppo.estimate(batch, batch["latent"], cut)["value_target"].unique().tolist() == [6]


def test_it_solves_a_bandit_and_holds_the_divergence_near_its_target():
    ppo, observation = make_ppo(minibatch=128, policy_lr=2e-3), torch.ones(256, 1, 1)
    over, goal = torch.ones(256, 1, 1, dtype=torch.bool), torch.tensor([0.5, -0.3])
    for _ in range(40):
        batch = rollout(ppo, observation, observation, lambda action: -(action - goal).square().sum(-1, True), over)
        figures = ppo.update(batch, batch["latent"], over)
        assert figures["kl"] < 0.3
    assert ppo.policy(observation[0, 0], torch.zeros(1)).tolist() == pytest.approx(goal.tolist(), abs=0.05)
