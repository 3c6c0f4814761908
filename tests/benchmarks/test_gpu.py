"""`dsd-benchmark gpu`, on the imaginary GPU."""

import json

import pytest

from dsd.sim import MujocoSimulator
from dsd_benchmarks.cli import main
from dsd_benchmarks.results import read_result
from imaginary_gpu import imaginary_gpu

SMALL = "keys=['num_envs=4','horizon=4']"


def check(out, *keys):
    with imaginary_gpu():
        main(["gpu", "sim=mujoco", "episodes=2", "threads=1", f"out={out}", *keys])


def test_it_writes_each_parts_rates_beside_the_cpus(tmp_path, monkeypatch):
    monkeypatch.setattr("dsd_benchmarks.gpu._PLAYED_SECONDS", 0.2)
    check(tmp_path / "gpu.json", "only=[simulator,physics,play/flat,learner/ppo]", SMALL)
    figures = read_result(tmp_path / "gpu.json")[1]
    assert json.loads(text := (tmp_path / "gpu.json").read_text())["gpu"] == "Imaginary" and str(tmp_path) not in text
    assert [part["failed"] for part in figures.values()] == [[]] * 4 and figures["simulator"]["checks"] == 22
    assert figures["physics"]["median_error"] == 0 and figures["play/flat"]["action_error"] < 1e-5
    assert min(figures["learner/ppo"][f"{side}samples_per_second"] for side in ("", "cpu_")) > 0


def test_a_wrong_back_end_and_a_crash_are_named_and_lose_no_other_part(tmp_path, monkeypatch, capsys):
    step = MujocoSimulator.step
    monkeypatch.setattr(MujocoSimulator, "step", lambda sim, targets: step(sim, targets * (1 + targets.is_cuda)))
    monkeypatch.setattr("dsd_benchmarks.gpu.rollout", lambda *_: 1 / 0)
    with pytest.raises(SystemExit):
        check(tmp_path / "gpu.json", "only=[physics,play/flat]")
    figures = read_result(tmp_path / "gpu.json")[1]
    assert figures["physics"]["failed"] == ["its steps differ from MuJoCo's"]
    assert figures["play/flat"]["failed"][0].startswith("ZeroDivisionError: division by zero (dsd_benchmarks")
    assert "Failed on cuda: physics, play/flat." in capsys.readouterr().err


@pytest.mark.parametrize(
    ("key", "said"), [("minutes=0.5", 'and "only=[simulator,physics,'), ("only=[learner/sac]", "learner/ppo")]
)
def test_it_says_what_did_not_run(key, said, tmp_path, capsys):
    with pytest.raises(SystemExit):
        check(tmp_path / "gpu.json", key)
    assert said in capsys.readouterr().err
