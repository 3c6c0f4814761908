"""From the bodies of a compiled model to links, each with at most one joint, which lies at its origin.

Bodies and joints keep their order, and angles keep their meaning.

- A hinge or a ball stays as it is. If it lies off its body's origin, the origin moves to it.
- Three hinges through one point become a ball, whose angles are an exponential map about the body's X, Y and Z, as in
  MimicKit and Isaac Gym. It stops at a cone that holds all their ranges, and each range limits its axis's targets.
- Any other stack of joints becomes a chain, with a light body `JOINT_link` between each two.
- A root with no joint, or with any six degrees of freedom, becomes free.
- A body or a joint without a name is called `bodyN` or `BODY_joint`.

Spheres, capsules, boxes, cylinders and ellipsoids stay as they are, and a mesh becomes its convex hull, with at most 64
corners. Other geoms are refused. Those that are only drawn keep their mass and lose their shape, unless half the bodies
or more would then have none. Two bodies do not collide if an `<exclude>` or their masks keep them from it, nor if they
overlap in the standing pose.
"""

import itertools
import re
from collections.abc import Iterable

import mujoco
import numpy as np
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from dsd.characters.importing.contacts import colliding, floor_contact
from dsd.characters.importing.draft import Frame, Geom, Link, Pivot
from dsd.characters.importing.gains import read_passive, read_servos
from dsd.characters.mjcf import mesh_vertices
from dsd.errors import InputError

_BALL, _SLIDE, _HINGE = (int(getattr(mujoco.mjtJoint, f"mjJNT_{kind}")) for kind in ("BALL", "SLIDE", "HINGE"))
_MOST_BODIES = 256
_HULL_VERTICES = 64
_LINK_SHARE = 1e-3  # of a body's mass and inertia, given to each link that is put between its joints
_STANDING_KEYS = ("home", "stand", "standing")


def read_links(model: mujoco.MjModel, merge: bool) -> list[Link]:
    """Return the character in `model`, in the order of its bodies and joints. Scenery and props are left out.

    With `merge`, three hinges through one point become a ball.
    """
    bodies = _character_bodies(model)
    _check_supported(model, bodies)
    body_names = _Names(model.body(body).name for body in bodies)
    joint_names = _Names(model.joint(joint).name for joint in range(model.njnt))
    geoms = _solid_geoms(model, bodies)
    links: list[Link] = []
    link_of, origin_of = {0: -1}, {0: np.zeros(3)}  # a body's origin moves to its last joint
    for number, body in enumerate(bodies):
        name = model.body(body).name or body_names.new(f"body{number}")
        parent = int(model.body_parentid[body])
        above = link_of[parent]
        frame = Frame(model.body_pos[body] - origin_of[parent], _rotation(model.body_quat[body]))
        origin, groups = np.zeros(3), _joint_groups(model, body, merge) if number else []
        for group in groups or [[]]:
            pivot = _pivot(model, group, name, joint_names) if group else None
            if pivot:
                anchor = model.jnt_pos[group[0]].copy()
                frame, origin = Frame(frame.pos + frame.turn.apply(anchor - origin), frame.turn), anchor
                if pivot.axis is not None:  # the file draws a hinge at the angle `ref`
                    frame.turn = frame.turn * Rotation.from_rotvec(-pivot.axis * _drawn_angle(model, group[0]))
            centre = Frame(model.body_ipos[body] - origin, _rotation(model.body_iquat[body]))
            link = Link(name, above, frame, model.body_mass[body], model.body_inertia[body], centre, pivot)
            if pivot and group is not groups[-1]:
                link.name = body_names.new(f"{pivot.name}_link")
                link.mass, link.inertia = _LINK_SHARE * link.mass, _LINK_SHARE * link.inertia
            links.append(link)
            above, frame = len(links) - 1, Frame(np.zeros(3), Rotation.identity())
        link_of[body], origin_of[body] = above, origin
        links[above].body, links[above].origin = body, origin
        links[above].geoms = [_geom(model, geom, origin) for geom in geoms[body]]
    for first, second in itertools.combinations(bodies, 2):
        if geoms[first] and geoms[second] and _never_collide(model, first, second, geoms, merge):
            links[link_of[second]].passes_through.add(link_of[first])
    return links


class _Names:
    def __init__(self, taken: Iterable[str]) -> None:
        self.taken = {"world", *taken}

    def new(self, wanted: str) -> str:
        options = itertools.chain([wanted], (f"{wanted}_{number}" for number in itertools.count(2)))
        self.taken.add(name := next(name for name in options if name not in self.taken))
        return name


