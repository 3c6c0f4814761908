"""Set-ups other than the one that runs the tests, through their environment variables or with mocks."""

import argparse
import io
import os
import signal
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest
import torch
from lightning import Callback
from lightning.pytorch.loggers import WandbLogger

from dsd import InputError
from dsd_recipes import program
from dsd_recipes.arguments import Config, absolute_inputs, command_line, compose
from dsd_recipes.cli import main
from dsd_recipes.commands.pretrain import Pretrain
from dsd_recipes.training import processes
from dsd_recipes.training.fit import _settings
from dsd_recipes.training.loggers import RunLogger
from dsd_recipes.training.trainer import make_trainer
from support import TINY, checkpoint, refusal

ONE_CPU = {"accelerator": "cpu", "devices": 1, "num_nodes": 1, "precision": "32-true"}


@pytest.fixture
def pretrain(motion_file, tmp_path):
    return ["pretrain", *TINY, "method=ase", f"motions={motion_file}", f"out={tmp_path}", "report=false", "logger=none"]


def test_hydras_help_passes_the_check_of_python_3_14(monkeypatch, capsys):
    add = argparse.ArgumentParser.add_argument

    def checking(parser, *names, **options):
        assert isinstance(options.get("help"), str | None)
        return add(parser, *names, **options)

    monkeypatch.setattr(argparse.ArgumentParser, "add_argument", checking)
    main(["export", "--cfg", "job"])
    assert "out: policy.onnx" in capsys.readouterr().out and argparse.ArgumentParser.add_argument is checking


