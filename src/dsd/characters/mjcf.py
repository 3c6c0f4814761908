"""The canonical MJCF of `Character.xml`, read through MuJoCo's own compiler."""

import itertools
import json
import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any
from xml.etree import ElementTree

import numpy as np
import torch
from torch import Tensor

from dsd.characters.character import USUAL_HZ, Body, Character, Joint, Shape
from dsd.errors import InputError
from dsd.geometry import rotate

BODY_LISTS = ("key_bodies", "foot_bodies")
# Stored models come from other people, so their MJCF may hold nothing that reaches outside itself.
_ELEMENTS = {
    *("mujoco", "compiler", "default", "custom", "text", "numeric", "asset", "mesh", "worldbody", "body", "inertial"),
    *("freejoint", "joint", "geom", "site", "contact", "exclude", "actuator", "position"),
}
_OUTSIDE = {"file", "builtin"}
_HUGE = 1e15
_SLOWEST, _FASTEST = 10, 200  # control rates
_NUMBERS = ("body_pos", "body_quat", "body_mass", "geom_pos", "geom_size", "actuator_gainprm", "actuator_biasprm")


def parse_character(xml: str, name: str) -> Character:
    """Read MJCF in the form of `Character.xml`.

    That is one tree on a free joint, with at most one ball or hinge at each body's origin, a position servo for each
    degree of freedom in their order, and the custom texts `key_bodies` and `foot_bodies`. A lone body is a prop.
    The custom numbers `standing_angles` give the standing pose, where its angles are not all zero, and
    `control_hz` the control rate, where that is not 30. A robot has the numbers `robot`: its friction cone and
    `impratio`. It may have `motor_speeds`, two for each joint, and the texts `motors` and `locked` in JSON.
    """
    import mujoco  # here, so that the features and rewards import without it

    root = _self_contained(xml, name)
    xml = ElementTree.tostring(root, encoding="unicode")  # MuJoCo gets what was checked, however it would parse `xml`
    try:
        model = mujoco.MjSpec.from_string(xml).compile()
    except ValueError as error:
        raise InputError(f"{name}: MuJoCo cannot read the character: {' '.join(str(error).split())}") from error
    _check_form(model, name)
    bodies = [
        Body(body.name, int(body.parentid[0]) - 1, _floats(body.pos), _floats(body.quat))
        for body in map(model.body, range(1, model.nbody))
    ]
    robot = contact_options(root) is not None
    joints = [_joint(model, index, robot) for index in range(1, model.njnt)]
    shapes = [geom_shape(model, index) for index in range(model.ngeom)]
    keys, feet = (split_names(_custom(root, "text", key)) for key in BODY_LISTS)
    for key, names in zip(BODY_LISTS, (keys, feet), strict=True):
        if unknown := set(names) - {body.name for body in bodies}:
            known = ", ".join(body.name for body in bodies)
            raise InputError(f"{key}: the character {name} has no body {min(unknown)!r}.\nIt has: {known}.")
    rate = _checked_rate(_custom(root, "numeric", "control_hz") or str(USUAL_HZ))
    character = Character(name, xml, bodies, joints, shapes, keys, feet, rate)
    character.is_robot = robot
    if angles := [float(value) for value in _custom(root, "numeric", "standing_angles").split()]:
        if len(angles) != character.num_dofs:
            raise InputError(f"{name}: standing_angles must be {character.num_dofs} numbers.")
        pose = character.make_pose(torch.zeros(3), character.standing_pose[3:7], torch.tensor(angles))
        pose[2] -= character.clearance(character.kinematics(pose)).min()
        character.standing_pose = pose
    if speeds := [float(value) for value in _custom(root, "numeric", "motor_speeds").split()]:
        if len(speeds) != 2 * character.num_dofs:
            raise InputError(f"{name}: motor_speeds must be {2 * character.num_dofs} numbers.")
        character.motor_speeds = torch.tensor(speeds).view(-1, 2).T.contiguous()
    character.motors, character.locked = (
        json.loads(_custom(root, "text", key) or "{}") for key in ("motors", "locked")
    )
    return character


