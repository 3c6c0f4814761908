"""One clip and an onboard tracker as BeyondMimic's ONNX, which mjlab writes too, and several runners load."""

import math
from pathlib import Path

import torch
from torch import Tensor, nn
from torch.nn.functional import normalize, pad

from dsd.characters import Character
from dsd.characters.reaching import lineage
from dsd.errors import InputError
from dsd.exporting.describing import in_turn, joint_table
from dsd.exporting.graphs import convert, require_onnx
from dsd.exporting.sensors import Sensors
from dsd.exporting.writing import require_free, write_all
from dsd.geometry import conjugate, multiply, to_rotvec
from dsd.geometry.heading import twist
from dsd.motion import Clip
from dsd.references import ClipReference
from dsd.skills.tracker import Tracker

_MOST_SECONDS = 600
_MEANINGS = {
    "obs": "The terms of `observation`.",
    "time_step": "The clip's frame, from 0. Past its end, the last one is held.",
    "actions": "The PD targets are default_joint_pos + action_scale * actions, of the graph's metadata.",
    "joint_pos": "The clip's angles in this frame, in rad.",
    "joint_vel": "Their velocities, in rad/s.",
    "body_pos_w": "The clip's places of the metadata's body_names, in m.",
    "body_quat_w": "Their rotations, as wxyz.",
    "body_lin_vel_w": "Their velocities in the world, in m/s.",
    "body_ang_vel_w": "Their angular velocities in the world, in rad/s.",
}


class _Mimic(nn.Module):
    """Rebuilds the robot's state from the usual observations, and looks the frames to come up by the time step."""

    def __init__(self, tracker: Tracker, clip: Clip) -> None:
        super().__init__()
        character, reference = tracker.character, ClipReference(tracker.physical, [clip])
        self.character, self.policy, self.anchor = character, tracker.policy, _torso(character)
        self.sensors = Sensors(tracker, "format=beyondmimic")
        self.bodies = sorted({0, self.anchor, *(joint.body for joint in character.joints)})
        cue = reference.cue(reference.cursors(torch.arange(len(clip.pose))))
        self.goals, self.actions, self.headings = cue.goal, cue.action, twist(clip.pose[:, 3:7])
        self.most_turn, (places, quats) = float(reference.drift_limits[2]), clip.bodies()
        quats = torch.cat([multiply(quats[:, :1], self.sensors.root[None, None]), quats[:, 1:]], 1)[:, self.bodies]
        rows, places = torch.arange(len(clip.pose)), places[:, self.bodies]
        before, after = (rows - 1).clamp_min(0), (rows + 1).clamp_max(len(rows) - 1)
        seconds = (after - before)[:, None, None] / clip.fps
        rates = (places[after] - places[before]), to_rotvec(multiply(quats[after], conjugate(quats[before])))
        self.shown = [clip.pose[:, 7:], clip.velocity()[:, 6:], places, quats, *(own / seconds for own in rates)]
        self.anchors = quats[:, self.bodies.index(self.anchor)]

    def forward(self, obs: Tensor, time_step: Tensor) -> tuple[Tensor, ...]:
        row, dofs = time_step[:, 0].long().clamp(0, len(self.goals) - 1), self.character.num_dofs
        sensors, (_, towards, gyro, angles, rates, last) = self.sensors, obs.split([2 * dofs, 6, 3, *[dofs] * 3], 1)
        anchor = multiply(self.anchors[row], conjugate(_quaternion(towards)))
        if self.anchor:
            level = torch.cat([pad(torch.ones_like(time_step), (3, 3)), angles + sensors.default], 1)
            root = multiply(anchor, conjugate(self.character.kinematics(level).quat[:, self.anchor]))
        else:
            root = multiply(anchor, conjugate(sensors.root[None]))
        state = sensors.state(root, gyro, angles, rates, last)
        off = self.headings[row] - twist(root)
        off = (off - math.tau * (off / math.tau).round()).clamp(-self.most_turn, self.most_turn)
        targets = self.actions[row] + self.policy(state, self.goals[row], pad(off[:, None], (2, 0)))
        return sensors.actions(targets), *(table[row] for table in self.shown)


