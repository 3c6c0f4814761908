import json

import pytest

from dsd.control import Pool
from dsd_benchmarks.cli import main
from dsd_benchmarks.measures import scoring, zero_shot
from task_support import arm_skills


@pytest.fixture
def command(humanoid, motion_file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    arm_skills(humanoid).save("model")
    sizes = ["pool_size=16", "pool_seconds=0.3", "budget=16", "goals=2", "far_goals=1", "task_episodes=1"]
    return ["downstream", f"skills={tmp_path / 'model'}", "threads=1", f"prompts={motion_file}", *sizes]


def test_it_carries_on_where_it_stopped_and_keeps_no_path(command, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(scoring, "_PAPER_SIZE", 32)
    monkeypatch.setattr(zero_shot, "_FAR_SECONDS", 0.5)
    main([*command, "only=[zero-shot/jump,scoring]"])
    capsys.readouterr()
    main([*command, "only=[zero-shot/jump,prompts,*_goals,hierarchical/location]", "task_samples.location=1"])
    said, text = capsys.readouterr().out, (tmp_path / "results/downstream-model.json").read_text()
    assert "Measuring zero-shot/jump" not in said and "| jump |" in said and "| location | 1,536 |" in said
    assert str(tmp_path.parent) not in text and "NaN" not in text
    figures = json.loads(text)["figures"]
    assert len(figures) == 6 and set(figures["hierarchical/location"]) >= {"trained", "standing", "random"}
    assert figures["near_goals"]["passed_share"] == figures["far_goals"]["replan"]["arrived_share"] == 0  # it stands

    with pytest.raises(SystemExit):
        main([*command, "seed=1"])
    assert "results for other seed" in capsys.readouterr().err


def test_cem_and_the_pool_get_the_same_number_of_trajectories(humanoid, monkeypatch):
    skills, pools, simulated = arm_skills(humanoid), [], []
    pool, solve, of = Pool.collect(skills, 20, 0.1), zero_shot.zero_shot, Pool.of
    monkeypatch.setattr(zero_shot, "zero_shot", lambda *a, **k: pools.append(len(a[1])) or solve(*a, **k))
    monkeypatch.setattr(zero_shot, "zero_shot_baselines", lambda *_: {})
    monkeypatch.setattr(Pool, "of", lambda *a: simulated.append(len(a[1])) or of(*a))
    zero_shot.measure_task(skills, pool, zero_shot.Location(), 1, 16, 0)
    assert pools[2] == pools[3] + sum(simulated) == 16