def file_root_quat(character: Character) -> Tensor:
    """Return the root's frame as the user's file has it, in the character's root frame, which is Z up and faces +X.

    Motion made for that file gives the root a rotation q; the character's is `multiply(q, conjugate(this))`.
    """
    values = _custom(ElementTree.fromstring(character.xml), "numeric", "file_root_quat") or "1 0 0 0"
    return torch.tensor([float(value) for value in values.split()])


def stated(character: Character, key: str) -> str:
    """Return one of a character's custom texts."""
    return _custom(ElementTree.fromstring(character.xml), "text", key)


def contact_options(root: ElementTree.Element) -> tuple[int, float] | None:
    """Return MuJoCo's `cone` and `impratio` for the robot in canonical MJCF, or None if it is no robot."""
    values = [float(value) for value in _custom(root, "numeric", "robot").split()]
    if values and not (len(values) == 2 and values[0] in (0, 1) and 0 < values[1] < _HUGE):
        raise InputError("The numbers `robot` must be a friction cone, 0 or 1, and an impratio above 0.")
    return (int(values[0]), values[1]) if values else None


def split_names(text: str) -> list[str]:
    """Split at spaces and commas, except inside quotes."""
    words = shlex.shlex(text, posix=True)
    words.whitespace, words.whitespace_split, words.commenters = words.whitespace + ",", True, ""
    try:
        return list(words)
    except ValueError as error:
        raise InputError(f"The list of bodies {text!r} has a quote that is not closed.") from error


@contextmanager
def silenced() -> Iterator[None]:
    """Keep MuJoCo from printing warnings and from leaving a log file in the working folder."""
    import mujoco

    before, silent = mujoco.MjLogConfig.get(), mujoco.MjLogConfig.get()
    silent.logto_console = silent.logto_file = False
    silent.set()
    try:
        yield
    finally:
        before.set()


def with_body_lists(xml: str, lists: Mapping[str, Sequence[str]]) -> str:
    """Return canonical MJCF with other `key_bodies` or `foot_bodies`."""
    root = ElementTree.fromstring(xml)
    for text in root.iterfind("custom/text"):
        if (names := lists.get(text.get("name", ""))) is not None:
            text.set("data", join_names(names))
    return ElementTree.tostring(root, encoding="unicode")


def with_control_hz(character: Character, hz: int) -> Character:
    """Return the same character, controlled `hz` times a second."""
    if _checked_rate(str(hz)) == character.control_hz:
        return character
    root = ElementTree.fromstring(character.xml)
    if (custom := root.find("custom")) is None:
        custom = add_element(root, "custom")
    for stated in custom.findall("numeric[@name='control_hz']"):
        custom.remove(stated)
    if hz != USUAL_HZ:
        add_element(custom, "numeric", name="control_hz", data=hz)
    timed = parse_character(ElementTree.tostring(root, encoding="unicode"), character.name)
    timed.appearance, timed.original = character.appearance, character.original
    return timed


def _checked_rate(text: str) -> int:
    if not (text.isascii() and text.isdecimal() and _SLOWEST <= int(text) <= _FASTEST):
        raise InputError(f"control_hz={text}: must be a whole number from {_SLOWEST} to {_FASTEST}.")
    return int(text)


def join_names(names: Sequence[str]) -> str:
    # MuJoCo refuses an empty text, and `shlex.quote` leaves commas bare.
    return " ".join(f"'{name}'" if "," in name == shlex.quote(name) else shlex.quote(name) for name in names) or ","


def add_element(parent: ElementTree.Element, tag: str, **attributes: Any) -> ElementTree.Element:
    """Append an element whose attributes are texts, numbers or arrays. Those that are None are left out."""

    def text(value: Any) -> str:
        return value if isinstance(value, str) else " ".join(f"{number + 0.0:.9g}" for number in np.ravel(value))

    given = {key: text(value) for key, value in attributes.items() if value is not None}
    return ElementTree.SubElement(parent, tag, given)


def _custom(root: ElementTree.Element, kind: str, name: str) -> str:
    found = root.find(f"custom/{kind}[@name='{name}']")
    return "" if found is None else found.get("data", "")


