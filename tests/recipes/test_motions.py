import shutil

import numpy as np
import pytest
import torch
import yaml
from PIL import Image

from dsd.motion import load_clips
from dsd_recipes.cli import main
from motion.rigs import Rig
from motion.robots import robot
from robots import hopper, written
from support import refusal


@pytest.fixture(scope="module")
def walk(tmp_path_factory):
    return Rig(t_pose=1, seconds=1).write(tmp_path_factory.mktemp("walks") / "[bold]walk, 1.bvh")


def run(capsys, *arguments):
    main(["motions", "threads=1", *arguments])
    return capsys.readouterr()


def rows(output, name):
    return [line.removeprefix(name).split() for line in output.splitlines() if line.startswith(name)]


def test_it_prints_the_check_and_each_guess(walk, capsys):
    output = run(capsys, f"motions={walk}").out
    check, fit, guesses = rows(output, walk.stem)
    assert [float(value) for value in check[:5]] == pytest.approx([1, 1, 0.83, 0, 0], abs=0.2)
    assert check[5:] == ["0%", "0%"]
    assert max(map(float, fit[:4])) < 3
    assert fit[4:] == ["good"]
    assert guesses[:6] + guesses[7:] == ["map", "1", "+y", "+z", "0.009238", "zero", "1", "file"]
    assert yaml.safe_load(output.partition("map 1: ")[2])["left_shin"] == "mixamorig:LeftLeg"


def test_a_poor_fit_is_shown_and_named(walk, capsys):
    printed = run(capsys, f"motions={walk}", "ground=0.4")
    assert rows(printed.out, walk.stem)[1][-1] == "poor"
    assert f"warning: {walk}: It fits the character poorly: " in printed.err


def test_a_robots_fit_is_shown_and_written_as_csv(walk, tmp_path, capsys):
    robot(tmp_path)
    keys, out = [f"character={tmp_path / 'robot.xml'}", "bodies={left_thigh:left_hip_pitch}"], tmp_path / "walk.csv"
    output = run(capsys, f"motions={walk}", *keys, f"out={out}").out
    assert "all limbs degrees  planted feet cm/s  joint step rad  overlap cm" in output
    assert max(map(float, rows(output, walk.stem)[2])) < 3
    assert yaml.safe_load(output.partition("bodies: ")[2].splitlines()[0])["left_thigh"] == "left_hip_pitch"
    assert "joints in the model's order, 30 frames a second" in run(capsys, f"motions={out}", *keys).out


def test_a_character_is_taken_as_a_robot_when_training_would_take_it_so(tmp_path, capsys):
    path = written(tmp_path, hopper('<joint name="hip" type="ball"/>', ""))
    assert "the joint hip is a ball" in refusal(["motions", f"character={path}", "robot=true"], capsys)


def test_guesses_are_keys(walk, capsys):
    keys = ["joints={head:mixamorig:Neck}", "up=+y", "facing=-x", "scale=0.02", "rest=none", "ground=0.5", "skip=0"]
    output = run(capsys, f"motions={walk}", *keys).out
    assert rows(output, walk.stem)[2][2:] == ["+y", "-x", "0.02", "none", "0.500", "0", "file"]
    assert "mixamorig:Neck" in output


@pytest.mark.parametrize("name", ["clip.npz", "clip.BVH"])
def test_a_converted_clip_reads_back(walk, tmp_path, capsys, humanoid, name):
    run(capsys, f"motions={walk}", f"out={tmp_path / name}")
    expected = load_clips(walk, humanoid)[0].bodies().pos
    assert torch.allclose(load_clips(tmp_path / name, humanoid)[0].bodies().pos, expected, atol=1e-4)
    if name == "clip.npz":
        with np.load(tmp_path / name, allow_pickle=False) as arrays:
            assert (arrays["format_version"], arrays["fps"], arrays["body_quat"].shape) == (1, 30, (31, 15, 4))
            assert arrays["body_names"].tolist() == humanoid.body_names
            assert np.allclose(arrays["body_pos"], expected)


def test_a_folder_keeps_every_clip_and_weight(motion_file, tmp_path, capsys, humanoid):
    for name in "a", "b":
        (tmp_path / name).mkdir()
        shutil.copy(motion_file, tmp_path / name)
    (tmp_path / "b" / "broken.bvh").write_text("")
    (tmp_path / "list.yaml").write_text("motions:\n- {file: a, weight: 3}\n- file: b")
    printed = run(capsys, f"motions={tmp_path / 'list.yaml'}", f"out={tmp_path / 'out'}")
    assert "broken.bvh: is empty" in printed.err
    clips = load_clips(tmp_path / "out" / "motions.yaml", humanoid)
    assert [(clip.name, clip.weight) for clip in clips] == [("sway", 3), ("sway-2", 1)]
    assert "would overwrite" in refusal(["motions", f"motions={tmp_path / 'out'}", f"out={tmp_path / 'out'}"], capsys)
    assert "there are 2" in refusal(["motions", f"motions={tmp_path / 'out'}", f"out={tmp_path / 'one.npz'}"], capsys)


def test_the_preview_shows_the_character_beside_the_source(walk, tmp_path, capsys):
    run(capsys, f"motions={walk}", "character=sword_shield", f"out={tmp_path / 'look.gif'}")
    with Image.open(tmp_path / "look.gif") as image:
        assert image.n_frames == 16
        red, _, blue = np.asarray(image.convert("RGB"), int).transpose(2, 0, 1)
    (source_rows, source_columns), (our_rows, our_columns) = (red > blue + 60).nonzero(), (blue > red + 60).nonzero()
    assert source_columns.mean() > our_columns.mean() + 50
    assert np.ptp(source_rows) == pytest.approx(np.ptp(our_rows), rel=0.2)


def test_mistakes_are_refused(walk, tmp_path, capsys):
    before = walk.read_bytes()
    (tmp_path / "motions.yaml").write_text("motions: [mine.bvh]")
    for key, message in [
        (f"out={walk}", "would overwrite"),
        (f"out={tmp_path}", "dsd did not write"),
        (f"out={tmp_path / 'clip.dae'}", "must end in one of .npz, .bvh, .glb, .gltf, .fbx, .csv, .gif, .mp4"),
        ("up=sideways", "up=sideways: must be one of"),
        ("joints={head:Nowhere}", "no joint 'Nowhere'"),
    ]:
        assert message in refusal(["motions", f"motions={walk}", key], capsys)
    assert walk.read_bytes() == before
