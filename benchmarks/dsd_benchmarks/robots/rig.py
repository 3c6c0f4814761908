"""A robot in its maker's scene, with torque motors, as a runner sees it."""

from pathlib import Path
from typing import NamedTuple

import mujoco
import numpy as np
from scipy.spatial.transform import Rotation

from dsd import InputError

STEP = 0.02  # seconds
_PAYLOAD = 2.0  # kg
_NOISE = {"gyro": 0.2, "angles": 0.01, "rates": 0.5, "attitude": 0.05}  # each is uniform, up to this
_TORSO = "torso_link"


class Reading(NamedTuple):
    gyro: np.ndarray
    angles: np.ndarray
    rates: np.ndarray


class Command(NamedTuple):
    """PD targets and gains, in the scene's order of joints."""

    targets: np.ndarray
    stiffness: np.ndarray
    damping: np.ndarray


class Rig:
    """If it is `rough`, its sensors are noisy, its targets come a step late, and its torso carries 2 kg."""

    def __init__(self, scene: Path, rough: bool, seed: int) -> None:
        try:
            self.model = model = mujoco.MjModel.from_xml_path(str(scene))
            model.body(_TORSO).mass += _PAYLOAD * rough
        except (ValueError, KeyError) as error:
            raise InputError(f"scene={scene}: is no MuJoCo scene of a G1 ({str(error).splitlines()[0]}).") from error
        if model.actuator_biastype.any() or model.actuator_trnid[:, 0].tolist() != list(range(1, model.njnt)):
            raise InputError(f"scene={scene}: needs a torque motor for each joint, in order, as unitree_mujoco's has.")
        self.data, self.rough, self.random = mujoco.MjData(model), rough, np.random.default_rng(seed)
        self.joints = [model.joint(joint).name for joint in range(1, model.njnt)]

    def start(self, qpos: np.ndarray, qvel: np.ndarray | float = 0.0) -> None:
        """Put the robot in a state, and lift it out of the floor."""
        model, data = self.model, self.data
        mujoco.mj_resetData(model, data)
        data.qpos, data.qvel, self._queued = qpos, qvel, np.array(qpos[7:])
        mujoco.mj_forward(model, data)
        data.qpos[2] -= data.contact.dist[model.geom_bodyid[data.contact.geom1] == 0].min(initial=0)
        mujoco.mj_forward(model, data)

    def sensed(self, kind: str, values: np.ndarray) -> np.ndarray:
        return values + self.rough * _NOISE[kind] * self.random.uniform(-1, 1, values.shape)

    def read(self) -> Reading:
        true = self.data.qvel[3:6], self.data.qpos[7:], self.data.qvel[6:]
        return Reading(*map(self.sensed, Reading._fields, true))

    def attitude(self, body: str | int = 1) -> Rotation:
        """Return a body's true rotation, by default the root's."""
        return Rotation.from_quat(self.data.body(body).xquat, scalar_first=True)

    def step(self, command: Command) -> None:
        data, targets = self.data, self._queued if self.rough else command.targets
        for _ in range(round(STEP / self.model.opt.timestep)):
            data.ctrl = command.stiffness * (targets - data.qpos[7:]) - command.damping * data.qvel[6:]
            mujoco.mj_step(self.model, data)
        mujoco.mj_kinematics(self.model, data)
        self._queued = command.targets
