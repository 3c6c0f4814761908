import csv
import shutil

import numpy as np
import pytest
import torch
from PIL import Image

from dsd import SkillModel
from dsd.characters import load_character
from dsd.control import Controller, perform
from dsd.tasks import HierarchicalTask
from dsd_recipes.arguments import CONF, compose
from dsd_recipes.cli import main
from dsd_recipes.commands.hierarchical import Hierarchical
from dsd_recipes.tasks import hierarchical_task
from support import TINY, refusal
from task_support import arm_skills

OWN_TASK = """
import torch
from dsd.tasks import HierarchicalTask

class Point(HierarchicalTask):
    round_seconds = (0.5, 0.5)

    def __init__(self, gain: float):
        self.gain = gain

    def draw(self, states, generator):
        return {"side": torch.randn(states.heading.shape, generator=generator).sign()}

    def observe(self, states, goal):
        return goal["side"][..., None]

    def reward(self, states, goal):
        return self.gain * goal["side"] * states.local(states.position("right_hand"))[..., 0]
"""


@pytest.fixture(scope="module")
def model(tmp_path_factory, humanoid):
    folder = tmp_path_factory.mktemp("model")
    arm_skills(humanoid).save(folder)
    return folder


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr(Hierarchical, "report", lambda *_: "")


@pytest.fixture(scope="module")
def moved_run(tmp_path_factory, model):
    """A Dodging run that has been moved, and whose skills are gone from where they came from."""
    root = tmp_path_factory.mktemp("hierarchical")
    shutil.copytree(model, root / "model")
    main(["hierarchical", *TINY, f"skills={root / 'model'}", "task=dodging", "samples=64", f"out={root / 'run'}"])
    shutil.rmtree(root / "model")
    return (root / "run").rename(root / "moved, again")


def test_a_run_has_its_log_and_report(moved_run):
    rows = list(csv.DictReader((moved_run / "metrics.csv").read_text().splitlines()))
    assert [row["samples"] for row in rows] == ["32", "64"] and "task_reward" in rows[0]
    page = (moved_run / "report.html").read_text()
    assert all(words in page for words in ("Standing still", "Random latents", "Avoided", "image/gif"))


def test_rollout_plays_the_task_and_draws_the_opponent(moved_run, tmp_path, capsys):
    common = ["rollout", f"skills={moved_run}", "seconds=1.2", "threads=1"]
    main([*common, "episodes=2", f"out={tmp_path / 'a.npz'}"])
    assert "Avoided" in capsys.readouterr().out
    with np.load(tmp_path / "a.npz") as file:
        assert file["body_pos"].shape == (2, 36, 15, 3) and file["reward"].shape == (2, 36)
        assert np.linalg.norm(file["goal_opponent"][:, [0, 30], :2], axis=-1) == pytest.approx(
            np.array([[4.5, 1.5]] * 2), abs=0.1
        )
    main([*common, "episodes=1", f"out={tmp_path / 'a.gif'}"])
    with Image.open(tmp_path / "a.gif") as gif:
        gif.seek(gif.n_frames - 1)
        assert (np.asarray(gif.convert("RGB"), int) @ [1, -1, 0] > 70).sum() > 200  # the red opponent


def test_resuming_a_moved_run_is_exact(moved_run, model, tmp_path, no_report):
    main(["hierarchical", f"resume={moved_run}", "samples=128", f"out={tmp_path / 'resumed'}"])
    main(["hierarchical", *TINY, f"skills={model}", "task=dodging", "samples=128", f"out={tmp_path / 'whole'}"])
    resumed, whole, before = (Controller.load(run) for run in (tmp_path / "resumed", tmp_path / "whole", moved_run))
    assert all(torch.equal(value, whole.state_dict()[key]) for key, value in resumed.state_dict().items())
    assert not torch.equal(next(resumed.parameters()), next(before.parameters()))
    frozen, given = (SkillModel.load(folder).state_dict() for folder in (tmp_path / "resumed", model))
    assert all(torch.equal(value, given[key]) for key, value in frozen.items())


def test_a_users_task_is_one_class_and_one_file_and_is_learned(model, tmp_path, monkeypatch, no_report):
    (tmp_path / "own_task.py").write_text(OWN_TASK)
    (tmp_path / "task").mkdir()
    (tmp_path / "task" / "point.yaml").write_text("_target_: own_task.Point\ngain: 3\n")
    monkeypatch.syspath_prepend(tmp_path)
    settings = ["threads=1", "num_envs=32", "horizon=4", "samples=1536", "ppo.gamma=0.5", "env.episode_seconds=1"]
    main(["hierarchical", f"--config-dir={tmp_path}", "task=point", f"skills={model}", f"out={tmp_path}/r", *settings])
    from own_task import Point

    skills, controller = SkillModel.load(tmp_path / "r"), Controller.load(tmp_path / "r")
    assert perform(skills, controller, Point(3), 8, 1.0).figures["return"] > 0.3


def test_every_task_is_built_from_its_file():
    names, armed = (
        [path.stem for path in (CONF / "hierarchical" / "task").glob("*.yaml")],
        load_character("sword_shield"),
    )
    assert sorted(names) == ["backflip", "beat_saber", "dodging", "location", "shield_bash", "steering", "velocity"]
    for name in names:
        task = hierarchical_task(compose("hierarchical", f"task={name}").values["task"], armed)
        assert isinstance(task, HierarchicalTask) and type(task).__name__.lower() == name.replace("_", "")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["task=beat_saber"], "needs a sword"),
        (["task=shield_bash"], "needs a shield"),
        (["task=strafe"], "steering"),
        (["skills=null"], "skills=null"),
        (["task=location", "task.distance=[3,1]"], "task.distance"),
        (["task=dodging", "task.speed=0"], "task.speed"),
        (["env.style_weight=2"], "style_weight"),
    ],
)
def test_mistakes_are_explained_and_leave_nothing(model, tmp_path, capsys, arguments, words):
    assert words in refusal(["hierarchical", *TINY, f"skills={model}", f"out={tmp_path / 'r'}", *arguments], capsys)
    assert not (tmp_path / "r").exists()


def test_a_run_keeps_its_task_and_its_skills(moved_run, humanoid, tmp_path, capsys):
    arm_skills(humanoid, gain=0.1).save(tmp_path)
    assert "other skills" in refusal(["hierarchical", f"resume={moved_run}", f"skills={tmp_path}"], capsys)
    assert "task cannot change" in refusal(["hierarchical", f"resume={moved_run}", "task=steering"], capsys)
