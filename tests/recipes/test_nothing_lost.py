"""A run folder under a second run, a full disk, a spreadsheet and a move."""

import errno
import io
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from dsd import InputError, SkillModel
from dsd_recipes.cli import main
from dsd_recipes.commands.pretrain import Pretrain
from dsd_recipes.training.folder import RunFolder
from support import TINY, checkpoint, refusal

STORED = Path(__file__).parents[1] / "stored"
QUICK = ["report=false", "logger=none", "threads=1"]


@pytest.fixture
def run(trained_run, tmp_path):
    return shutil.copytree(trained_run, tmp_path / "run")


def test_a_folder_in_use_is_refused_and_a_killed_run_leaves_it_free(run, capsys):
    pytest.importorskip("fcntl")
    code = "import fcntl, sys; fcntl.flock(file := open(sys.argv[1]), fcntl.LOCK_EX); print(flush=True); input()"
    before = (run / "config.yaml").read_bytes()
    with subprocess.Popen([sys.executable, "-c", code, run / ".lock"], stdin=-1, stdout=-1) as other:
        other.stdout.readline()
        assert f"{run}: another run is writing" in refusal(["pretrain", f"resume={run}", "samples=96"], capsys)
        other.kill()
    assert (run / "config.yaml").read_bytes() == before
    (folder := RunFolder(run)).lock()
    folder.unlock()


def test_a_new_folder_is_locked_where_there_are_locks(tmp_path, monkeypatch):
    folder = RunFolder.claim(str(tmp_path), "pretrain")
    with pytest.raises(InputError, match="another run"):
        RunFolder(tmp_path).lock()
    folder.unlock()

    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", unsupported)
    with pytest.warns(UserWarning, match="has no locks"):
        folder.lock()


class Filling(io.FileIO):
    def write(self, content):
        if self.tell() > 5000:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return super().write(content)


@pytest.mark.parametrize(("fault", "words"), [("full", "No space left"), ("read-only", "Read-only file system")])
def test_a_disk_that_fails_keeps_the_last_checkpoint(run, monkeypatch, capsys, fault, words):
    iterate, opened = Pretrain.iterate, Path.open

    def failing(path, mode="r", *rest, **options):
        if fault == "read-only" and "r" not in mode:
            raise OSError(errno.EROFS, os.strerror(errno.EROFS))
        return Filling(path, "w") if mode == "wb" else opened(path, mode, *rest, **options)

    def iterate_and_fail(recipe):
        if recipe.iterations == 3:
            monkeypatch.setattr(Path, "open", failing)
        return iterate(recipe)

    monkeypatch.setattr(Pretrain, "iterate", iterate_and_fail)
    message = refusal(["pretrain", f"resume={run}", "samples=999", "checkpoint_minutes=0", *QUICK], capsys)
    assert f"last.ckpt: cannot be written ({words}" in message and "checkpoint of 96 is kept" in message
    assert message.endswith(f"dsd-recipe pretrain resume={run}\n")
    assert checkpoint(run)["samples"] == 96 and SkillModel.load(run) and not list(run.rglob("*.partial"))
    RunFolder(run).lock()


def test_the_log_goes_on_while_a_spreadsheet_holds_it(tmp_path, monkeypatch):
    def denying(method, name):
        def call(path, *rest, **options):
            if name(path, *rest) == "metrics.csv":
                raise PermissionError(errno.EACCES, "Permission denied")
            return method(path, *rest, **options)

        return call

    (folder := RunFolder(tmp_path)).start_log({"samples": [1]})
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", denying(Path.open, lambda path, mode="r", *_: "r" in mode or path.name))
        patch.setattr(Path, "replace", denying(Path.replace, lambda _, target: target.name))
        with pytest.warns(UserWarning, match="open in another program") as said:
            folder.append_log({"samples": 2})
            folder.append_log({"samples": 3})
        assert len(said) == 1 and not folder.settle_log()
        with pytest.warns(UserWarning, match="open in another program"):  # a resumed run
            (folder := RunFolder(tmp_path)).start_log(folder.read_log())
        folder.append_log({"samples": 4})
    assert folder.settle_log() and [path.name for path in tmp_path.iterdir()] == ["metrics.csv"]
    assert (tmp_path / "metrics.csv").read_text().split() == ["samples", "1", "2", "3", "4"]