def _rotation(quat: np.ndarray) -> Rotation:
    return Rotation.from_quat(quat, scalar_first=True)


def _label(element: mujoco.MjModel) -> str:
    return element.name or f"number {element.id}"


def _character_bodies(model: mujoco.MjModel) -> list[int]:
    below_root = model.jnt_bodyid != model.body_rootid[model.jnt_bodyid]
    jointed = np.unique(model.body_rootid[model.jnt_bodyid[below_root]]).tolist()
    roots = [root for root in jointed if model.body_dofnum[root] == 6] or jointed
    if not roots:
        raise InputError("has no body with a hinge or ball joint below a root body, so there is nothing to control.")
    if len(roots) > 1:
        names = ", ".join(_label(model.body(root)) for root in roots[:5])
        raise InputError(f"holds {len(roots)} jointed trees of bodies (from {names}). Keep one character in a file.")
    bodies = np.flatnonzero(model.body_rootid == roots[0]).tolist()
    if len(bodies) > _MOST_BODIES:
        raise InputError(f"has {len(bodies)} bodies, and a character may have {_MOST_BODIES}.")
    return bodies


def _check_supported(model: mujoco.MjModel, bodies: list[int]) -> None:
    if model.body_dofnum[bodies[0]] not in (0, 6):
        raise InputError(
            f"the root body {_label(model.body(bodies[0]))} is held to a plane or an axis, and a character moves "
            "freely. Replace its joints with <freejoint/>."
        )
    for joint in map(model.joint, np.flatnonzero(np.isin(model.jnt_bodyid, bodies[1:]))):
        if joint.type[0] == _SLIDE:
            raise InputError(f"the joint {_label(joint)} slides. A character may have only hinges and ball joints.")
    owners = {mujoco.mjtObj.mjOBJ_BODY: np.arange(model.nbody), mujoco.mjtObj.mjOBJ_SITE: model.site_bodyid}
    for index in np.flatnonzero(model.eq_active0):
        joints = model.eq_type[index] == mujoco.mjtEq.mjEQ_JOINT
        owner = model.jnt_bodyid if joints else owners.get(mujoco.mjtObj(model.eq_objtype[index]))
        ends = [end for end in (model.eq_obj1id[index], model.eq_obj2id[index]) if end >= 0]
        if owner is None or np.isin(owner[ends], bodies).any():
            raise InputError(
                f"has the equality constraint {_label(model.eq(index))}. dsd cannot train coupled joints or closed "
                "linkages, and a policy that was trained without the constraint would not work with it.\n"
                "Use a model with one independent motor at each joint, if its maker has one."
            )


def _joint_groups(model: mujoco.MjModel, body: int, merge: bool) -> list[list[int]]:
    """Return a body's joints, with three hinges through one point as one group if they are to `merge`."""
    joints = np.flatnonzero(model.jnt_bodyid == body)
    if (
        merge
        and model.jnt_type[joints].tolist() == [_HINGE] * 3
        and np.ptp(model.jnt_pos[joints], axis=0).max() < 1e-6
        and abs(np.linalg.det(model.jnt_axis[joints])) > 0.5
    ):
        return [joints.tolist()]
    return [[joint] for joint in joints.tolist()]


def _drawn_angle(model: mujoco.MjModel, hinge: int) -> float:
    return float(model.qpos0[model.jnt_qposadr[hinge]])


def standing_angles(model: mujoco.MjModel, joint: int) -> np.ndarray:
    """Return a joint's angles in the keyframe that stands, or else as it is drawn, brought inside its range."""
    keys = (key for key in map(model.key, range(model.nkey)) if key.name.lower() in _STANDING_KEYS)
    qpos = next((key.qpos for key in keys), model.qpos0)[model.jnt_qposadr[joint] :]
    if model.jnt_type[joint] == _BALL:
        return _rotation(qpos[:4]).as_rotvec()
    return qpos[:1].clip(*model.jnt_range[joint]) if model.jnt_limited[joint] else qpos[:1]


