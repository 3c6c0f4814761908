"""An exported tracker, run by code that knows only the files, moves the robot as dsd does."""

import json

import mujoco
import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from dsd import SkillModel
from dsd.control import Controller, Tracker
from dsd.exporting.graphs import convert
from dsd.exporting.original import OriginalPolicy
from dsd.features import Features
from dsd.motion import load_clips
from dsd.motion.formats.npz import write_npz
from dsd.sim.scene import Scene
from dsd.skills.tracker import SHIPPED_TRACKERS
from dsd_recipes.cli import main
from robots import onboard_tracker, swaying
from support import refusal

onnxruntime = pytest.importorskip("onnxruntime")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    torch.manual_seed(0)
    tracker = onboard_tracker(folder := tmp_path_factory.mktemp("robot"))
    tracker.save(folder / "bare", bare=True)
    write_npz(swaying(tracker.character), folder / "sway.npz")
    return folder


def keys(folder):
    return [f"tracker={folder / 'bare'}", f"character={folder / 'robot.xml'}", f"motions={folder / 'sway.npz'}"]


def played(folder):
    tracker = Tracker.load(folder / "bare", robot=folder / "robot.xml")
    made = tracker.play(load_clips(folder / "sway.npz", tracker.character))[0].trajectories
    return Scene([tracker.character], tracker.physics).model, made


def test_beyondmimics_observations_give_the_trackers_actions(folder, capsys):
    main(["export", *keys(folder), "format=beyondmimic", f"out={folder / 'sway.onnx'}"])
    said, graph = capsys.readouterr().out, onnxruntime.InferenceSession(folder / "sway.onnx")
    assert "left_knee_joint" in said and "of 60.0" in said and "WHOLE" in said.upper()
    about = {key: value.split(",") for key, value in graph.get_modelmeta().custom_metadata_map.items()}
    default, scale = (np.array(about[key], float) for key in ("default_joint_pos", "action_scale"))
    assert about["anchor_body_name"] == ["torso"] and scale == pytest.approx(15 / 118.435, rel=1e-4)

    def ask(obs, step):
        made = graph.run(None, {"obs": np.float32([obs]), "time_step": np.float32([[step]])})
        return {output.name: values[0] for output, values in zip(graph.get_outputs(), made, strict=True)}

    (model, made), last = played(folder), np.zeros(10)
    data = mujoco.MjData(model)
    for step in range(25):
        data.qpos, data.qvel, clip = made.pose[0, step], made.velocity[0, step], ask(np.zeros(59), step)
        mujoco.mj_kinematics(model, data)
        wanted = Rotation.from_quat(clip["body_quat_w"][about["body_names"].index("torso")], scalar_first=True)
        terms = {
            "command": np.r_[clip["joint_pos"], clip["joint_vel"]],
            "motion_anchor_ori_b": (data.body("0/torso").xmat.reshape(3, 3).T @ wanted.as_matrix())[:, :2].ravel(),
            "base_ang_vel": data.qvel[3:6],
            "joint_pos": data.qpos[7:] - default,
            "joint_vel": data.qvel[6:],
            "actions": last,
        }
        last = ask(np.concatenate([terms[name] for name in about["observation_names"]]), step)["actions"]
        assert default + scale * last == pytest.approx(made.extras["targets"][0, step].numpy(), abs=2e-4)
    frames = [ask(np.zeros(59), step) for step in (9, 10, 11, 39, 500)]
    assert frames[1]["body_lin_vel_w"] == pytest.approx(
        25 * (frames[2]["body_pos_w"] - frames[0]["body_pos_w"]), abs=1e-4
    )
    assert (frames[3]["joint_pos"] == frames[4]["joint_pos"]).all()
    described = json.loads((folder / "sway.json").read_text())
    assert [column for term in described["observation"] for column in term["columns"]] == list(range(59))
    assert described["joints"][0] == {
        "name": "left_hip_joint",
        "range_rad": [-2, 2],
        "torque_limit_Nm": 60,
        "top_speed_rad_per_s": 20,
    }


