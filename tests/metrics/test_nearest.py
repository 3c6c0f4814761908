import math
from dataclasses import replace

import pytest
import torch

from dsd.control import Trajectories
from dsd.metrics.nearest import asked_clips, nearest_skills, own_first
from dsd.metrics.trends import trend
from dsd.motion import Clip
from support import swaying_clip


def gliding(character, *stretches):
    """The standing pose moves ahead, for each `(speed, frames)` in turn. 1 m/s of difference counts for 0.15 m."""
    speeds = torch.cat([torch.full((frames,), float(speed)) for speed, frames in stretches])
    pose = character.standing_pose.repeat(len(speeds), 1)
    pose[:, 0] = speeds.cumsum(0) / 30
    return Clip("glide", character, pose, 30)


def episodes(clips, falls=None):
    pose = torch.stack([clip.pose for clip in clips])
    alive = torch.arange(pose.shape[1]) < torch.tensor(falls or [math.inf] * len(clips))[:, None]
    return Trajectories(clips[0].character, pose, pose, alive, pose)


@pytest.mark.parametrize("frames", [60, 12])
def test_the_nearest_skill_and_its_distance_however_short_the_clip(humanoid, frames):
    trial = episodes([gliding(humanoid, (speed, 60)) for speed in (0, 3)])
    matches = nearest_skills([[gliding(humanoid, (speed, frames))] for speed in (1, 2.5, 6)], trial)
    assert [(match.episode, match.done) for match in matches] == [(0, True), (1, True), (1, False)]
    assert [match.distance for match in matches] == pytest.approx([0.15, 0.075, 0.45], abs=1e-3)
    (still,) = nearest_skills([[gliding(humanoid, (0, 1))]], trial)
    assert (still.episode, still.done, still.clip_frames.tolist()) == (0, True, [0] * 30)


def test_a_skill_that_falls_does_no_clip(humanoid):
    trial = episodes([gliding(humanoid, (speed, 60)) for speed in (0, 1, 5)], falls=[60, 50, 10])
    slow, fast = nearest_skills([[gliding(humanoid, (speed, 40))] for speed in (1, 5)], trial)
    assert (slow.episode, slow.upright, slow.done) == (0, True, True)
    assert (fast.episode, fast.upright, fast.share) == (2, False, 0)


def test_a_long_take_is_judged_by_its_share_and_shown_where_it_is_matched(humanoid):
    take = gliding(humanoid, (0, 300), (9, 600), (3, 900), (9, 600))
    trial = episodes([gliding(humanoid, (0, 90)), gliding(humanoid, (-9, 40), (3.5, 50))])
    (match,) = nearest_skills([[take]], trial)
    assert match.long and not match.done and match.share == pytest.approx(0.5, abs=0.03)
    assert (match.episode, match.distance) == (1, pytest.approx(0.075, abs=2e-3))
    assert 900 <= match.clip_frames[0] <= 1773 and match.episode_frames[0] >= 40


def test_a_clip_and_its_mirror_image_count_as_one(humanoid):
    clip = swaying_clip(humanoid, turning=2)
    unasked = replace(clip, name="unasked", weight=0)
    assert asked_clips([clip, unasked]) == [(clip,)]
    asked = asked_clips([clip, unasked, clip.mirrored(), unasked.mirrored()])
    (match,) = nearest_skills(asked, episodes([clip.mirrored()]))
    assert (match.name, match.mirrored, match.done) == ("sway", True, True)


def test_the_clips_own_skills_come_first(humanoid):
    clips = [replace(gliding(humanoid, (0, 1)), name=name) for name in ("a (ü)", "b.7")]
    names = ["other", "a_ü_.10", "a_ü_.2", "b.7_mirrored", "b.7", "a_ü_"]
    assert own_first(names, clips) == ["b.7", "a_ü_", "a_ü_.2", "a_ü_.10", "other", "b.7_mirrored"]


def test_trends():
    def quarters(*means, noise=0.0):
        return [mean + noise * (-1) ** row for mean in means for row in range(6)]

    assert trend([*range(19), math.nan], 0.1) is None
    assert trend(quarters(9, 1, 2, 3), 0.1) == (1, 2, 3)
    assert trend(quarters(0, 5, 2, 2), 0.1) == (-1, 5, 2)
    assert trend(quarters(0, 1, 2, 3), 1.5).direction == 0
    # Each quarter's mean has a variance of noise² / 5, so three standard errors are 1.9 times the noise.
    assert [trend(quarters(0, 1, 2, 3, noise=noise), 0.1).direction for noise in (0.5, 0.55)] == [1, 0]
    assert [trend(quarters(20, 12, 10, 9), least, cost=True).direction for least in (0.09, 0.11)] == [1, 0]