def _pivot(model: mujoco.MjModel, joints: list[int], body: str, names: _Names) -> Pivot:
    servos = [servo for joint in joints for servo in read_servos(model, joint)]
    armature = float(model.dof_armature[model.jnt_dofadr[joints]].mean())
    if len(joints) == 1:
        joint = model.joint(joints[0])
        for servo, angle in zip(servos, standing_angles(model, joint.id), strict=True):
            servo.standing = angle
        axis = joint.axis.copy() if joint.type[0] == _HINGE else None
        limits = (joint.range[0], joint.range[1]) if joint.limited[0] else None
        return Pivot(
            joint.name or names.new(f"{body}_joint"),
            axis,
            limits,
            armature,
            servos,
            joints * len(servos),
            read_passive(model, joint.id),
        )

    axes, drawn = model.jnt_axis[joints], np.array([_drawn_angle(model, joint) for joint in joints])
    ranges = np.where(model.jnt_limited[joints, None], model.jnt_range[joints] - drawn[:, None], [-np.pi, np.pi])
    cone = max(np.linalg.norm(np.array(corner) @ axes) for corner in itertools.product(*ranges))
    standing = Rotation.identity()
    for joint, axis, angle in zip(joints, axes, drawn, strict=True):
        standing = standing * Rotation.from_rotvec(axis * (standing_angles(model, joint) - angle))
    # The ball's X, Y and Z servos take after the hinges that lie nearest to those axes.
    order = max(itertools.permutations(range(3)), key=lambda order: np.abs(axes[order, range(3)]).sum())
    for column, hinge in enumerate(order):
        servos[hinge].standing = standing.as_rotvec()[column]
        if model.jnt_limited[joints[hinge]] and abs(axes[hinge, column]) > 0.999:
            low, high = sorted(ranges[hinge] * np.sign(axes[hinge, column]))
            servos[hinge].span = (low, high)
    stems = {re.sub(r"[_.\- ]?[xyzXYZ]$", "", model.joint(joint).name) for joint in joints}
    shared = stems.pop() if len(stems) == 1 else ""
    limits = (0.0, float(cone)) if cone < np.pi else None
    servos, joints = [servos[hinge] for hinge in order], [joints[hinge] for hinge in order]
    return Pivot(names.new(shared or f"{body}_joint"), None, limits, armature, servos, joints)


def _solid_geoms(model: mujoco.MjModel, bodies: list[int]) -> dict[int, list[int]]:
    """Return each body's geoms, without those that are only drawn."""
    collides = colliding(model)
    drawn = {body: np.flatnonzero(model.geom_bodyid == body).tolist() for body in bodies}
    solid = {body: [geom for geom in drawn[body] if collides[geom]] for body in bodies}
    if not any(drawn.values()):
        raise InputError("the character has no geoms, so it would fall through the floor.")
    # For speed, many files let only the feet collide. A fall is a touch of the floor, so the rest must feel that too.
    if 2 * sum(map(bool, solid.values())) <= sum(map(bool, drawn.values())):
        return {body: solid[body] or drawn[body] for body in bodies}
    return solid


def _geom(model: mujoco.MjModel, index: int, origin: np.ndarray) -> Geom:
    geom = model.geom(index)
    kind = mujoco.mjtGeom(geom.type[0]).name.removeprefix("mjGEOM_").lower()
    sizes = {"sphere": 1, "capsule": 2, "cylinder": 2, "box": 3, "ellipsoid": 3}
    if kind != "mesh" and kind not in sizes:
        raise InputError(f"the geom {_label(geom)} has the type {kind}. Use one of: {', '.join(sizes)}, mesh.")
    size = hull(mesh_vertices(model, index)) if kind == "mesh" else geom.size[: sizes[kind]]
    return Geom(
        kind, Frame(geom.pos - origin, _rotation(geom.quat)), size, geom.rgba.astype(float), floor_contact(model, index)
    )


def hull(vertices: np.ndarray) -> np.ndarray:
    """Return the corners of the convex hull, which is what MuJoCo collides. Qhull takes the farthest first."""
    return vertices[ConvexHull(vertices, qhull_options=f"QJ TA{_HULL_VERTICES - 4}").vertices]


def _never_collide(model: mujoco.MjModel, first: int, second: int, geoms: dict[int, list[int]], merge: bool) -> bool:
    """Whether the file keeps two bodies from colliding, in a way that the links would not by themselves."""
    upper, lower = model.body_weldid[[first, second]]
    if upper == lower:
        return False
    for parent, child in (upper, lower), (lower, upper):
        if model.body_weldid[model.body_parentid[child]] == parent:
            return len(_joint_groups(model, child, merge)) > 1  # a link now lies between the two
    if (first << 16) + second in model.exclude_signature:
        return True
    if (first << 16) + second in model.pair_signature:
        return False
    types = [np.bitwise_or.reduce(model.geom_contype[geoms[body]]) for body in (first, second)]
    affinities = [np.bitwise_or.reduce(model.geom_conaffinity[geoms[body]]) for body in (first, second)]
    return not (types[0] & affinities[1] or types[1] & affinities[0])
