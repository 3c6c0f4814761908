from dataclasses import replace

import pytest
import torch

from dsd import InputError
from dsd.envs import SkillEnv
from dsd.motion import MotionLibrary
from dsd.sim.mujoco import MujocoSimulator
from support import swaying_clip


def test_clips_are_drawn_by_weight_and_not_by_length(humanoid):
    clips = [swaying_clip(humanoid, seconds, weight=weight) for seconds, weight in [(8, 1), (1, 0), (1, 3)]]
    library = MotionLibrary(clips)
    shares = library.clip_index[library.sample(20_000)].bincount() / 20_000
    assert shares.tolist() == pytest.approx([0.25, 0, 0.75], abs=0.01)


def test_windows_stay_inside_their_clip(humanoid):
    library = MotionLibrary([swaying_clip(humanoid, 0.1), swaying_clip(humanoid, 0.5)])  # 4 and 16 frames
    assert library.sample(2000).unique().tolist() == [3, *range(13, 20)]
    assert library.windows(torch.tensor([3, 13])).tolist() == [[0] * 7 + [1, 2, 3], list(range(4, 14))]
    assert library.windows(torch.tensor(5), 4).tolist() == [4, 4, 4, 5]


def test_a_short_loop_is_unrolled_and_mirroring_doubles_the_clips(humanoid):
    library = MotionLibrary([swaying_clip(humanoid, 1, fps=60, loop=True)], mirror=True)
    assert [len(clip.pose) for clip in library.clips] == [121, 121]
    torch.testing.assert_close(library.pose[:121, 1], -library.pose[121:, 1])


def test_no_episode_starts_from_a_fallen_frame(humanoid):
    clip = swaying_clip(humanoid)
    clip.pose[30:, 2] = 0.3
    library = MotionLibrary([clip])
    assert library.sample_starts(2000).unique().tolist() == list(range(9, 30))
    assert library.sample(2000).max() == 60
    lying = MotionLibrary([replace(clip, pose=clip.pose[30:])])
    assert library.stands and not lying.stands
    with pytest.raises(InputError, match="every frame"):
        SkillEnv(MujocoSimulator([humanoid], 1), lying)
    with pytest.raises(InputError, match="weight"):
        MotionLibrary([replace(clip, weight=0)])
