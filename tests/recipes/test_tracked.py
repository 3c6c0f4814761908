"""`method=dsd_tracked` with the shipped tracker, on motion that the shipped athlete makes."""

import json
import runpy
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import torch
from tensordict import TensorDict

from dsd import InputError, SkillModel
from dsd.control import Controller, Pool, Replan, Tracker, rollout, zero_shot
from dsd.geometry import heading
from dsd.gym import Env
from dsd.live import Live, blend
from dsd.losses import TrackingCost
from dsd.metrics.summary import stands_again
from dsd.models import WorldModel
from dsd.motion import Clip, load_clips
from dsd.motion.formats.npz import write_npz
from dsd.skills.trajectories import follow
from dsd.tasks.zero_shot import Location
from dsd.viz.viewer.chart import Chart
from dsd_benchmarks.training_runs import train
from dsd_recipes import Pretrain
from dsd_recipes.cli import main
from support import TINY, assert_same, checkpoint, refusal, swaying_clip, waving_clip

TRACKED = ["pretrain", "method=dsd_tracked", *TINY, "logger=none", "training.batch=8", "training.steps=4"]
NEW = [
    "tracker=null",
    "training.warm_up=2",
    *(f"new.{key}=[8]" for key in ("hidden", "physics_hidden", "critic_hidden")),
]


class Doubled(TrackingCost):
    def cost(self, state, reference, drift):
        return 2 * super().cost(state, reference, drift)


class Timid(WorldModel):
    def predict(self, state, action):
        return super().predict(state, action / 2)


@pytest.fixture(scope="module")
def folder(tmp_path_factory, humanoid):
    """Two gaits, a wave, and a hover that no physics allows."""
    folder, athlete = tmp_path_factory.mktemp("mocap"), SkillModel.load("athlete")
    gaits = rollout(athlete, torch.stack([athlete.named_latents[name] for name in ("walk", "jog")]), 7).pose
    hover = swaying_clip(humanoid, speed=0, turning=0)
    clips = {"walk": Clip("", humanoid, gaits[0, 120:], 30), "jog": Clip("", humanoid, gaits[1, 120:], 30)}
    clips |= {"wave": waving_clip(humanoid), "hover": replace(hover, pose=hover.pose + 0.6 * torch.eye(43)[2])}
    for name, clip in clips.items():
        write_npz(clip, folder / f"{name}.npz")
    return folder


@pytest.fixture(scope="module")
def run(tmp_path_factory, folder):
    main([*TRACKED, f"motions={folder}", f"out={(run := tmp_path_factory.mktemp('runs') / 'mine')}"])
    return run


@pytest.fixture(scope="module")
def skills(run):
    return SkillModel.load(run)


def speed_and_turn(made):
    pose, facing = made.pose[:, 90:], heading(made.pose[:, 90:, 3:7])
    seconds, turns = (pose.shape[1] - 1) / 30, (facing.diff() + torch.pi) % (2 * torch.pi) - torch.pi
    return (pose[:, ::5, :2].diff(dim=1).norm(dim=2).mean(1) * 6).tolist(), turns.sum(1) / seconds


