"""Running skills in physics, and what that leaves."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import normalize

from dsd.characters.character import Bodies, Character
from dsd.envs.falls import Falls, drop
from dsd.envs.runner import Runner
from dsd.envs.world import World, stepping
from dsd.errors import InputError
from dsd.features.frames import Ground, levelled
from dsd.files import atomic_write
from dsd.progress import counted
from dsd.settings import in_range
from dsd.sim import Simulator
from dsd.skills.model import SkillModel
from dsd.tasks import Marker, States

FORMAT_VERSION = 1
_PUSH_SECONDS = 3
HARDEST_PUSH = 20  # m/s
_SCENE_BYTES, _STEP_BYTES = 10_000, 2_000  # beside the frames themselves


@dataclass(frozen=True, eq=False)
class Trajectories:
    """`E` episodes of `T` frames at the character's `control_hz`, on the CPU. Frame 0 is the start.

    `pose` and `velocity` `[E, T, ·]` are laid out as `Character` says.

    Examples:
        >>> made = rollout(skills, skills.sample_latents(4), seconds=1)
        >>> made.bodies.pos.shape
        torch.Size([4, 30, 15, 3])
    """

    character: Character
    pose: Tensor
    velocity: Tensor
    alive: Tensor
    """`[E, T]`: false from a fall on, even if the character gets up again. A skill that lies or crawls is no fall."""
    latent: Tensor
    """`[E, T, Z]`: the latent that is followed from each frame."""
    markers: Sequence[Marker] = ()
    """A task's goals and actors, with points `[E, T, n, 3]`, for at least the first 16 episodes."""
    extras: Mapping[str, Tensor] = field(default_factory=dict)
    """What a task adds to the file. A robot's have `targets` `[E, T - 1, num_dofs]`, as its servos got them."""
    ground: Ground | None = None
    """The terrain, if there was one. `pose` and `bodies` are in the world, and heights in `states` count from it."""

    @cached_property
    def states(self) -> States:
        return States(self.character, levelled(self.pose, self.ground), self.velocity)

    @cached_property
    def bodies(self) -> Bodies:
        pieces = [self.character.kinematics(piece) for piece in self.pose.split(64)]
        return Bodies(*(torch.cat(part) for part in zip(*pieces, strict=True)))

    def arrays(self) -> dict[str, np.ndarray]:
        """Return what `save` writes."""
        return {
            **{name: values.numpy() for name, values in self.extras.items()},
            "format_version": np.array(FORMAT_VERSION),
            "fps": np.array(self.character.control_hz),
            "body_names": np.array(self.character.body_names),
            "body_pos": self.bodies.pos.numpy(),
            "body_quat": self.bodies.quat.numpy(),
            "pose": self.pose.numpy(),
            "velocity": self.velocity.numpy(),
            "alive": self.alive.numpy(),
            "latent": self.latent.numpy(),
        } | ({"ground_height": self.ground(self.pose[..., :2]).numpy()} if self.ground else {})

    def save(self, path: str | Path, skeleton: str | Path | None = None, in_place: bool = False) -> None:
        """Write `.bvh`, `.glb`, `.gltf`, `.fbx`, a robot's `.csv`, `.gif` or `.mp4`. Any other name gets an `.npz`.

        Of several episodes, each gets a numbered file of motion. `skeleton` is a BVH, glTF or FBX file whose rig the
        motion is put on. With `in_place`, the root does not travel.
        """
        if skeleton or in_place or Path(path).suffix.lower() != ".npz":
            from dsd.viz.saving import ENDINGS, Saver

            if skeleton or in_place or Path(path).suffix.lower() in ENDINGS:
                Saver(path, skeleton, in_place)(self)
                return
        with atomic_write(path) as file:
            np.savez(file, allow_pickle=False, **self.arrays())


def frame_count(seconds: float, character: Character) -> int:
    if not 0 < seconds < float("inf"):
        raise InputError(f"seconds={seconds}: must be above 0.")
    return max(2, round(seconds * character.control_hz))


