"""A scene as one MuJoCo model: the floor, the actors, and sensors for their contacts.

How closely a robot follows its file: MuJoCo Menagerie's robots were stepped here and in their own `scene.xml`, at its
500 Hz, with dsd's gains in both. Each pair began in the same one of 96 states, reached by 0.3 s of swaying from
standing, and got the same five targets, which had noise of 0.12 rad. A cell has the root mean square difference after
those 0.1 s, in the joints (mrad) and the root (mm), and the control steps a second of the engine on one shared core.

    sim_hz   Unitree G1          Unitree H1          Booster T1
    100      10.3, 1.3; 7,900    8.0, 1.0; 18,700    9.4, 0.7; 10,400
    200       6.3, 0.8; 4,100    4.7, 0.5;  7,700    5.2, 0.3;  5,500
    500       4.4, 0.4; 1,700    2.8, 0.3;  4,700    2.7, 0.2;  1,800

At 500 Hz, this scene still differs in its integrator, its solver's tolerance and the hulls of meshes.
"""

import itertools
from collections.abc import Sequence
from functools import partial
from xml.etree import ElementTree

import mujoco
import numpy as np
import torch
from torch import Tensor

from dsd.characters import Character
from dsd.characters.mjcf import contact_options
from dsd.errors import InputError
from dsd.sim.protocol import Physics
from dsd.terrain.ground import Terrain

# Below this rate, clamping a stiff servo's force makes it chatter, so only its target is limited (`TargetLimiter`).
# A robot's is clamped at every rate: its targets are limited so tightly that only a load takes it to the clamp.
FORCE_CLAMP_HZ = 480
_MAX_ACTORS = 30  # each takes one bit of MuJoCo's collision masks
_FIELD_DEPTH = 1.0  # metres of solid ground under a height field
_FOUND, _FORCE = 1, 2  # what a contact sensor reports
_FIRST, _NET = 0, 3  # how it reduces several contacts to one


class Scene:
    """The compiled `model`, where each actor is in its `qpos` and `qvel`, and how to read its `sensordata`."""

    def __init__(self, actors: Sequence[Character], physics: Physics, terrain: Terrain | None = None) -> None:
        if not 1 <= len(actors) <= _MAX_ACTORS:
            raise InputError(f"A scene holds 1 to {_MAX_ACTORS} actors, not {len(actors)}.")
        spec = mujoco.MjSpec()
        everyone = (1 << len(actors)) - 1
        ground = _add_ground(spec, terrain, everyone)
        for index, actor in enumerate(actors):
            part = _actor_spec(actor, 1 << index, everyone, physics)
            spec.worldbody.add_frame().attach_body(part.worldbody.first_body(), f"{index}/")
        _set_options(spec.option, physics, terrain)
        if options := contact_options(ElementTree.fromstring(actors[0].xml)):
            spec.option.cone, spec.option.impratio = options

        names = [[f"{index}/{name}" for name in actor.body_names] for index, actor in enumerate(actors)]
        for body in itertools.chain(*names):
            _add_sensor(spec, *ground, body, _FOUND, _FIRST)
        for own in names:
            for body, other in itertools.product(own, [other for other in names if other is not own]):
                _add_sensor(spec, mujoco.mjtObj.mjOBJ_XBODY, other[0], body, _FORCE, _NET)

        self.spec, self.model = spec, spec.compile()
        self.num_bodies = self.model.nbody - 1
        self.pose_columns = _slices([actor.pose_dim for actor in actors])
        self.velocity_columns = _slices([6 + actor.num_dofs for actor in actors])
        self.standing = np.concatenate([actor.standing_pose.cpu().numpy() for actor in actors])

    def ground(self, sensors: Tensor) -> Tensor:
        """Return which bodies `[..., B]` touch the floor, given `sensordata`."""
        return sensors[..., : self.num_bodies] > 0

    def force(self, sensors: Tensor) -> Tensor:
        """Return the force `[..., B, 3]` on each body from other actors, given `sensordata`."""
        pairs = sensors[..., self.num_bodies :].unflatten(-1, (self.num_bodies, len(self.pose_columns) - 1, 3))
        return pairs.sum(-2, dtype=torch.float32)


def _add_ground(spec: mujoco.MjSpec, terrain: Terrain | None, everyone: int) -> tuple[mujoco.mjtObj, str]:
    """Add the floor and any terrain, and return the kind and the name by which a sensor knows them."""
    add = partial(spec.worldbody.add_geom, contype=0, conaffinity=everyone)
    add(name="floor", type=mujoco.mjtGeom.mjGEOM_PLANE, size=[0, 0, 1], pos=[0, 0, terrain.floor if terrain else 0])
    if terrain is None:
        return mujoco.mjtObj.mjOBJ_GEOM, "floor"
    for index, block in enumerate(terrain.blocks):
        name, kind = f"terrain/{index}", getattr(mujoco.mjtGeom, f"mjGEOM_{block.kind.upper()}")
        geom = add(name=name, type=kind, pos=block.pos, quat=block.quat)
        if block.data is None:
            geom.size = block.size
        elif block.kind == "mesh":
            geom.meshname = spec.add_mesh(name=name, uservert=block.data.ravel()).name
        else:  # MuJoCo stretches a field's heights to run from 0 to the third of its sizes
            lowest, (columns, rows) = block.data.min(), block.data.shape
            size = [*block.size[:2], max(np.ptp(block.data), 1e-6), _FIELD_DEPTH]
            spec.add_hfield(name=name, size=size, nrow=rows, ncol=columns, userdata=block.data.T.ravel())
            mujoco.mju_rotVecQuat(down := np.zeros(3), [0, 0, lowest], block.quat)
            geom.hfieldname, geom.pos = name, block.pos + down
    return mujoco.mjtObj.mjOBJ_BODY, "world"


def _actor_spec(actor: Character, bit: int, everyone: int, physics: Physics) -> mujoco.MjSpec:
    spec = mujoco.MjSpec.from_string(actor.xml)
    for geom in spec.geoms:
        geom.contype, geom.conaffinity = bit, everyone if physics.self_collision else everyone & ~bit
        if not actor.is_robot:
            geom.condim = 1  # bodies slide on each other, where a robot's rub; the floor brings its own friction
    for servo in spec.actuators:
        servo.forcelimited = int(actor.is_robot or physics.hz >= FORCE_CLAMP_HZ)
    return spec


def _set_options(option: mujoco.MjOption, physics: Physics, terrain: Terrain | None) -> None:
    option.timestep = 1 / physics.hz
    option.integrator = mujoco.mjtIntegrator.mjINT_DISCRETE  # the one that is stable with stiff servos at 60 Hz
    option.iterations, option.tolerance = 10, 1e-4
    option.jacobian = mujoco.mjtJacobian.mjJAC_DENSE
    option.disableflags |= mujoco.mjtDisableBit.mjDSBL_ISLAND
    if terrain is None:  # with few geoms on a body, testing them all is faster
        option.disableflags |= mujoco.mjtDisableBit.mjDSBL_MIDPHASE


def _add_sensor(spec: mujoco.MjSpec, kind: mujoco.mjtObj, source: str, body: str, data: int, reduce: int) -> None:
    spec.add_sensor(
        type=mujoco.mjtSensor.mjSENS_CONTACT,
        objtype=kind,
        objname=source,
        reftype=mujoco.mjtObj.mjOBJ_BODY,
        refname=body,
        intprm=[data, reduce, 1],
    )


def _slices(sizes: Sequence[int]) -> list[slice]:
    return [slice(end - size, end) for size, end in zip(sizes, itertools.accumulate(sizes), strict=True)]
