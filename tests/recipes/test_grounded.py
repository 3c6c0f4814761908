import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import onnxruntime
import pytest
import torch

from dsd import InputError, SkillModel
from dsd.control import Controller, Pool, rollout, zero_shot
from dsd.motion import Clip
from dsd.motion.formats.npz import write_npz
from dsd.tasks.zero_shot import Imitate
from dsd_benchmarks.measures.variation import measure_variation
from dsd_recipes.cli import main
from dsd_recipes.training.folder import RunFolder
from support import (
    GROUNDED,
    IMAGINED,
    TINY,
    assert_same,
    built_recipe,
    checkpoint,
    refusal,
    rising_clip,
    swaying_clip,
    tipped_clip,
    write_deepmimic,
)

QUIET = ["report=false", "logger=none"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory, humanoid):
    """A walk, a faster one, and a get-up."""
    folder = tmp_path_factory.mktemp("mocap")
    clips = {"my walk": swaying_clip(humanoid), "run": swaying_clip(humanoid, speed=3), "up": rising_clip(humanoid)}
    for name, clip in clips.items():
        write_npz(clip, folder / f"{name}.npz")
    return folder


@pytest.fixture(scope="module")
def run(tmp_path_factory, folder):
    run = tmp_path_factory.mktemp("runs") / "grounded"
    main(["pretrain", *TINY, *GROUNDED, *QUIET, f"motions={folder}", "samples=352", f"out={run}"])
    return run


def test_a_run_resumes_exactly(run, folder, tmp_path):
    main(["pretrain", *TINY, *GROUNDED, *QUIET, f"motions={folder}", "samples=1", f"out={tmp_path}"])
    main(["pretrain", f"resume={tmp_path}", "samples=352", *QUIET])
    assert checkpoint(run)["iterations"] == 3
    assert_same(checkpoint(run), checkpoint(tmp_path))


def test_a_copy_takes_the_keys_of_the_run_that_it_resumes(run, tmp_path, capsys):
    resume = ["pretrain", f"resume={run}", f"out={tmp_path}", "samples=353", *QUIET]
    assert "no key 'learner.nose'" in refusal([*resume, "learner.nose=0.05"], capsys)
    main([*resume, "learner.noise=0.05", "env.fallen=0.4", "+learner.imagination.haste=0.1"])
    stored = RunFolder(tmp_path).read_config("pretrain")
    assert (stored["learner"]["noise"], stored["env"]["fallen"]) == (0.05, 0.4)
    assert stored["learner"]["imagination"]["haste"] == 0.1


@pytest.mark.parametrize("learner", [GROUNDED, IMAGINED], ids=["grounded", "imagined"])
def test_two_cores_give_what_one_does(motion_file, learner):
    def trained(threads):
        torch.manual_seed(0)
        recipe = built_recipe(*learner, f"motions={motion_file}")
        recipe.iterate()
        torch.set_num_threads(threads)
        recipe.iterate()
        return recipe.state_dict()

    assert_same(trained(1), trained(2))


def test_a_run_keeps_its_skills_when_its_motions_change(run, folder, tmp_path, capsys):
    resume = ["pretrain", f"resume={run}", f"out={tmp_path}", "num_envs=4", "samples=353", *QUIET]
    assert "motion on the floor or get-ups" in refusal([*resume, f"motions={folder / 'run.npz'}"], capsys)
    main([*resume, f"motions={folder / '[ru]*.npz'}"])
    assert "not the clips that this run began with" in capsys.readouterr().err
    assert list(SkillModel.load(tmp_path).named_latents) == ["my_walk", "run"]


def test_the_report_names_what_was_set_aside(run, folder, tmp_path):
    main(
        [
            "pretrain",
            *TINY,
            *GROUNDED,
            "logger=none",
            f"motions={folder}",
            "layout.floor=false",
            "samples=1",
            f"out={tmp_path}",
        ]
    )
    assert "up (more than its feet touch the floor for" in (tmp_path / "report.html").read_text()
    assert SkillModel.load(run).gets_up and not SkillModel.load(tmp_path).gets_up


def test_only_skills_that_get_up_are_let_off_a_fallen_start(run, tmp_path, capsys):
    for skills, gets_up in (run, True), ("humanoid", False):
        main(["rollout", f"skills={skills}", "start=fallen", "episodes=2", "seconds=0.5", f"out={tmp_path / 'a.npz'}"])
        with np.load(tmp_path / "a.npz") as file:
            assert (file["pose"][:, 0, 2] < 0.3).all() and (file["alive"][:, -1] == gets_up).all()
        said = capsys.readouterr()
        assert "Standing within 6 s of the start  0%" in said.out and ("not trained to get up" in said.err) != gets_up


def test_a_folder_that_only_lies_trains_with_this_method_alone(humanoid, tmp_path):
    write_npz(tipped_clip(humanoid, [1.6] * 30), tmp_path / "lie.npz")
    recipe = built_recipe(*GROUNDED, f"motions={tmp_path}")
    recipe.iterate()
    skills = recipe.skills()
    assert rollout(skills, skills.sample_latents(2), 1.5).alive.all() and not skills.gets_up
    with pytest.raises(InputError, match="Use method=dsd_tracked"):
        built_recipe(f"motions={tmp_path}")


