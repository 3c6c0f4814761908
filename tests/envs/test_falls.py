import pytest
import torch
from scipy.spatial.transform import Rotation

from dsd import InputError, SkillModel
from dsd.control import rollout
from dsd.envs.falls import Falls, drop, tumbles
from dsd.envs.world import World
from dsd.features import Features
from dsd.features.twisting import twisted, untwisted
from dsd.geometry import multiply, turn, yaw_quat
from dsd.geometry.heading import twist
from dsd.motion.edits import Edits
from dsd.motion.floor import find_get_ups, may_touch
from dsd.sim import MujocoSimulator
from support import rising_clip, tipped_clip


def test_the_twist_is_what_is_left_once_the_z_axis_is_swung_up(humanoid):
    pose, features = tumbles(humanoid, 20), Features(humanoid)
    for quat in pose[:, 3:7]:
        turned = Rotation.from_quat(quat, scalar_first=True)
        swing = Rotation.align_vectors([[0, 0, 1]], [turned.apply([0, 0, 1])])[0]
        assert (swing * turned).as_rotvec() == pytest.approx([0, 0, float(twist(quat))], abs=1e-3)
    plain = features(features.frame(pose, velocity := torch.randn(20, 34)))
    own = twisted(plain, features.vectors)
    torch.testing.assert_close(
        features.root_velocity(own), turn(velocity[:, :3], -twist(pose[:, 3:7])), atol=1e-3, rtol=0
    )
    torch.testing.assert_close(untwisted(own, features.vectors), plain, atol=1e-3, rtol=0)


def test_a_crawl_that_sways_through_the_vertical_loops_straight_on(humanoid):
    crawl = tipped_clip(humanoid, torch.linspace(1.5, 1.65, 10).tolist())
    crawl.pose[:, 0] = 0.1 * torch.arange(10)
    crawl.pose[:, 3:7] = multiply(yaw_quat(torch.tensor(0.3)), crawl.pose[:, 3:7])
    assert Edits(loop=True)(crawl).repeated(3).pose[-1, :2].tolist() == pytest.approx([2.7, 0], abs=1e-3)


def test_a_clip_says_where_it_rises_and_when_it_may_touch_the_floor(humanoid):
    ((first, last),) = find_get_ups(clip := rising_clip(humanoid))
    assert 5 < first < 20 and 50 < last < 70
    assert find_get_ups(Edits(speed=-1)(clip)) == find_get_ups(tipped_clip(humanoid, [1.6] * 40)) == []
    down, allowed = int(clip.fallen().nonzero().max()), may_touch(clip, 0.2)
    assert allowed[down + 6, ~humanoid.is_foot].any() and (allowed[down + 7 :] == humanoid.is_foot).all()


def test_a_fall_is_a_touch_that_the_skill_does_not_make(humanoid):
    feet, hands = humanoid.is_foot[None], torch.tensor([["hand" in name for name in humanoid.body_names]])
    falls, start = Falls(humanoid, 1, torch.device("cpu")), torch.ones(1, dtype=torch.bool)

    def first_fall(touching, allowed, steps):
        return next((step for step in range(steps) if falls.step(touching, allowed)), None)

    assert first_fall(feet, feet, 3) is None and first_fall(hands, feet, 3) == 0
    assert first_fall(hands, feet | hands, 3) is None and first_fall(~feet, feet | hands, 3) == 0
    assert first_fall(hands, feet, 999) == 180  # it has 6 s to leave the floor after a skill that was on it
    for clear, expected in (29, None), (30, 0):  # and once it has been clear of it for a second, it has left
        falls.restart(start, True)
        assert first_fall(hands, feet, 9) is None and first_fall(feet, feet, clear) is None
        assert first_fall(hands, feet, 9) == expected
    first_fall(hands, feet | hands, 1)
    falls.restart(start, False)
    assert first_fall(hands, feet, 1) == 0


def test_heaps_lie_at_rest_on_the_floor_every_way_up(humanoid):
    drop(world := World(MujocoSimulator([humanoid], 16)))
    pose, velocity = world.state
    lowest = humanoid.clearance(humanoid.kinematics(pose))[:, ~humanoid.is_foot].amin(1)
    assert lowest.abs().max() < 0.02 and not pose[:, :2].any() and velocity[:, :3].norm(dim=1).median() < 0.1
    facing_up = Rotation.from_quat(pose[:, 3:7], scalar_first=True).apply([1, 0, 0])[:, 2]
    assert facing_up.min() < -0.7 and facing_up.max() > 0.7


def test_a_push_comes_halfway_through_a_short_episode():
    skills = SkillModel.load("humanoid")
    calm, pushed = (rollout(skills, skills.named_latents["walk"].expand(3, -1), 0.3, push=push) for push in (0, 2))
    assert torch.equal(calm.pose[:, :5], pushed.pose[:, :5])
    gained = (pushed.velocity - calm.velocity)[:, 5, :2]
    assert gained.norm(dim=1).tolist() == pytest.approx([2] * 3, abs=0.6) and gained.std(0).min() > 0.1
    for bad in {"push": -1}, {"start": "sitting"}:
        with pytest.raises(InputError, match=f"{next(iter(bad))}="):
            rollout(skills, skills.sample_latents(1), **bad)
