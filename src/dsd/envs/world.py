"""The controlled character in a simulator: actions in, frames and falls out."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import torch
from torch import Tensor, nn

from dsd.characters.servos import TargetLimiter
from dsd.features.frames import Features, Ground
from dsd.sim import Contacts, Simulator, State
from dsd.sim.protocol import fitting
from dsd.threads import one_thread

_SANE = 1e5  # no coordinate or velocity of a working simulation comes near this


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
        self.standing = self.features.frame(pose, pose.new_zeros(6 + self.character.num_dofs))
        self.frame = self.standing.repeat(sim.num_envs, 1)
        self.targets = self.character.angles(self.state.pose)
        """`[N, num_dofs]`: those of the last step, within the limits."""

    @property
    def state(self) -> State:
        return State(*self.features.state(self.frame))

    def observe(self) -> Tensor:
        """Return the features `[N, F]` of the latest frame."""
        return self.features(self.frame, self.ground)

    def place(self, mask: Tensor, frames: Tensor) -> None:
        """Put the character in `frames` (`[N, frame_dim]`, or one for all) in the scenes where `mask` `[N]` is true."""
        self.frame = torch.where(mask[:, None], frames, self.frame)
        self.sim.write(mask, self.state)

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
