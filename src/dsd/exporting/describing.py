"""What an export's description says of observations and joints."""

from collections.abc import Iterable
from typing import Any

from dsd.characters import Character
from dsd.features import Features
from dsd.features.columns import Columns


def in_turn(terms: Iterable[tuple[str, int, str, str]]) -> list[dict[str, Any]]:
    """Lay out an observation whose terms follow each other, given each one's name, size, unit and meaning."""
    laid: list[dict[str, Any]] = []
    for name, size, unit, meaning in terms:
        first = laid[-1]["columns"][-1] + 1 if laid else 0
        laid.append({"name": name, "columns": list(range(first, first + size)), "unit": unit, "meaning": meaning})
    return laid


def observation_terms(features: Features) -> list[dict[str, Any]]:
    """Lay out a character's features. A vector's columns are its x, y and z."""
    character, columns = features.character, Columns.of(features)
    frame, balls = "in the frame of its heading", len(character.quat_columns) - 1
    keys = zip(character.key_bodies.tolist(), columns.keys.T, strict=True)
    terms = [
        ("root_height", columns.height, "m", "Above the floor."),
        ("root_x_axis", columns.forward, "1", f"The way that the root faces, {frame}."),
        ("root_z_axis", columns.up, "1", f"The root's own up, {frame}."),
        ("root_velocity", columns.velocity, "m/s", f"The root's, {frame}."),
        *((f"{character.body_names[body]}_offset", own, "m", f"From the root, {frame}.") for body, own in keys),
        ("root_angular_velocity", columns.spin, "rad/s", "In the root's own frame."),
        ("ball_rotations", columns.joints[: 6 * balls], "1", "Each ball joint's X axis, and then its Z axis."),
        ("hinge_angles", columns.joints[6 * balls :], "rad", "In the order of `joints`."),
        ("joint_velocities", columns.joint_velocities, "10 rad/s", "In the order of `joints`."),
    ]
    return [
        {"name": name, "columns": own.tolist(), "unit": unit, "meaning": meaning}
        for name, own, unit, meaning in terms
        if len(own)
    ]


def joint_table(character: Character) -> list[dict[str, Any]]:
    """Return each degree of freedom with its range and its motor's limits. A ball's range is that of its cone."""
    names = [joint.name + axis for joint in character.joints for axis in ([""] if joint.axis else ["_x", "_y", "_z"])]
    columns = character.lower, character.upper, character.torque_limit, character.motor_speeds[1]
    return [
        {"name": name, "range_rad": [low, high], "torque_limit_Nm": torque, "top_speed_rad_per_s": top or None}
        for name, low, high, torque, top in zip(names, *(column.tolist() for column in columns), strict=True)
    ]
