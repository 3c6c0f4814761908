"""Steps Isaac Gym for `IsaacGymSimulator`: `python worker.py FOLDER SOCKET`.

This file runs under the user's Python 3.8, with the NumPy and torch that came with Isaac Gym, and imports nothing of
dsd. FOLDER holds `job.json`, the assets that it names, and `memory`, which both processes map. SOCKET is the number of
an inherited socket: each byte that arrives asks for a step, a byte is sent when the worker is ready and after each
step, and the worker ends when the socket closes.
"""

from __future__ import annotations

import json
import math
import socket
import sys
from pathlib import Path
from typing import Any

# isort: off
from isaacgym import gymapi, gymtorch  # refuses to load after torch
import numpy as np
import torch

# isort: on

_SPACING = 5.0  # scenes never collide, but the broad phase is faster if they lie apart


def checked(result: Any, what: str) -> Any:
    """Isaac Gym reports a failure by printing it and returning None or False."""
    if result is None or result is False:
        raise RuntimeError(f"Isaac Gym could not {what}")
    return result


class Worker:
    """The arrays in `shared` have Isaac Gym's conventions, but the job's order of bodies and degrees of freedom."""

    def __init__(self, folder: Path) -> None:
        self.job = job = json.loads((folder / "job.json").read_text(encoding="utf-8"))
        self.shared = {
            name: torch.from_numpy(np.memmap(str(folder / "memory"), "float32", "r+", offset, tuple(shape)))
            for name, (offset, shape) in job["arrays"].items()
        }
        self.gym = gym = gymapi.acquire_gym()
        self.sim = self._create_sim()
        assets = [self._load(folder, actor) for actor in job["actors"]]
        self._populate(assets)
        checked(gym.prepare_sim(self.sim), "prepare the simulation")

        count = job["num_envs"]
        self.roots = gymtorch.wrap_tensor(gym.acquire_actor_root_state_tensor(self.sim)).view(count, -1, 13)
        self.dofs = gymtorch.wrap_tensor(gym.acquire_dof_state_tensor(self.sim)).view(count, -1, 2)
        self.forces = gymtorch.wrap_tensor(gym.acquire_net_contact_force_tensor(self.sim)).view(count, -1, 3)
        self.targets = torch.zeros_like(self.dofs[:, :, 0]).contiguous()
        self.dof_order = self._order("dofs", [gym.get_asset_dof_names(asset) for asset in assets])
        self.body_order = self._order("bodies", [gym.get_asset_rigid_body_names(asset) for asset in assets])
        self.jointed = torch.tensor([float(bool(actor["dofs"])) for actor in job["actors"]])

    def _create_sim(self) -> Any:
        gpu, params = self.job["gpu"], gymapi.SimParams()
        params.dt, params.substeps = 1 / self.job["hz"], 1
        params.up_axis, params.gravity = gymapi.UP_AXIS_Z, gymapi.Vec3(0, 0, -9.81)
        params.use_gpu_pipeline = params.physx.use_gpu = gpu is not None
        params.physx.num_threads = self.job["threads"]
        params.physx.solver_type = 1  # temporal Gauss-Seidel
        params.physx.num_position_iterations, params.physx.num_velocity_iterations = 4, 0
        params.physx.contact_offset, params.physx.rest_offset = 0.02, 0.0
        params.physx.max_depenetration_velocity = 10.0
        params.physx.max_gpu_contact_pairs, params.physx.default_buffer_size_multiplier = 2**23, 10.0
        sim = checked(self.gym.create_sim(gpu or 0, -1, gymapi.SIM_PHYSX, params), "create a simulation")
        floor = gymapi.PlaneParams()
        floor.normal, floor.static_friction, floor.dynamic_friction = gymapi.Vec3(0, 0, 1), 1.0, 1.0
        self.gym.add_ground(sim, floor)
        return sim

    def _load(self, folder: Path, actor: dict[str, Any]) -> Any:
        options = gymapi.AssetOptions()
        options.linear_damping = options.angular_damping = 0.0
        options.max_angular_velocity = 100.0
        options.collapse_fixed_joints = options.replace_cylinder_with_capsule = False
        return checked(self.gym.load_asset(self.sim, str(folder), actor["file"], options), "load " + actor["name"])

    def _populate(self, assets: list[Any]) -> None:
        gym, count = self.gym, self.job["num_envs"]
        low, high = gymapi.Vec3(-_SPACING, -_SPACING, 0), gymapi.Vec3(_SPACING, _SPACING, _SPACING)
        actors = [
            (asset, actor, self._drives(asset, actor), gym.get_asset_rigid_body_names(asset))
            for asset, actor in zip(assets, self.job["actors"])  # noqa: B905
        ]
        for scene in range(count):
            env = gym.create_env(self.sim, low, high, math.ceil(math.sqrt(count)))
            for index, (asset, actor, drives, bodies) in enumerate(actors):
                start = gymapi.Transform()
                start.p = gymapi.Vec3(0, 0, _SPACING * (index + 1))  # the first step moves it to its place
                handle = gym.create_actor(env, asset, start, f"actor{index}", scene, 0)
                if drives is not None:
                    gym.set_actor_dof_properties(env, handle, drives)
                shapes = gym.get_actor_rigid_shape_properties(env, handle)
                for body, span in enumerate(gym.get_actor_rigid_body_shape_indices(env, handle)):
                    for shape in range(span.start, span.start + span.count):
                        shapes[shape].filter, shapes[shape].friction = actor["bodies"][bodies[body]], 1.0
                gym.set_actor_rigid_shape_properties(env, handle, shapes)

    def _drives(self, asset: Any, actor: dict[str, Any]) -> Any:
        if not actor["dofs"]:
            return None
        drives = self.gym.get_asset_dof_properties(asset)
        drives["driveMode"].fill(gymapi.DOF_MODE_POS)
        drives["velocity"].fill(100.0)
        for index, name in enumerate(self.gym.get_asset_dof_names(asset)):
            for key, value in actor["dofs"][name].items():
                drives[key][index] = value
        return drives

    def _order(self, kind: str, names: list[list[str]]) -> Any:
        """Return where Isaac Gym has each of a scene's bodies or degrees of freedom."""
        theirs = [(index, name) for index, own in enumerate(names) for name in own]
        ours = [(index, name) for index, actor in enumerate(self.job["actors"]) for name in actor[kind]]
        if sorted(theirs) != sorted(ours):
            raise RuntimeError(f"Isaac Gym read other {kind} than it was given: {names}")
        return torch.tensor([theirs.index(item) for item in ours], device=self.roots.device)

    def step(self) -> None:
        gym, sim, shared, device = self.gym, self.sim, self.shared, self.roots.device
        # Only the last indexed write before a step may count, so all resets go in one. The tensors of indices must
        # stay alive until the step.
        moved, posed = (
            marks.flatten().nonzero().flatten().int().to(device)
            for marks in (shared["written"], shared["written"] * self.jointed)
        )
        if len(moved):
            self.roots.copy_(shared["roots"])
            state, indices = gymtorch.unwrap_tensor(self.roots.view(-1, 13)), gymtorch.unwrap_tensor(moved)
            checked(gym.set_actor_root_state_tensor_indexed(sim, state, indices, len(moved)), "place the actors")
        if len(posed):
            self.dofs[:, self.dof_order] = shared["dofs"].to(device)
            state, indices = gymtorch.unwrap_tensor(self.dofs.view(-1, 2)), gymtorch.unwrap_tensor(posed)
            checked(gym.set_dof_state_tensor_indexed(sim, state, indices, len(posed)), "pose the actors")
        self.targets[:, self.dof_order] = shared["targets"].to(device)
        total = torch.zeros_like(self.forces)
        for _ in range(self.job["substeps"]):
            checked(gym.set_dof_position_target_tensor(sim, gymtorch.unwrap_tensor(self.targets)), "set the targets")
            gym.simulate(sim)
            gym.fetch_results(sim, True)
            gym.refresh_net_contact_force_tensor(sim)
            total += self.forces
        gym.refresh_actor_root_state_tensor(sim)
        gym.refresh_dof_state_tensor(sim)
        shared["roots"].copy_(self.roots)
        shared["dofs"].copy_(self.dofs[:, self.dof_order])
        shared["last_force"].copy_(self.forces[:, self.body_order])
        shared["mean_force"].copy_(total[:, self.body_order] / self.job["substeps"])


def main(folder: str, descriptor: str) -> None:
    with socket.socket(fileno=int(descriptor)) as parent:
        worker = Worker(Path(folder))
        parent.sendall(b".")
        while parent.recv(1):
            worker.step()
            parent.sendall(b".")
    worker.gym.destroy_sim(worker.sim)


if __name__ == "__main__":
    main(*sys.argv[1:])
