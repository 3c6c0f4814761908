import itertools
import json
import re

import pytest
import torch

from dsd.control import Pool
from dsd.tasks.zero_shot import Jump
from dsd_benchmarks.cli import main
from dsd_benchmarks.measures.zero_shot import measure_pool_fitness
from dsd_benchmarks.results import write_result
from dsd_benchmarks.study import Study
from dsd_benchmarks.study_tables import difference, publish, spread
from dsd_benchmarks.training_runs import hold_to
from dsd_recipes.arguments import compose


@pytest.fixture
def keys(motion_file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("dsd.metrics.evaluation._WINDOWS", 50)
    monkeypatch.setattr("dsd.metrics.evaluation._SWITCHED_SECONDS", 1)
    monkeypatch.setattr("dsd.metrics.evaluation._HELD_SECONDS", 1)
    monkeypatch.setattr("dsd.metrics.fid._STATISTICS", 50)
    data = [f"data={motion_file.parent}", "datasets=starter", f"known_datasets.starter.files=[{motion_file.name}]"]
    sizes = ["samples=32", "episodes=2", "autoencoder_steps=1", "pool_size=16", "budget=16", "pool_seconds=0.2"]
    return [*data, *sizes, "pool_goals=2", "seeds=0", "threads=1", "keys=['num_envs=8','horizon=4','logger=none']"]


def test_a_failed_run_loses_no_other_and_the_rest_is_done_later(keys, tmp_path, capsys):
    blocked = tmp_path / "runs/benchmark/starter-dsd-0"
    blocked.mkdir(parents=True)
    (blocked / "notes.txt").write_text("in the way")
    with pytest.raises(SystemExit):
        main(["ablations", *keys, "jobs=1", "methods=[dsd,dsd_no_ce]"])
    assert "starter-dsd-0." in capsys.readouterr().err
    done = (tmp_path / "results/starter-dsd_no_ce-0.json").read_text()
    assert str(tmp_path.parent) not in done and {"commit", "versions", "processor"} <= json.loads(done).keys()

    (blocked / "notes.txt").unlink()
    main(["ablations", *keys, "jobs=1", "methods=[dsd,dsd_no_ce]"])
    assert capsys.readouterr().out.count("Training in") == 1
    task = ["only=[hierarchical/steering]", "task_samples.steering=1", "task_episodes=1", "task_keys=['num_envs=2']"]
    main(["downstream", *keys, "jobs=1", "methods=dsd", *task])
    tables = (tmp_path / "results/tables.md").read_text()
    assert re.findall("### starter: (.*)", tables) == [
        "quality and diversity",
        "ablations",
        "zero-shot fitness",
        "task returns",
    ]
    pictures = sorted(path.stem.removeprefix("starter-") for path in (tmp_path / "results").glob("*.png"))
    assert pictures == ["heatmaps", "learning", "paths", "pool-size"]


def test_a_run_is_not_passed_off_as_one_with_other_keys_or_fewer_samples(keys, tmp_path, capsys):
    study = ["skills", *keys, "jobs=1", "methods=ase", "only=[pool_fitness]", "samples=64"]
    main(study)
    for key, named in ("keys=['num_envs=4']", 'not ["num_envs=4"]'), ("samples=32", "for 64 samples, not 32"):
        with pytest.raises(SystemExit):
            main([*study, "results=other", key])
        assert named in capsys.readouterr().err and not list(tmp_path.glob("other/*"))
    (tmp_path / "runs/benchmark/starter-ase-0.keys").unlink()
    with pytest.warns(UserWarning, match="no note of its keys"):
        hold_to([], tmp_path / "runs/benchmark/starter-ase-0", "keys")


def test_a_method_of_ones_own_joins_the_table(keys, tmp_path, capsys):
    (tmp_path / "my conf/method").mkdir(parents=True)
    (tmp_path / "my conf/method/mine.yaml").write_text("# @package _global_\nweights: {encoder: 0.25, amp: 0.75}")
    main(["skills", "--config-dir", "my conf", *keys, "jobs=1", "methods=[mine]", "only=[pool_fitness]"])
    assert "| `mine` | 1 |" in (tmp_path / "results/tables.md").read_text()
    assert "amp: 0.75" in (tmp_path / "runs/benchmark/starter-mine-0/config.yaml").read_text()
    assert "% upright" not in capsys.readouterr().out  # in four steps, nobody has had the time to fall


def test_runs_go_side_by_side_in_processes_of_their_own(keys, tmp_path):
    main(["skills", *keys, "jobs=2", "methods=ase", "seeds=[0,1]", "only=[pool_fitness]"])
    assert "| `ase` | 2 |" in (tmp_path / "results/tables.md").read_text()
    assert "Training in" in (tmp_path / "runs/benchmark/starter-ase-1.log").read_text()


@pytest.mark.parametrize(
    ("key", "named"),
    [("methods=dds", "'dds'"), ("data=nowhere", "data=nowhere"), ("only=[fid]", "only: fid"), ("keys=['a=1']", "'a'")],
)
def test_a_mistake_is_refused_before_any_training(keys, key, named, tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(["skills", *keys, key])
    assert named in capsys.readouterr().err and not list(tmp_path.rglob("*.ckpt"))


def test_the_papers_protocol_is_one_command(keys, monkeypatch):
    studies = []
    monkeypatch.setattr(Study, "run", lambda study: studies.append(study))
    main(["skills", "protocol=paper"])
    (study,) = studies
    assert len(study.methods) * len(study.seeds) * len(study.datasets) == 180
    assert {compose("pretrain", *study.keys, f"method={name}").values["samples"] for name in study.methods} == {10**10}
    assert compose("hierarchical", *study.sizes.task_keys).values["policy"]["hidden"] == [1024, 512]


def test_the_spread_is_the_papers(tmp_path):
    assert spread([0.85] * 4 + [0.35], "{:.2f}") == "0.75 ± 0.20"
    assert spread([None, 2.0], "{:.0f}") == "2 (1 of 2)" and spread([None], "{}") == "-"
    for seed, value in enumerate([0.2, 0.4]):
        figures = {"pool_fitness": {"tasks": {"jump": {"sizes": [4, 9], "fitness": [0.0, value]}}}}
        write_result(tmp_path / f"{seed}.json", {"dataset": "d", "method": "m", "seed": seed}, figures)
    assert "| `m` | 2 | 0.30 ± 0.10 |" in publish(tmp_path)


def test_a_difference_has_welchs_interval(tmp_path, monkeypatch):
    # Both variances are 1, so there are 4 degrees of freedom, and the half width is 2.776 × √(2 / 3).
    assert difference([4, 5, 6], [1, 2, 3, None], "{:.2f}") == "3.00 (0.73 to 5.27)"
    assert difference([1, 1], [1, 1], "{:.0f}") == "0 (0 to 0)" and difference([1, 2], [1, None], "{}") == "-"
    for method, seed in itertools.product(["dsd", "ase"], range(3)):
        metrics = {"fid": seed + 3 * (method == "dsd"), "dataset": {}}
        settings = {"dataset": "d", "method": method, "seed": seed}
        write_result(tmp_path / f"{method}-{seed}.json", settings, {"metrics": metrics})
    monkeypatch.setattr("dsd_benchmarks.study_tables.figures", lambda _: ())
    assert "| `ase` | 3.000 (0.733 to 5.267) | - |" in publish(tmp_path)


def test_a_larger_pool_is_likelier_to_hold_the_one_good_trajectory(humanoid):
    pose = humanoid.standing_pose.repeat(64, 2, 1)
    pose[..., 2], pose[0, :, 2] = 0, 1.2
    pool = Pool("", humanoid, torch.zeros(64, 1), pose, pose[..., :34], torch.ones(64, 2, dtype=torch.bool))
    found = measure_pool_fitness(pool, {"jump": Jump(goal_height=(1.2, 1.2))}, 400, 0)["jump"]
    assert found["sizes"] == [4, 16, 64] and found["fitness"] == pytest.approx([4 / 64, 16 / 64, 1], abs=0.05)
