"""What only real processes can show: signals, several ranks, and the installed wheel."""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import torch

from dsd import SkillModel
from dsd_recipes.cli import main
from support import GROUNDED, TINY, assert_same, checkpoint

RECIPE = [sys.executable, "-m", "dsd_recipes"]
LOOPBACK = {"MASTER_ADDR": "127.0.0.1", "GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo"}


def start(arguments, folder, iterations=3):
    """Start training, and wait until it has logged some iterations."""
    process = subprocess.Popen(
        [*RECIPE, "pretrain", *arguments], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    log, deadline = folder / "metrics.csv", time.monotonic() + 300
    while not log.exists() or len(log.read_text().splitlines()) <= iterations:
        if process.poll() is not None or time.monotonic() > deadline:
            process.kill()
            pytest.fail(process.communicate()[0])
        time.sleep(0.02)
    return process


def last_logged(folder):
    return int((folder / "metrics.csv").read_text().splitlines()[-1].split(",")[0])


def test_ctrl_c_saves_and_exits(motion_file, tmp_path):
    process = start([*TINY, f"motions={motion_file}", f"out={tmp_path}"], tmp_path)
    process.send_signal(signal.SIGINT)
    output = process.communicate(timeout=300)[0]
    assert process.returncode == 130 and "Traceback" not in output
    assert output.splitlines()[-1] == f"  dsd-recipe pretrain resume={tmp_path}"
    assert checkpoint(tmp_path)["samples"] == last_logged(tmp_path) >= 96


def test_a_kill_during_a_save_leaves_the_last_checkpoint(motion_file, tmp_path):
    process = start([*TINY, f"motions={motion_file}", f"out={tmp_path}", "checkpoint_minutes=0"], tmp_path)
    while process.poll() is None and not list(tmp_path.glob(".last.ckpt.*")):
        pass
    process.kill()
    process.communicate()
    samples = checkpoint(tmp_path)["samples"]
    assert samples >= 64 and SkillModel.load(tmp_path).latent_dim == 12
    main(["pretrain", f"resume={tmp_path}", f"samples={samples + 32}", "num_envs=1", "out=null", "report=false"])
    assert last_logged(tmp_path) == samples + 32 and not list(tmp_path.glob(".last.ckpt.*"))


@pytest.fixture
def on_loopback(tmp_path, monkeypatch):
    """Ranks find each other on this machine, and start in an empty folder."""
    monkeypatch.chdir(tmp_path)
    for name, value in LOOPBACK.items():
        monkeypatch.setenv(name, value)


def test_two_ranks_stay_equal_stop_together_and_resume(motion_file, tmp_path, on_loopback):
    run = tmp_path / "run"
    process = start([*TINY, "num_envs=2", f"motions={motion_file}", "out=run", "trainer.devices=2"], run)
    process.terminate()
    output = process.communicate(timeout=300)[0]
    assert process.returncode == 143, output
    stopped = checkpoint(run)["samples"]
    assert stopped == last_logged(run) == 16 * checkpoint(run, "last-rank1.ckpt")["iterations"]

    main(["pretrain", "resume=run", f"samples={stopped + 32}"])
    first, second = checkpoint(run), checkpoint(run, "last-rank1.ckpt")
    assert first["samples"] == second["samples"] == stopped + 32
    for key in first["state_dict"]:
        if "replay" not in key:
            assert torch.equal(first["state_dict"][key], second["state_dict"][key]), key
    assert_same(first["optimisers"], second["optimisers"])
    assert not torch.equal(first["env"]["sim"]["state"], second["env"]["sim"]["state"])
    assert [path.name for path in tmp_path.iterdir()] == ["run"] and (run / "report.html").is_file()


def test_two_ranks_of_the_grounded_learner_stay_equal_in_each_job_of_a_sweep(motion_file, tmp_path, on_loopback):
    keys = [*TINY, *GROUNDED, f"motions={motion_file}", "samples=640", "report=false", "logger=none", "out=sweep"]
    main(["pretrain", *keys, "trainer.devices=2", "seed=0,1", "--multirun"])
    for folder in tmp_path / "sweep/0", tmp_path / "sweep/1":
        first, second = checkpoint(folder), checkpoint(folder, "last-rank1.ckpt")
        assert_same(*({k: v for k, v in each["state_dict"].items() if "replay" not in k} for each in (first, second)))
        assert first["iterations"] == 2
        assert not torch.equal(first["learner"]["tables"][0], second["learner"]["tables"][0])
    assert not torch.distributed.is_initialized() and "LOCAL_RANK" not in os.environ


def test_help_and_a_mistyped_key_import_no_torch():
    code = "import sys\nfrom dsd_recipes.cli import main\ntry: main()\nfinally: print('torch' in sys.modules)"
    for arguments, words in (
        (["--help"], "rollout"),
        (["pretrain", "-h"], "method: dsd | ase"),
        (["pretrain", "sed=1"], "seed"),
    ):
        result = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)
        assert words in result.stdout + result.stderr and result.stdout.endswith("False\n")


def test_the_wheel_works_from_an_empty_folder(motion_file, tmp_path):
    root, site, work = Path(__file__).parents[2], tmp_path / "site", tmp_path / "work"
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=root, check=True)
    (wheel,) = tmp_path.glob("*.whl")
    install = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-index", "--no-compile"]
    subprocess.run([*install, "-t", site, wheel], check=True)
    for source in "src/dsd", "recipes/dsd_recipes", "benchmarks/dsd_benchmarks":
        files = [path for path in (root / source).rglob("*") if path.is_file() and path.suffix != ".pyc"]
        assert [path for path in files if not (site / path.relative_to((root / source).parent)).is_file()] == []
    work.mkdir()
    (work / "sway.txt").write_bytes(motion_file.read_bytes())
    command = [site / "bin" / "dsd-recipe", "pretrain", *TINY, "num_envs=1", "motions=sway.txt", "samples=1"]
    result = subprocess.run(
        command, cwd=work, env=os.environ | {"PYTHONPATH": str(site)}, capture_output=True, text=True
    )
    said = [line for line in result.stderr.splitlines() if not re.fullmatch(r"[\w ]+: \d+%", line)]  # slow machines do
    assert (result.returncode, said) == (0, [])
    assert len(list(work.glob("runs/*/report.html"))) == 1 and len(list(work.iterdir())) == 2
