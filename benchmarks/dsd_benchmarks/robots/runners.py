"""Three ways of running a policy's files. Each builds its observations as that policy's own runner does."""

from collections import deque
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from scipy.spatial.transform import Rotation

from dsd import InputError
from dsd_benchmarks.robots.rig import STEP, Command, Rig

LONGEST = 1001  # frames of a clip


def open_graph(path: Path) -> Any:
    try:
        import onnxruntime
    except ImportError as error:
        raise InputError("This benchmark runs ONNX files. Install it with: pip install onnxruntime") from error
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    try:
        return onnxruntime.InferenceSession(path, options)
    except Exception as error:  # onnxruntime's own share no other base
        raise InputError(f"{path}: is missing, or is no ONNX file.") from error


class Mimic:
    """BeyondMimic's format. `path` is its clip, as the scene's `qpos`."""

    def __init__(self, file: Path, joints: list[str]) -> None:
        self.graph = open_graph(file)
        self.about = about = {
            key: own.split(",") for key, own in self.graph.get_modelmeta().custom_metadata_map.items()
        }
        if sorted(about.get("joint_names", [])) != sorted(joints):
            raise InputError(f"{file}: its metadata's joint_names are not the scene's joints.")
        self.own = [joints.index(name) for name in about["joint_names"]]
        self.scenes = np.argsort(self.own)
        keys = "default_joint_pos", "action_scale", "joint_stiffness", "joint_damping"
        self.default, self.scale, self.stiffness, self.damping = (np.array(about[key], float) for key in keys)
        blank = np.zeros(self.graph.get_inputs()[0].shape[1])
        self.frames = [self._run(blank, step) for step in range(LONGEST)]
        parts = [[own["body_pos_w"][0], own["body_quat_w"][0], own["joint_pos"][self.scenes]] for own in self.frames]
        path = np.array([np.concatenate(part) for part in parts], float)
        self.path = path[: 2 + np.flatnonzero(np.diff(path, axis=0).any(1)).max(initial=0)]  # the last frame is held

    def _run(self, obs: np.ndarray, step: int) -> dict[str, np.ndarray]:
        made = self.graph.run(
            None, {"obs": obs[None].astype(np.float32), "time_step": np.full((1, 1), step, np.float32)}
        )
        return {output.name: values[0] for output, values in zip(self.graph.get_outputs(), made, strict=True)}

    def __call__(self, rig: Rig, step: int) -> Command:
        frame, reading, (anchor,) = self.frames[step], rig.read(), self.about["anchor_body_name"]
        wanted = Rotation.from_quat(frame["body_quat_w"][self.about["body_names"].index(anchor)], scalar_first=True)
        terms = {
            "command": np.concatenate([frame["joint_pos"], frame["joint_vel"]]),
            "motion_anchor_ori_b": rig.sensed(
                "attitude", (rig.attitude(anchor).inv() * wanted).as_matrix()[:, :2].ravel()
            ),
            "base_ang_vel": reading.gyro,
            "joint_pos": reading.angles[self.own] - self.default,
            "joint_vel": reading.rates[self.own],
            "actions": self.last if step else 0 * self.default,
        }
        self.last: np.ndarray = self._run(
            np.concatenate([terms[name] for name in self.about["observation_names"]]), step
        )["actions"]
        return Command(
            *(own[self.scenes] for own in (self.default + self.scale * self.last, self.stiffness, self.damping))
        )


def _both_sides(leg: list[float], waist: float, arm: list[float]) -> np.ndarray:
    return np.array(2 * leg + 3 * [waist] + 2 * arm, float)


