"""Each baseline's reward against a calculation in NumPy and SciPy."""

import numpy as np
import pytest
import torch
from scipy.spatial import KDTree
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal
from tensordict import TensorDict

from dsd.models import sample_latents
from dsd.models.score import signal_level
from dsd.rewards import APSReward, ConditionalAMPReward, DADSReward, ExDMReward, METRAReward


def made(count=40, dim=3, latent_dim=2):
    return TensorDict(history=torch.randn(count, 2, dim), latent=sample_latents(count, latent_dim), batch_size=[count])


def scores(reward, batch):
    return reward(batch)[reward.out_keys[0]][:, 0].numpy()


def by_hand(net, inputs):
    for layer in net[::2]:
        outputs = inputs @ layer.weight.detach().numpy().T + layer.bias.detach().numpy()
        inputs = outputs.clip(0)
    return outputs


def standardised(values):
    return (values - values.mean(0)) / values.std(0)


def test_aps_counts_a_window_among_its_own_twelve_neighbours():
    reward, batch = APSReward(3, 2, history=2, frames=1), made()
    reward.observe(batch)
    windows = batch["history"].numpy()
    embedded = by_hand(reward.encoder.net, (windows[:, 1] - windows.mean((0, 1))) / windows.std((0, 1)))
    distances = KDTree(embedded).query(embedded, 12)[0]
    particle = np.log(1 + (distances / distances.mean() - 1e-4).clip(0).mean(1))
    successor = (embedded * batch["latent"].numpy()).sum(1) / np.linalg.norm(embedded, axis=1)
    assert scores(reward, batch) == pytest.approx(0.25 * particle + 0.75 * successor, abs=1e-3)
    assert successor.min() < 0 and float(reward.loss(batch)["cosine"]) == pytest.approx(successor.mean(), abs=1e-5)


def test_aps_seeks_neighbours_in_sets_of_bounded_size():
    reward, batch = APSReward(3, 2, history=2, particles=20), made()
    assert scores(reward, batch)[1::2] == pytest.approx(scores(reward, batch[1::2]), abs=1e-5)


def test_dads_has_the_true_latent_in_its_denominator():
    reward, batch = DADSReward(3, 2, history=2, alternatives=7), made(5)
    with torch.no_grad():
        reward.net[-1].weight *= 10
    reward.observe(batch)
    torch.manual_seed(1)
    others = sample_latents(35, 2).view(5, 7, 2).numpy()
    torch.manual_seed(1)
    found, windows = scores(reward, batch), batch["history"].numpy()
    states, changes = standardised(windows[:, 0]), standardised(windows[:, 1] - windows[:, 0])

    def log_q(row, latent):
        outputs = by_hand(reward.net, np.r_[states[row], latent * 2**0.5])
        parts = [multivariate_normal(mean).logpdf(changes[row]) for mean in outputs[4:].reshape(4, 3)]
        return logsumexp(parts, b=softmax(outputs[:4]))

    for row, latent in enumerate(batch["latent"].numpy()):
        ratios = [np.exp(log_q(row, other) - log_q(row, latent)) for other in others[row]]
        assert found[row] == pytest.approx(np.log(8) - np.log(1 + sum(ratios)), abs=1e-3)
    assert found.min() < -0.01 and found.max() > 0.01
    reward.bounded = True
    torch.manual_seed(1)
    assert scores(reward, batch) == pytest.approx(np.maximum(found, 0) / np.log(8))


def test_metra_pays_for_progress_and_tightens_a_broken_constraint():
    reward = METRAReward(2, 2, history=2, hidden=[])
    reward.net[0].weight.data, reward.net[0].bias.data = torch.diag(torch.tensor([2.0, 1.0])), torch.ones(2)
    history = torch.tensor([[[0.0, 0], [1, 2]], [[1, 1], [1, 0.5]]])  # φ changes by (2, 2), and by (0, −0.5)
    batch = TensorDict(history=history, latent=torch.tensor([[0.6, 0.8], [0, 1]]), batch_size=[2])
    assert scores(reward, batch) == pytest.approx([2.8, -0.5])
    bounded = METRAReward(2, 2, history=2, hidden=[], bounded=True)
    bounded.load_state_dict(reward.state_dict())
    assert scores(bounded, batch) == pytest.approx([2.8 / 2**0.5, -0.5 / 2**0.5])
    losses, room = reward.loss(batch), (1 - 4 + 1e-3) / 2
    assert losses["loss_embedding"].item() == pytest.approx(-1.15 - 30 * room)
    (losses["loss_embedding"] + losses["loss_multiplier"]).backward()
    assert reward.log_multiplier.grad.item() == pytest.approx(room)  # below 0, so a step raises it


def test_exdm_divides_the_summed_error_by_its_spread():
    # A network that answers 0 has the error χ²(6), whose mean over 10 draws has the mean 6 and the variance 1.2.
    reward, batch = ExDMReward(6, history=2, width=8, blocks=1, replay_subsample=1), made(4000, 6)
    torch.nn.init.zeros_(reward.net.output.weight), torch.nn.init.zeros_(reward.net.output.bias)
    reward.observe(batch)
    assert scores(reward, batch).mean() == pytest.approx(6 / 1.2**0.5, rel=0.04)
    assert reward.loss(batch)["loss_score"].item() == pytest.approx(6, rel=0.04)
    assert signal_level(torch.tensor([0.5, 1])).tolist() == pytest.approx([0.28118, 0.0065716], rel=1e-3)


def test_the_conditional_prior_pays_only_for_the_motion_of_the_group_that_was_asked():
    def motion(kinds):
        return (2.0 * kinds - 1)[:, None, None] + 0.2 * torch.randn(len(kinds), 2, 3)

    def batch_of(kinds, groups):
        return TensorDict(history=motion(kinds), group=groups, batch_size=[len(kinds)])

    references = [motion(torch.full((200,), kind)) for kind in (0, 1)]
    reward = ConditionalAMPReward(3, references, 2, history=2, hidden=[32], gradient_penalty=0.5, replay_subsample=2)
    optimiser = torch.optim.Adam(reward.parameters(), 1e-2)
    for _ in range(80):  # a policy that does the easy motion, 0, whatever it is asked
        reward.observe(batch := batch_of(torch.zeros(64), torch.randint(2, (64,))))
        optimiser.zero_grad()
        sum(value for key, value in reward.loss(batch).items() if key.startswith("loss_")).backward()
        optimiser.step()
    easy, wrong, hard = scores(reward, batch_of(torch.tensor([0, 0, 1]), torch.tensor([0, 1, 1])))
    assert easy == pytest.approx(2 * np.log(2), abs=0.3) and wrong < 0.3 and hard > 2
