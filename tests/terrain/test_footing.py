"""Fitting a reference to the ground, and learning there."""

import copy

import pytest
import torch
from torch.nn.functional import normalize

from dsd import SkillModel
from dsd.control import rollout
from dsd.envs.tracking import Follower
from dsd.features import Features, PhysicalState
from dsd.geometry import conjugate, multiply, rotate, to_rotvec
from dsd.metrics.summary import stands_again, summarise
from dsd.references import ClipReference
from dsd.references.uneven.footholds import Footholds
from dsd.references.uneven.legs import Legs
from dsd.sim import MujocoSimulator
from dsd.terrain import load_terrain
from dsd_recipes.commands.track import Track
from robots import onboard_tracker, swaying

AHEAD = torch.tensor([[1.0, 0]])


@pytest.fixture(scope="module")
def acrobat():
    return SkillModel.load("acrobat")


def played(skills, names, terrain, seconds, **options):
    latents = torch.stack([skills.named_latents[name] for name in names])
    return rollout(skills, latents, seconds, skills.simulator(len(names), terrain=terrain), **options)


def test_bent_legs_put_the_ankles_and_the_soles_where_they_were_asked(humanoid):
    physical = PhysicalState(Features(humanoid))
    legs, feet, angles = Legs(physical), physical.bodies[0], 0.3 * torch.randn(32, humanoid.num_dofs)
    angles[:, legs.dofs[:, 3]] = 1.0 + 0.4 * torch.rand(32, 2)
    root = humanoid.standing_pose.expand(32, -1)[:, :7].split([3, 4], 1)
    pose, moved = humanoid.make_pose(*root, angles), 0.06 * torch.rand(32, 2, 3) - 0.03
    normal = normalize(torch.tensor([0, 0, 1]) + 0.1 * torch.randn(32, 2, 3), dim=-1)

    def features(pose):
        return physical(physical.features.frame(pose, torch.zeros(32, 34)))

    stance, before = legs(features(pose)), humanoid.kinematics(pose)
    assert torch.allclose(stance.place, before.pos[:, feet] - pose[:, None, :3], atol=1e-5)
    joints, turns = legs.change(stance, moved, normal)
    angles[:, legs.dofs] += turns
    after = humanoid.kinematics(bent := humanoid.make_pose(*root, angles))
    assert torch.allclose(after.pos[:, feet], before.pos[:, feet] + moved, atol=1e-4)
    tilt = multiply(after.quat[:, feet], conjugate(before.quat[:, feet]))
    assert torch.allclose(rotate(tilt, torch.tensor([0, 0, 1.0]).expand(32, 2, 3)), normal, atol=1e-4)
    assert to_rotvec(tilt)[..., 2].abs().max() < 1e-4
    assert torch.allclose((features(bent) - features(pose))[:, legs.columns], joints, atol=1e-4)


def test_a_foothold_moves_off_an_edge_and_stays_on_a_slope():
    footholds, zero = Footholds(0.09, 1.0), torch.zeros(60)
    places = torch.stack([torch.linspace(3, 3.6, 60), zero], 1)
    for rise in 0.15, -0.15:
        stairs = load_terrain("stairs", rise=rise)
        aims = places + AHEAD * footholds(stairs, places, AHEAD, zero, zero, stairs(places), zero)[:, None]
        assert ((aims[:, 0] - 2) % 0.3 - 0.15).abs().max() < 0.1 and (aims - places).abs().max() < 0.2
        assert torch.allclose(
            footholds.plane(stairs, aims, AHEAD), torch.stack([stairs(aims), zero, zero], 1), atol=1e-5
        )
    slope = load_terrain("slope", degrees=-20)
    assert not footholds(slope, places, AHEAD, zero, zero, slope(places), zero).any()
    assert footholds.plane(slope, places[:1], AHEAD)[0].tolist() == pytest.approx([-0.364, -0.364, 0], abs=1e-3)


