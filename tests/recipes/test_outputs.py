import importlib.util
import os
import re

import numpy as np
import pytest
import torch

from dsd import InputError
from dsd.control import Trajectories
from dsd.motion import load_clips
from dsd.viz.saving import Saver
from dsd_recipes.cli import main
from support import TINY, refusal, swaying_clip


@pytest.mark.parametrize(
    ("speeds", "names"),
    [
        ([1], ["a.bvh"]),
        ([1, 2], ["a_0.bvh", "a_1.bvh"]),
        ([1], ["a.gltf"]),
        ([1], ["a.fbx"]),
        ([1, 2], ["a_0.GLB", "a_1.GLB"]),
    ],
)
def test_each_episode_becomes_a_file(humanoid, tmp_path, speeds, names):
    pose = torch.stack([swaying_clip(humanoid, 1.0, speed=speed).pose for speed in speeds])
    said = Saver(str((tmp_path / names[0]).with_stem("a")))(Trajectories(humanoid, pose, pose, pose[..., 0] < 9, pose))
    assert sorted(path.name for path in tmp_path.iterdir()) == names and all(name in said for name in names)
    for name, speed in zip(names, speeds, strict=True):
        (clip,) = load_clips(tmp_path / name, humanoid)
        assert clip.seconds == pytest.approx(1, abs=1e-3)
        assert (clip.pose[-1, :2] - clip.pose[0, :2]).norm() == pytest.approx(speed, rel=0.02)


@pytest.mark.parametrize("suffix", [".bvh", ".glb", ".gltf", ".fbx"])
def test_numbered_files_replace_only_earlier_ones(humanoid, tmp_path, suffix):
    pose = swaying_clip(humanoid, 0.2).pose.expand(2, -1, -1)
    write, takes = Saver(str(tmp_path / f"a{suffix}")), Trajectories(humanoid, pose, pose, pose[..., 0] < 9, pose)
    assert write(takes) == write(takes)
    (own := tmp_path / f"a_1{suffix}").write_text("HIERARCHY\nROOT Hips\n")
    with pytest.raises(InputError, match=f"a_1{suffix}, which dsd did not write"):
        write(takes)
    assert own.read_text() == "HIERARCHY\nROOT Hips\n"


def test_an_evaluation_keeps_a_picture_of_its_name(tmp_path, capsys):
    (tmp_path / "results.png").write_bytes(b"mine")
    assert "results.png" in refusal(["evaluate", f"out={tmp_path / 'results.json'}"], capsys)
    assert (tmp_path / "results.png").read_bytes() == b"mine"


def test_a_gif_that_cannot_fit_is_refused(humanoid, tmp_path):
    pose = humanoid.standing_pose.expand(2, 30 * 10**6, -1)
    with pytest.raises(InputError, match=r"a\.gif seconds=1000000: needs about 70,000"):
        Saver(str(tmp_path / "a.gif"))(Trajectories(humanoid, pose, pose, pose[..., 0], pose))


def test_any_lightning_logger_gets_the_settings_and_the_figures(motion_file, tmp_path):
    logger = ["logger=none", "+logger._target_=lightning.pytorch.loggers.CSVLogger", "+logger.name=mine"]
    main(["pretrain", *TINY, f"motions={motion_file}", "samples=32", "report=false", *logger, f"out={tmp_path}"])
    assert "encoder/cosine" in (tmp_path / "mine/version_0/metrics.csv").read_text()
    assert "latent_dim: 12" in (tmp_path / "mine/version_0/hparams.yaml").read_text()


@pytest.mark.skipif(bool(importlib.util.find_spec("wandb")), reason="wandb is installed")
def test_a_missing_logger_says_what_to_install_and_leaves_nothing(motion_file, tmp_path, capsys):
    keys = [*TINY, f"motions={motion_file}", "logger=wandb", f"out={tmp_path / 'run'}"]
    assert "pip install" in refusal(["pretrain", *keys], capsys) and not (tmp_path / "run").exists()


def test_a_folders_summary_names_each_file_that_was_left_out(motion_file, tmp_path, capsys):
    (tmp_path / "sway.txt").write_bytes(motion_file.read_bytes())
    np.savez(tmp_path / "shape.npz", betas=np.zeros(16))
    for name in "run.fbx", "run.c3d", "notes.md", "run.mp4":
        (tmp_path / name).write_text("; FBX 7.4.0 project file")
    main(["motions", f"motions={tmp_path}", f"out={tmp_path / 'sway.glb'}"])
    out, warned = capsys.readouterr()
    summary = out.partition("Left out 5 files:")[2].replace(f"{tmp_path}{os.sep}", "")
    reasons = {
        "by its name": r"notes.md\s+run.mp4",
        "not read": "run.c3d",
        "damaged": "run.fbx",
        "no motion": "shape.npz",
    }
    assert all(re.search(rf"{names}\n    .*{reason}", summary) for reason, names in reasons.items())
    assert warned.count("skipped") == 2 and "run.c3d" in warned and "run.fbx" in warned
    assert (tmp_path / "sway.glb").read_bytes().startswith(b"glTF")
