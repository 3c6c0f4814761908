import numpy as np
import pytest
import torch
from PIL import Image

from dsd import SkillModel
from dsd.characters import load_character
from dsd.control import Pool
from dsd.motion import Clip
from dsd.tasks.zero_shot import Location
from dsd_recipes.arguments import CONF
from dsd_recipes.cli import main
from support import refusal, write_deepmimic
from task_support import arm_skills

SMALL = ["threads=1", "pool_size=6", "pool_seconds=0.5"]


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    for name in "humanoid", "sword_shield":
        arm_skills(load_character(name)).save(folder / name)
    return folder


@pytest.fixture
def command(models, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return ["zero-shot", f"skills={models / 'humanoid'}", *SMALL]


def written(name="zero-shot.npz"):
    with np.load(name) as file:
        return dict(file)


def test_a_pool_is_collected_once_and_its_best_latent_replayed(command, models, capsys):
    main([*command, "task=location", "goal=[2.0,1.0]", "pool=my pool.npz"])
    assert "Collecting" in capsys.readouterr().out
    pool, replay = Pool.load("my pool.npz", SkillModel.load(models / "humanoid")), written()
    fitness, row = pool.score(Location(), [2, 1]).max(0)
    assert np.array_equal(replay["latent"][0, 0], pool.latents[row])
    assert replay["fitness"] == pytest.approx([float(fitness)]) and replay["goal"][0, 0].tolist() == [2, 1]
    main([*command[:3], "goal=[0.5,0]", "pool=my pool.npz", "out=a.gif"])
    assert "Collecting" not in capsys.readouterr().out
    with Image.open("a.gif") as gif:
        assert (np.asarray(gif.convert("RGB"), int) @ [-1, 1, 0] > 70).sum() > 100  # the green post
    assert "has 6 trajectories" in refusal([*command, "pool=my pool.npz", "pool_size=7"], capsys)
    assert "another model" in refusal([*command, "pool=my pool.npz", f"skills={models / 'sword_shield'}"], capsys)


def test_every_task_runs_with_a_drawn_goal(command, models):
    names = [path.stem for path in (CONF / "zero_shot" / "task").glob("*.yaml")]
    assert len(names) == 11
    for name in names:
        main([*command, f"skills={models / 'sword_shield'}", f"task={name}", "episodes=2"])
        replay = written()
        assert replay["body_pos"].shape == (2, 15, 17, 3) and (np.abs(replay["fitness"]) <= 1).all()
        assert name == "duck" or (replay["goal"][0] != replay["goal"][1]).any()


def test_cem_improves_on_the_pool(command):
    reach, fitness = [*command, "task=reach", "task.body=right_hand", "goal=[0.3,-0.4,1]"], []
    for search in ["search=pool"], ["search=cem", "cem.rounds=2", "cem.population=12"]:
        main([*reach, *search])
        fitness.append(written()["fitness"][0])
    assert fitness[1] > fitness[0]


def test_a_goal_can_move(command):
    main([*command, "search=replan", "goal=[1,0]", "goal_velocity=[0,0.6]", "seconds=1"])
    assert written()["goal"][0, 15] == pytest.approx([1, 0.3])


def test_a_prompt_picks_the_latent_that_moves_like_it(command, humanoid, tmp_path):
    angles = torch.zeros(20, humanoid.num_dofs)
    angles[:, 7] = -0.6  # the right arm, forward
    pose = humanoid.make_pose(humanoid.standing_pose[:3], humanoid.standing_pose[3:7], angles)
    write_deepmimic(Clip("arm", humanoid, pose, 30), tmp_path / "arm.txt")
    main([*command, "prompt=arm.txt", "search=cem", "cem.rounds=2", "cem.population=12"])
    assert written()["latent"][0, 0, 1] < -0.8


def test_a_users_task_is_one_class_and_one_file(command, tmp_path, monkeypatch):
    (tmp_path / "own_fitness.py").write_text(
        "from dsd.tasks import ZeroShotTask\n"
        "class Back(ZeroShotTask):\n"
        "    def reward(self, states, goal):\n"
        "        return -states.position('right_hand')[..., 0]\n"
    )
    (tmp_path / "task").mkdir()
    (tmp_path / "task" / "back.yaml").write_text("_target_: own_fitness.Back\n")
    monkeypatch.syspath_prepend(tmp_path)
    main([*command, "task=back", f"--config-dir={tmp_path}"])
    assert written()["latent"][0, 0, 1] > 0.3


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["task=sword_attack"], "needs a sword"),
        (["task=steering"], "strafe"),
        (["goal=[1,2,3]"], "goal=[x,y]"),
        (["task=duck", "goal=1"], "no goal"),
        (["task=strafe", "goal=[0,0,1,0]"], "direction"),
        (["search=best"], "pool, cem or replan"),
        (["search=cem", "cem.rounds=0"], "cem.rounds"),
        (["search=replan", "replan.every=0"], "every"),
        (["goal=[1,0]", "goal_velocity=[0,1]"], "search=replan"),
        (["search=replan", "goal=[1,0]", "goal_velocity=1"], "goal_velocity=[x,y]"),
        (["task=kick_attack", "task.fitness=mean"], "sum or max"),
        (["prompt=none.txt"], "none.txt"),
        (["prompt=none.txt", "task=run"], "one of them"),
        (["out=pool.npz"], "is the pool"),
        (["seconds=0"], "seconds"),
        (["out=a.txt"], ".npz"),
    ],
)
def test_mistakes_are_explained_before_a_pool_is_collected(command, tmp_path, capsys, arguments, words):
    assert words in refusal([*command, "pool=pool.npz", *arguments], capsys)
    assert not list(tmp_path.glob("*.npz"))
