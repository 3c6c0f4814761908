"""A character on its way to the canonical form, and how it is written."""

import itertools
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import mujoco
import numpy as np
from scipy.spatial.transform import Rotation

from dsd.characters.character import Character
from dsd.characters.mjcf import add_element as add
from dsd.characters.mjcf import join_names, parse_character

Motors = dict[str, dict[str, float]]
"""Values for the joints whose names match each pattern."""


@dataclass
class Frame:
    pos: np.ndarray
    turn: Rotation

    def turned(self, turn: Rotation) -> "Frame":
        """Return this frame turned about the origin."""
        return Frame(turn.apply(self.pos), turn * self.turn)

    def attributes(self) -> dict[str, np.ndarray]:
        return {"pos": self.pos.round(9), "quat": self.turn.as_quat(scalar_first=True).round(9)}


@dataclass
class Geom:
    kind: str
    frame: Frame
    size: np.ndarray
    """For a mesh, its vertices."""
    rgba: np.ndarray
    contact: dict[str, Any]
    """How it meets the floor, which only a robot keeps."""


@dataclass
class Servo:
    """One degree of freedom. A gain or limit of 0 is one that the file does not give."""

    stiffness: float = 0.0
    damping: float = 0.0
    torque_limit: float = 0.0
    spring: float = 0.0
    """The joint's own stiffness."""
    drag: float = 0.0
    """The joint's own damping. It is part of `damping`, unless a robot's joint keeps it."""
    standing: float = 0.0
    span: tuple[float, float] | None = None
    """The range of the hinge that this axis of a ball stands for."""
    targets: tuple[float, float] | None = None
    """The range of targets that its actuator takes, which only a robot keeps."""
    speeds: tuple[float, float] = (0.0, 0.0)
    """Those at which its motor's torque begins to fall, and is gone. Zeros stand for no limit."""


@dataclass
class Pivot:
    """A hinge if it has an axis, or else a ball."""

    name: str
    axis: np.ndarray | None
    limits: tuple[float, float] | None
    armature: float
    servos: list[Servo]
    joints: list[int]
    """The file's joint for each servo."""
    passive: dict[str, Any] = field(default_factory=dict)
    """Further attributes of the joint, which only a robot keeps."""


@dataclass
class Link:
    """A body whose only joint, if any, is at its origin."""

    name: str
    parent: int
    frame: Frame
    mass: float
    inertia: np.ndarray
    centre: Frame
    pivot: Pivot | None = None
    geoms: list[Geom] = field(default_factory=list)
    passes_through: set[int] = field(default_factory=set)
    """The earlier links that it does not collide with."""
    body: int = -1
    """The file's body whose geoms it has, if any."""
    origin: np.ndarray = field(default_factory=lambda: np.zeros(3))
    """Its own, in that body's frame."""


@dataclass
class Draft:
    name: str
    links: list[Link]
    lists: dict[str, Sequence[str]] = field(default_factory=dict)
    file_root: Rotation = field(default_factory=Rotation.identity)
    robot: tuple[int, float] | None = None
    """A robot's friction cone and `impratio`."""
    motors: Motors = field(default_factory=dict)
    locked: dict[str, int] = field(default_factory=dict)
    """The joints that were welded, each with its place among all."""

    def turn_root(self, turn: Rotation) -> None:
        """Turn the whole character, and give its root the world's axes. Joint angles mean what they did."""
        root = self.links[0]
        self.file_root = turn * root.frame.turn
        root.frame = Frame(np.zeros(3), Rotation.identity())
        root.centre = root.centre.turned(self.file_root)
        parts: list[Geom | Link] = [*root.geoms, *(link for link in self.links if link.parent == 0)]
        for part in parts:
            part.frame = part.frame.turned(self.file_root)

    def exclude_overlaps(self, standing: Character) -> None:
        """Let bodies that overlap in the standing pose pass through each other, or they would push for ever."""
        model = mujoco.MjModel.from_xml_string(standing.xml)
        data = mujoco.MjData(model)
        data.qpos = standing.standing_pose.numpy()
        mujoco.mj_kinematics(model, data)
        mujoco.mj_collision(model, data)
        for first, second in np.sort(model.geom_bodyid[data.contact.geom] - 1).tolist():
            self.links[second].passes_through.add(first)

    def character(self) -> Character:
        root = Element("mujoco", model=self.name)
        add(root, "compiler", angle="radian")
        custom, assets, world, contacts, servos = (
            SubElement(root, tag) for tag in ("custom", "asset", "worldbody", "contact", "actuator")
        )
        for key, names in self.lists.items():
            add(custom, "text", name=key, data=join_names(names))
        drives = [servo for link in self.links if link.pivot for servo in link.pivot.servos]
        if any(standing := [servo.standing for servo in drives]):
            add(custom, "numeric", name="standing_angles", data=standing)
        if np.any(speeds := [servo.speeds for servo in drives]):
            add(custom, "numeric", name="motor_speeds", data=speeds)
        for key, given in ("motors", self.motors), ("locked", self.locked):
            if given:
                add(custom, "text", name=key, data=json.dumps(given))
        if self.file_root.magnitude() > 1e-9:
            add(custom, "numeric", name="file_root_quat", data=self.file_root.as_quat(scalar_first=True))
        if self.robot:
            add(custom, "numeric", name="robot", data=self.robot)
        elements, meshes = {-1: world}, itertools.count()
        for index, link in enumerate(self.links):
            body = elements[index] = add(elements[link.parent], "body", name=link.name, **link.frame.attributes())
            add(body, "inertial", mass=link.mass, diaginertia=link.inertia, **link.centre.attributes())
            if link.pivot:
                _add_pivot(body, servos, link.pivot, bool(self.robot))
            elif index == 0:
                add(body, "freejoint")
            for geom in link.geoms:
                size: dict[str, Any] = {"size": geom.size}
                if geom.kind == "mesh":
                    size = {"mesh": f"hull{next(meshes)}"}
                    add(assets, "mesh", name=size["mesh"], vertex=geom.size)
                contact = geom.contact if self.robot else {}
                add(body, "geom", type=geom.kind, **size, **geom.frame.attributes(), rgba=geom.rgba.round(3), **contact)
            for other in sorted(link.passes_through):
                add(contacts, "exclude", body1=self.links[other].name, body2=link.name)
        ElementTree.indent(root)
        return parse_character(ElementTree.tostring(root, encoding="unicode"), self.name)


def _add_pivot(body: Element, servos: Element, pivot: Pivot, robot: bool) -> None:
    kind = "ball" if pivot.axis is None else "hinge"
    own = {"armature": pivot.armature} | (pivot.passive if robot else {})
    add(body, "joint", name=pivot.name, type=kind, axis=pivot.axis, range=pivot.limits, **own)
    for servo, gear in zip(pivot.servos, np.eye(3), strict=False):
        # A ball's stop is a cone, so each axis keeps its own range as a range of targets. That is wider by the error
        # at which the servo gives its full torque.
        slack = servo.torque_limit / servo.stiffness if servo.stiffness else 0
        add(
            servos,
            "position",
            joint=pivot.name,
            gear=gear if pivot.axis is None else None,
            kp=servo.stiffness,
            kv=servo.damping,
            forcerange=(-servo.torque_limit, servo.torque_limit) if servo.torque_limit else None,
            ctrlrange=servo.targets if robot else servo.span and (servo.span[0] - slack, servo.span[1] + slack),
        )
