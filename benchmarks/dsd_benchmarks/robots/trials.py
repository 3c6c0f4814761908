"""What is asked of a policy, and how it is judged."""

from typing import Any

import mujoco
import numpy as np
from scipy.spatial.transform import Rotation

from dsd_benchmarks.robots.rig import STEP, Rig
from dsd_benchmarks.robots.runners import Mimic, Twist2, Walker

VELOCITIES = [(0.0, 0.0, 0.0), *((ahead, 0, 0) for ahead in (0.5, 1, 2, -0.5)), (0, 0.3, 0), (0, -0.3, 0)]
VELOCITIES += [(0.6, 0, 0.6), (0, 0, -0.8)]
"""Ahead and to the left in m/s, and turning left in rad/s."""
_ENDS = ["pelvis", *(f"{side}_{end}_link" for side in ("left", "right") for end in ("ankle_roll", "wrist_yaw"))]
_MOST_HEIGHT, _MOST_TILT = 0.25, 1.0  # metres and radians
_WALK_STEPS, _RAMP_STEPS, _PUSH_STEPS, _PUSH, _FALLEN = 500, 100, 100, 0.5, 0.4
_NEAR = np.array([0.15, 0.15, 0.2])


def follow(rig: Rig, runner: Mimic | Twist2) -> dict[str, Any]:
    """Play a clip from its first frame, until it ends or is lost.

    It is lost once the pelvis, an ankle or a wrist is 25 cm too high or low, or the pelvis is tilted 1 rad from the
    clip's. The error is the bodies' mean distance from the clip's, each in its own pelvis's frame.
    """
    model, own, wanted, velocity = rig.model, rig.data, mujoco.MjData(rig.model), np.zeros(rig.model.nv)
    mujoco.mj_differentiatePos(model, velocity, STEP, *runner.path[:2])
    rig.start(runner.path[0], velocity)
    ends, errors, lost = [model.body(name).id for name in _ENDS], list[float](), False
    while not lost and len(errors) + 1 < len(runner.path):
        rig.step(runner(rig, len(errors)))
        wanted.qpos = runner.path[len(errors) + 1]
        mujoco.mj_kinematics(model, wanted)
        frames = [data.xmat[1].reshape(3, 3) for data in (own, wanted)]
        places = [(data.xpos[1:] - data.xpos[1]) @ frame for data, frame in zip((own, wanted), frames, strict=True)]
        errors.append(float(np.linalg.norm(places[0] - places[1], axis=1).mean()))
        off = np.abs(own.xpos[ends, 2] - wanted.xpos[ends, 2]).max()
        lost = bool(off > _MOST_HEIGHT or frames[0][2] @ frames[1][2] < np.cos(_MOST_TILT))
    return {
        "completed": not lost,
        "seconds": round(STEP * len(errors), 2),
        "error_cm": round(100 * float(np.mean(errors)), 2),
    }


def walk(rig: Rig, runner: Walker, velocity: tuple[float, float, float]) -> dict[str, Any]:
    """Ask for a velocity within 2 s, and measure the last 7 of 10 s. A rough rig is pushed by 0.5 m/s every 2 s."""
    rig.start(np.concatenate([[0, 0, 0.78, 1, 0, 0, 0], runner.standing]))
    data, rates = rig.data, list[np.ndarray]()
    while len(rates) < _WALK_STEPS and data.qpos[2] >= _FALLEN:
        root, step = rig.attitude(), len(rates)
        rig.step(runner(rig, step, np.array(velocity) * min(1, step / _RAMP_STEPS)))
        if rig.rough and step % _PUSH_STEPS == _PUSH_STEPS // 2:
            data.qvel[:3] += Rotation.from_euler("z", rig.random.uniform(0, 2 * np.pi)).apply([_PUSH, 0, 0])
        over_ground = Rotation.from_euler("z", root.as_euler("ZYX")[0]).inv().apply(data.qvel[:3])
        rates.append(np.append(over_ground[:2], root.apply(data.qvel[3:6])[2]))
    got, up = np.mean(rates[3 * len(rates) // 10 :], 0), bool(data.qpos[2] >= _FALLEN)
    return {"completed": up, "near": up and bool((np.abs(got - velocity) <= _NEAR).all()), "got": got.round(2).tolist()}
