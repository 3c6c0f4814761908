from dataclasses import replace

import numpy as np
import pytest
import torch

from dsd import InputError
from dsd.characters import load_character
from dsd.control import Tracker
from dsd.features import Features
from dsd.features.physical import PhysicalState, root_step
from dsd.geometry import multiply, turn, yaw_quat
from dsd.motion import Clip
from dsd.motion.formats.npz import write_npz
from dsd.references import ClipReference
from dsd.skills.tracker import closeness
from dsd.skills.transfer import transferred
from dsd_recipes.cli import main
from dsd_recipes.commands.track import Track
from robots import two_legs, write_wedge, written
from support import assert_same, checkpoint, refusal, rising_clip, swaying_clip, tipped_clip

TINY = ["num_envs=8", "threads=1", "logger=none", "training.warm_up=2", "training.batch=8", "training.steps=4"]
NEW = ["tracker=null", *(f"new.{key}=[8]" for key in ("hidden", "physics_hidden", "critic_hidden"))]


@pytest.fixture(scope="module")
def folder(tmp_path_factory, humanoid):
    folder = tmp_path_factory.mktemp("mocap")
    write_npz(tipped_clip(humanoid, [1.6] * 16), folder / "lie down.npz")
    write_npz(rising_clip(humanoid), folder / "plank.npz")
    return folder


@pytest.fixture(scope="module")
def run(tmp_path_factory, folder):
    run = tmp_path_factory.mktemp("runs") / "tracker"
    main(["track", *TINY, *NEW, f"motions={folder}", "samples=352", f"out={run}"])
    return run


def test_closeness_is_blind_to_place_and_heading_and_not_to_height_or_lag(humanoid):
    wanted = swaying_clip(humanoid, seconds=20).pose
    turned, angle = wanted.clone(), torch.tensor(2.0)
    turned[:, :3] = turn(wanted[:, :3], angle) + torch.tensor([5, 0, 0.1])
    turned[:, 3:7] = multiply(yaw_quat(angle), wanted[:, 3:7])
    assert closeness(humanoid, turned, wanted) == pytest.approx((0.1, 0), abs=1e-4)
    wanted, slower = (swaying_clip(humanoid, 20, speed=speed, turning=0).pose for speed in (1, 0.7))
    settled = 0.3 / 30 / 0.05
    assert closeness(humanoid, slower, wanted) == pytest.approx((0, settled * (1 - 20 / 601)), abs=1e-4)


def test_the_drift_that_the_policy_sees_is_the_lag_that_is_measured(humanoid):
    clip, own = swaying_clip(humanoid), swaying_clip(humanoid, speed=0.9, turning=0.3).pose
    reference, drifts = ClipReference(PhysicalState(Features(humanoid)), [clip]), [torch.zeros(1, 3)]
    cues = reference.window(torch.zeros(1, 2), 60)[0]
    for motion, moved in zip(cues.motion[:-1], root_step(own[:-1], own[1:]), strict=True):
        drifts.append(reference.drift(drifts[-1], motion, moved))
    assert torch.cat(drifts)[:, :2].norm(dim=1).mean() == pytest.approx(
        closeness(humanoid, own, clip.pose)[1], rel=0.02
    )
    assert drifts[-1][0, 0] > 0 and drifts[-1][0, 2] == pytest.approx(0.2 / 30 / 0.05 * (1 - 0.95**60), abs=1e-3)


@pytest.mark.parametrize(("hz", "sizes"), [(30, (144, 16)), (50, (82, 28))])
def test_imagined_rollouts_last_as_long_at_any_control_rate(hz, sizes, folder):
    recipe = Track.from_keys("num_envs=2", *NEW, f"motions={folder}", f"new.control_hz={hz}")
    recipe.build(torch.device("cpu"))
    assert (recipe.learner.settings.batch, recipe.learner.settings.steps) == sizes


def test_each_clip_gets_a_verdict_and_a_file(run, folder, tmp_path, capsys):
    main(["track", f"tracker={run}", f"motions={folder}", f"out={tmp_path / 'take.npz'}"])
    _, lie, plank, summary, _ = capsys.readouterr().out.splitlines()
    assert "whole" in lie and "falls at" in plank and summary.startswith("Played whole: 1 of 2")
    with np.load(tmp_path / "take_lie_down.npz") as first, np.load(tmp_path / "take_plank.npz") as second:
        assert first["pose"].shape == (1, 16, 43) and first["alive"].all() and not second["alive"][0, -1]


def test_clips_come_back_in_their_order_and_at_30_hz(run, humanoid):
    clips = [replace(swaying_clip(humanoid, seconds, 60), name=str(seconds)) for seconds in (0, 0.4, 0.1, 0.3)]
    played = Tracker.load(run).play(clips, seconds=1 / 3)
    assert [(each.name, each.trajectories.pose.shape[1]) for each in played] == [
        ("0", 1),
        ("0.4", 11),
        ("0.1", 4),
        ("0.3", 10),
    ]
    with pytest.raises(InputError, match="sway: is of another character"):
        Tracker.load(run).play([swaying_clip(load_character("sword_shield"))])