@pytest.mark.filterwarnings("error:.*is gone")
def test_a_moved_project_resumes(trained_run, motion_file, tmp_path, capsys):
    (tmp_path / "old/mocap [1]").mkdir(parents=True)
    shutil.copy(motion_file, tmp_path / "old/mocap [1]")
    values = RunFolder(trained_run).read_config("pretrain") | {"motions": str(tmp_path / "old/mocap [1]/*.txt")}
    RunFolder(shutil.copytree(trained_run, tmp_path / "old/runs/a")).write_config("pretrain", values)
    run = (tmp_path / "old").rename(tmp_path / "new") / "runs/a"
    main(["pretrain", f"resume={run}", "samples=96", *QUICK])
    assert checkpoint(run)["samples"] == 96 and "is gone" not in capsys.readouterr().err
    assert yaml.safe_load((run / "config.yaml").read_text())["motions"] == str(tmp_path / "new/mocap [1]/*.txt")


@pytest.mark.parametrize("old", ["/gone/project/", "C:\\Users\\me\\project\\"])
def test_an_older_runs_inputs_are_looked_for_above_it(tmp_path, old):
    run = shutil.copytree(STORED / "pretrain-1", tmp_path / "runs/walks")
    values = yaml.safe_load((run / "config.yaml").read_text()) | {"motions": f"{old}walks", "character": f"{old}a.xml"}
    (run / "config.yaml").write_text(yaml.safe_dump(values))
    assert RunFolder(run).read_config("pretrain")["motions"] == f"{old}walks"  # and not the run of that name
    (tmp_path / "walks").mkdir()
    (tmp_path / "a.xml").touch()
    with pytest.warns(UserWarning, match="is gone. Using"):
        found = RunFolder(run).read_config("pretrain")
    assert (found["motions"], found["character"]) == (str(tmp_path / "walks"), str(tmp_path / "a.xml"))


def test_a_stored_program_starts_only_if_it_is_typed_again(run, tmp_path, capsys):
    program = tmp_path / "my python"
    program.write_text(f"#!/bin/sh\ntouch '{tmp_path}/ran'\n")
    program.chmod(0o755)
    sim = {"_target_": "dsd.sim.IsaacGymSimulator", "python": str(program)}
    RunFolder(run).write_config("pretrain", RunFolder(run).read_config("pretrain") | {"sim": sim})
    assert "names a program to start" in refusal(["pretrain", f"resume={run}", "+sim.timeout=5"], capsys)
    assert not (tmp_path / "ran").exists()
    if sys.platform == "linux":
        with pytest.raises(SystemExit):  # as it is no Python
            main(["pretrain", f"resume={run}", f"+sim.python={program}"])
        assert (tmp_path / "ran").exists()


@pytest.mark.parametrize("how", ["resume", "out"])
def test_a_run_that_was_killed_in_its_first_checkpoint_starts_again(run, motion_file, how):
    for name in "skills", "latents":
        shutil.rmtree(run / name, ignore_errors=True)
    (run / "last.ckpt").rename(run / ".last.ckpt.7.partial")
    (run / "report.html").unlink(missing_ok=True)
    (run / "metrics.csv").write_text("")
    main(["pretrain", f"{how}={run}", *[*TINY[:2], f"motions={motion_file}"] * (how == "out"), "samples=32", *QUICK])
    assert checkpoint(run)["samples"] == 32 and not list(run.rglob("*.partial"))


def test_a_resume_needs_only_the_checkpoint_and_keeps_the_runs_choices(motion_file, tmp_path, capsys):
    keys = [f"motions={motion_file}", "num_envs=2", "training.batch=4", "training.steps=4", "model.updates=1", *QUICK]
    main(["track", *keys, "samples=8", f"out={tmp_path}"])
    (tmp_path / "tracker/tracker.json").rename(tmp_path / "tracker/.tracker.json.7.partial")
    main(["track", f"resume={tmp_path}", "samples=80"])
    assert checkpoint(tmp_path)["samples"] == 80 and (tmp_path / "tracker/tracker.json").is_file()
    assert not list(tmp_path.rglob("*.partial")) and "Evaluating" not in capsys.readouterr().out
