import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from dsd import InputError, SkillModel
from dsd.characters.servos import TargetLimiter
from dsd.control import Controller, export, rollout
from dsd.exporting.graphs import convert
from dsd.sim import State
from dsd_recipes.cli import main
from support import TINY, refusal

onnxruntime = pytest.importorskip("onnxruntime")
EXAMPLE = Path(__file__).parents[2] / "examples/onnx_mujoco.py"


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    path = tmp_path_factory.mktemp("export") / "my.policy.onnx"
    main(["export", f"out={path}"])
    return path


def test_both_graphs_agree_with_the_model_for_any_batch(exported):
    skills, about = SkillModel.load("humanoid"), json.loads(exported.with_suffix(".json").read_text())
    policy, senses = (
        onnxruntime.InferenceSession(exported.with_name(part["file"])) for part in (about, about["state"])
    )
    for graph, part in (policy, about), (senses, about["state"]):
        described = [(each["name"], each["shape"][1]) for each in part["inputs"] + part["outputs"]]
        assert [(each.name, each.shape[1]) for each in graph.get_inputs() + graph.get_outputs()] == described
    made = rollout(skills, skills.sample_latents(30), 0.7)
    for rows in slice(1), slice(30):
        state, latent = State(made.pose[rows, -1], made.velocity[rows, -1]), made.latent[rows, -1]
        observation, lower, upper = senses.run(None, {"qpos": state.pose.numpy(), "qvel": state.velocity.numpy()})
        (action,) = policy.run(None, {"observation": observation, "latent": latent.numpy()})
        expected = skills.act(skills.observe(*state), latent)
        assert action == pytest.approx(expected.numpy(), abs=1e-4)
        limited = TargetLimiter(skills.character)(state, wild := expected + torch.randn_like(expected))
        assert np.clip(wild.numpy(), lower, upper) == pytest.approx(limited.numpy(), abs=1e-4)
    assert len(about["actuators"]) == 28 and b"site-packages" not in exported.read_bytes()


def test_the_example_walks_with_neither_dsd_nor_torch(exported):
    code = f"import runpy, sys; sys.modules.update(dsd=None, torch=None); runpy.run_path({str(EXAMPLE)!r})"
    said = subprocess.check_output([sys.executable, "-c", code, exported.with_suffix(".json"), "walk"], text=True)
    away, high = map(float, re.findall(r"([\d.]+) m", said))
    assert away > 5 and high > 0.75


def test_a_hierarchical_runs_controller_is_exported_with_its_task(tmp_path, monkeypatch):
    def only_the_controller(module, *given):
        return convert(module, *given) if isinstance(module, Controller) else (b"", {})

    monkeypatch.setattr("dsd.exporting.own.convert", only_the_controller)
    main(["hierarchical", *TINY, "samples=1", "report=false", f"out={tmp_path / 'run'}"])
    main(["export", f"skills={tmp_path / 'run'}", f"out={tmp_path / 'steer.onnx'}"])
    about, controller = (
        json.loads((tmp_path / "steer.json").read_text())["controller"],
        Controller.load(tmp_path / "run"),
    )
    seen = {each["name"]: torch.randn(3, each["shape"][1]) for each in about["inputs"]}
    graph = onnxruntime.InferenceSession(tmp_path / about["file"])
    (latent,) = graph.run(["latent"], {name: values.numpy() for name, values in seen.items()})
    assert latent == pytest.approx(controller(**seen).numpy(), abs=1e-4)
    assert (about["every_control_steps"], about["task"]["speed"]) == (5, 1.5)


def test_mistakes_are_named(tmp_path, monkeypatch, capsys):
    assert "out=a.pt" in refusal(["export", "out=a.pt"], capsys)
    monkeypatch.setitem(sys.modules, "onnxscript", None)
    assert "pip install onnx" in refusal(["export", f"out={tmp_path / 'a.onnx'}"], capsys)


def test_only_the_unchanged_files_of_an_export_are_replaced(exported, tmp_path, monkeypatch):
    monkeypatch.setattr("dsd.exporting.own.convert", lambda *_: (b"new", {}))
    skills = SkillModel.load("humanoid")
    for name in "robot.xml", "robot.json", "robot.onnx", "robot.state.onnx":
        (mine := tmp_path / name).write_text('{"format_version": 1}')
        with pytest.raises(InputError, match=f"{name}: not written by dsd"):
            export(skills, tmp_path / "robot.onnx")
        assert list(tmp_path.iterdir()) == [mine] and mine.read_text() == '{"format_version": 1}'
        mine.unlink()

    (tmp_path / "robot.json").write_text('{"format_version": 1, "sha256": {}}')
    with pytest.raises(InputError, match=r"robot\.json: not written by dsd"):
        export(skills, tmp_path / "robot.onnx")

    path = shutil.copytree(exported.parent, tmp_path / "again") / exported.name
    assert export(skills, path)[0].read_bytes() == b"new"
    about = json.loads(path.with_suffix(".json").read_text())
    older = {key: value for key, value in about.items() if key not in ("sha256", "checksum")}
    path.with_suffix(".json").write_text(json.dumps(older))
    export(skills, path)
    path.with_suffix(".xml").write_text("<mujoco/>")
    with pytest.raises(InputError, match=r"^[^,]*policy\.xml: not written by dsd, or changed since"):
        export(skills, path)