def test_training_resumes_exactly_and_fine_tunes(run, folder, motion_file, tmp_path):
    main(["track", *TINY, *NEW, "report=false", f"motions={folder}", "samples=1", f"out={tmp_path / 'a'}"])
    main(["track", f"resume={tmp_path / 'a'}", "samples=352"])
    assert_same(checkpoint(run), checkpoint(tmp_path / "a"))
    main(["track", f"resume={tmp_path / 'a'}", f"motions={motion_file}", "samples=353"])
    main(
        [
            "track",
            *TINY,
            "report=false",
            f"tracker={run}",
            f"motions={motion_file}",
            "samples=1",
            f"out={tmp_path / 'b'}",
        ]
    )
    before, after = (Tracker.load(each).policy for each in (run, tmp_path / "b"))
    assert 0 < (before.net[0].weight - after.net[0].weight).abs().max() < 1e-3
    assert torch.equal(before.normalizer.mean, after.normalizer.mean)


def test_a_robots_tracker_keeps_its_meshes_and_joints_and_takes_the_keys_of_pretrain(tmp_path):
    write_wedge(tmp_path / "wedge.obj")
    drawn = '<visual><geometry><mesh filename="wedge.obj"/></geometry></visual>'
    ball = '<collision><geometry><sphere radius=".05"/></geometry></collision>'
    robot = load_character(path := written(tmp_path, two_legs(ball + drawn), "robot.urdf"))
    write_npz(Clip("stand", robot, robot.standing_pose.repeat(9, 1), 30), tmp_path / "stand.npz")
    keys = [f"character={path}", "robot=true", "randomise=true", "control_hz=40", f"motions={tmp_path / 'stand.npz'}"]
    recipe = Track.from_keys("num_envs=2", *NEW[1:], *keys)
    recipe.build(torch.device("cpu"))
    recipe.export(tmp_path)
    loaded = Tracker.load(tmp_path).character
    assert recipe.env.randomiser and (loaded.control_hz, loaded.is_robot, loaded.original) == (40, True, robot.original)
    assert torch.equal(loaded.appearance[0].vertices, robot.appearance[0].vertices)


@pytest.mark.parametrize("key", ["tracker=nowhere", "character=sword_shield", "out=take.txt", "seconds=0"])
def test_what_cannot_be_played_is_refused_by_name(key, run, folder, capsys):
    assert key in refusal(["track", f"motions={folder}", f"tracker={run}", key], capsys)


def test_a_search_finds_a_real_take_that_is_closer_than_the_trackers_own():
    """The tracker is made clumsy, by a constant error in its actions."""
    tracker = Tracker.load()
    character = tracker.character
    tracker.policy.net[-1].bias += 0.5 * torch.randn(28, generator=torch.Generator().manual_seed(0))
    clip = Clip("stand", character, character.standing_pose.repeat(45, 1), 30)
    (plain,), found = tracker.play([clip]), tracker.search(clip, 64)
    assert found.whole and found.error < 0.9 * plain.error
    # It is one unbroken take, though its parts come from different scenes.
    pose, velocity = found.trajectories.pose[0], found.trajectories.velocity[0]
    moved = (velocity[1:, :3] + velocity[:-1, :3]) / 2 / 30
    torch.testing.assert_close(pose[:, :3].diff(dim=0), moved, atol=0.012, rtol=0)
    hover = replace(clip, pose=clip.pose[:25] + 0.5 * torch.eye(43)[2])
    assert tracker.play([hover], tries=32)[0].error < tracker.play([hover])[0].error
    with pytest.raises(InputError, match="tries=0"):
        tracker.play([clip], tries=0)


def test_a_tracker_carries_over_to_a_character_with_more_joints(humanoid, folder, tmp_path, capsys):
    armed, tracker = load_character("sword_shield"), Tracker.load()
    made = transferred(tracker, armed, tracker.physics)
    shared, clip = [*range(10), *range(13, 31)], swaying_clip(humanoid)
    angles = torch.zeros(len(clip.pose), 31)
    angles[:, shared] = humanoid.angles(clip.pose)
    same = Clip("", armed, armed.make_pose(clip.pose[:, :3], clip.pose[:, 3:7], angles), 30)
    results = []
    for own, motion in (tracker, clip), (made, same):
        reference = ClipReference(own.physical, [motion])
        cue, state = reference.cue(reference.cursors(torch.tensor([20]))), reference.states[22:23]
        seen = state, cue.goal, torch.full((1, 3), 0.05)
        after, step = own.model.predict(state, cue.action)
        results.append((own.policy(*seen), own.critic.value(own.policy.see(*seen)), after[:, :3], step))
    (action, *others), (armed_action, *armed_others) = results
    # The wrist's own place differs by a centimetre between the two.
    torch.testing.assert_close((armed_action[:, shared], *armed_others), (action, *others), atol=0.03, rtol=0)
    assert not armed_action[:, 10:13].any() and action.abs().max() > 0.2

    keys = ["track", *TINY, "tracker=null", "new.like=humanoid", f"motions={folder}", "samples=288"]
    main([*keys, "character=sword_shield", "training.lr=0", f"out={tmp_path / 'run'}"])
    assert_same(Tracker.load(tmp_path / "run").policy.state_dict(), made.policy.state_dict())
    robot = written(tmp_path, two_legs(), "robot.urdf")
    assert "has no joint like its waist" in refusal([*keys, f"character={robot}", f"out={tmp_path / 'no'}"], capsys)
