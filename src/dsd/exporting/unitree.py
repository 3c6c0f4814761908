"""A joystick policy as the folder that Unitree's runners load, from unitree_rl_lab and unitree_rl_mjlab."""

from pathlib import Path
from typing import Any

import torch
import yaml
from torch import Tensor, nn
from torch.nn.functional import normalize

from dsd.characters import Character
from dsd.exporting.describing import in_turn, joint_table
from dsd.exporting.graphs import convert, require_onnx
from dsd.exporting.sensors import Sensors
from dsd.exporting.writing import require_free, write_all
from dsd.skills.tracker import Tracker
from dsd.tasks.hierarchical import Velocity

_FILES = ("exported/policy.onnx", "params/deploy.yaml", "description.json")
_MEANINGS = {
    "obs": "The terms of `observation`.",
    "actions": "The PD targets are offset + scale * actions, of deploy.yaml's JointPositionAction.",
}


class _Joystick(nn.Module):
    def __init__(self, tracker: Tracker, policy: nn.Module) -> None:
        super().__init__()
        self.sensors, self.policy = Sensors(tracker, "format=unitree"), policy

    def forward(self, obs: Tensor) -> Tensor:
        sensors, dofs = self.sensors, len(self.sensors.default)
        gyro, gravity, command, *joints = obs.split([3, 3, 3, dofs, dofs, dofs], 1)
        x, y, z = normalize(-gravity @ sensors.to_root).unbind(1)
        root = normalize(torch.stack([1 + z, y, -x, 0 * z], 1))  # the least turn that puts the root's up upright
        return sensors.actions(self.policy(sensors.state(root, gyro, *joints), command))


def unitree_paths(folder: str | Path) -> list[Path]:
    """Return the files of an export to `folder`. Refuse it if it could not be written."""
    require_onnx()
    require_free(paths := [Path(folder) / name for name in _FILES], "a new folder")
    return paths


def export_unitree(tracker: Tracker, policy: nn.Module, task: Velocity, folder: str | Path) -> list[Path]:
    """Write a `JoystickPolicy` for the robot of `tracker`, with a description of its observations and joints."""
    paths, graph, character = unitree_paths(folder), _Joystick(tracker, policy), tracker.character
    gyro, *joints = graph.sensors.terms("base_ang_vel", "joint_pos_rel", "joint_vel_rel", "last_action")
    terms = [
        gyro,
        ("projected_gravity", 3, "1", f"Which way is down, in the frame of {character.body_names[0]}."),
        ("velocity_commands", 3, "m/s, m/s, rad/s", "Ahead, to the left, and turning left."),
        *joints,
    ]
    example = torch.zeros(1, sum(term[1] for term in terms)).index_fill(1, torch.tensor(5), -1)
    content, about = convert(graph, {"obs": example}, ["actions"], _MEANINGS)
    motors, default = _motor_numbers(character), _listed(graph.sensors.default)

    def by_motor(values: Tensor) -> list[float]:
        return _listed(torch.zeros(len(motors) + len(character.locked)).index_copy(0, torch.tensor(motors), values))

    ranges = {"lin_vel_x": list(task.ahead), "lin_vel_y": list(task.left), "ang_vel_z": list(task.turning)}
    action = {"joint_names": [".*"], "joint_ids": None, "scale": _listed(graph.sensors.scale), "offset": list(default)}
    deploy = {
        "joint_ids_map": motors,
        "step_dt": 1 / character.control_hz,
        "stiffness": by_motor(character.stiffness),
        "damping": by_motor(character.damping),
        "default_joint_pos": default,
        "commands": {"base_velocity": {"ranges": ranges | {"heading": None}}},
        "actions": {"JointPositionAction": action | {"clip": None}},
        "observations": {name: _term(name, size) for name, size, *_ in terms},
    }
    table = [joint | {"motor": motor} for joint, motor in zip(joint_table(character), motors, strict=True)]
    description: dict[str, Any] = {"format": "unitree", "character": character.name, "file": paths[0].name}
    description |= {"control_hz": character.control_hz, **about, "observation": in_turn(terms), "joints": table}
    text = yaml.safe_dump(deploy, default_flow_style=None, sort_keys=False)
    return write_all(paths, [content, text.encode()], description)


def _motor_numbers(character: Character) -> list[int]:
    """Return each joint's place among those of the robot's file, in which the locked ones count."""
    dofs = [freedom.dof for freedom in character.original.freedoms] if character.original else range(character.num_dofs)
    free = [place for place in range(len(dofs) + len(character.locked)) if place not in character.locked.values()]
    return [place for _, place in sorted(zip(dofs, free, strict=True))]


def _term(name: str, size: int) -> dict[str, Any]:
    params = {"command_name": "base_velocity"} if name == "velocity_commands" else {}
    return {"params": params, "clip": None, "scale": [1.0] * size, "history_length": 1}


def _listed(values: Tensor) -> list[float]:
    return values.double().round(decimals=6).tolist()