def test_on_level_ground_nothing_is_added_at_any_height(acrobat):
    names, state = ["walk", "run", "kick", "crawl"], acrobat.initial_state(4)
    take, latents = played(acrobat, names, None, 1.5), torch.stack([acrobat.named_latents[name] for name in names])
    raised = state
    for pose, velocity in zip(take.pose.unbind(1), take.velocity.unbind(1), strict=True):
        action, state = acrobat.step(acrobat.sense(pose, velocity), latents, state)
        senses = acrobat.sense(pose + torch.eye(pose.shape[1])[2], velocity)._replace(
            ground=lambda xy: 1 + 0 * xy[..., 0]
        )
        same, raised = acrobat.step(senses, latents, raised)
        assert torch.allclose(action, same, atol=0.01)


@pytest.mark.parametrize("way", [1, -1])
def test_acrobat_takes_slopes_stairs_and_bumps_at_its_pace(acrobat, way):
    flat = played(acrobat, ["walk", "run"], None, 4).pose[:, -1, 0]
    for terrain, count in [
        (load_terrain("slope", degrees=15 * way), 2),
        (load_terrain("stairs", rise=0.15 * way), 1),
        *[(load_terrain("rough"), 2)] * (way > 0),
    ]:
        take = played(acrobat, ["walk", "run"][:count], terrain, 4)
        assert take.alive.all() and (take.pose[:, -1, 0] > 0.8 * flat[:count]).all(), terrain.name
        assert (take.states.root[..., 2] - 0.8).abs().max() < 0.3 and summarise(acrobat, take)["foot_slide"] < 0.5


def test_it_gets_up_on_ground_that_is_far_from_level_with_the_start(acrobat):
    terrain = load_terrain("slope", degrees=-8)
    take = played(acrobat, ["walk"] * 4, terrain, 9.1, push=6, generator=torch.Generator().manual_seed(0))
    assert (take.states.root[..., 2].amin(1) < 0.35).sum() >= 2 and (terrain(take.pose[:, -1, :2]) < -0.3).all()
    assert stands_again(take, 90).sum() >= 3


def test_a_model_from_before_terrain_gets_its_heights_from_the_ground():
    take = played(SkillModel.load("humanoid"), ["walk"], load_terrain("slope", degrees=-6), 10)
    assert take.alive.all() and take.pose[0, -1, 2] < 0.3


def test_a_blind_policy_is_told_nothing_of_the_ground(tmp_path):
    tracker, actions = onboard_tracker(tmp_path), []
    reference = ClipReference(tracker.physical, [swaying(tracker.character)])
    for terrain in None, load_terrain("rough", height=0.2):
        follower = Follower(MujocoSimulator([tracker.character], 1, tracker.physics, terrain=terrain), reference)
        frames = reference.frames(cursor := reference.cursors(reference.firsts))
        follower.place(cursor, follower.world.moved(frames, torch.tensor([[5.0, 1]]), torch.zeros(1)))
        guide = follower.guidance()
        actions.append(tracker.policy(guide.state, guide.cue.goal, follower.drift, guide.relief))
    assert torch.allclose(*actions, atol=1e-5)
    corners = tracker.physical.points(follower.world.frame).corners
    true = (corners[..., 2] - terrain(corners[..., :2])).amin(-1)
    assert torch.allclose(
        tracker.physical.foot_heights(follower.footing.judged(guide.state, guide.relief)), true, atol=1e-5
    )


def test_training_on_a_terrain_changes_nothing_on_the_flat_and_the_reverse(motion_file):
    keys = [f"motions={motion_file}", "num_envs=8", "training.batch=4", "training.steps=4", "model.updates=1"]
    for more, changed in (["terrain=mixed"], "terrain"), ([], "net"):
        recipe = Track.from_keys(*keys, *more)
        recipe.build(torch.device("cpu"))
        recipe.env.reset()
        before = copy.deepcopy((policy := recipe.learner.tracker.policy).state_dict())
        recipe.iterate()
        assert {key.partition(".")[0] for key, own in policy.state_dict().items() if not own.equal(before[key])} == {
            changed
        }
        places = recipe.env.world.frame[:, :2]
        assert not more or (places[:, 0].std() > 10 and recipe.env.world.levelled[:, 2].max() < 1.3)