def _self_contained(xml: str, name: str) -> ElementTree.Element:
    if "<!DOCTYPE" in xml:
        raise InputError(f"{name}: a stored character may not have a DOCTYPE.")
    try:
        root = ElementTree.fromstring(xml)
    except ElementTree.ParseError as error:
        raise InputError(f"{name}: the character's MJCF is damaged ({error}).") from error
    for element in root.iter():
        if element.tag not in _ELEMENTS or _OUTSIDE & set(element.attrib):
            raise InputError(f"{name}: a stored character must be self-contained, and this <{element.tag}> is not.")
    return root


def _check_form(model: Any, name: str) -> None:
    import mujoco

    kinds = mujoco.mjtJoint
    if not (
        model.ngeom > 0
        and model.geom_bodyid.all()
        and model.body_parentid[2:].all()
        and model.jnt_type[:1].tolist() == [kinds.mjJNT_FREE]
        and kinds.mjJNT_SLIDE not in model.jnt_type.tolist()
        and model.body_jntnum.max() == 1
        and not model.jnt_pos.any()
        and model.actuator_trnid[:, 0].tolist() == model.dof_jntid[6:].tolist()
    ):
        raise InputError(f"{name}: the MJCF is not in the form that dsd stores. Read it with load_character.")
    for table in _NUMBERS:
        if not (np.abs(getattr(model, table)) < _HUGE).all():
            raise InputError(f"{name}: one of its numbers is NaN or far too large, in MuJoCo's {table}.")


def _floats(values: np.ndarray) -> Any:
    return tuple(values.tolist())


def _joint(model: Any, index: int, robot: bool) -> Joint:
    import mujoco

    joint = model.joint(index)
    hinge = joint.type[0] == mujoco.mjtJoint.mjJNT_HINGE
    low, high = _floats(joint.range) if joint.limited[0] else (-np.pi, np.pi)
    servos = model.actuator_trnid[:, 0] == index
    bounded = robot and hinge and model.actuator_ctrllimited[servos].all()
    return Joint(
        name=joint.name,
        body=int(joint.bodyid[0]) - 1,
        axis=_floats(joint.axis) if hinge else None,
        limits=(low, high) if hinge else (-high, high),
        stiffness=_floats(model.actuator_gainprm[servos, 0]),
        damping=_floats(-model.actuator_biasprm[servos, 2]),
        torque_limit=_floats(model.actuator_forcerange[servos, 1]),
        target_range=_floats(model.actuator_ctrlrange[servos][0]) if bounded else (-np.inf, np.inf),
    )


def geom_shape(model: Any, index: int) -> Shape:
    import mujoco

    geom, kinds = model.geom(index), mujoco.mjtGeom
    size, radius = geom.size, 0.0
    turns = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    circle = list(zip(np.cos(turns), np.sin(turns), strict=True))
    points: Any
    match kinds(geom.type[0]):
        case kinds.mjGEOM_SPHERE:
            points, radius = [(0, 0, 0)], size[0]
        case kinds.mjGEOM_CAPSULE:
            points, radius = [(0, 0, -size[1]), (0, 0, size[1])], size[0]
        case kinds.mjGEOM_BOX:
            points = size * list(itertools.product((-1, 1), repeat=3))
        case kinds.mjGEOM_CYLINDER:
            points = [(size[0] * x, size[0] * y, z) for x, y in circle for z in (-size[1], size[1])]
        case kinds.mjGEOM_ELLIPSOID:
            rings = [(ring * x, ring * y, z) for z, ring in circle[1:12] for x, y in circle]
            points = size * [(0, 0, -1), (0, 0, 1), *rings]
        case kinds.mjGEOM_MESH:
            points = mesh_vertices(model, index)
        case other:
            raise InputError(f"The geom {geom.name or index} is a {other.name}, which a character cannot have.")
    local = rotate(torch.tensor(geom.quat), torch.tensor(np.array(points, float))) + torch.tensor(geom.pos)
    return Shape(int(geom.bodyid[0]) - 1, local.float().contiguous(), float(radius))


def mesh_vertices(model: Any, geom: int) -> np.ndarray:
    """Return the vertices `[n, 3]` of a mesh geom, in the geom's frame."""
    mesh = model.geom_dataid[geom]
    return model.mesh_vert[model.mesh_vertadr[mesh] :][: model.mesh_vertnum[mesh]].astype(float)
