import pytest
import torch

from dsd.motion import Clip, MotionLibrary
from dsd.motion.checks import check


def test_each_figure_against_a_hand_calculation(humanoid):
    pose = humanoid.standing_pose.repeat(101, 1)
    pose[:, 1] += 0.2 * torch.arange(101) / 50
    pose[:, 2] += 0.05
    pose[:20, humanoid.hinge_columns[0]] = -0.3  # the right elbow, backwards
    pose[91:, 2] = 0.05  # down to the hips
    found = check(Clip("", humanoid, pose, 50))
    assert (found.seconds, found.worst_joint) == (2, "right_elbow")
    assert (found.speed, found.foot_slide, found.ground_offset) == pytest.approx((0.2, 0.2, 0.05), abs=1e-4)
    assert (found.past_limits, found.fallen) == pytest.approx((20 / 101, 10 / 101))


def test_resets_avoid_the_frames_that_count_as_fallen(humanoid):
    pose = humanoid.standing_pose.repeat(60, 1)
    pose[30:, 2] = 0.05
    library = MotionLibrary([Clip("", humanoid, pose, 30)])
    assert check(library.clips[0]).fallen == 0.5
    assert library.sample_starts(500).max() == 29
