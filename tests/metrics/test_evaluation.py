import json
import math
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import torch

from dsd.control import Trajectories
from dsd.geometry import from_rotvec, multiply, turn, yaw_quat
from dsd.metrics import Yardstick
from dsd.metrics.fid import Extractor, frechet
from dsd.metrics.windows import upright_clips
from dsd.motion import Clip, MotionLibrary, load_clips
from dsd_recipes.cli import main
from support import refusal, swaying_clip


def gliding(character, speed, seconds=2):
    pose = character.standing_pose.repeat(30 * seconds, 1)
    pose[:, 0] = speed * torch.arange(len(pose)) / 30
    return Clip(str(speed), character, pose, 30)


@pytest.fixture(scope="module", autouse=True)
def fewer_windows():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("dsd.metrics.evaluation._WINDOWS", 600)
        patch.setattr("dsd.metrics.fid._STATISTICS", 300)
        yield


@pytest.fixture(scope="module")
def glides(humanoid):
    return Yardstick([gliding(humanoid, speed) for speed in (0, 3)], steps=2)


def test_the_frechet_distance_is_scipys():
    first, second = torch.randn(200, 5) @ torch.randn(5, 5), 1 + torch.randn(300, 5) @ torch.randn(5, 5)
    a, b = (np.cov(points.T) for points in (first, second))
    expected = (first.mean(0) - second.mean(0)).square().sum() + np.trace(a + b - 2 * scipy.linalg.sqrtm(a @ b).real)
    assert frechet(first, second) == pytest.approx(float(expected), rel=1e-5)
    assert frechet(first[:3], first[:3]) == pytest.approx(0, abs=1e-5)


def test_figures_by_hand(glides, humanoid):
    own = glides.own()
    # Half of all pairs differ by 3 m/s, for a mean of 14.5 frames.
    assert own["div_r"] == pytest.approx(0.5 * 3 * 14.5 / 30, rel=0.06)
    assert own["div_j"] < 1e-5 and own["fme"] == 0 and own["coverage"] == 1 and own["fid"] < 0.02
    assert own["foot_slide"] == pytest.approx(3 / 2, abs=1e-3)
    still, fast = glides.clips
    both = replace(still, pose=torch.cat([still.pose, fast.pose]))
    assert glides.measure([both])["fme"] == pytest.approx(math.log(2), abs=0.01)
    alone = glides.measure([still])
    assert (alone["coverage"], alone["coverage_distance"]) == pytest.approx((0.5, 0.15 * 3 / 2), abs=1e-3)
    cubic = still.pose[:31].clone()
    cubic[:, 0] = 2 * (torch.arange(31) / 30) ** 3
    assert glides.measure([replace(still, pose=cubic)])["jerk_r"] == pytest.approx(12, rel=0.01)


def test_no_figure_depends_on_place_or_heading(glides, humanoid):
    clip = swaying_clip(humanoid)
    pose, angle = clip.pose.clone(), torch.full((len(clip.pose),), 2.7)
    pose[:, :2], pose[:, 3:7] = turn(pose[:, :2], angle) + 3, multiply(yaw_quat(angle), pose[:, 3:7])
    here, there = (glides.measure([each]) for each in (clip, replace(clip, pose=pose)))
    assert there == pytest.approx(here, rel=0.02, abs=0.1 * here["jerk_r"] + 0.02)


def test_toppling_every_way_earns_no_diversity(glides, humanoid):
    tilt = ((torch.arange(150) - 60) / 30).clamp(0, 1.5)[:, None] * torch.randn(8, 1, 3)
    pose = humanoid.standing_pose.repeat(8, 150, 1)
    pose[..., 3:7], pose[..., :2] = from_rotvec(tilt), tilt[..., :2]

    def measured(fall):
        alive = (torch.arange(150) < fall).expand(8, -1)
        return glides.measure(upright_clips(Trajectories(humanoid, pose, pose[..., :34], alive, pose[..., :2])))

    assert measured(fall=150)["div_r"] > 0.1  # if it were a skill
    assert measured(fall=105)["div_r"] == measured(fall=105)["div_j"] == 0
    at_once = measured(fall=40)
    assert at_once["div_r"] == at_once["coverage"] == 0 and math.isnan(at_once["fid"])


