"""The part of `gymapi` that dsd uses. Names and signatures are those in the package isaacgym-stubs."""

import itertools
import os
from collections import namedtuple
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree

import mujoco
import numpy as np

SIM_PHYSX, SIM_FLEX = range(2)
UP_AXIS_Y, UP_AXIS_Z = range(2)
DOF_MODE_NONE, DOF_MODE_POS = range(2)
_DRIVES = [("driveMode", "i4"), *((key, "f4") for key in ("velocity", "effort", "stiffness", "damping", "armature"))]

Vec3 = namedtuple("Vec3", "x y z")
IndexRange = namedtuple("IndexRange", "start count")


@dataclass(slots=True)
class Transform:
    p: Vec3 = None


@dataclass(slots=True)
class PhysXParams:
    use_gpu: bool = False
    num_threads: int = 4
    solver_type: int = 1
    num_position_iterations: int = 4
    num_velocity_iterations: int = 1
    contact_offset: float = 0.02
    rest_offset: float = 0.001
    max_depenetration_velocity: float = 100.0
    max_gpu_contact_pairs: int = 2**20
    default_buffer_size_multiplier: float = 2.0


@dataclass(slots=True)
class SimParams:
    dt: float = 1 / 60
    substeps: int = 2
    up_axis: int = UP_AXIS_Y
    gravity: tuple = (0, -9.8, 0)
    use_gpu_pipeline: bool = False
    physx: PhysXParams = field(default_factory=PhysXParams)


@dataclass(slots=True)
class PlaneParams:
    normal: tuple = (0, 1, 0)
    static_friction: float = 1.0
    dynamic_friction: float = 1.0


@dataclass(slots=True)
class AssetOptions:
    linear_damping: float = 0.0
    angular_damping: float = 0.5
    max_angular_velocity: float = 64.0
    collapse_fixed_joints: bool = False
    replace_cylinder_with_capsule: bool = False


@dataclass(slots=True)
class RigidShapeProperties:
    filter: int
    friction: float = 1.0


class Asset:
    def __init__(self, folder, name, options):
        root = ElementTree.parse(Path(folder) / name).getroot()
        assert not (options.angular_damping or options.collapse_fixed_joints), "the stand-in cannot do that"
        self.dofs = []
        for body in list(root.iter("body")):
            body[:] = [child for child in body if child.tag != "body"] + body.findall("body")[::-1]
        for body in root.iter("body"):
            hinges = body.findall("joint")
            if any(hinge.get("type") != "hinge" for hinge in hinges) or len(hinges) not in (0, 1, 3):
                raise ValueError("unsupported joint")
            self.dofs += [hinge.get("name") for hinge in hinges]
            if len(hinges) == 3:
                hinges[0].attrib |= {"type": "ball", "range": "0 " + hinges[0].get("range").split()[1]}
                body[:] = [child for child in body if child not in hinges[1:]]
        if any(geom.get("type") == "ellipsoid" for geom in root.iter("geom")):
            raise ValueError("unsupported geom")
        self.xml = ElementTree.tostring(root, encoding="unicode")
        self.meshes = {mesh.get("file"): (Path(folder) / mesh.get("file")).read_bytes() for mesh in root.iter("mesh")}
        self.bodies = [body.get("name") for body in root.iter("body")]
        self.shape_counts = [len(body.findall("geom")) for body in root.iter("body")]


@dataclass
class Actor:
    asset: Asset
    start: Vec3
    group: int
    filters: list
    drives: np.ndarray


class Env(list):
    """Its actors."""