def test_dsds_own_format_follows_the_frames_that_it_is_handed(folder, monkeypatch):
    def only_the_whole(module, *given):  # each graph takes long
        return convert(module, *given) if isinstance(module, OriginalPolicy) else (b"", {})

    monkeypatch.setattr("dsd.exporting.own.convert", only_the_whole)
    main(["export", *keys(folder), f"out={folder / 'own.onnx'}"])
    about, made = json.loads((folder / "own.json").read_text()), played(folder)[1]
    graph, clip = onnxruntime.InferenceSession(folder / "own.original.onnx"), np.float32(about["clips"]["sway"])
    state = np.zeros((1, about["original"]["inputs"][-1]["shape"][1]), np.float32)
    for step in range(20):
        frames = np.r_[2 * clip[:1] - clip[1:2], clip][step : step + 19].reshape(1, -1)
        seen = {"qpos": made.pose[:, step].numpy(), "qvel": made.velocity[:, step].numpy()}
        target, state = graph.run(None, seen | {"reference": frames, "state": state})
        assert target == pytest.approx(made.extras["targets"][:, step].numpy(), abs=2e-4)
    columns = sorted(column for term in about["observation"] for column in term["columns"])
    assert about["onboard"] and columns == list(range(Features(made.character).dim))


def test_a_robot_is_fine_tuned_with_varied_physics_and_its_skills_need_no_place_or_speed(folder):
    small = ["num_envs=8", "samples=300", "training.batch=4", "model.batch=8", "threads=1"]
    main(["pretrain", "method=dsd_tracked", *keys(folder), *small, f"out={folder / 'run'}"])
    assert "peak N m" in (folder / "run/report.html").read_text()
    assert torch.load(folder / "run/last.ckpt", weights_only=True)["env"]["randomised"][-1].std() > 0.3
    skills = SkillModel.load(folder / "run")
    made, latent, actions = played(folder)[1], skills.sample_latents(1), []
    for known in 1, 0:
        state, hidden = skills.initial_state(1), torch.tensor([known] * 3 + [1] * 14)
        for pose, velocity in zip(made.pose[0], made.velocity[0] + 0.3, strict=True):
            action, state = skills.step(
                skills.sense((pose * hidden)[None], (velocity * hidden[:16])[None]), latent, state
            )
            actions.append(action)
    torch.testing.assert_close(*torch.cat(actions).chunk(2), atol=1e-4, rtol=0)

    small = ["num_envs=4", "samples=8", "ppo.minibatch=8", "report=false"]
    main(["hierarchical", "task=velocity", f"skills={folder / 'run'}", *small, f"out={folder / 'joy'}"])
    policy, seen = Controller.load(folder / "joy").policy, skills.observe(made.pose[0], made.velocity[0])
    unseen = skills.observe(made.pose[0] * hidden, (made.velocity[0] + 1) * hidden[:16] - 1)
    torch.testing.assert_close(policy(seen, torch.ones(40, 3)), policy(unseen, torch.ones(40, 3)))


def test_mistakes_are_named(folder, motion_file, capsys):
    mimic = ["export", "format=beyondmimic"]
    assert "needs a clip" in refusal(mimic, capsys)
    assert "which no robot measures" in refusal([*mimic, f"motions={motion_file}"], capsys)
    assert "as character=" in refusal([*mimic, *keys(folder)[::2]], capsys)
    assert "tracker=RUN" in refusal([*mimic, "skills=athlete", *keys(folder)], capsys)
    assert "format=mjlab: choose from" in refusal(["export", "format=mjlab"], capsys)


def test_the_shipped_g1_tracker_holds_no_robot_and_refuses_another(folder, capsys):
    assert {path.suffix for path in SHIPPED_TRACKERS["unitree_g1"].iterdir()} <= {
        ".json",
        ".safetensors",
        ".yaml",
        ".md",
        ".sh",
    }
    assert "<mujoco" not in (SHIPPED_TRACKERS["unitree_g1"] / "tracker.json").read_text()
    said = refusal(["track", "tracker=unitree_g1", *keys(folder)[1:]], capsys)
    assert "is not the robot of the tracker unitree_g1, as it lacks the joints left_hip_pitch_joint" in said


def test_a_real_g1_walks_with_no_training(real_motions, capsys):
    if not (robot := real_motions.parent / "robots/unitree_g1/scene.xml").is_file():
        pytest.skip(f"there is no {robot}")
    main(["track", f"character={robot}", f"motions={real_motions / 'cmu/07_01.bvh'}"])
    assert "Played whole: 1 of 1" in capsys.readouterr().out
