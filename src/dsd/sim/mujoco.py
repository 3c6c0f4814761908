"""MuJoCo on the CPU, stepped on a thread pool."""

from collections.abc import Sequence

import numpy as np
import torch
from mujoco.batch import Batch, SimulationError
from torch import Tensor

from dsd.characters import Character
from dsd.characters.mjcf import silenced
from dsd.sim.protocol import Contacts, Physics, State, fitting
from dsd.sim.scene import Scene
from dsd.sim.variation import Lag, Variation, varied_fields
from dsd.terrain.ground import Terrain


class MujocoSimulator:
    """A `Simulator` on `mujoco.batch`, with as many threads as torch has when it is built.

    `Simulator` describes the arguments that all back ends take. It always steps on the CPU, and copies to and from
    `device`.

    Examples:
        >>> sim = MujocoSimulator([character], num_envs=4, terrain=load_terrain("slope"))
        >>> contacts = sim.step(torch.zeros(4, character.num_dofs))
    """

    name = "mujoco"

    def __init__(
        self,
        actors: Sequence[Character],
        num_envs: int,
        physics: Physics | None = None,
        device: torch.device | str = "cpu",
        terrain: Terrain | None = None,
    ) -> None:
        self.actors, self.num_envs, self.device = actors, num_envs, torch.device(device)
        self.physics = fitting(physics, actors[0])
        self.scene = Scene(actors, self.physics, terrain)
        self.ground_height = terrain and terrain.on(self.device)
        self.batch = Batch(self.scene.model, num_envs, torch.get_num_threads())
        self._qpos, self._qvel = self.batch.bind("qpos"), self.batch.bind("qvel")
        self._sensors = self.batch.bind("sensordata")
        self._qpos[:] = self.scene.standing
        self._lag: Lag | None = None

    def vary(self, variation: Variation) -> None:
        """Give each scene physics of its own, in place of any earlier variation."""
        for name, values in varied_fields(self.scene.model, variation).items():
            self.batch.expand(name)[:] = values
        self.batch.set_const()
        self._lag = Lag(variation)

    def read(self, actor: int = 0) -> State:
        pose, velocity = self.scene.pose_columns[actor], self.scene.velocity_columns[actor]
        return State(self._tensor(self._qpos[:, pose]), self._tensor(self._qvel[:, velocity]))

    def write(self, mask: Tensor, state: State, actor: int = 0) -> None:
        rows = np.flatnonzero(mask.cpu().numpy())
        self._qpos[rows, self.scene.pose_columns[actor]] = state.pose.cpu().numpy()[rows]
        self._qvel[rows, self.scene.velocity_columns[actor]] = state.velocity.cpu().numpy()[rows]
        self.batch.qacc_warmstart[rows, self.scene.velocity_columns[actor]] = 0
        if self._lag:
            self._lag.forget(mask)

    def step(self, targets: Tensor) -> Contacts:
        self.batch.warning[:] = 0
        failed = np.zeros(self.num_envs, bool)
        # Sensors hold one substep. Forces between actors are brief, so with several actors each substep is read.
        readings, substeps = [], self.physics.substeps
        stages = (
            self._lag.spread(targets, substeps) if self._lag else [targets] * (substeps if len(self.actors) > 1 else 1)
        )
        for stage in stages:
            self.batch.ctrl = stage.cpu().numpy()
            with silenced():
                try:
                    self.batch.step(nstep=substeps // len(stages))
                except SimulationError as error:
                    failed[error.ids] = True
            readings.append(self._tensor(self._sensors))
        # MuJoCo answers a NaN by resetting that scene, and says so only in its warning counters.
        failed |= self.batch.warning[..., 1].any(-1)
        self._qpos[failed] = self._qvel[failed] = np.nan
        return Contacts(self.scene.ground(readings[-1]), self.scene.force(torch.stack(readings).mean(0)))

    def state_dict(self) -> dict[str, Tensor]:
        return {"state": torch.tensor(self.batch.state)} | ({"held": self._lag.held.cpu()} if self._lag else {})

    def load_state_dict(self, state: dict[str, Tensor]) -> None:
        self.batch.state[:] = state["state"].numpy()
        if self._lag:
            self._lag.held = state["held"].to(self.device)

    def close(self) -> None:
        """Nothing to do: the threads end with the object."""

    def _tensor(self, values: np.ndarray) -> Tensor:
        return torch.from_numpy(values.astype(np.float32)).to(self.device)