class Sim:
    """One MuJoCo model, built from the first environment, with a state for each."""

    def __init__(self, params):
        self.params, self.floor, self.envs = params, None, []
        self.root_write = self.dof_write = None

    def prepare(self):
        actors, spec = self.envs[0], mujoco.MjSpec()
        assert len({env[0].group for env in self.envs}) == len(self.envs), "environments would collide"
        spec.option.timestep, spec.option.gravity = self.params.dt / self.params.substeps, self.params.gravity
        spec.option.integrator = mujoco.mjtIntegrator.mjINT_DISCRETE
        spec.worldbody.add_geom(type=mujoco.mjtGeom.mjGEOM_PLANE, size=[0, 0, 1]).alt.zaxis = self.floor.normal
        spec.geoms[0].alt.type = mujoco.mjtOrientation.mjORIENTATION_ZAXIS
        filters = {}
        for index, actor in enumerate(actors):
            part = mujoco.MjSpec.from_string(actor.asset.xml, assets=actor.asset.meshes)
            part.worldbody.first_body().pos = actor.start
            drives = iter(actor.drives)
            for joint in part.joints[1:]:
                for gear in np.eye(6)[: 3 if joint.type == mujoco.mjtJoint.mjJNT_BALL else 1]:
                    drive = next(drives)
                    servo = part.add_actuator(target=joint.name, trntype=mujoco.mjtTrn.mjTRN_JOINT, gear=gear)
                    if drive["driveMode"] == DOF_MODE_POS:
                        servo.set_to_position(kp=drive["stiffness"], kv=drive["damping"])
                    joint.armature = drive["armature"]
            for geom, bits in zip(part.geoms, actor.filters, strict=True):
                filters[f"{index}/{geom.parent.name}"], geom.condim = bits, 1
            spec.assets |= actor.asset.meshes
            spec.worldbody.add_frame().attach_body(part.worldbody.first_body(), f"{index}/")
        for first, second in itertools.combinations(filters, 2):
            if filters[first] & filters[second] or spec.body(second).parent.name == first:
                spec.add_exclude(bodyname1=first, bodyname2=second)
        spec.option.disableflags |= mujoco.mjtDisableBit.mjDSBL_FILTERPARENT
        self.model = model = spec.compile()
        self.states = [mujoco.MjData(model) for _ in self.envs]
        self.free = np.flatnonzero(model.jnt_type == mujoco.mjtJoint.mjJNT_FREE)
        self.dof_starts = np.cumsum([0] + [len(actor.asset.dofs) for actor in actors])
        count = len(self.envs)
        self.roots = np.zeros((count * len(actors), 13), np.float32)
        self.dofs = np.zeros((count * model.nu, 2), np.float32)
        self.forces = np.zeros((count * (model.nbody - 1), 3), np.float32)

    def root(self, row):
        """Return views of a root's qpos and qvel, and its centre of mass in its own frame."""
        data, joint = self.states[row // len(self.free)], self.free[row % len(self.free)]
        return data.joint(joint).qpos, data.joint(joint).qvel, self.model.body_ipos[self.model.jnt_bodyid[joint]]

    def joints(self, row):
        """Yield each joint of an actor, with its rows in the tensor of degrees of freedom."""
        env, actor = divmod(row, len(self.free))
        start = env * self.model.nu + self.dof_starts[actor]
        for index in range(self.free[actor] + 1, [*self.free, self.model.njnt][actor + 1]):
            joint = self.states[env].joint(index)
            yield joint, slice(start, start + len(joint.qvel))
            start += len(joint.qvel)

    def apply_writes(self):
        for row, values in _written(self.root_write, 13):
            qpos, qvel, centre = self.root(row)
            qpos[:] = values[row, [0, 1, 2, 6, 3, 4, 5]]
            turn, spin = _matrix(qpos[3:]), values[row, 10:]
            qvel[:3], qvel[3:] = values[row, 7:10] - np.cross(spin, turn @ centre), turn.T @ spin
        for row, values in _written(self.dof_write, 2):
            assert self.envs[0][row % len(self.free)].asset.dofs, "an actor without joints has no state to set"
            for joint, rows in self.joints(row):
                angles, joint.qvel = values[rows].T.astype(float)
                if len(angles) == 3:
                    joint.qpos = [1, 0, 0, 0]
                    mujoco.mju_quatIntegrate(joint.qpos, angles, 1)
                else:
                    joint.qpos = angles
        self.root_write = self.dof_write = None


def _matrix(quat):
    mujoco.mju_quat2Mat(matrix := np.zeros(9), quat)
    return matrix.reshape(3, 3)


def _values(pointer):
    values = pointer().numpy()
    if not np.isfinite(values).all():
        os.abort()
    return values


def _written(write, width):
    if not write:
        return []
    state, indices, count = write
    assert _values(indices).dtype == np.int32
    return [(row, _values(state).reshape(-1, width)) for row in _values(indices).ravel()[:count].tolist()]


class Gym:
    def create_sim(self, compute_device=0, graphics_device=0, type=SIM_FLEX, params=None):
        headless_on_cpu = graphics_device == -1 and not (params.use_gpu_pipeline or params.physx.use_gpu)
        return Sim(params) if type == SIM_PHYSX and params.up_axis == UP_AXIS_Z and headless_on_cpu else None

    def add_ground(self, sim, params):
        sim.floor = params

    def load_asset(self, sim, rootpath, filename, options):
        try:
            return Asset(rootpath, filename, options)
        except (OSError, ValueError) as error:
            print("*** Failed to load", filename, error)

    def get_asset_dof_names(self, asset):
        return list(asset.dofs)

    def get_asset_rigid_body_names(self, asset):
        return list(asset.bodies)

    def get_asset_dof_properties(self, asset):
        return np.zeros(len(asset.dofs), _DRIVES)

    def create_env(self, sim, lower, upper, per_row, /):
        sim.envs.append(Env())
        return sim.envs[-1]

    def create_actor(self, env, asset, pose, name=None, group=-1, filter=-1, segmentationId=0):
        env.append(
            Actor(asset, pose.p, group, [filter] * sum(asset.shape_counts), self.get_asset_dof_properties(asset))
        )
        return len(env) - 1

    def set_actor_dof_properties(self, env, actor, drives, /):
        env[actor].drives = drives.copy()
        return True

    def get_actor_rigid_body_shape_indices(self, env, actor, /):
        counts = env[actor].asset.shape_counts
        return [IndexRange(sum(counts[:body]), count) for body, count in enumerate(counts)]

    def get_actor_rigid_shape_properties(self, env, actor, /):
        return [RigidShapeProperties(bits) for bits in env[actor].filters]

    def set_actor_rigid_shape_properties(self, env, actor, shapes, /):
        env[actor].filters = [shape.filter for shape in shapes]
        return all(0 <= bits < 2**32 for bits in env[actor].filters)

    def prepare_sim(self, sim):
        sim.prepare()
        return True

    def acquire_actor_root_state_tensor(self, sim):
        return sim.roots

    def acquire_dof_state_tensor(self, sim):
        return sim.dofs

    def acquire_net_contact_force_tensor(self, sim):
        return sim.forces

    def set_actor_root_state_tensor_indexed(self, sim, state, indices, count, /):
        sim.root_write = state, indices, count
        return count > 0

    def set_dof_state_tensor_indexed(self, sim, state, indices, count, /):
        sim.dof_write = state, indices, count
        return count > 0

    def set_dof_position_target_tensor(self, sim, targets, /):
        for data, own in zip(sim.states, _values(targets).reshape(len(sim.states), -1), strict=True):
            data.ctrl = own
        return True

    def simulate(self, sim):
        sim.apply_writes()
        for data in sim.states:
            mujoco.mj_step(sim.model, data, sim.params.substeps)

    def fetch_results(self, sim, wait, /):
        pass

    def refresh_actor_root_state_tensor(self, sim):
        for row in range(len(sim.roots)):
            qpos, qvel, centre = sim.root(row)
            turn = _matrix(qpos[3:])
            linear = qvel[:3] + turn @ np.cross(qvel[3:], centre)
            sim.roots[row] = [*qpos[[0, 1, 2, 4, 5, 6, 3]], *linear, *turn @ qvel[3:]]

    def refresh_dof_state_tensor(self, sim):
        for row in range(len(sim.roots)):
            for joint, rows in sim.joints(row):
                angles = joint.qpos
                if len(angles) == 4:
                    mujoco.mju_quat2Vel(angles := np.zeros(3), joint.qpos, 1)
                sim.dofs[rows, 0], sim.dofs[rows, 1] = angles, joint.qvel

    def refresh_net_contact_force_tensor(self, sim):
        for data, forces in zip(sim.states, sim.forces.reshape(len(sim.states), -1, 3), strict=True):
            mujoco.mj_rnePostConstraint(sim.model, data)
            forces[:] = data.cfrc_ext[1:, 3:]

    def destroy_sim(self, sim):
        sim.states.clear()


def acquire_gym():
    return Gym()
