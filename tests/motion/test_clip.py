import math
from dataclasses import replace

import pytest
import torch

from dsd.geometry import heading
from support import swaying_clip


@pytest.mark.parametrize("fps", [24, 59.99999, 100, 120.00004577])
def test_resampling_keeps_duration_and_speed(humanoid, fps):
    clip = swaying_clip(humanoid, seconds=3, fps=fps, speed=1.3, turning=0).resampled(30)
    assert len(clip.pose) == 91
    assert clip.velocity()[:, 0].tolist() == pytest.approx([1.3] * 91, abs=2e-3)
    torch.testing.assert_close(clip.pose, swaying_clip(humanoid, 3, 30, 1.3, 0).pose, atol=1e-3, rtol=0)


def test_a_turning_loop_advances_and_turns_at_one_height(humanoid):
    cycle = swaying_clip(humanoid, seconds=1, turning=0.2)
    cycle.pose[:, 2] -= torch.linspace(0, 0.002, 31)  # it ends a little lower, as real loops do
    clip = cycle.repeated(10)
    assert len(clip.pose) == 301
    assert heading(clip.pose[270, 3:7]) == pytest.approx(1.8, abs=1e-4)
    # Nine chords of 1 m, at 0.1, 0.3, ... radians.
    expected = [sum(f(0.1 + 0.2 * n) for n in range(9)) for f in (math.cos, math.sin)]
    assert clip.pose[270, :2].tolist() == pytest.approx(expected, abs=1e-4)
    assert clip.pose[270, 2] == cycle.pose[0, 2]
    assert clip.velocity().abs().max() < 1.05 * cycle.velocity().abs().max()


def test_a_mirror_image_has_each_body_where_its_twin_was(humanoid):
    clip = swaying_clip(humanoid)
    names = humanoid.body_names
    twins = [names.index(name.replace("left", "#").replace("right", "left").replace("#", "right")) for name in names]
    expected = clip.bodies().pos[:, twins] * torch.tensor([1, -1, 1])
    torch.testing.assert_close(clip.mirrored().bodies().pos, expected, atol=1e-5, rtol=0)
    torch.testing.assert_close(clip.mirrored().mirrored().pose, clip.pose, atol=1e-5, rtol=0)


def test_only_bodies_other_than_feet_make_a_fall(humanoid):
    pose = humanoid.standing_pose.repeat(3, 1)
    pose[1, 2] -= 0.03  # the feet sink in
    pose[2, 2] -= 0.1  # and so do the shins
    assert replace(swaying_clip(humanoid), pose=pose).fallen().tolist() == [False, False, True]
