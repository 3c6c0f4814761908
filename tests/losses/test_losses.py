import pytest
import torch
from tensordict import TensorDict

from dsd.envs.world import World
from dsd.losses import DiversityLoss, GuideLoss
from dsd.losses.diversity import action_units
from dsd.models import Policy
from dsd.motion import Clip, MotionLibrary
from dsd.sim import MujocoSimulator
from dsd.sim.playing import playing_targets


def test_the_diversity_loss_by_hand(humanoid):
    policy = Policy(1, 2, 2, hidden=[])
    policy.net[0].weight.data = torch.tensor([[0.0, 1, 0], [0, 0, 3]]) / policy.latent_scale
    latents = {"latent": torch.tensor([[1.0, 0]]), "other_latent": torch.tensor([[0.0, 1]])}
    part = TensorDict(observation=torch.zeros(1, 1), **latents, batch_size=[1])
    # The actions differ by (1, 3), or (1, 1.5) in their units, and the latents by (1 − 0) / 2.
    loss = DiversityLoss(torch.tensor([1.0, 2]))(policy, part, policy(part["observation"], part["latent"]))
    assert loss.item() == pytest.approx(0.01 * (1 - 1.625 / 0.5) ** 2, rel=1e-3)
    waist, elbow = action_units(humanoid)[[0, 9]].rad2deg().tolist()
    assert (waist, elbow) == pytest.approx((1.2 * 90, 1.4 * 80))


def examples(groups):
    """Each group has the frames 0 and 1, whose targets are ten times the group plus the frame."""
    frames = (torch.arange(len(groups)) % 2).float()[:, None]
    return frames, frames + 10 * groups[:, None]


def test_the_guide_takes_the_nearest_frame_of_the_latents_group_and_fades():
    guide, policy = GuideLoss(examples, weight=3, half_life=1, least=1), Policy(1, 2, 1, groups=["a", "b"])
    observation, latent = torch.tensor([[0.2], [0.7], [5.0]]), torch.tensor([[0.0, 1], [1, 0], [0, 1]])
    data = TensorDict(observation=observation, latent=latent, action=torch.zeros(3, 1), batch_size=[3])
    guide.prepare(policy, data)
    assert data["guide"].flatten().tolist() == [10, 1, 11]
    assert guide(policy, data, data["guide"] + 2).item() == pytest.approx(2 * 4)


def test_warming_up_fits_the_examples_and_leaves_the_latent_its_say():
    policy = Policy(1, 2, 1, hidden=[32], groups=["a", "b"])
    before = policy.net[0].weight[:, 1:3].clone()
    GuideLoss(examples, warm_up=400).warm(policy)
    assert policy(torch.full((2, 1), 0.5), torch.eye(2)).flatten().tolist() == pytest.approx([0.5, 10.5], abs=1)
    assert torch.equal(policy.net[0].weight[:, 1:3], before)


def test_the_playing_targets_hold_a_squat_that_the_bare_angles_let_sag(humanoid):
    angles = torch.zeros(humanoid.num_dofs)
    angles[[15, 17, 19, 22, 24, 26]] = torch.tensor([-0.7, 1.2, -0.5] * 2)
    pose = humanoid.make_pose(torch.zeros(3), torch.eye(4)[0], angles)
    pose[2] -= humanoid.clearance(humanoid.kinematics(pose)).min()
    targets = playing_targets(MotionLibrary([Clip("squat", humanoid, pose.repeat(12, 1), 30)]))[0]
    world = World(MujocoSimulator([humanoid], 2))
    world.place(torch.ones(2, dtype=torch.bool), world.features.frame(pose, torch.zeros(34)))
    for _ in range(9):
        world.step(torch.stack([targets, angles]))
    held, sagged = (humanoid.angles(world.state.pose)[:, 17] - 1.2).abs().tolist()
    assert held < 0.03 and sagged > 0.07