def test_the_result_is_an_ordinary_model(run, humanoid, tmp_path):
    skills = SkillModel.load(run)
    main(["rollout", f"skills={run}", "latents=run,my_walk", "seconds=0.2", f"out={tmp_path / 'a.npz'}"])
    found = zero_shot(skills, Pool.collect(skills, 4, 0.4), Imitate(swaying_clip(humanoid, 0.4)))
    assert found.latent.norm() == pytest.approx(1) and found.fitness.isfinite().all()

    main(["export", f"skills={run}", f"out={tmp_path / 'policy.onnx'}"])
    assert list(json.loads((tmp_path / "policy.json").read_text())["latents"]) == ["my_walk", "run"]
    inputs = {"observation": torch.randn(5, skills.observation_dim), "latent": skills.sample_latents(5)}
    session = onnxruntime.InferenceSession(tmp_path / "policy.onnx")
    (action,) = session.run(None, {name: value.numpy() for name, value in inputs.items()})
    np.testing.assert_allclose(action, skills.act(*inputs.values()), atol=1e-3)


@pytest.mark.parametrize("menu", [True, False])
def test_a_high_level_policy_keeps_its_menu_or_its_lack_of_one(menu, run, tmp_path, monkeypatch):
    main(["hierarchical", *TINY, *QUIET, f"skills={run}", f"menu={menu}", "samples=1", f"out={tmp_path}"])
    if not menu:  # as a run from before there was one
        (tmp_path / "config.yaml").write_text((tmp_path / "config.yaml").read_text().replace("menu: false\n", ""))
    monkeypatch.delattr("dsd_recipes.commands.hierarchical.survey")
    main(["hierarchical", f"resume={tmp_path}", "samples=64"])
    skills, controller = SkillModel.load(tmp_path), Controller.load(tmp_path)
    chosen = controller(torch.randn(9, skills.observation_dim), torch.randn(9, 2))
    named = torch.stack(list(skills.named_latents.values()))
    assert checkpoint(tmp_path)["samples"] == 64 and torch.isin(chosen, named).all() == menu


def test_the_spread_within_a_skill_is_that_between_its_styles(run, monkeypatch):
    def gliding(skills, latents, seconds):
        """Each episode glides ahead at 0 or 1 m/s, by turns."""
        asked.append(latents)
        pose, velocity = skills.character.standing_pose.expand(16, 99, -1), torch.zeros(16, 99, 34)
        velocity[::2, :, 0] = 1
        return SimpleNamespace(pose=pose, velocity=velocity, alive=torch.ones(16, 99, dtype=bool))

    asked, skills = [], SkillModel.load(run)
    monkeypatch.setattr("dsd_benchmarks.measures.variation.rollout", gliding)
    expected = {"speed": (2 / 7) ** 0.5, "turning": 0, "height": 0, "reach": 0}
    assert measure_variation(skills, 16, 0) == pytest.approx(expected, abs=1e-5)
    assert skills.policy.atlas(asked[0])[1].view(2, 8, 2).std(1).max() < 1e-3


@pytest.mark.parametrize("reward", ["encoder", "diffusion", "aps"])
def test_a_rewards_gradient_reaches_the_policy(reward, motion_file):
    def trained(weight):
        torch.manual_seed(0)
        recipe = built_recipe(*GROUNDED, f"motions={motion_file}", f"++weights.{reward}={weight}")
        assert recipe.iterate()[f"{reward}/reward"].isfinite()
        return recipe.learner.actor.head.weight

    assert not torch.allclose(trained(0.1), trained(10))


@pytest.mark.parametrize("frames", [2, 12, 90])
def test_a_short_or_still_clip_trains(frames, humanoid, tmp_path):
    still = Clip("idle", humanoid, humanoid.standing_pose.repeat(frames, 1), 30)
    clip = replace(still, pose=swaying_clip(humanoid).pose[:frames]) if frames < 90 else still
    recipe = built_recipe(*GROUNDED, f"motions={write_deepmimic(clip, tmp_path / 'one.txt')}")
    assert all(value.isfinite() for _ in range(2) for value in recipe.iterate().values())
    assert list(recipe.skills().named_latents) == ["one"]


@pytest.mark.parametrize(
    "key", ["latent_dim=3", "layout=sphere", "learner.imagination.steps=6", "learner.physics.memory=8"]
)
def test_a_setting_that_cannot_work_is_refused_by_name(key, motion_file, capsys):
    assert key.partition("=")[0] in refusal(["pretrain", *TINY, *GROUNDED, f"motions={motion_file}", key], capsys)


def test_a_motion_prior_is_refused(motion_file):
    with pytest.raises(InputError, match="weights: a motion prior"):
        built_recipe(*GROUNDED, f"motions={motion_file}", "+weights.amp=1").iterate()
