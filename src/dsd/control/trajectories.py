"""Running skills in physics, and what that leaves."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from dsd.characters.character import Bodies, Character
from dsd.control.skill_model import SkillModel
from dsd.envs.world import World
from dsd.errors import InputError
from dsd.files import atomic_write
from dsd.motion.library import CONTROL_HZ
from dsd.sim import Simulator

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Trajectories:
    """`E` episodes of `T` frames at 30 Hz, on the CPU. Frame 0 is the start."""

    character: Character
    pose: Tensor
    velocity: Tensor
    alive: Tensor
    """`[E, T]`: false from a fall on."""
    latent: Tensor
    """`[E, T, Z]`: the latent that is followed from each frame."""

    @cached_property
    def bodies(self) -> Bodies:
        pieces = [self.character.kinematics(piece) for piece in self.pose.split(64)]
        return Bodies(*(torch.cat(part) for part in zip(*pieces, strict=True)))

    def arrays(self) -> dict[str, np.ndarray]:
        """Return what `save` writes."""
        return {
            "format_version": np.array(FORMAT_VERSION),
            "fps": np.array(CONTROL_HZ),
            "body_names": np.array(self.character.body_names),
            "body_pos": self.bodies.pos.numpy(),
            "body_quat": self.bodies.quat.numpy(),
            "pose": self.pose.numpy(),
            "velocity": self.velocity.numpy(),
            "alive": self.alive.numpy(),
            "latent": self.latent.numpy(),
        }

    def save(self, path: str | Path) -> None:
        """Write an `.npz` file."""
        with atomic_write(path) as file:
            np.savez(file, allow_pickle=False, **self.arrays())


def frame_count(seconds: float) -> int:
    if not 0 < seconds < float("inf"):
        raise InputError(f"seconds={seconds}: must be above 0.")
    return max(2, round(seconds * CONTROL_HZ))


@torch.no_grad()
def rollout(skills: SkillModel, latents: Tensor, seconds: float = 10.0, sim: Simulator | None = None) -> Trajectories:
    """Hold each of `latents` `[E, Z]` with the policy's mean action, from standing at the origin and facing +X.

    `sim` has one scene for each latent. By default it is `skills.simulator(E)`.
    """
    if latents.dim() != 2 or latents.shape[1] != skills.latent_dim:
        raise InputError(
            f"latents have the shape {list(latents.shape)}; this model takes [episodes, {skills.latent_dim}]."
        )
    world = World(sim or skills.simulator(len(latents)))
    skills.check_simulator(world.sim)
    latents = latents.to(world.frame)
    alive = [torch.ones(len(latents), dtype=torch.bool, device=latents.device)]
    world.place(alive[0], world.standing)
    frames = [world.frame]
    for _ in range(frame_count(seconds) - 1):
        step = world.step(skills.act(world.features(world.frame), latents))
        frames.append(world.frame)
        alive.append(alive[-1] & ~step.fallen)
    pose, velocity = world.features.state(torch.stack(frames, 1).cpu())
    latent = latents.cpu()[:, None].expand(-1, len(frames), -1)
    return Trajectories(skills.character.on_cpu(), pose, velocity, torch.stack(alive, 1).cpu(), latent)
