"""Tracing a character's joints back to its file's joints and actuators."""

import mujoco
import numpy as np
from scipy.spatial.transform import Rotation

from dsd.characters.importing.contacts import floor_of
from dsd.characters.importing.draft import Draft
from dsd.characters.importing.gains import actuators_of
from dsd.characters.importing.links import standing_angles
from dsd.characters.original import Freedom, Original


def trace(model: mujoco.MjModel, draft: Draft, file: str) -> Original | None:
    """Return None if the root moves on a stack of joints, whose `qpos` is not a free joint's."""
    root = model.body(draft.links[0].body)
    if root.jntnum[0] > 1:
        return None
    pivots = [link.pivot for link in draft.links if link.pivot]
    owners = [(joint, pivot) for pivot in pivots for joint in pivot.joints]
    joints, freedoms = sorted({joint for joint, _ in owners}), []
    for number, joint in enumerate(joints):
        own, dofs = model.joint(joint), [dof for dof, owner in enumerate(owners) if owner[0] == joint]
        ball, passive = len(dofs) > 1, owners[dofs[0]][1].passive if draft.robot else {}
        for column, (dof, standing) in enumerate(zip(dofs, standing_angles(model, joint).tolist(), strict=True)):
            actuator = next((each for each in actuators_of(model, joint) if _drives(model, each, column, ball)), None)
            freedom = Freedom(
                joint=own.name,
                number=number,
                dof=dof,
                ball=ball,
                axis=(np.eye(3)[column] if ball else own.axis).tolist(),
                drawn=0.0 if ball else float(own.qpos0[0]),
                standing=standing,
                joint_stiffness=float(passive.get("stiffness", 0)),
                joint_damping=float(passive.get("damping", 0)),
                actuator=actuator,
                ctrl=None if actuator is None else int(model.actuator_ctrladr[actuator]),
                gear=1.0 if actuator is None else float(model.actuator_gear[model.actuator_outadr[actuator], column]),
            )
            freedoms.append(freedom)
    up = -model.opt.gravity if model.opt.gravity.any() else np.eye(3)[2]
    world, floor = Rotation.align_vectors([0, 0, 1], up)[0], floor_of(model)
    data = mujoco.MjData(model)
    mujoco.mj_kinematics(model, data)
    height = 0.0 if floor is None else float(world.apply(data.geom_xpos[floor])[2])
    return Original(file, root.name or root.id, world.as_quat(scalar_first=True).tolist(), height, freedoms)


def _drives(model: mujoco.MjModel, actuator: int, column: int, ball: bool) -> bool:
    """Whether an actuator is a plain motor or servo on one axis of its joint, and on no other."""
    gear = model.actuator_gear[model.actuator_outadr[actuator], : 3 if ball else 1]
    return (
        model.actuator_trntype[actuator] == mujoco.mjtTrn.mjTRN_JOINT
        and model.actuator_gaintype[actuator] == mujoco.mjtGain.mjGAIN_FIXED
        and not model.actuator_dyntype[actuator]
        and (not model.actuator_biastype[actuator] or model.actuator_biasprm[actuator, 1] < 0)
        and np.flatnonzero(gear).tolist() == [column]
    )
