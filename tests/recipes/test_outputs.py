import pytest
import torch

from dsd.control import Trajectories
from dsd.motion import load_clips
from dsd_recipes.outputs import writer
from support import swaying_clip


@pytest.mark.parametrize(("speeds", "names"), [([1], ["a.bvh"]), ([1, 2], ["a_0.bvh", "a_1.bvh"])])
def test_each_episode_becomes_a_bvh_file(humanoid, tmp_path, speeds, names):
    pose = torch.stack([swaying_clip(humanoid, 1.0, speed=speed).pose for speed in speeds])
    said = writer(str(tmp_path / "a.bvh"))(Trajectories(humanoid, pose, pose, pose[..., 0] < 9, pose))
    assert sorted(path.name for path in tmp_path.iterdir()) == names and all(name in said for name in names)
    for name, speed in zip(names, speeds, strict=True):
        (clip,) = load_clips(tmp_path / name, humanoid)
        assert clip.seconds == pytest.approx(1, abs=1e-3)
        assert (clip.pose[-1, :2] - clip.pose[0, :2]).norm() == pytest.approx(speed, rel=0.02)
