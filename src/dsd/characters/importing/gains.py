"""Servo gains and torque limits: from the file's actuators, from its joints, or from the character's mass.

The first source that exists is used.

- Stiffness: a `position`, `general`, `pid` or `orientation` actuator; the joint's `stiffness`; a multiple of the torque
  limit. Joints' springs do not count if the median one gives under 30% of its torque limit at one radian.
- Damping: the actuators' `kv`, plus the joint's `damping` unless a robot's joint keeps it; a multiple of the stiffness,
  which is also the least where the stiffness is a default.
- Torque limit: the smallest of `forcerange`, a motor's `gear` times `ctrlrange`, and `actuatorfrcrange`; a torque from
  the weight that the joint carries. It holds in both directions, so of an uneven range the larger side is taken.

A robot's joint keeps its own damping and a weak spring, outside the torque limit, and gains its actuators' armature.
In any other character the damping joins the servo's, and a weak spring is left out.
"""

from typing import Any

import mujoco
import numpy as np

from dsd.characters.character import Character
from dsd.characters.importing.draft import Link, Servo
from dsd.characters.importing.guesses import extents, subtrees

_GRAVITY = 9.81
_STIFFNESS_PER_TORQUE = 3.0  # a servo reaches its limit at an error of a third of a radian
_DAMPING_SECONDS = 0.1
# A real motor's servo is softer, and far less damped, because it must work with a noisy velocity.
_ROBOT_STIFFNESS_PER_TORQUE, _ROBOT_DAMPING_SECONDS = 1.5, 0.04
_ON_JOINT = (int(mujoco.mjtTrn.mjTRN_JOINT), int(mujoco.mjtTrn.mjTRN_JOINTINPARENT), int(mujoco.mjtTrn.mjTRN_SO3))


def read_servos(model: mujoco.MjModel, joint: int) -> list[Servo]:
    """Return what the file says about each of a joint's degrees of freedom."""
    dofs = model.dof_jntid == joint
    stiffness, damping, limit = np.zeros(dofs.sum()), model.dof_damping[dofs].copy(), np.zeros(dofs.sum())
    drag, targets = damping.copy(), None
    for index in actuators_of(model, joint):
        whole_ball = model.actuator_trntype[index] == mujoco.mjtTrn.mjTRN_SO3
        if whole_ball and model.actuator_trnid[index, 1] >= 0:  # it turns one site against another
            continue
        gear = np.ones(3) if whole_ball else np.abs(model.actuator_gear[model.actuator_outadr[index], : dofs.sum()])
        servo = whole_ball or model.actuator_biastype[index] == mujoco.mjtBias.mjBIAS_AFFINE
        if servo:
            stiffness += max(0, -model.actuator_biasprm[index, 1]) * gear**2
            damping += max(0, -model.actuator_biasprm[index, 2]) * gear**2
            control = model.actuator_ctrladr[index]
            if gear.any() and model.actuator_biasprm[index, 1] < 0 and model.actuator_ctrllimited[control]:
                per_control = -model.actuator_gainprm[index, 0] / model.actuator_biasprm[index, 1]
                turning = model.actuator_gear[model.actuator_outadr[index], 0]
                if turning and per_control and not model.actuator_dyntype[index]:
                    low, high = sorted(model.actuator_ctrlrange[control] * per_control / turning)
                    targets = (low, high)
        drag += model.actuator_damping[index] * gear**2
        damping += model.actuator_damping[index] * gear**2
        limit += _strength(model, int(index), servo, gear.max()) * gear
    if model.jnt_actfrclimited[joint]:
        limit = np.minimum(np.where(limit > 0, limit, np.inf), np.abs(model.jnt_actfrcrange[joint]).max())
    columns = zip(stiffness, damping, limit, drag, strict=True)
    return [Servo(kp, kv, most, model.jnt_stiffness[joint], own, targets=targets) for kp, kv, most, own in columns]


def actuators_of(model: mujoco.MjModel, joint: int) -> list[int]:
    return np.flatnonzero(np.isin(model.actuator_trntype, _ON_JOINT) & (model.actuator_trnid[:, 0] == joint)).tolist()


def read_passive(model: mujoco.MjModel, joint: int) -> dict[str, Any]:
    """Return the attributes of a hinge that say how it moves with no motor, apart from its spring and damping."""
    dof = model.jnt_dofadr[joint]
    rotors = [
        model.actuator_armature[index] * model.actuator_gear[model.actuator_outadr[index], 0] ** 2
        for index in actuators_of(model, joint)
    ]
    return {
        "armature": model.dof_armature[dof] + sum(rotors),
        "springref": model.qpos_spring[model.jnt_qposadr[joint]],
        "frictionloss": model.dof_frictionloss[dof],
        "solreffriction": model.dof_solref[dof],
        "solimpfriction": model.dof_solimp[dof],
        "solreflimit": model.jnt_solref[joint],
        "solimplimit": model.jnt_solimp[joint],
        "margin": model.jnt_margin[joint],
    }


