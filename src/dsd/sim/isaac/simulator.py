"""The `Simulator` in front of the Isaac Gym worker.

It is written against the signatures in the package isaacgym-stubs and public code that uses them, and tested against
tests/sim/stand_in. The state passes through shared memory on the host once a control step. It differs from MuJoCo:

- A body is on the ground within 1 mm of it, or within 1 cm while it is pushed upwards. Its force counts as another
  actor's if one is near and the body is off the floor. So a kick to a standing foot, or a push on a prop that lies on
  the floor, shows only on the body that gives it, and a character's contact with itself counts while another is near.
- All bodies have friction 1, and a robot loses its joint friction, springs and contact settings.
- A ball joint's limit is a box on its exponential map, and not a cone. Ellipsoids become convex meshes.
- A scene has 31 bits for sets of bodies that do not collide. A character that needs more loses self-collision.
- `state_dict` lacks PhysX's own caches, so a resumed run is not exact to the bit.
"""

import copy
import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from dsd.characters import Character
from dsd.errors import InputError
from dsd.geometry import conjugate, rotate
from dsd.sim.buffers import StateBuffers
from dsd.sim.isaac.assets import describe
from dsd.sim.isaac.process import WorkerProcess
from dsd.sim.protocol import Contacts, Physics, State, fitting
from dsd.sim.scene import Scene

# Metres between a body and the floor: at which it touches, and within which a force on it may be the floor's.
_TOUCHING, _NEAR_FLOOR = 0.001, 0.01
_NEAR_ACTOR = 0.3  # how far a fast body gets from another in the rest of a step


