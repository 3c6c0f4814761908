import copy
import io
import math
import subprocess
import sys

import pytest
import torch
from tensordict import TensorDict
from tensordict.nn import TensorDictModuleBase

from dsd import InputError
from dsd.features import JIDS
from dsd.models import sample_latents
from dsd.rewards import (
    AMPReward,
    APSReward,
    ConditionalAMPReward,
    DADSReward,
    DiffusionEntropyReward,
    ExDMReward,
    METRAReward,
    RewardSum,
    SkillEncoderReward,
)
from dsd.rewards.replay import Replay

MAKERS = {
    "diffusion": lambda: DiffusionEntropyReward(feature_dim=3, history=10),
    "encoder": lambda: SkillEncoderReward(feature_dim=3, latent_dim=2),
    "amp": lambda: AMPReward(feature_dim=3, reference=torch.ones(5, 10, 3)),
    "conditional": lambda: ConditionalAMPReward(3, [torch.ones(5, 10, 3)] * 2, num_groups=2),
    "aps": lambda: APSReward(3, 2),
    "dads": lambda: DADSReward(3, 2, hidden=[8]),
    "metra": lambda: METRAReward(3, 2),
    "exdm": lambda: ExDMReward(3, width=8),
    "sum": lambda: RewardSum({name: MAKERS[name]() for name in ("amp", "encoder")}, {"amp": 0.6, "encoder": 0.3}),
}


def batch_of(history, **others):
    group = torch.ones(history.shape[:-2], dtype=torch.long)
    return TensorDict(history=history, group=group, **others, batch_size=history.shape[:-2])


def fit(reward, make_batch, steps, lr=3e-3):
    optimiser = torch.optim.Adam(reward.parameters(), lr)
    for _ in range(steps):
        reward.observe(batch := make_batch())
        optimiser.zero_grad()
        sum(value for key, value in reward.loss(batch).items() if key.startswith("loss_")).backward()
        optimiser.step()


def mean_score(reward, history):
    return float(reward(batch_of(history))[reward.out_keys[0]].mean())


