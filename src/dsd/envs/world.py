"""The controlled character in a simulator: actions in, frames and falls out."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import torch
from torch import Tensor, nn

from dsd.characters.servos import TargetLimiter
from dsd.features.frames import Features, Ground, levelled
from dsd.geometry import multiply, turn
from dsd.geometry.heading import twist, yaw_quat
from dsd.sim import Contacts, Simulator, State
from dsd.sim.protocol import fitting
from dsd.terrain import Terrain
from dsd.threads import one_thread

_SANE = 1e5  # no coordinate or velocity of a working simulation comes near this
_ASKEW, _ANY_WAY = 0.3, 0.25  # radians from the X axis at which practice begins, and the share that faces any way


@contextmanager
def stepping(device: torch.device) -> Iterator[None]:
    """Run a loop of control steps: with no gradients, in float32, and with torch on one thread.

    A step's operations are too small to share out, and torch's idle threads spin on the cores that physics needs.
    Build the simulator before entering. Tensors made inside are torch's inference tensors: stack or clone them after.
    """
    with one_thread(), torch.inference_mode(), torch.autocast(device.type, enabled=False):
        yield


class Step(NamedTuple):
    fallen: Tensor
    """`[N]`: the fall rule holds, or the scene failed."""
    failed: Tensor
    """`[N]`: the physics blew up. The frame is then the last sound one."""
    contacts: Contacts


class World:
    """Drives a simulator's first actor and keeps its latest `frame` `[N, frame_dim]`, which is always finite.

    `frame` is replaced and never written to, so a caller may keep it.
    """

    def __init__(self, sim: Simulator) -> None:
        self.sim, self.character = sim, sim.actors[0]
        self.hz = fitting(getattr(sim, "physics", None), self.character).control_hz  # a user's back end may have none
        self.features = Features(self.character).to(sim.device)
        self.actors = nn.ModuleList(sim.actors).to(sim.device)
        self.ground: Ground | None = getattr(sim, "ground_height", None)
        self._limit = TargetLimiter(self.character)
        pose = self.character.standing_pose
        self.standing = self.rested(self.features.frame(pose, pose.new_zeros(6 + self.character.num_dofs)))
        self.frame = self.standing.repeat(sim.num_envs, 1)
        self.targets = self.character.angles(self.state.pose)
        """`[N, num_dofs]`: those of the last step, within the limits."""

    @property
    def state(self) -> State:
        return State(*self.features.state(self.frame))

    @property
    def levelled(self) -> Tensor:
        """The frames with each root's height counted from the ground under it, as tasks and learned rewards see it."""
        return levelled(self.frame, self.ground)

    @property
    def cpu_ground(self) -> Ground | None:
        """The ground, for places on the CPU."""
        if (ground := self.ground) is None or isinstance(ground, Terrain):
            return ground and ground.on("cpu")
        return lambda places: ground(places.to(self.sim.device)).cpu()

    def observe(self) -> Tensor:
        """Return the features `[N, F]` of the latest frame."""
        return self.features(self.frame, self.ground)

    def place(self, mask: Tensor, frames: Tensor) -> None:
        """Put the character in `frames` (`[N, frame_dim]`, or one for all) in the scenes where `mask` `[N]` is true."""
        self.frame = torch.where(mask[:, None], frames, self.frame)
        self.sim.write(mask, self.state)

    def lifted(self, frames: Tensor) -> Tensor:
        """Return frames `[..., ·]` raised until no body is in the ground."""
        return _raised(frames, -self._clearance(frames, self.ground).clamp_max(0))

    def rested(self, frames: Tensor) -> Tensor:
        """Return frames `[..., ·]` of a flat floor, raised or lowered until they clear the ground by as much."""
        if self.ground is None:
            return frames
        return _raised(frames, self._clearance(frames, None) - self._clearance(frames, self.ground))

    def _clearance(self, frames: Tensor, ground: Ground | None) -> Tensor:
        return self.character.clearance(self.character.kinematics(self.features.state(frames)[0]), ground).amin(-1)

    def scattered(self, frames: Tensor, generator: torch.Generator | None = None, turned: bool = True) -> Tensor:
        """Return frames `[n, ·]` moved to random places of a terrain, for practice. Their heights stay as they are.

        If `turned`, most face up or down the X axis, along which the built-in terrains rise.
        """
        if not isinstance(self.ground, Terrain):
            return frames
        area, shares = self.ground.practice, torch.rand(len(frames), 5, generator=generator, device=frames.device)
        places, (way, side, anyhow) = area[0].lerp(area[1], shares[:, :2]), shares[:, 2:].unbind(1)
        facing = (math.pi * way.round() + _ASKEW * (2 * side - 1)).where(anyhow > _ANY_WAY, math.tau * way)
        return self.moved(frames, places, facing if turned else twist(frames[:, 3:7]))

    def moved(self, frames: Tensor, places: Tensor, facing: Tensor) -> Tensor:
        """Return frames `[n, ·]` at other `places` `[n, 2]`, and `facing` at those angles `[n]` from +X."""
        (pose, velocity), angle = self.features.state(frames), facing - twist(frames[:, 3:7])
        pose = torch.cat([places, pose[:, 2:3], multiply(yaw_quat(angle), pose[:, 3:7]), pose[:, 7:]], 1)
        return self.features.frame(pose, torch.cat([turn(velocity[:, :3], angle), velocity[:, 3:]], 1))

    def push(self, velocity: Tensor, mask: Tensor | None = None) -> None:
        """Add velocities `[N, 2]` over the ground to the whole body, in all scenes or those of `mask` `[N]`."""
        pose, before = self.state
        after = torch.cat([before[:, :2] + velocity, before[:, 2:]], -1)
        mask = torch.ones_like(pose[:, 0], dtype=torch.bool) if mask is None else mask
        self.place(mask, self.features.frame(pose, after))

    def step(self, action: Tensor, other_targets: Tensor | None = None) -> Step:
        """Advance one control step with the PD targets `action`, and `other_targets` for any further actors."""
        targets = self.targets = self._limit(self.state, action)
        contacts = self.sim.step(targets if other_targets is None else torch.cat([targets, other_targets], -1))
        frame = self.features.frame(*self.sim.read())
        sound = frame.abs().amax(-1) < _SANE
        self.frame = torch.where(sound[:, None], frame, self.frame)
        fallen = self.character.has_fallen(contacts.ground[:, : len(self.character.bodies)])
        return Step(fallen | ~sound, ~sound, contacts)


def _raised(frames: Tensor, metres: Tensor) -> Tensor:
    return frames + nn.functional.pad(metres[..., None], (2, frames.shape[-1] - 3))
