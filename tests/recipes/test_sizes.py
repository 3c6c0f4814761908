import re
import resource

import psutil
import pytest

from dsd import memory
from dsd.progress import counted
from dsd_recipes.cli import main
from support import GROUNDED, TINY, refusal

MANY = 50_000_000_000


@pytest.mark.parametrize(
    ("command", "key"),
    [
        ("rollout", "episodes"),
        ("rollout latents=walk", "episodes"),
        ("rollout", "seconds"),
        ("evaluate", "episodes"),
        ("zero-shot", "pool_size"),
        ("zero-shot", "episodes"),
        ("zero-shot search=cem", "cem.population"),
        ("zero-shot search=replan", "replan.candidates"),
        ("play", "pool_size"),
        ("pretrain", "num_envs"),
        ("pretrain", "horizon"),
        ("hierarchical", "num_envs"),
        ("track tracker=null minutes=1", "num_envs"),
        (" ".join(["pretrain", *TINY, *GROUNDED]), "learner.physics.memory"),
        (" ".join(["pretrain", *TINY, *GROUNDED]), "learner.imagination.batch"),
    ],
)
def test_a_size_that_cannot_fit_is_refused_with_the_need_and_what_is_free(
    command, key, motion_file, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    motions = [f"motions={motion_file}"] * command.startswith(("pretrain", "track"))
    message = refusal([*command.split(), *motions, f"{key}={MANY}"], capsys)
    assert re.search(rf"{key}={MANY}\b.*needs about [\d,.]+ GB of memory, and [\d,.]+ GB are free", message)
    assert not list(tmp_path.iterdir())


def test_memory_that_runs_out_all_the_same_gets_a_line_too(motion_file, capsys):
    message = refusal(["pretrain", *TINY, f"motions={motion_file}", f"latent_dim={10**15}"], capsys)
    assert "more memory than there is" in message and "latent_dim" in message


@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("0::/job/step", {"job/memory.max": 900, "job/memory.current": 500, "job/memory.stat": "inactive_file 100"}),
        (
            "0::/as/the/host/sees/it",
            {"memory.max": 500, "memory.current": 0, "memory.stat": "", "as/memory.max": "max"},
        ),
        (
            "4:cpu,memory:/",
            {
                f"memory/memory.{name}": value
                for name, value in (
                    ("limit_in_bytes", 900),
                    ("usage_in_bytes", 450),
                    ("stat", "total_inactive_file 50"),
                )
            },
        ),
    ],
)
def test_a_containers_limit_counts(line, files, tmp_path, monkeypatch):
    for name, content in (files | {"own": f"1:name=systemd:/\n{line}"}).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n" * bool(str(content)))
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    assert memory.free_bytes() == 500


@pytest.mark.skipif(not psutil.LINUX, reason="only Linux enforces it")
def test_a_ulimit_counts():
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**28, before[1]))
    try:
        assert memory.free_bytes() == pytest.approx(2**28, rel=0.1)
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


def test_long_work_says_how_far_it_is(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("dsd.progress.SECONDS", 0)
    assert [a + b for a in counted("ab", "Whole") for b in counted(iter("xy"), "Part", 2)] == ["ax", "ay", "bx", "by"]
    assert capsys.readouterr().err.split() == [
        word for share in (0, 0, 25, 50, 50, 75) for word in ("Whole:", f"{share}%")
    ]
    main(["rollout", "episodes=1", "seconds=0.1", f"out={tmp_path / 'a.npz'}"])
    assert capsys.readouterr().err == "Simulating: 0%\nSimulating: 50%\n"


def test_a_terminal_gets_a_bar_that_is_wiped_at_the_end(monkeypatch, capsys):
    monkeypatch.setattr("dsd.progress.SECONDS", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    assert list(counted("ab", "Work")) == ["a", "b"]
    *_, half, wiped, rest = capsys.readouterr().err.split("\r")
    assert half == f"[{'#' * 15:30}] Work: 50%" and wiped.isspace() and len(wiped) >= len(half) and not rest