def saved(reward):
    torch.save(reward.state_dict(), buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.mark.parametrize("shape", [(), (1,), (4, 3)])
@pytest.mark.parametrize("name", MAKERS)
def test_every_reward_keeps_the_contract(name, shape):
    reward = MAKERS[name]()
    batch = batch_of(torch.randn(*shape, 10, 3, requires_grad=True), latent=torch.ones(*shape, 2) / 2**0.5)
    assert isinstance(reward, TensorDictModuleBase)
    for _ in range(2):  # before it has observed anything, and after
        before = saved(reward)
        value = reward(batch)[reward.out_keys[0]]
        assert value.shape == (*shape, 1) and value.isfinite().all() and not value.requires_grad
        losses = [value for key, value in reward.loss(batch).items() if key.startswith("loss_")]
        assert losses and all(loss.shape == () and loss.requires_grad for loss in losses)
        assert saved(reward) == before
        reward.observe(batch)
    twin = MAKERS[name]()
    twin.load_state_dict(torch.load(io.BytesIO(saved(reward)), weights_only=True))
    assert saved(twin) == saved(reward)


@pytest.mark.parametrize("name", MAKERS)
def test_a_wrong_shape_names_the_key(name):
    with pytest.raises(InputError, match=r"'history' has the shape \[2, 10, 4\].*\[..., 10, 3\]"):
        MAKERS[name]()(batch_of(torch.zeros(2, 10, 4), latent=torch.zeros(2, 2)))


def test_importing_the_rewards_loads_no_simulator_or_trainer():
    code = "import sys, dsd.rewards; print(*{'mujoco', 'lightning', 'hydra'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_the_sum_is_weighted():
    batch = MAKERS["sum"]()(batch_of(torch.randn(6, 10, 3), latent=sample_latents(6, 2)))
    torch.testing.assert_close(batch["next", "reward"], 0.6 * batch["style"] + 0.3 * batch["conditional_entropy"])


@pytest.mark.parametrize(("scale", "elements"), [("mean", 1), ("sum", 30)])
def test_the_diffusion_reward_of_a_denoiser_that_answers_zero(scale, elements):
    reward = DiffusionEntropyReward(3, scale=scale)
    torch.nn.init.zeros_(reward.denoiser.output.weight), torch.nn.init.zeros_(reward.denoiser.output.bias)
    # The clean error is 4 in each element, and the three steps' signal-to-noise ratios are 11.01, 3.18 and 1.25.
    assert mean_score(reward, torch.full((700, 10, 3), 2.0)) == pytest.approx(4 * 15.44 * elements, rel=1e-3)


def test_a_usual_window_earns_one_and_one_in_32_is_replayed():
    reward, windows = DiffusionEntropyReward(3), torch.randn(3200, 10, 3)
    reward.observe(batch_of(windows))
    assert len(reward.replay) == 100
    assert mean_score(reward, windows) == pytest.approx(1, abs=0.1)


def test_new_motion_is_paid_and_jitter_or_shrinking_is_not():
    def waves(count=256, hz=(1.0, 1.0, 1.0), size=1.0, jitter=0.0, filtered=True):
        time = torch.arange(19)[:, None] / 30 + torch.rand(count, 1, 1)
        raw = size * torch.sin(2 * torch.pi * torch.tensor(hz) * time + torch.arange(3))
        raw = raw + jitter * (-1) ** torch.arange(19)[:, None]
        return JIDS()(raw, torch.empty(0, 4, dtype=torch.long)) if filtered else raw[:, 9:]

    reward = DiffusionEntropyReward(3, width=32, replay_subsample=2)
    fit(reward, lambda: batch_of(waves(64)), 300)
    seen = mean_score(reward, waves(2048))
    gain = mean_score(reward, waves(2048, hz=(0.3, 1.0, 1.6))) - seen
    assert gain > 3 * seen
    assert mean_score(reward, waves(2048, jitter=0.3, filtered=False)) > 2 * seen
    assert mean_score(reward, waves(2048, jitter=0.3)) - seen < 0.1 * seen
    assert mean_score(reward, waves(2048, size=0.9)) - seen < 0.1 * gain


def test_the_encoder_reward_is_kappa_times_the_cosine():
    reward = SkillEncoderReward(3, 2, kappa=2.0)
    torch.nn.init.zeros_(reward.encoder.net[-1].weight)
    reward.encoder.net[-1].bias.data = torch.tensor([3.0, 4.0])
    batch = batch_of(torch.randn(2, 10, 3), latent=torch.tensor([[1.0, 0], [0, -1]]))
    assert reward(batch)["conditional_entropy"].flatten().tolist() == pytest.approx([1.2, 0])
    assert reward.loss(batch)["loss_encoder"].item() == pytest.approx(0.2)
    reward.clamp = False
    assert reward(batch)["conditional_entropy"].flatten().tolist() == pytest.approx([1.2, -1.6])


def test_the_encoder_learns_to_read_the_latent():
    def make_batch():
        latent = sample_latents(64, 3)
        return batch_of(latent[:, None] * torch.arange(10)[:, None] + 0.3 * torch.randn(64, 10, 3), latent=latent)

    fit(reward := SkillEncoderReward(3, 3), make_batch, 40)
    assert reward(make_batch())["conditional_entropy"].mean() > 0.97


def test_amp_with_a_linear_discriminator_by_hand():
    reward = AMPReward(2, torch.tensor([[[1.0, 1.0]]]), history=1, hidden=[], gradient_penalty=5)
    reward.discriminator.net[0].weight.data, reward.discriminator.net[0].bias.data = (
        torch.tensor([[1.0, 2.0]]),
        torch.zeros(1),
    )
    batch = batch_of(torch.tensor([[[-1.0, 0.0]]]))  # its logit is -1, and the reference's is 3
    losses = reward.loss(batch)
    assert losses["loss_classification"].item() == pytest.approx(
        (math.log1p(math.exp(-3)) + math.log1p(math.exp(-1))) / 2
    )
    assert losses["loss_gradient_penalty"].item() == pytest.approx(5 * (1 + 4))
    assert losses["loss_logit_decay"].item() == pytest.approx(0.05)
    assert reward(batch)["style"].item() == pytest.approx(-2 * math.log(1 - 1 / (1 + math.e)))
    assert mean_score(reward, torch.full((1, 1, 2), 8.0)) == pytest.approx(18.42)


def test_amp_learns_to_pay_for_the_reference_and_remembers_old_policies():
    reference, old, new = (torch.randn(128, 10, 3) + shift for shift in (0, 2, -2))
    reward = AMPReward(3, reference, hidden=[32], gradient_penalty=0.5, replay_subsample=2, replay_share=0.5)
    fit(reward, lambda: batch_of(old), 60)
    fit(reward, lambda: batch_of(new), 60)
    assert mean_score(reward, reference) > 3 * max(mean_score(reward, old), mean_score(reward, new))


@pytest.mark.parametrize("rows", [3, 5, 8])
def test_replay_keeps_the_newest_rows_across_a_save(rows):
    replay, twin = Replay(5, 1, half=True), Replay(5, 1, half=True)
    for row in torch.arange(float(rows)).view(-1, 1, 1):
        replay.add(row)
    twin.load_state_dict(copy.deepcopy(replay.state_dict()))
    twin.add(torch.tensor([[float(rows)]]))
    assert twin.sample(500, torch.device("cpu")).unique().tolist() == list(range(max(0, rows - 4), rows + 1))


def test_a_saved_replay_takes_room_only_for_what_it_holds():
    replay = Replay(3_000_000, 1, half=True)
    replay.add(torch.ones(10, 10, 105))
    assert len(saved(replay)) < 10 * 10 * 105 * 2 + 5000


def test_a_reward_takes_plain_tensors():
    windows, latent = torch.randn(2, 5, 3, 4), torch.randn(2, 5, 6)
    encoder = SkillEncoderReward(4, 6, 3)
    batch = TensorDict(dict(zip(encoder.in_keys, (windows, latent), strict=True)), [2, 5])
    encoder.observe(windows, latent)
    assert torch.equal(encoder(windows, latent), encoder(batch)[encoder.out_keys[0]])
    assert torch.equal(encoder.score(windows, latent), encoder.score(batch))
    assert encoder.loss(windows, latent).keys() == encoder.loss(batch).keys()
    with pytest.raises(InputError, match="a tensor for each of"):
        encoder(windows)