class IsaacGymSimulator:
    """A `Simulator` on Isaac Gym, which runs on `device` under the interpreter `python`.

    The state is kept here, and what was written goes to the worker with the next step. Isaac Gym tells only the net
    contact force on each body, so its source is inferred: the floor if the body is at the floor, and otherwise another
    actor if one is near. `timeout` is how many seconds the worker may take to start or to step.

    `Simulator` describes the arguments that all back ends take.

    Examples:
        >>> sim = IsaacGymSimulator([character], 4096, device="cuda", python="rlgpu/bin/python")  # doctest: +SKIP
    """

    name = "isaacgym"

    def __init__(
        self,
        actors: Sequence[Character],
        num_envs: int,
        physics: Physics | None = None,
        device: torch.device | str = "cpu",
        python: str | None = None,
        timeout: float = 600.0,
    ) -> None:
        self.actors, self.num_envs, self.device = actors, num_envs, torch.empty(0, device=device).device
        self.physics = fitting(physics, actors[0])
        if not 0 < timeout < 1e9:
            raise InputError(f"sim.timeout={timeout}: must be a number of seconds above 0.")
        self.scene = Scene(actors, self.physics)
        model = self.scene.model
        self._actors = [copy.deepcopy(actor).to(self.device) for actor in actors]
        qpos, qvel = (torch.zeros(num_envs, size, device=self.device) for size in (model.nq, model.nv))
        self._state = StateBuffers(self.scene, qpos, qvel)
        self._written = torch.ones(num_envs, len(actors), dtype=torch.bool, device=self.device)
        self._centres = self._tensor(model.body_ipos[model.body_parentid == 0][1:])
        self._target_range = self._tensor(
            np.where(model.actuator_ctrllimited[:, None], model.actuator_ctrlrange, [-math.inf, math.inf]).T
        )
        roots, radii = model.body_rootid[1:], np.full(model.nbody, -math.inf)
        np.maximum.at(radii, model.geom_bodyid, np.linalg.norm(model.geom_pos, axis=1) + model.geom_rbound)
        reach = radii[1:, None] + radii[1:] + _NEAR_ACTOR
        self._reach = self._tensor(np.where(roots[:, None] != roots, reach, -math.inf))

        described, files = describe([actor.on_cpu() for actor in actors], self.physics.self_collision)
        job = {"actors": described, "num_envs": num_envs, "hz": self.physics.hz, "substeps": self.physics.substeps}
        job |= {"gpu": self.device.index if self.device.type == "cuda" else None, "threads": torch.get_num_threads()}
        shapes = {
            "written": (num_envs, len(actors)),
            "roots": (num_envs, len(actors), 13),
            "dofs": (num_envs, model.nu, 2),
            "targets": (num_envs, model.nu),
            "last_force": (num_envs, self.scene.num_bodies, 3),
            "mean_force": (num_envs, self.scene.num_bodies, 3),
        }
        self._worker = WorkerProcess(python, timeout, job, files, shapes)

    def read(self, actor: int = 0) -> State:
        return self._state.read(actor)

    def write(self, mask: Tensor, state: State, actor: int = 0) -> None:
        self._state.write(mask, state, actor)
        self._written[:, actor] |= mask

    def step(self, targets: Tensor) -> Contacts:
        failed, shared = self._state.broken(targets), self._worker.arrays
        self._state.park(failed)
        before = self._places()[1] if len(self.actors) > 1 else None
        self._send()
        shared["written"].copy_(self._written | failed[:, None])
        shared["targets"].copy_(targets.detach().masked_fill(failed[:, None], 0).clamp(*self._target_range))
        self._worker.step()
        self._written.zero_()
        self._receive()
        last, mean = (shared[name].to(self.device) for name in ("last_force", "mean_force"))
        failed |= self._state.broken(mean.flatten(1))
        self._state.mark_failed(failed)

        pos, clearance = self._places()
        ground = clearance < torch.where(last[..., 2] > 0, _NEAR_FLOOR, _TOUCHING)
        if before is None:
            return Contacts(ground, torch.zeros_like(mean))
        near = (torch.cdist(pos, pos, compute_mode="donot_use_mm_for_euclid_dist") < self._reach).any(-1)
        return Contacts(ground, torch.where((near & (clearance.minimum(before) > _NEAR_FLOOR))[..., None], mean, 0))

    def _send(self) -> None:
        # Isaac Gym's quaternions are xyzw, its angular velocity is in the world, and its linear velocity is that of
        # the root body's centre of mass.
        roots, dofs = [], []
        for index, actor in enumerate(self._actors):
            pose, velocity = self.read(index)
            quat, spin = pose[:, 3:7], rotate(pose[:, 3:7], velocity[:, 3:6])
            linear = velocity[:, :3] + spin.cross(rotate(quat, self._centres[index]), dim=-1)
            roots.append(torch.cat([pose[:, :3], quat.roll(-1, -1), linear, spin], -1))
            dofs.append(torch.stack([actor.angles(pose), velocity[:, 6:]], -1))
        self._worker.arrays["roots"].copy_(torch.stack(roots, 1))
        self._worker.arrays["dofs"].copy_(torch.cat(dofs, 1))

    def _receive(self) -> None:
        roots, dofs = (self._worker.arrays[name].to(self.device) for name in ("roots", "dofs"))
        own_dofs = dofs.split([actor.num_dofs for actor in self._actors], 1)
        for index, (actor, own) in enumerate(zip(self._actors, own_dofs, strict=True)):
            pos, quat, linear, spin = roots[:, index].split([3, 4, 3, 3], -1)
            quat = quat.roll(1, -1)
            linear = linear - spin.cross(rotate(quat, self._centres[index]), dim=-1)
            velocity = torch.cat([linear, rotate(conjugate(quat), spin), own[..., 1]], -1)
            self._state.qpos[:, self.scene.pose_columns[index]] = actor.make_pose(pos, quat, own[..., 0])
            self._state.qvel[:, self.scene.velocity_columns[index]] = velocity

    def _places(self) -> tuple[Tensor, Tensor]:
        """Return every body's position `[N, B, 3]` and clearance `[N, B]`."""
        bodies = [actor.kinematics(self.read(index).pose) for index, actor in enumerate(self._actors)]
        clearances = [actor.clearance(own) for actor, own in zip(self._actors, bodies, strict=True)]
        return torch.cat([own.pos for own in bodies], 1), torch.cat(clearances, 1)

    def state_dict(self) -> dict[str, Tensor]:
        return {"qpos": self._state.qpos.to("cpu", copy=True), "qvel": self._state.qvel.to("cpu", copy=True)}

    def load_state_dict(self, state: dict[str, Tensor]) -> None:
        self._state.qpos.copy_(state["qpos"])
        self._state.qvel.copy_(state["qvel"])
        self._written.fill_(True)

    def close(self) -> None:
        """End the worker. It also ends when this object or this process does."""
        self._worker.close()

    def _tensor(self, values: np.ndarray) -> Tensor:
        return torch.tensor(values, dtype=torch.float32, device=self.device)
