"""A robot's tracker that is stored without the robot, whose file the user gives."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import mujoco
import torch

from dsd.characters import Character, load_character
from dsd.errors import InputError
from dsd.features.physical import PhysicalState
from dsd.geometry import rotate
from dsd.motion.take import listed
from dsd.skills.carrying import Parts

_MOST_OFF, _MOST_MASS = 0.03, 0.15  # metres and a share: makers' files of one robot differ by less
_TURN = 0.5  # radians


def describe(physical: PhysicalState) -> dict[str, Any]:
    """Return the names, and the few measures, by which a file is known to be of the same robot."""
    character = physical.features.character
    feet = [name for name, foot in zip(character.body_names, character.is_foot, strict=True) if foot]
    about = {"parts": Parts.of(physical)._asdict(), "feet": feet, "control_hz": character.control_hz}
    return about | {"gains": character.motors, "mass": round(_mass(character), 1), "swings": _swings(character)}


class OtherRobot(InputError):
    """A file is not of the robot that a tracker was trained for. If it is `akin`, most of its joints are."""

    def __init__(self, file: str | Path, name: str, reason: str, akin: bool = True) -> None:
        super().__init__(f"character={file}: is not the robot of the tracker {name}, as {reason}.")
        self.akin = akin


def matching_robot(about: Mapping[str, Any], file: str | Path, name: str, locked: Sequence[str] | None) -> Character:
    """Read the robot in `file` as the tracker `name` knows it. Refuse another robot than `describe` described.

    Further joints, such as fingers, must be among the `locked` ones.
    """
    parts = Parts(**about["parts"])
    read = partial(load_character, file, parts.keys, about["feet"], about["control_hz"], True, about["gains"] or None)
    try:
        character = read(locked)
    except InputError:
        with warnings.catch_warnings(action="ignore"):
            _check_joints(load_character(file, locked=locked), parts, file, name)
        raise
    _check_joints(character, parts, file, name)
    swings = _swings(read() if locked else character)
    for joint, usual in about["swings"].items():
        if (torch.tensor(swings[joint]) - torch.tensor(usual)).norm() > _MOST_OFF:
            raise OtherRobot(file, name, f"its {joint} has another axis, or limbs of another length")
    if abs((mass := _mass(character)) / about["mass"] - 1) > _MOST_MASS:
        raise OtherRobot(file, name, f"it weighs {mass:.1f} kg, and not {about['mass']}")
    return character


def _check_joints(character: Character, parts: Parts, file: str | Path, name: str) -> None:
    def some(names: Sequence[str]) -> str:
        return f"the joint{'s' * (len(names) > 1)} {listed(names, 4)}"

    joints = [joint.name for joint in character.joints]
    if lacking := [own for own in parts.joints if own not in (*joints, *character.locked)]:
        raise OtherRobot(file, name, f"it lacks {some(lacking)}", akin=4 * len(lacking) < len(parts.joints))
    if further := [own for own in joints if own not in parts.joints]:
        raise OtherRobot(file, name, f"it also has {some(further)}, which locked= can weld")


def _mass(character: Character) -> float:
    return float(mujoco.MjModel.from_xml_string(character.xml).body_mass.sum())


def _swings(character: Character) -> dict[str, list[float]]:
    """Return the way that each joint turns, with how far that takes the key bodies: four lengths in metres."""
    turns = torch.cat([torch.zeros(1, character.num_dofs), _TURN * torch.eye(character.num_dofs)])
    bodies = character.kinematics(character.make_pose(torch.zeros(3), character.standing_pose[3:7], turns))
    moved = (bodies.pos[1:] - bodies.pos[0])[:, character.key_bodies].norm(dim=2).amax(1, keepdim=True)
    axes = rotate(bodies.quat[0, [joint.body for joint in character.joints]], character.hinge_axes)
    rows = torch.cat([0.1 * axes, moved], 1).double().round(decimals=3).tolist()
    return {joint.name: row for joint, row in zip(character.joints, rows, strict=True)}
