import imageio_ffmpeg
import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from dsd.viz import animate, save_video
from dsd.viz.meshes import placement, surface
from dsd.viz.plain import Solid
from dsd_recipes.cli import main


def frames_of(path):
    about, *frames = imageio_ffmpeg.read_frames(str(path))
    return about, np.stack([np.frombuffer(frame, np.uint8).reshape(*about["size"][::-1], 3) for frame in frames])


def test_a_capsules_mesh_has_its_volume_and_faces_outwards():
    vertices, faces = surface(np.array([[0, 0, -1.0], [0, 0, 1]]), 0.5)
    assert np.linalg.det(vertices[faces]).sum() / 6 == pytest.approx(np.pi * (0.25 * 2 + 0.5 / 3), rel=0.05)


@pytest.mark.parametrize("count", [1, 2, 3, 8])
def test_a_rigid_motion_is_recovered(count):
    random = np.random.default_rng(0)
    shape = (shape := random.normal(size=(count, 3))) - shape.mean(0)
    points = np.stack([turn.apply(shape) + 2 for turn in Rotation.random(5, rng=random)])
    for pos, quat, wanted in zip(*placement(shape, points), points, strict=True):
        assert Rotation.from_quat(quat, scalar_first=True).apply(shape) + pos == pytest.approx(wanted)


def test_shaded_pictures_follow_the_character_over_a_floor_with_shadows(humanoid, recwarn):
    pose = humanoid.standing_pose.repeat(1, 2, 1) + 100 * torch.eye(43)[0]
    box = Solid(np.tile([100.5, 0.5, 0.5] + 0.4 * np.array(list(np.ndindex(2, 2, 2))), (2, 1, 1)), 0, (255, 0, 0))
    (picture,) = animate(humanoid, pose, extras=[[box]], size=160, shaded=True)
    if any("OpenGL" in str(warning.message) for warning in recwarn):
        pytest.skip("this machine has no OpenGL")
    red, green, blue = np.array(picture, int).transpose(2, 0, 1)
    body = blue - red > 30
    assert body.sum() > 500 and np.nonzero(body)[1].mean() == pytest.approx(80, abs=8)
    assert len(np.unique(blue[body])) > 40 and (red - green > 80).sum() > 300
    assert ((np.abs(red - blue) < 10) & (red > 60) & (red < 185))[100:].sum() > 100  # the shadows
    assert red[:30].min() > 150  # floor, and no black sky


def test_with_no_opengl_the_plain_renderer_draws_and_says_so(motion_file, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("MUJOCO_GL", "disable")
    (tmp_path / "list.yaml").write_text(f"- {{file: '{motion_file}', seconds: [0, 0.3]}}")
    main(["motions", f"motions={tmp_path / 'list.yaml'}", f"out={tmp_path / 'a b.mp4'}"])
    assert "plain renderer" in capsys.readouterr().err
    about, frames = frames_of(tmp_path / "a b.mp4")
    assert about["fps"] == 30 and len(frames) == 10 and (frames[..., 2] > frames[..., 0] + 50.0).sum() > 10_000


def test_an_mp4_may_have_an_odd_size(humanoid, library, tmp_path):
    save_video(animate(humanoid, library.pose[None, :6], size=51), tmp_path / "a.MP4")
    about, frames = frames_of(tmp_path / "a.MP4")
    assert (about["fps"], len(frames), about["size"]) == (15, 3, (52, 52))
