"""`terrain=` in each command, and what is written of it."""

import shutil

import numpy as np
import pytest
import torch
import trimesh

from dsd.control import Trajectories
from dsd.envs.arena import Arena
from dsd.motion.formats.reading import read_takes
from dsd.sim import MujocoSimulator
from dsd.tasks.hierarchical import Dodging
from dsd.terrain import load_terrain
from dsd.viz.episodes import animate_episodes
from dsd.viz.viewer.stage import _hit
from dsd_recipes.cli import main
from motion.rigs import Rig
from motion.scene_files import walking_gltf
from support import GROUNDED, TINY, assert_same, checkpoint, refusal

QUICK = ["report=false", "logger=none"]
TRACKED = ["method=dsd_tracked", "training.batch=4", "training.steps=4", "model.updates=1"]


def standing_on(terrain, character, x):
    pose = character.standing_pose.repeat(1, 3, 1)
    pose[..., 0] = x
    pose[..., 2] += terrain(pose[..., :2])
    return Trajectories(character, pose, torch.zeros(1, 3, 34), torch.ones(1, 3).bool(), pose[..., :0], ground=terrain)


def test_a_rollout_climbs_and_its_file_has_the_ground(tmp_path, capsys):
    keys = ["terrain=stairs", "terrain.rise=0.1", "seconds=3", f"out={tmp_path / 'a.npz'}"]
    main(["rollout", "skills=acrobat", "latents=walk", *keys])
    made = np.load(tmp_path / "a.npz")
    assert made["alive"].all() and made["pose"][0, -1, 2] > 1.2 and "100%" in capsys.readouterr().out
    assert made["ground_height"][0, -1] == pytest.approx(0.1 * ((made["pose"][0, -1, 0] - 2) // 0.3 + 1), abs=1e-4)


def test_a_shot_reaches_a_mark_up_a_hill(tmp_path, capsys):
    (script := tmp_path / "a.yaml").write_text("- {do: walk, to: [4.5, 0.5]}")
    main(["shot", f"script={script}", "terrain=slope", "tries=16", f"out={tmp_path / 'a.npz'}"])
    last = np.load(tmp_path / "a.npz")["pose"][0, -1, :3]
    assert "NOT MET" not in capsys.readouterr().out and last == pytest.approx([4.5, 0.5, 0.44 + 0.85], abs=0.2)


def test_a_clip_is_tracked_from_the_start_up_a_slope(tmp_path, capsys):
    walk = Rig(seconds=6).write(tmp_path / "walk.bvh")
    main(["track", f"motions={walk}", "terrain=slope", f"out={tmp_path / 'a.npz'}"])
    assert "Played whole: 1 of 1" in capsys.readouterr().out and np.load(tmp_path / "a.npz")["pose"][0, -1, 2] > 1.1


@pytest.mark.parametrize("search", ["pool", "replan"])
def test_zero_shot_goals_stand_on_the_ground(tmp_path, search):
    keys = ["pool_size=8", "pool_seconds=1", "seconds=0.5", "replan.candidates=2", f"search={search}"]
    main(["zero-shot", "task=location", "goal=[4,0]", "terrain=slope", *keys, f"out={tmp_path / 'a.npz'}"])
    assert np.load(tmp_path / "a.npz")["ground_height"].shape == (1, 15)


def test_a_tasks_opponent_runs_on_the_ground_and_the_task_sees_heights_above_it(humanoid):
    task, slope = Dodging(spread=0), load_terrain("slope", degrees=20)
    arena = Arena(MujocoSimulator([humanoid, *task.actors], 1, terrain=slope), task, torch.Generator())
    arena.step(torch.zeros(1, humanoid.num_dofs))
    place = arena.world.sim.read(1).pose[0, :3]
    assert float(arena.goal["opponent"][0, 2]) == pytest.approx(float(place[2] - slope(place[:2])), abs=1e-5)
    assert float(place[2]) == pytest.approx(0.89 + 2.5 * 0.364, abs=0.08)


@pytest.mark.parametrize("method", [[], GROUNDED, [*TRACKED, "layout.cut=false"]], ids=["ppo", "grounded", "tracked"])
def test_training_on_a_file_resumes_exactly_after_both_have_moved(motion_file, tmp_path, method, capsys):
    (here := tmp_path / "here").mkdir()
    np.save(here / "hill.npy", np.add.outer(np.zeros(9), np.linspace(0, 3, 9)))
    keys = [
        "pretrain",
        *TINY,
        *method,
        f"motions={motion_file}",
        f"terrain={here / 'hill.npy'}",
        "terrain.size=20",
        *QUICK,
    ]
    first = 32 + 256 * bool(method)
    main([*keys, f"samples={first}", f"out={here / 'run'}"])
    main([*keys, f"samples={first + 32}", f"out={tmp_path / 'whole'}"])
    run = shutil.move(here, tmp_path / "there") / "run"
    main(["pretrain", f"resume={run}", f"samples={first + 32}"])
    assert_same(*(checkpoint(folder)["env"] for folder in (run, tmp_path / "whole")))
    assert "cannot change" in refusal(["pretrain", f"resume={run}", "terrain=stairs"], capsys)


def test_a_run_keeps_its_terrain_unless_told_otherwise(tmp_path, capsys):
    main(["hierarchical", "task=location", *TINY, "samples=32", "terrain=rough", *QUICK, f"out={tmp_path / 'run'}"])
    keys = ["rollout", f"skills={tmp_path / 'run'}", "episodes=1", "seconds=0.2", f"out={tmp_path / 'a.npz'}"]
    main(keys)
    assert "On the run's terrain, rough" in capsys.readouterr().out and "ground_height" in np.load(tmp_path / "a.npz")
    main([*keys, "terrain=flat"])
    assert "ground_height" not in np.load(tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (["rollout", "terrain=stairs", "sim=isaacgym"], "terrain=stairs: IsaacGymSimulator has only a flat floor"),
        (["rollout", "terrain.rise=0.1"], "terrain.rise: needs a terrain"),
        (["rollout", "terrain=slope", "terrain.degree=3"], "Did you mean terrain.degrees?"),
        (["rollout", "terrain=my hill (1), ${x}.png"], "terrain=my hill (1), ${x}.png: no such file"),
        (["play", "motions=starter", "terrain=slope"], "dsd-recipe track"),
        (["export", "terrain=slope"], "terrain: is a key of format=web"),
    ],
)
def test_mistakes_are_named(keys, words, capsys):
    assert words in refusal(keys, capsys)


@pytest.mark.parametrize("skeleton", [None, "rig.glb", "rig.bvh"])
def test_gltf_has_the_ground_under_the_feet(humanoid, tmp_path, skeleton):
    del (rig := walking_gltf()).fields["animations"]
    (tmp_path / "rig.glb").write_bytes(rig.binary())
    Rig("xsens").write(tmp_path / "rig.bvh")
    take = standing_on(load_terrain("stairs", rise=-0.2, run=1.0), humanoid, 11.5)
    take.save(path := tmp_path / "a.glb", skeleton and tmp_path / skeleton)
    joints = read_takes(path.read_bytes(), ".glb", humanoid)[0].world.pos[:, 0].numpy()
    foot, scene = joints[joints[:, 1].argsort()[1]], trimesh.load(path)
    ground = scene.geometry["terrain"].copy().apply_transform(scene.graph["terrain"][0])
    corners = ground.triangles[ground.face_normals[:, 1] > 0.99]
    under = ((corners.min(1) < foot) & (corners.max(1) > foot))[:, [0, 2]].all(1)
    assert foot[1] < -1.5 and -0.02 < foot[1] - corners[under, 0, 1].max() < 0.12


def test_a_picture_follows_the_character_up_and_shows_the_stairs(humanoid):
    high = standing_on(load_terrain("stairs"), humanoid, 15.05)
    flat = standing_on(load_terrain("slope", degrees=0), humanoid, 15.05)
    first, second = (np.array(next(animate_episodes(each, size=120)), int) for each in (high, flat))
    bodies = [picture[..., 2] - picture[..., 0] > 40 for picture in (first, second)]
    assert bodies[0].sum() > 300 and np.abs(np.subtract(*(np.argwhere(own).mean(0) for own in bodies))).max() < 3
    assert (np.abs(first - second).max(2) > 15).mean() > 0.3


def test_a_click_in_the_viewer_meets_the_ground():
    slope = load_terrain("slope", degrees=45)
    assert _hit(np.array([0, 1, 4.0]), np.array([2, 0, -2.0]), slope) == pytest.approx([3, 1], abs=0.02)
    assert _hit(np.array([0, 1, 4.0]), np.array([-1, 0, 0.1]), slope) is None
