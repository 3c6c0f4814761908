"""The robot benchmark, on a made-up robot whose policies do what can be worked out by hand."""

import json
import re

import numpy as np
import pytest
import yaml

from dsd_benchmarks.cli import main
from robots import biped, written

onnx = pytest.importorskip("onnx")
pytest.importorskip("onnxruntime")
JOINTS = re.findall(r'joint name="(\w+)"', biped())


def write_graph(path, inputs, tables, metadata=None):
    """Write a graph that gives each of `tables` at the row `time_step`, or at its last, whatever it observes."""
    helper, arrays = onnx.helper, {name: np.float32(rows) for name, rows in tables.items()}
    nodes = [helper.make_node("Cast", ["time_step"], ["asked"], to=7)] if "time_step" in inputs else []
    nodes += [helper.make_node("Min", ["asked" if nodes else "last", "last"], ["rows"])]
    nodes += [helper.make_node("GatherND", [f"all_{name}", "rows"], [name]) for name in arrays]
    known = {f"all_{name}": own for name, own in arrays.items()} | {"last": np.array([[len(arrays["actions"]) - 1]])}
    graph = helper.make_graph(
        nodes,
        "made up",
        [helper.make_tensor_value_info(name, 1, [1, size]) for name, size in inputs.items()],
        [helper.make_tensor_value_info(name, 1, [1, *own.shape[1:]]) for name, own in arrays.items()],
        [onnx.numpy_helper.from_array(own, name) for name, own in known.items()],
    )
    model = helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 18)])
    helper.set_model_props(model, metadata or {})
    path.parent.mkdir(parents=True, exist_ok=True)
    onnx.save(model, path)
    return path


def mimic(path, lean, rise):
    """A policy that stands stiff, with a clip that bends its torso by `lean` and rises by `rise`, in 1 s."""
    share, still = np.linspace(0, 1, 51)[:, None], np.zeros((51, 10))
    tables = {"actions": still, "joint_pos": lean * share * np.eye(10)[7], "joint_vel": still}
    tables |= {"body_pos_w": ((0.67 + rise * share) * [0, 0, 1])[:, None], "body_quat_w": [[[1, 0, 0, 0]]] * 51}
    lists = {"joint_names": JOINTS, "joint_stiffness": ["200"] * 10, "joint_damping": ["5"] * 10}
    lists |= {"default_joint_pos": ["0"] * 10, "action_scale": ["1"] * 10, "observation_names": ["joint_pos"]}
    lists |= {"anchor_body_name": ["pelvis"], "body_names": ["pelvis"]}
    return write_graph(path, {"obs": 10, "time_step": 1}, tables, {key: ",".join(own) for key, own in lists.items()})


def test_a_stiff_robot_keeps_to_a_stand_and_to_nothing_else(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("dsd_benchmarks.robots.rig._TORSO", "torso")
    monkeypatch.setattr("dsd_benchmarks.robots.trials._ENDS", ["pelvis", "left_foot"])
    monkeypatch.setattr("dsd_benchmarks.robots.trials._WALK_STEPS", 50)
    motors = "".join(f'<motor joint="{name}"/>' for name in JOINTS)
    scene = written(tmp_path, biped().replace("</mujoco>", f"<actuator>{motors}</actuator></mujoco>"))
    mimics = [str(mimic(tmp_path / "leans.onnx", 0.5, 0)), str(mimic(tmp_path / "rises.onnx", 0, 0.5))]
    write_graph(tmp_path / "stiff/exported/policy.onnx", {"obs": 6}, {"actions": np.zeros((1, 10))})
    deploy = {"joint_ids_map": list(range(10)), "step_dt": 0.02, "stiffness": [200] * 10, "damping": [5] * 10}
    deploy |= {"default_joint_pos": [0] * 10, "actions": {"JointPositionAction": {"scale": 1, "offset": 0}}}
    deploy |= {"observations": {"base_ang_vel": {"clip": None, "scale": 1, "history_length": 2}}}
    written(tmp_path, yaml.safe_dump(deploy), "stiff/params/deploy.yaml")
    files = [f"mimics={json.dumps(mimics)}", f"walkers=[{tmp_path / 'stiff'}]", f"out={tmp_path / 'robot.json'}"]
    main(["robot", f"scene={scene}", "seeds=1", *files])

    results = json.loads((tmp_path / "robot.json").read_text())["figures"]
    leans, rises = (results["clips"][name]["own"]["plain"][0] for name in ("leans.onnx", "rises.onnx"))
    chords = 2 * np.hypot(20, 20) * np.sin(np.linspace(0.01, 0.5, 50) / 2)  # of the hands, which are 2 of 11 bodies
    assert leans["completed"] and leans["error_cm"] == pytest.approx(chords.mean() * 2 / 11, abs=0.1)
    assert not rises["completed"] and rises["seconds"] == pytest.approx(0.5, abs=0.03)
    walks = [trial["plain"][0] for trial in results["velocities"]["stiff"].values()]
    assert [walk["near"] for walk in walks] == [True] + [False] * 8
    assert re.search(r"stiff +9 of 9 +1 of 9", capsys.readouterr().out)