class Twist2:
    """TWIST2's general tracker (Ze and colleagues, 2025), with the gains and scales of its own deployment."""

    STANDING = _both_sides([-0.2, 0, 0, 0.4, -0.2, 0], 0, [0, 0.4, 0, 1.2, 0, 0, 0]) - 0.8 * np.eye(29)[23]
    STIFFNESS = _both_sides([100, 100, 100, 150, 40, 40], 150, [40, 40, 40, 40, 4, 4, 4])
    DAMPING = _both_sides([2, 2, 2, 4, 2, 2], 4, [5, 5, 5, 5, 0.2, 0.2, 0.2])
    HEARD = _both_sides([1, 1, 1, 1, 0, 0], 1, [1] * 7)  # it is not given the ankles' velocities

    def __init__(self, graph: Any, path: np.ndarray) -> None:
        self.graph, self.path = graph, path
        root = Rotation.from_quat(path[:, 3:7], scalar_first=True)
        travel = root.inv().apply(np.gradient(path[:, :3], STEP, axis=0))[:-1, :2]
        turning = (root[:-1].inv() * root[1:]).as_rotvec()[:, 2] / STEP
        self.goals = np.column_stack([travel, path[:-1, 2], root[:-1].as_euler("xyz")[:, :2], turning, path[:-1, 7:]])

    def __call__(self, rig: Rig, step: int) -> Command:
        reading, goal = rig.read(), self.goals[step]
        last: np.ndarray = self.last if step else np.zeros(29)
        tilt = rig.sensed("attitude", rig.attitude().as_euler("xyz")[:2])
        body = [reading.gyro / 4, tilt, reading.angles - self.STANDING, self.HEARD * reading.rates / 20, last]
        seen = np.concatenate([goal, *body])
        if not step:
            self.past = deque([seen] * 10, 10)
        obs = np.concatenate([seen, *self.past, goal])[None].astype(np.float32)
        self.past.append(seen)
        self.last: np.ndarray = self.graph.run(None, {self.graph.get_inputs()[0].name: obs})[0][0]
        return Command(self.STANDING + self.last.clip(-10, 10) / 2, self.STIFFNESS, self.DAMPING)


class _Untagged(yaml.SafeLoader):
    """Isaac Lab writes a Python slice into its file. It is read as nothing."""


_Untagged.add_multi_constructor("tag:yaml.org,2002:python", lambda *_: None)


class Walker:
    """Unitree's format: `exported/policy.onnx` and `params/deploy.yaml`."""

    def __init__(self, folder: Path) -> None:
        self.graph = open_graph(folder / "exported/policy.onnx")
        try:
            self.about = about = yaml.load((folder / "params/deploy.yaml").read_bytes(), _Untagged)
            self.own, self.default = about["joint_ids_map"], np.array(about["default_joint_pos"])
            self.action, self.gains = about["actions"]["JointPositionAction"], (about["stiffness"], about["damping"])
        except (OSError, yaml.YAMLError, KeyError, TypeError) as error:
            raise InputError(f"{folder}: its params/deploy.yaml is missing or damaged ({error}).") from error
        if about.get("step_dt") != STEP:
            raise InputError(f"{folder}: its step_dt is not {STEP}.")
        self.standing = self.default[np.argsort(self.own)]

    def __call__(self, rig: Rig, step: int, velocity: np.ndarray) -> Command:
        reading = rig.read()
        if not step:
            self.last, self.past = 0 * self.default, dict[str, deque[np.ndarray]]()
        terms = {
            "base_ang_vel": reading.gyro,
            "projected_gravity": rig.sensed("attitude", rig.attitude().inv().apply([0, 0, -1])),
            "velocity_commands": velocity,
            "joint_pos_rel": reading.angles[self.own] - self.default,
            "joint_vel_rel": reading.rates[self.own],
            "last_action": self.last,
        }
        for name, term in self.about["observations"].items():
            value, length = (
                terms[name].clip(*term["clip"] or (-np.inf, np.inf)) * term["scale"],
                term.get("history_length", 1),
            )
            self.past.setdefault(name, deque([value] * length, length)).append(value)
        obs = np.concatenate([value for values in self.past.values() for value in values])
        self.last = self.graph.run(None, {"obs": obs[None].astype(np.float32)})[0][0]
        targets = self.last * self.action["scale"] + self.action["offset"]
        return Command(targets[np.argsort(self.own)], *map(np.array, self.gains))