def test_with_no_training_the_shipped_tracker_plays_what_can_be_played(run, skills):
    assert checkpoint(run)["samples"] == 0 and {"walk", "jog", "wave"} <= skills.named_latents.keys()
    assert_same(skills.policy.tracker.state_dict(), Tracker.load().state_dict())
    report = (run / "report.html").read_text()
    assert "hover" not in skills.named_latents and "stray in physics: hover (" in report and "minutes=5" in report
    latents = skills.sample_latents(48, torch.Generator().manual_seed(0)).view(4, 12, -1)
    assert follow(skills, lambda frame, _: latents[frame // 75], 10, skills.simulator(12)).alive.all()


def test_gaits_go_straight_blend_and_take_a_speed_and_a_turn(skills):
    walk, jog = skills.named_latents["walk"], skills.named_latents["jog"]
    own = float(skills.policy.reference.travel[skills.policy.reference.map(walk[None]).skill.long(), :2].norm())
    asked = skills.styled(walk, speed=1.2 * own, turn=0.5)
    made = rollout(skills, torch.stack([walk, blend(walk, jog, 0.5), jog, asked]), 11)
    (slow, between, fast, faster), turns = speed_and_turn(made)
    assert made.alive.all() and asked.norm() == pytest.approx(1)
    assert between == pytest.approx((slow + fast) / 2, abs=0.25 * (fast - slow)) and fast > slow + 0.5
    assert faster == pytest.approx(1.2 * own, rel=0.07) and turns.tolist() == pytest.approx([0, 0, 0, 0.5], abs=0.04)
    with pytest.raises(InputError, match=r"speed=9: this skill's range is \d\.\d\d to \d\.\d\d m/s"):
        skills.styled(walk, speed=9)


def test_a_one_shot_repeats_or_plays_once(run, tmp_path):
    def waves(*keys):
        main(["rollout", f"skills={run}", "latents=wave", "seconds=6", f"out={tmp_path / 'a.npz'}", *keys])
        with np.load(tmp_path / "a.npz") as file:
            up = file["body_pos"][0, :, list(file["body_names"]).index("right_hand"), 2] > 1.3
            return int((up[1:] & ~up[:-1]).sum())

    assert waves() >= 3 and waves("once=true") == 1


def test_a_fallen_character_gets_up_though_no_clip_does(skills):
    made = rollout(skills, skills.named_latents["walk"].expand(8, -1), 7, start="fallen", generator=torch.Generator())
    assert skills.gets_up and made.pose[:, 0, 2].max() < 0.5 and stands_again(made).sum() >= 6


def test_init_keeps_every_name_and_its_motion(run, skills, humanoid, tmp_path, capsys):
    write_npz(replace(wave := waving_clip(humanoid), pose=wave.mirrored().pose), tmp_path / "wave.npz")
    main([*TRACKED, f"init={run}", f"motions={tmp_path / 'wave.npz'}", f"out={tmp_path / 'more'}", "report=false"])
    assert "wave: keeps its earlier motion, so the new skill of that name is wave-2" in capsys.readouterr().err
    more, earlier = SkillModel.load(tmp_path / "more"), torch.stack(list(skills.named_latents.values()))
    assert_same({name: more.named_latents[name] for name in skills.named_latents}, skills.named_latents)
    torch.testing.assert_close(rollout(more, earlier, 2).pose, rollout(skills, earlier, 2).pose)
    hands = rollout(more, more.named_latents["wave-2"][None], 2).bodies.pos[0, :, :, 2].amax(0)
    assert hands[humanoid.body_index("left_hand")] > 1.3 > hands[humanoid.body_index("right_hand")]


def test_a_model_holds_what_fine_tuning_needs_and_takes_parts_by_name(run, skills, tmp_path):
    def tuned(*keys):
        torch.manual_seed(0)
        recipe = Pretrain.from_keys(*TRACKED[1:5], *TRACKED[6:], f"init={run / 'skills'}", "training.warm_up=1", *keys)
        recipe.build(torch.device("cpu"))
        recipe.env.reset()
        return float(recipe.iterate()["tracking/cost"]), recipe

    cost, recipe = tuned("training.updates=1")
    assert tuned("training.updates=1", f"cost._target_={__name__}.Doubled")[0] == pytest.approx(2 * cost, rel=0.1)
    before, after = (tracker.policy.net[0].weight for tracker in (skills.policy.tracker, recipe.learner.tracker))
    assert 0 < (before - after).abs().max() < 1e-3
    tuned(f"world_model._target_={__name__}.Timid")[1].export(tmp_path)
    assert type(SkillModel.load(tmp_path).policy.tracker.model) is type(Tracker.load(tmp_path).model) is Timid


def test_training_resumes_exactly_and_warns_of_other_motions(folder, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("dsd.learners.TrackedLearner.finish", lambda _: False)  # as when a run is stopped on its way
    start = [*TRACKED, *NEW, "report=false", "randomise=true", f"motions={folder}"]
    main([*start, "samples=352", f"out={tmp_path / 'whole'}"])
    main([*start, "samples=1", f"out={tmp_path / 'parts'}"])
    main(["pretrain", f"resume={tmp_path / 'parts'}", "samples=352"])
    assert_same(checkpoint(tmp_path / "whole"), checkpoint(tmp_path / "parts"))
    main(["pretrain", f"resume={tmp_path / 'parts'}", "samples=353", f"motions={folder / 'walk.npz'}"])
    assert (
        "To add skills, use init=" in capsys.readouterr().err
        and "jog" in SkillModel.load(tmp_path / "parts").named_latents
    )


def test_a_character_that_no_tracker_fits_gets_one(motion_file, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("dsd_recipes.tracked.NEW_TRACKER_SAMPLES", 300)
    monkeypatch.setattr("dsd.skills.trial._HELD_SECONDS", 1)
    main([*TRACKED, *NEW[1:], "character=sword_shield", f"motions={motion_file}", f"out={tmp_path}"])
    assert (
        "No shipped tracker fits character=sword_shield" in capsys.readouterr().out
        and checkpoint(tmp_path)["samples"] == 320
    )
    assert Tracker.load(tmp_path).character.name == SkillModel.load(tmp_path).character.name == "sword_shield"


def test_search_tasks_gymnasium_the_viewer_and_the_benchmark_take_it(run, skills, folder, tmp_path):
    found = zero_shot(skills, Pool.collect(skills, 12, 2), Location(), [2, 0], search=Replan(candidates=3), seconds=3)
    assert (found.trajectories.pose[0, :, :2] - torch.tensor([2, 0])).norm(dim=1).min() < 0.5
    main(
        ["hierarchical", *TINY, f"skills={run}", "samples=1", "report=false", "logger=none", f"out={tmp_path / 'task'}"]
    )
    assert len(Controller.load(tmp_path / "task").menu.latents) == len(skills.repertoire())
    env = Env(task="Steering", skills=skills)
    env.reset(seed=0)
    assert not any(env.step(skills.named_latents["walk"].numpy())[2] for _ in range(12))
    assert env.vector.env.arena.world.frame[0, 0] > 1
    live, chart = Live(skills, lambda: None), Chart(skills, lambda _: [])
    point, label = chart.locate(skills.named_latents["walk"])
    live.hold(chart.latent(point))
    for _ in range(60):
        live.step()
    assert label == "walk" and live.world.frame[0, 0] > 1 and not live.fallen
    keys = [*TRACKED[1:], f"motions={folder / 'wave.npz'}"]
    assert train("pretrain", keys, tmp_path / "study", None)["samples"] == [0]


def test_the_export_carries_its_state_and_does_as_the_model_does(run, skills, tmp_path, monkeypatch, capsys):
    main(["export", f"skills={run}", f"out={tmp_path / 'policy.onnx'}"])
    session, states = onnxruntime.InferenceSession(tmp_path / "policy.onnx"), [skills.initial_state(3)] * 2
    named = [skills.named_latents[name] for name in ("walk", "jog", "wave")]
    first, second = torch.stack(named), torch.stack([named[2], blend(*named[:2], 0.3), skills.sample_latents(1)[0]])
    made = follow(skills, lambda frame, _: first if frame < 30 else second, 2.5, skills.simulator(3))
    for pose, velocity, latent in zip(
        *(part.unbind(1) for part in (made.pose, made.velocity, made.latent)), strict=True
    ):
        given = {"qpos": pose, "qvel": velocity, "latent": latent, "state": states[0]}
        action, state = session.run(None, {name: value.contiguous().numpy() for name, value in given.items()})
        batch = skills(TensorDict(pose=pose, velocity=velocity, latent=latent, policy_state=states[1], batch_size=3))
        np.testing.assert_allclose(action, batch["action"], atol=2e-3)
        states = torch.from_numpy(state), batch["next", "policy_state"]
    assert json.loads((tmp_path / "policy.json").read_text())["state_to_play_once"].count(1) == 1
    monkeypatch.setattr(sys, "argv", ["", str(tmp_path / "policy.json"), "walk"])
    assert runpy.run_path(Path(__file__).parents[2] / "examples/onnx_mujoco.py")["data"].qpos[0] > 7


def test_act_without_state_warns_and_gives_an_episodes_first_action(skills, library):
    senses, latent = skills.sense(library.pose[:9], library.velocity[:9]), skills.named_latents["walk"]
    with pytest.warns(UserWarning, match="Use step"):
        action = skills.act(senses.observation, latent)
    torch.testing.assert_close(action, skills.step(senses, latent, skills.initial_state(9))[0], atol=1e-3, rtol=0)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (["init=athlete"], "init=athlete: was not made by method=dsd_tracked"),
        (["init=nowhere"], "init=nowhere: no such folder"),
        (["latent_dim=8"], "latent_dim=8"),
        (["tracker=humanoid", "character=sword_shield"], "character=sword_shield: tracker=humanoid is of another"),
        (["cost._target_=torch.nn.ReLU"], "must be a subclass of TrackingCost"),
        (["tracker=null", "new.unobserved=[smell]"], "new.unobserved: there is no smell"),
    ],
)
def test_what_cannot_work_is_refused_by_name(keys, words, folder, capsys):
    assert words in refusal([*TRACKED, f"motions={folder / 'wave.npz'}", *keys], capsys)


def test_other_methods_refuse_what_only_this_one_has(run, capsys):
    assert "init: only method=dsd_tracked" in refusal(["pretrain", f"init={run}"], capsys)
    for key in "once=true", "speed=1":
        assert "method=dsd_tracked" in refusal(["rollout", "skills=athlete", key], capsys)


def test_uncut_clips_become_captioned_takes_that_hold_none_of_their_frames(
    folder, tmp_path, humanoid, monkeypatch, capsys
):
    monkeypatch.setattr("dsd.skills.takes._TRIES", 8)
    (tmp_path / "list.yaml").write_text(
        f"motions:\n- {{file: '{folder}/wave.npz', name: greet, caption: waves <b>hello</b>}}\n"
        f"- {{file: '{folder}/walk.npz', seconds: [0, 1.1], loop: true, turn: 0.5}}\n- '{folder}/hover.npz'\n"
    )
    keys = [*TRACKED, f"motions={tmp_path / 'list.yaml'}", "layout.cut=false", "layout.played=true"]
    main([*keys, f"out={tmp_path / 'run'}"])
    assert "hover: left out" in capsys.readouterr().err
    skills = SkillModel.load(tmp_path / "run")
    assert list(skills.named_latents) == ["greet", "walk"]
    assert skills.captions == {"greet": "waves <b>hello</b>", "walk": "walk: walks forward, turning left"}
    assert "waves &lt;b&gt;hello" in (tmp_path / "run/report.html").read_text()
    reference = skills.policy.reference
    takes = reference.repertoire.skills(reference.repertoire.shares > 0)
    assert [take.kind.name for take in takes] == ["ONE_SHOT", "GAIT"]
    assert float(reference.travel[2, 2]) == pytest.approx(0.5, abs=0.25)
    for take, clip in zip(takes, load_clips(tmp_path / "list.yaml", humanoid), strict=False):
        gaps = torch.cdist(humanoid.angles(take.pose), humanoid.angles(clip.pose)).amin(1)
        assert len(take.pose) == len(clip.pose) + 2 - clip.loop and gaps.min() > 0.01 and gaps.median() < 0.8