def _strength(model: mujoco.MjModel, index: int, servo: bool, gear: float) -> float:
    """Return an actuator's largest force, before its gear, or 0 if the file does not bound it."""
    bounds = [np.abs(model.actuator_forcerange[index]).max()] if model.actuator_forcelimited[index] else []
    if not servo and model.actuator_gaintype[index] == mujoco.mjtGain.mjGAIN_FIXED:
        gain, control = abs(model.actuator_gainprm[index, 0]), model.actuator_ctrladr[index]
        if model.actuator_ctrllimited[control]:
            bounds.append(gain * np.abs(model.actuator_ctrlrange[control]).max())
        elif not bounds and gain * gear != 1:  # a geared motor is meant for controls from -1 to 1
            bounds.append(gain)
    return float(min(bounds, default=0))


def complete_gains(links: list[Link], standing: Character, trusted: bool) -> list[str]:
    """Fill in every gain and limit that the file left out. Return what the user should know.

    Unless they are `trusted`, a robot's gains are also replaced if they look like a placeholder.
    """
    torques = _torques(np.array([link.mass for link in links]), standing)
    servos = [
        (servo, torque)
        for link, torque in zip(links, torques, strict=True)
        if link.pivot
        for servo in link.pivot.servos
    ]
    # MimicKit and Isaac Gym take a joint's stiffness as its servo's. Models made for motors use it for weak springs.
    ratios = [
        servo.spring / min(torque, servo.torque_limit or torque)
        for servo, torque in servos
        if servo.spring > 0 and not servo.stiffness
    ]
    passive = bool(ratios and np.median(ratios) < 0.3)
    note = "its joints' stiffness is too weak to hold it up, so servo gains were set from the torque limits instead."
    notes, per_torque, seconds = [note] * passive, _STIFFNESS_PER_TORQUE, _DAMPING_SECONDS
    if standing.is_robot:
        per_torque, seconds = _ROBOT_STIFFNESS_PER_TORQUE, _ROBOT_DAMPING_SECONDS
        _leave_to_joints(links, passive)
        notes += [] if trusted else _drop_placeholder([servo for servo, _ in servos])
    for servo, torque in servos:
        given = servo.stiffness or (0 if passive else max(servo.spring, 0))
        servo.torque_limit = servo.torque_limit or max(torque, given / per_torque)
        servo.stiffness = given or per_torque * servo.torque_limit
        if not (given and servo.damping):
            servo.damping = max(servo.damping, seconds * servo.stiffness)
    return notes


def _leave_to_joints(links: list[Link], weak_springs: bool) -> None:
    """Keep a robot's springs and damping on its joints, where no torque limit holds, unless they stand for gains."""
    for pivot in (link.pivot for link in links if link.pivot):
        (servo,) = pivot.servos
        if weak_springs or servo.stiffness or servo.spring <= 0:
            pivot.passive |= {"stiffness": servo.spring, "damping": servo.drag}
            servo.damping, servo.spring = servo.damping - servo.drag, 0


def _drop_placeholder(servos: list[Servo]) -> list[str]:
    """One stiffness for strong and weak motors alike, which soon saturates the weak ones, was chosen for none.

    That is so if the torque limits differ at least twofold, and the weakest is reached within a sixth of a radian.
    """
    limits, stiffness = [servo.torque_limit for servo in servos], servos[0].stiffness
    uniform = all(servo.stiffness == stiffness for servo in servos)
    if not (uniform and max(limits) >= 2 * min(limits) > 0 and stiffness > 2 * _STIFFNESS_PER_TORQUE * min(limits)):
        return []
    for servo in servos:
        servo.stiffness = servo.damping = 0
    return [
        f"every actuator has kp={stiffness:g}, which looks like a placeholder, so gains were set from the torque "
        'limits. The export lists them. To keep the file\'s, give the <custom> text "gains" as "file".'
    ]


def _torques(masses: np.ndarray, standing: Character) -> list[float]:
    """Return, for each body, a torque that lets its joint move what it carries."""
    origins, low, high = extents(standing)
    below = subtrees(standing)
    height = masses @ (low + high)[:, 2] / 2 / masses.sum()
    reach = [
        np.linalg.norm(np.maximum(high[part].max(0) - origin, origin - low[part].min(0)))
        for part, origin in zip(below, origins, strict=True)
    ]
    weight = _GRAVITY * masses.sum()
    torques = []
    for part, length in zip(below, reach, strict=True):
        stance = 0.35 * weight * max(height, length)  # the whole weight on one bent leg
        swing = np.clip(3 * _GRAVITY * masses[part].sum() * length, 0.15 * stance, 1.5 * stance)
        torques.append(float(stance if standing.is_foot.numpy()[part].any() else swing))
    return torques
