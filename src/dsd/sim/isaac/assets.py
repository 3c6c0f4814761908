"""Characters as Isaac Gym takes them: its dialect of MJCF, drive settings and collision filters."""

import itertools
import warnings
from collections.abc import Sequence
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import mujoco
import numpy as np
from scipy.spatial import ConvexHull

from dsd.characters import Character
from dsd.characters.mjcf import add_element as add

_FILTER_BITS = 31


def describe(actors: Sequence[Character], self_collision: bool) -> tuple[list[dict[str, Any]], dict[str, str]]:
    """Return what the worker needs to know of each actor, and the text of the files that this names."""
    described, files, first_bit = [], dict[str, str](), 0
    for index, actor in enumerate(actors):
        model = mujoco.MjModel.from_xml_string(actor.xml)
        if actor.is_robot:
            warnings.warn(
                f"sim=isaacgym leaves out the joint friction, springs and contact settings of {actor.name}. "
                "sim=mujoco and sim=warp keep them.",
                stacklevel=3,
            )
        everything = [set(range(len(actor.bodies)))]
        groups = _groups_that_do_not_collide(model) if self_collision else everything
        if first_bit + len(groups) + len(actors) - index - 1 > _FILTER_BITS:
            warnings.warn(
                f"{actor.name} excludes more pairs of bodies than Isaac Gym can, so it has no self-collision there.",
                stacklevel=3,
            )
            groups = everything
        filters = {
            f"body{body}": sum(1 << bit for bit, group in enumerate(groups, first_bit) if body in group)
            for body in range(len(actor.bodies))
        }
        first_bit += len(groups)
        files[f"actor{index}.xml"], drives = _mjcf(actor, model, f"actor{index}", files)
        described.append({"name": actor.name, "file": f"actor{index}.xml", "bodies": filters, "dofs": drives})
    return described, files


def _groups_that_do_not_collide(model: mujoco.MjModel) -> list[set[int]]:
    """PhysX spares only a parent and its child. MuJoCo counts bodies without a joint as part of their parent."""
    solid = set(model.geom_bodyid.tolist())
    welded = {weld: set(np.flatnonzero(model.body_weldid == weld).tolist()) for weld in model.body_weldid[1:]}
    groups = [own | welded.get(model.body_weldid[model.body_parentid[weld]], set()) for weld, own in welded.items()]
    groups += [set(divmod(signature, 1 << 16)) for signature in model.exclude_signature.tolist()]
    return [
        {body - 1 for body in group}
        for group in groups
        if any(model.body_parentid[b] != a for a, b in itertools.combinations(sorted(group & solid), 2))
    ]


def _mjcf(
    actor: Character, model: mujoco.MjModel, stem: str, files: dict[str, str]
) -> tuple[str, dict[str, dict[str, float]]]:
    """Return plain MJCF with names of our own, and the drive of each degree of freedom. Meshes go into `files`."""
    root = Element("mujoco", model=stem)
    add(root, "compiler", angle="degree")
    meshes, elements = add(root, "asset"), {-1: add(root, "worldbody")}
    joints, drives = {joint.body: joint for joint in actor.joints}, dict[str, dict[str, float]]()
    for index, own in enumerate(actor.bodies):
        body, place = model.body(index + 1), {"pos": own.offset, "quat": own.rest_quat} if index else {"pos": (0, 0, 0)}
        element = elements[index] = add(elements[own.parent], "body", name=f"body{index}", **place)
        # PhysX needs some mass in every link, even one that is fixed to its parent.
        mass, inertia = body.mass.clip(1e-4), body.inertia.clip(1e-8)
        add(element, "inertial", pos=body.ipos, quat=body.iquat, mass=mass, diaginertia=inertia)
        if index == 0:
            add(element, "freejoint", name="root")
        if joint := joints.get(index):
            # Three hinges on one body are, to Isaac Gym, one spherical joint whose angles are an exponential map.
            limits = np.degrees(joint.limits)
            if joint.axis and not model.jnt_limited[body.jntadr[0]]:
                stops: dict[str, Any] = {"limited": "false"}
            else:
                stops = {"limited": "true", "range": limits if joint.axis else limits.clip(-179, 179)}
            for dof, axis in enumerate([joint.axis] if joint.axis else np.eye(3)):
                add(element, "joint", name=(name := f"joint{index}_{dof}"), type="hinge", axis=axis, **stops)
                drives[name] = {
                    "stiffness": joint.stiffness[dof],
                    "damping": joint.damping[dof] + float(model.dof_damping[body.dofadr[0] + dof]),
                    "effort": joint.torque_limit[dof],
                    "armature": float(model.dof_armature[body.dofadr[0] + dof]),
                }
        for geom in np.flatnonzero(model.geom_bodyid == index + 1).tolist():
            shape = _geom(model, geom)
            if shape is None:
                files[f"{stem}_{geom}.obj"] = _obj(actor.shapes[geom].points.numpy())
                add(meshes, "mesh", name=f"{stem}_{geom}", file=f"{stem}_{geom}.obj")
            add(element, "geom", **(shape or {"type": "mesh", "mesh": f"{stem}_{geom}"}))
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="unicode"), drives


def _geom(model: mujoco.MjModel, index: int) -> dict[str, Any] | None:
    """Return a geom's attributes, or None for an ellipsoid or a mesh, which go as hulls."""
    geom = model.geom(index)
    kind = mujoco.mjtGeom(geom.type[0]).name.removeprefix("mjGEOM_").lower()
    if kind in ("capsule", "cylinder"):
        half = np.zeros(3)
        mujoco.mju_rotVecQuat(half, np.array([0, 0, geom.size[1]]), geom.quat)
        return {"type": kind, "fromto": [geom.pos - half, geom.pos + half], "size": geom.size[0]}
    if kind in ("sphere", "box"):
        return {"type": kind, "pos": geom.pos, "quat": geom.quat, "size": geom.size[: 3 if kind == "box" else 1]}
    return None


def _obj(points: np.ndarray) -> str:
    hull = ConvexHull(points)
    faces = hull.simplices.copy()
    a, b, c = points[faces.T]
    inwards = (np.cross(b - a, c - a) * hull.equations[:, :3]).sum(-1) < 0
    faces[inwards] = faces[inwards, ::-1]
    return "".join([*(f"v {x} {y} {z}\n" for x, y, z in points), *(f"f {i} {j} {k}\n" for i, j, k in faces + 1)])