def _quaternion(columns: Tensor) -> Tensor:
    """Return the rotations `[n, 4]`, of less than half a turn, with these first two columns `[n, 6]`, row by row."""
    x, y = columns.unflatten(1, (3, 2)).unbind(2)
    z = x.roll(-1, 1) * y.roll(1, 1) - x.roll(1, 1) * y.roll(-1, 1)
    parts = 1 + x[:, 0] + y[:, 1] + z[:, 2], y[:, 2] - z[:, 1], z[:, 0] - x[:, 2], x[:, 1] - y[:, 0]
    return normalize(torch.stack(parts, 1))


def _torso(character: Character) -> int:
    """Return the body from which both arms hang, or else the root."""
    lines = [lineage(character, body) for body in character.key_bodies.tolist()]
    lines = [line for line in lines if not character.is_foot[line].any()]
    return max(set.intersection(*map(set, lines))) if len(lines) > 1 else 0


def export_beyondmimic(tracker: Tracker, clip: Clip, path: str | Path) -> list[Path]:
    """Write `path`, an `.onnx` file that plays `clip`, and beside it a `.json` that describes it. Return both."""
    require_onnx()
    character, clip = tracker.character, clip.resampled(tracker.character.control_hz)
    if not 0 < clip.seconds <= _MOST_SECONDS:
        raise InputError(
            f"{clip.name}: lasts {clip.seconds:.0f} s. Give two frames or more, and {_MOST_SECONDS} s or less."
        )
    paths = [Path(path), Path(path).with_suffix(".json")]
    require_free(paths, f"{paths[0].stem}-policy.onnx")
    graph, dofs = _Mimic(tracker, clip), character.num_dofs
    anchor = character.body_names[graph.anchor]
    terms = [
        ("command", 2 * dofs, "rad, rad/s", "The outputs joint_pos and joint_vel of this time step."),
        (
            "motion_anchor_ori_b",
            6,
            "1",
            f"The clip's {anchor} in the robot's: its matrix's first two columns, by rows.",
        ),
        *graph.sensors.terms("base_ang_vel", "joint_pos", "joint_vel", "actions"),
    ]
    numbers = {"joint_stiffness": character.stiffness, "joint_damping": character.damping}
    numbers |= {"default_joint_pos": graph.sensors.default, "action_scale": graph.sensors.scale}
    lists = {key: [f"{value:.7g}" for value in values.tolist()] for key, values in numbers.items()} | {
        "run_path": ["dsd"],
        "joint_names": [joint.name for joint in character.joints],
        "command_names": ["motion"],
        "observation_names": [term[0] for term in terms],
        "observation_history_lengths": ["1"] * len(terms),
        "observation_terms_history_length": ["0"] * len(terms),  # mjlab's word for the same
        "anchor_body_name": [anchor],
        "body_names": [character.body_names[body] for body in graph.bodies],
    }
    if odd := [name for names in lists.values() for name in names if "," in name]:
        raise InputError(f"format=beyondmimic: separates names by commas, so it cannot hold {odd[0]!r}. Rename that.")
    inputs = {"obs": torch.zeros(1, sum(term[1] for term in terms)), "time_step": torch.zeros(1, 1)}
    metadata = {key: ",".join(names) for key, names in lists.items()}
    content, about = convert(graph, inputs, list(_MEANINGS)[2:], _MEANINGS, metadata)
    description: dict[str, object] = {
        "format": "beyondmimic",
        "character": character.name,
        "file": paths[0].name,
        "clip": clip.name,
    }
    description |= {"frames": len(clip.pose), "control_hz": character.control_hz, **about}
    return write_all(paths, [content], description | {"observation": in_turn(terms), "joints": joint_table(character)})
