"""What dsd asks of a physics engine."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import torch
from torch import Tensor

from dsd.characters.character import USUAL_HZ, Character
from dsd.errors import InputError

_LEAST_ROBOT_SIM_HZ = 100


@dataclass(frozen=True)
class Physics:
    """The settings that a trained policy depends on.

    `hz` is the physics steps a second, and `self_collision` whether a character's bodies collide with each other.

    Examples:
        >>> Physics(hz=120).substeps
        4
    """

    hz: int = 60
    self_collision: bool = True
    control_hz: int = USUAL_HZ
    """That of the controlled character."""

    @classmethod
    def of(cls, character: Character, hz: int | None = None, self_collision: bool = True) -> "Physics":
        """Return the physics for a character, by default with two steps in each control step.

        A robot gets more if it takes more to reach 100 Hz.
        """
        substeps = max(2, math.ceil(_LEAST_ROBOT_SIM_HZ / character.control_hz) if character.is_robot else 0)
        return cls(substeps * character.control_hz if hz is None else hz, self_collision, character.control_hz)

    def stored(self) -> dict[str, Any]:
        """Return the arguments of `of` that a file keeps beside its character."""
        return {"hz": self.hz, "self_collision": self.self_collision}

    def __post_init__(self) -> None:
        if not isinstance(self.hz, int) or self.hz <= 0 or self.hz % self.control_hz:
            raise InputError(f"sim_hz={self.hz}: must be a multiple of the control rate, {self.control_hz}.")

    @property
    def substeps(self) -> int:
        return self.hz // self.control_hz


def fitting(physics: Physics | None, character: Character) -> Physics:
    """Return the physics that a back end was given, or else the character's own. Refuse another control rate."""
    if physics and physics.control_hz != character.control_hz:
        rates = f"{character.name} is controlled at {character.control_hz} Hz, and this physics at {physics.control_hz}"
        raise InputError(f"{rates}. Make it with Physics.of(character, hz).")
    return physics or Physics.of(character)


class State(NamedTuple):
    """An actor's `pose` `[..., pose_dim]` and `velocity` `[..., 6 + num_dofs]`, laid out as `Character` says.

    Examples:
        >>> pose, velocity = skills.simulator(4).read()
        >>> velocity.shape
        torch.Size([4, 34])
    """

    pose: Tensor
    velocity: Tensor


class Contacts(NamedTuple):
    """What touched each body in a control step. Bodies are those of all actors, in order.

    Examples:
        >>> MujocoSimulator([character], 4).step(torch.zeros(4, 28)).ground.shape
        torch.Size([4, 15])
    """

    ground: Tensor
    """`[N, B]`: whether it was on the ground at the end of the step."""
    force: Tensor
    """`[N, B, 3]`: the force on it from other actors, in newtons in the world's frame, averaged over the step."""


class Simulator(Protocol):
    """`num_envs` separate copies of a scene: a flat floor at z = 0, and actors that all collide with each other.

    A back end is built as `Backend(actors, num_envs, physics, device, **its_own_options)`, with each actor standing at
    the origin. Tensors are float32, on `device`, and never share memory with the engine. It reports joint space only:
    body positions come from `Character.kinematics`, so they are never stale and are the same on every back end.

    Each actor's `xml` is self-contained MJCF, and its `bodies`, `joints` and `shapes` hold the same as data.

    A back end that can randomise its physics also has `vary(variation)`, which takes a `dsd.sim.variation.Variation`.
    One whose ground is not flat has `ground_height(places)`, from `[..., 2]` to `[...]`. Policies see heights above it.
    One that can build a `dsd.terrain.Terrain` takes it as `terrain=`, and has it on its device as `ground_height`.

    Examples:
        >>> sim = skills.simulator(4)
        >>> sim.write(torch.tensor([True, False, False, False]), sim.read())  # only the first scene is set
        >>> contacts = sim.step(torch.zeros(4, 28))
    """

    name: str
    actors: Sequence[Character]
    num_envs: int
    physics: Physics
    device: torch.device

    def read(self, actor: int = 0) -> State:
        """Return an actor's state. It is NaN in a scene that has blown up, until that actor is written."""
        ...

    def write(self, mask: Tensor, state: State, actor: int = 0) -> None:
        """Set an actor's state in the scenes where `mask` `[N]` is true. `state` has a row for every scene."""
        ...

    def step(self, targets: Tensor) -> Contacts:
        """Advance one control step, with PD targets `[N, dofs]` for all actors, in order."""
        ...

    def state_dict(self) -> dict[str, Tensor]:
        """Return all that is needed to carry on from here."""
        ...

    def load_state_dict(self, state: dict[str, Tensor]) -> None: ...

    def close(self) -> None: ...