def episode_bytes(skills: SkillModel, episodes: int, seconds: float) -> float:
    """Return about how much memory it takes to make episodes, and to measure or save them."""
    floats = 3 * skills.features.frame_dim + 2 * 7 * len(skills.character.bodies) + 2 * skills.latent_dim
    return frame_count(seconds, skills.character) * (4 * floats * episodes + _STEP_BYTES) + _SCENE_BYTES * episodes


def rollout(
    skills: SkillModel,
    latents: Tensor,
    seconds: float = 10.0,
    sim: Simulator | None = None,
    *,
    start: str = "standing",
    push: float = 0.0,
    generator: torch.Generator | None = None,
    once: bool = False,
) -> Trajectories:
    """Hold each of `latents` `[E, Z]` with the policy's mean action, from standing at the origin and facing +X.

    `sim` has one scene for each latent. By default it is `skills.simulator(E)`. With `start="fallen"`, episodes begin
    in random heaps on the floor. After 3 s, or halfway if that is sooner, `push` m/s in a random direction over the
    ground are added to the whole body. `generator`, on the CPU, draws both. With `once`, a one-shot skill plays
    once and ends in a stance.
    """
    if latents.dim() != 2 or latents.shape[1] != skills.latent_dim:
        raise InputError(
            f"latents have the shape {list(latents.shape)}; this model takes [episodes, {skills.latent_dim}]."
        )
    if start not in ("standing", "fallen"):
        raise InputError(f"start={start}: choose standing or fallen.")
    in_range(0, HARDEST_PUSH, push=push)
    sim = sim or skills.simulator(len(latents))
    latents = latents.to(sim.device, torch.float32)
    return follow(skills, lambda *_: latents, seconds, sim, start == "fallen", push, generator, once)


def push_frame(seconds: float, character: Character) -> int:
    """Return the frame at which an episode's push comes."""
    return min(_PUSH_SECONDS * character.control_hz, (frame_count(seconds, character) - 1) // 2)


def follow(
    skills: SkillModel,
    choose: Callable[[int, Runner], Tensor],
    seconds: float,
    sim: Simulator,
    fallen: bool = False,
    push: float = 0.0,
    generator: torch.Generator | None = None,
    once: bool = False,
) -> Trajectories:
    """Do as `rollout` does, with the latents `[E, Z]` that `choose(frame, runner)` gives at each frame."""
    world, count = World(sim), frame_count(seconds, skills.character)
    skills.check_simulator(sim)
    alive = [torch.ones(sim.num_envs, dtype=torch.bool, device=sim.device)]
    world.place(alive[0], world.standing)
    runner = Runner(world, skills, state=skills.initial_state(sim.num_envs, once).to(sim.device))
    falls = Falls(world.character, sim.num_envs, sim.device)
    falls.restart(alive[0], fallen and skills.gets_up)
    with stepping(sim.device):
        if fallen:
            drop(world, generator)
        frames, latents, targets = [world.frame], [], []
        for frame in counted(range(count - 1), "Simulating"):
            if push and frame == push_frame(seconds, skills.character):
                world.push(push * normalize(torch.randn(sim.num_envs, 2, generator=generator)).to(world.frame))
            latents.append(choose(frame, runner).to(world.frame))
            step = runner.step(latents[-1])
            frames.append(world.frame)
            targets += [world.targets] * world.character.is_robot
            if not frame or latents[-1] is not latents[-2]:
                allowed = skills.may_touch(latents[-1])
            fell = falls.step(step.contacts.ground, allowed)
            alive.append(alive[-1] & ~(fell | step.failed))
    pose, velocity = world.features.state(torch.stack(frames, 1).cpu())
    latent = torch.stack([*latents, latents[-1]], 1).cpu()
    extras = {"targets": torch.stack(targets, 1).cpu()} if targets else {}
    parts = pose, velocity, torch.stack(alive, 1).cpu(), latent
    return Trajectories(skills.character.on_cpu(), *parts, extras=extras, ground=world.cpu_ground)