def test_a_missing_gpu_is_refused_or_said(pretrain, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    assert "sees no GPU" in refusal([*pretrain, "preset=gpu"], capsys) and not list(tmp_path.iterdir())
    with pytest.warns(UserWarning, match="trains on the CPU"):
        assert make_trainer(ONE_CPU | {"accelerator": "auto"}, Callback()).strategy.root_device.type == "cpu"


@pytest.mark.parametrize(
    ("limit", "samples"), [("max_steps=2", 64), ("max_time={microseconds:1}", 32), ("fast_dev_run=1", 32)]
)
def test_lightnings_limits_end_with_a_save(pretrain, tmp_path, capsys, limit, samples):
    main([*pretrain, f"+trainer.{limit}"])
    said = capsys.readouterr().out
    assert "on the CPU with 1 thread." in said and f"Stopped by trainer.{limit.partition('=')[0]} " in said
    assert checkpoint(tmp_path)["samples"] == samples and "fast_dev_run" not in (tmp_path / "config.yaml").read_text()


def test_lightnings_other_arguments_are_refused_or_said_to_do_nothing():
    for key in "min_steps", "min_epochs", "gradient_clip_val", "accumulate_grad_batches", "max_time":
        with pytest.raises(InputError, match=rf"trainer\.{key}=2: "):
            make_trainer(ONE_CPU | {key: 2}, Callback())
    with pytest.warns(UserWarning, match="limit_train_batches: has no effect"):
        trainer = make_trainer(ONE_CPU | {"limit_train_batches": 0, "accumulate_grad_batches": 1}, Callback())
    assert trainer.limit_train_batches == 1.0


class FakeWandb(WandbLogger):
    experiment = None

    def __init__(self, save_dir, logged_in: bool = True):
        self._experiment, self.logged_in = None, logged_in
        (Path(save_dir) / "wandb").mkdir(exist_ok=True)

    def log_hyperparams(self, _):
        if not self.logged_in:
            raise RuntimeError("No API key")

    def log_metrics(self, *_):
        raise OSError("the disk is full")


@pytest.fixture
def wandb(monkeypatch):
    monkeypatch.setitem(sys.modules, "fake_wandb", mock.Mock(Logger=FakeWandb))
    monkeypatch.setattr(FakeWandb, "experiment", run := mock.Mock())
    return run


def test_wandb_is_told_of_a_crash(pretrain, wandb, monkeypatch):
    monkeypatch.setattr(Pretrain, "iterate", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        main([*pretrain, "+logger._target_=fake_wandb.Logger"])
    wandb.finish.assert_called_once_with(exit_code=1)


def test_a_logger_is_refused_at_the_start_spared_later_and_finished(wandb, tmp_path):
    with pytest.raises(InputError, match="logger: No API key"):
        RunLogger({"_target_": "fake_wandb.Logger", "logged_in": False}, tmp_path, {})
    assert not list(tmp_path.iterdir())
    logger = RunLogger({"_target_": "fake_wandb.Logger"}, tmp_path, {})
    with pytest.warns(UserWarning, match="the logger has stopped .the disk is full"):
        logger.log({}, 1)
    logger.close(failed=False)
    wandb.finish.assert_called_once_with(exit_code=0)


def slurm(monkeypatch, **variables):
    common = {"JOB_ID": 123456, "NODELIST": "gpu[07-08]", "NNODES": 1, "NODEID": 0, "LOCALID": 0, "PROCID": 0}
    others = {key: value for key, value in os.environ.items() if not key.startswith(("SLURM_", "MASTER_"))}
    monkeypatch.setattr(os, "environ", others | {f"SLURM_{k}": str(v) for k, v in (common | variables).items()})


@pytest.mark.parametrize(
    ("variables", "nodes", "started", "place"),
    [
        ({"NTASKS": 1, "STEP_ID": 0}, 1, [1, 2, 3], (0, 0)),
        ({"NTASKS": 4}, 1, [1, 2, 3], (0, 0)),  # a batch script without srun
        ({"NTASKS": 4, "STEP_ID": 0xFFFFFFFA}, 1, [1, 2, 3], (0, 0)),  # salloc's shell
        ({"NTASKS": 4, "STEP_ID": 0, "LOCALID": 2}, 1, [], (0, 2)),
        ({"NTASKS": 8, "STEP_ID": 0, "NNODES": 2, "NODEID": 1, "LOCALID": 3}, 2, [], (1, 3)),
        ({"NTASKS": 2, "STEP_ID": 0, "NNODES": 2, "NODEID": 1}, 2, [1, 2, 3], (1, 0)),
    ],
)
def test_under_slurm_each_device_gets_one_process(monkeypatch, variables, nodes, started, place):
    slurm(monkeypatch, **variables)
    monkeypatch.setattr(subprocess, "Popen", start := mock.MagicMock())
    start.return_value.wait.return_value = 0
    monkeypatch.setattr(processes, "find_free_network_port", lambda: 1)
    before, trainer = dict(os.environ), make_trainer(ONE_CPU | {"devices": 4, "num_nodes": nodes}, Callback())
    with processes.processes(trainer, "pretrain", Config({}, [])):
        cluster = trainer.strategy.cluster_environment
        assert (trainer.node_rank, trainer.local_rank) == place and cluster.creates_processes_externally
        assert nodes == 1 or (cluster.main_address, cluster.main_port) == ("gpu07", 18456)
    assert [int(call.kwargs["env"]["LOCAL_RANK"]) for call in start.call_args_list] == started
    assert all(call.args[0][0] == sys.executable and sys.argv[0] not in call.args[0] for call in start.call_args_list)
    assert os.environ == before


def test_tasks_that_do_not_fit_the_run_are_refused(monkeypatch):
    for nodes, variables in (
        (1, {"NTASKS": 3}),
        (2, {"NTASKS": 1}),
        (1, {"NTASKS": 4, "NNODES": 2}),
        (2, {"NTASKS": 8, "NNODES": 2, "STEP_TASKS_PER_NODE": "5,3"}),
    ):
        slurm(monkeypatch, STEP_ID=0, **variables)
        with pytest.raises(InputError, match=f"srun --nodes={nodes} --ntasks-per-node=4"):
            processes.slurm_variables(4, nodes)
    with pytest.warns(UserWarning, match="each trains a run of its own"):
        assert processes.slurm_variables(1, 1) == {}
    slurm(monkeypatch, NTASKS=8, NNODES=2)
    trainer = make_trainer(ONE_CPU | {"num_nodes": 2}, Callback())
    with pytest.raises(InputError, match="start the command with srun"), processes.processes(trainer, "pretrain", None):
        pass


def test_only_cores_that_are_shared_are_divided(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
    for others, sharing in ([(0, {2, 3}), (1, {0, 1})], 1), ([(0, {0, 1}), (0, {0, 1}), (1, {0, 1})], 3):
        monkeypatch.setattr(processes, "gathered", lambda own, others=others: [own, *others])
        assert processes.sharing_cores(0) == sharing


@pytest.mark.skipif(not hasattr(signal, "SIGUSR2"), reason="needs POSIX signals")
def test_submitits_warning_saves_before_submitit_hears_of_it(pretrain, tmp_path, monkeypatch):
    iterate, heard = Pretrain.iterate, []

    def requeue(*_):
        heard.append(checkpoint(tmp_path)["samples"])
        raise RuntimeError("Job not requeued")

    monkeypatch.setattr(Pretrain, "iterate", lambda recipe: signal.raise_signal(signal.SIGUSR2) or iterate(recipe))
    before, terminate = signal.signal(signal.SIGUSR2, requeue), signal.getsignal(signal.SIGTERM)
    try:
        with pytest.raises(SystemExit) as stopped:
            main(pretrain)
    finally:
        signal.signal(signal.SIGUSR2, before)
    assert (stopped.value.code, heard) == (128 + signal.SIGUSR2, [32]) and signal.getsignal(signal.SIGTERM) == terminate


def test_a_requeued_job_carries_on_with_its_own_run_only(trained_run, motion_file, monkeypatch):
    config = compose("pretrain", *TINY, f"motions={motion_file}", f"out={trained_run}")
    assert _settings("pretrain", config)["resume"] is None
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    assert _settings("pretrain", config)["resume"] == str(trained_run)
    assert _settings("pretrain", Config(config.values | {"seed": 1}, []))["resume"] is None


def test_a_job_that_fails_in_a_launchers_process_fails_the_sweep(monkeypatch, tmp_path, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(program, "_this_process", iter(range(9)).__next__)
    with pytest.raises(SystemExit) as stopped:
        main(["export", "--multirun", "out=a.pt"])
    assert stopped.value.code == 2 and "job 0 failed: out=a-0.pt: must end in" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("folder", "written"),
    [
        (r"runs\first", r"resume=runs\first"),
        (r"C:\My runs\it's", r'''"resume=C:\My runs\it's"'''),
        ("a&b (1),^c\\", r'"resume=a&b (1),^c\\"'),
        ("%TEMP%x", '"resume="^%"TEMP"^%"x"'),
    ],
)
def test_a_printed_command_is_quoted_for_cmd_exe(monkeypatch, folder, written):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        line = command_line("pretrain", resume=folder)
    assert line == f"dsd-recipe pretrain {written}"


@pytest.mark.parametrize(("code_page", "read"), [("cp1251", "2 x 3 m/s3 ж \\u6b69"), ("utf-8", "2 × 3 m/s³ ж 歩")])
def test_redirected_output_takes_any_letter(monkeypatch, code_page, read):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), code_page))
    main(["--help"])
    print("2 × 3 m/s³ ж 歩", end="", flush=True)
    assert stream.buffer.getvalue().decode(code_page).endswith(read)


def test_part_of_the_starter_set_is_no_path():
    assert absolute_inputs({"motions": "starter/*kick.txt"}) == {"motions": "starter/*kick.txt"}


def test_a_folder_named_like_a_shipped_model_is_a_path_only_for_motions(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "backflip").mkdir()
    stored = absolute_inputs({"motions": "backflip", "skills": "backflip"})
    assert stored == {"motions": str(Path.cwd() / "backflip"), "skills": "backflip"}