def test_the_autoencoder_is_cached_by_content(humanoid, capsys, tmp_path, monkeypatch):
    def trained(clip):
        before = torch.get_rng_state()
        Extractor(MotionLibrary([clip], 30), 1)
        assert torch.equal(before, torch.get_rng_state())
        return "Training" in capsys.readouterr().err

    monkeypatch.setenv("DSD_CACHE", str(tmp_path))
    clip = gliding(humanoid, 1)
    assert [trained(each) for each in (clip, replace(clip, name="copy"), gliding(humanoid, 2))] == [True, False, True]
    for path in (tmp_path / "autoencoders").iterdir():
        path.write_bytes(b"damaged")
    assert trained(clip)


def test_each_metric_moves_the_right_way_on_real_mocap(humanoid, real_motions):
    """The first halves of six CMU clips are the data. The second are measured as they are, and spoiled in four ways.

    With 600 windows and 150 steps, `pytest -s` prints these figures, some of which docs/metrics.md quotes:

                 FID  Div-R  Div-J  Jerk-R  Jerk-J   FME  Coverage
    data        0.01   0.26   0.18      89     123  0.03      100%
    held out    0.10   0.24   0.19      92     125  0.04       83%
    frozen      0.69   0.00   0.17       0       0  0.00       17%
    jittered    0.10   0.24   0.19     974   3,228  0.04       83%
    one clip    1.00   0.05   0.13     126     135  0.09       17%
    spliced     0.21   0.61   0.18   2,004   2,053  1.79       67%

    The spliced motion jumps from place to place, which inflates Div-R and jerk.
    """
    names = ["02_05", "02_07", "104_43", "137_23", "144_03", "144_05"]
    clips = [load_clips(real_motions / f"cmu/{name}.bvh", humanoid)[0].resampled(30) for name in names]
    data, held_out = ([replace(clip, pose=clip.pose.chunk(2)[half]) for clip in clips] for half in (0, 1))

    def jittered(pose):
        angles = humanoid.angles(pose) + 0.05 * torch.randn(len(pose), humanoid.num_dofs)
        return humanoid.make_pose(pose[:, :3] + 0.005 * torch.randn(len(pose), 3), pose[:, 3:7], angles)

    yardstick = Yardstick(data, steps=150)
    motions = {
        "held out": held_out,
        "frozen": [replace(clip, pose=clip.pose[:1].expand_as(clip.pose)) for clip in held_out],
        "jittered": [replace(clip, pose=jittered(clip.pose)) for clip in held_out],
        "one clip": held_out[:1],
        "spliced": [replace(data[0], pose=torch.cat([clip.pose[:60] for clip in held_out]))],
    }
    figures = {"data": yardstick.own()} | {name: yardstick.measure(each) for name, each in motions.items()}
    for name, row in figures.items():
        print(name, {key: round(value, 3) for key, value in row.items()})
    own, held, frozen, shaky, one, spliced = figures.values()
    assert own["fid"] < held["fid"] < min(frozen["fid"], one["fid"]) / 2
    assert frozen["div_r"] == 0 and frozen["jerk_j"] < 1 and one["div_r"] < held["div_r"] / 2
    assert one["div_j"] < 0.75 * held["div_j"] and held["div_j"] == pytest.approx(own["div_j"], rel=0.25)
    assert shaky["jerk_r"] > 3 * held["jerk_r"] and shaky["jerk_j"] > 3 * held["jerk_j"]
    assert shaky["div_r"] < 1.1 * held["div_r"] and spliced["fme"] > held["fme"] + 0.5
    assert max(frozen["coverage"], one["coverage"]) < 0.4 and held["coverage"] > 0.6


def test_the_command_compares_a_run_with_its_own_data(trained_run, tmp_path, capsys):
    main(["evaluate", f"skills={trained_run}", "episodes=1", "autoencoder_steps=1", f"out={tmp_path / 'e.json'}"])
    said, figures = capsys.readouterr().out, json.loads((tmp_path / "e.json").read_text())
    keys = {"fid", "div_r", "div_j", "jerk_r", "jerk_j", "foot_slide", "fme", "coverage"}
    assert keys | {"upright"} <= figures.keys() and keys == figures["dataset"].keys() - {"coverage_distance"}
    assert "sway.txt" in said and "Data set" in said and (tmp_path / "e.png").stat().st_size > 1000
    assert "out=e.csv" in refusal(["evaluate", "out=e.csv"], capsys)


def test_one_cycle_of_under_a_second_repeats_and_is_not_frozen(humanoid):
    cycle, part = (replace(swaying_clip(humanoid, seconds), fps=40) for seconds in (1, 0.5))
    data = Yardstick([cycle, part], steps=1).data
    assert [len(clip.pose) for clip in data.clips] == [136, 12]  # six cycles of 0.75 s, and 0.375 s
