"""Reading a character from MJCF, through MuJoCo's own compiler."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
import torch

from dsd.characters.character import Body, Character, Joint, Shape
from dsd.errors import InputError
from dsd.geometry import rotate

ASSETS = Path(__file__).parent / "assets"


def load_character(name: str | Path = "humanoid") -> Character:
    """Return a built-in character by its name."""
    built_in = {path.stem: path for path in ASSETS.glob("*.xml")}
    if str(name) not in built_in:
        raise InputError(f"character={name}: no such character. Choose from: {', '.join(sorted(built_in))}.")
    return parse_character(built_in[str(name)].read_text(encoding="utf-8"), str(name))


def parse_character(xml: str, name: str) -> Character:
    """Read MJCF in the form of `Character.xml`.

    That is one tree on a free joint, with at most one ball or hinge at each body's origin, a position servo for each
    degree of freedom in their order, and the custom texts `key_bodies` and `foot_bodies`. A lone body is a prop.
    """
    import mujoco  # here, so that the features and rewards import without it

    try:
        spec = mujoco.MjSpec.from_string(xml)
        model = spec.compile()
    except ValueError as error:
        raise InputError(f"{name}: MuJoCo cannot read the character: {' '.join(str(error).split())}") from error
    bodies = [
        Body(body.name, int(body.parentid[0]) - 1, _floats(body.pos), _floats(body.quat))
        for body in map(model.body, range(1, model.nbody))
    ]
    joints = [_joint(model, index) for index in range(1, model.njnt)]
    shapes = [_shape(model, index) for index in range(model.ngeom)]
    texts = {text.name: text.data.split() for text in spec.texts}
    return Character(name, xml, bodies, joints, shapes, texts.get("key_bodies", []), texts.get("foot_bodies", []))


def _floats(values: np.ndarray) -> Any:
    return tuple(values.tolist())


def _joint(model: Any, index: int) -> Joint:
    import mujoco

    joint = model.joint(index)
    hinge = joint.type[0] == mujoco.mjtJoint.mjJNT_HINGE
    low, high = _floats(joint.range) if joint.limited[0] else (-np.pi, np.pi)
    servos = model.actuator_trnid[:, 0] == index
    return Joint(
        name=joint.name,
        body=int(joint.bodyid[0]) - 1,
        axis=_floats(joint.axis) if hinge else None,
        limits=(low, high) if hinge else (-high, high),
        stiffness=_floats(model.actuator_gainprm[servos, 0]),
        damping=_floats(-model.actuator_biasprm[servos, 2]),
        torque_limit=_floats(model.actuator_forcerange[servos, 1]),
    )


def _shape(model: Any, index: int) -> Shape:
    import mujoco

    geom, kinds = model.geom(index), mujoco.mjtGeom
    size, radius = geom.size, 0.0
    points: Any
    match kinds(geom.type[0]):
        case kinds.mjGEOM_SPHERE:
            points, radius = [(0, 0, 0)], size[0]
        case kinds.mjGEOM_CAPSULE:
            points, radius = [(0, 0, -size[1]), (0, 0, size[1])], size[0]
        case kinds.mjGEOM_BOX:
            points = size * list(itertools.product((-1, 1), repeat=3))
        case kinds.mjGEOM_CYLINDER:
            turns = np.linspace(0, 2 * np.pi, 24, endpoint=False)
            points = [
                (size[0] * np.cos(turn), size[0] * np.sin(turn), z) for turn in turns for z in (-size[1], size[1])
            ]
        case other:
            raise InputError(f"The geom {geom.name or index} is a {other.name}, which a character cannot have.")
    local = rotate(torch.tensor(geom.quat), torch.tensor(np.array(points, float))) + torch.tensor(geom.pos)
    return Shape(int(geom.bodyid[0]) - 1, local.float().contiguous(), float(radius))
