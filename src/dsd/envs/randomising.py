"""Randomised physics, sensors and pushes, so that a policy does not depend on one exact simulation."""

from dataclasses import dataclass

import mujoco
import torch
from torch import Tensor

from dsd.envs.world import World
from dsd.errors import InputError
from dsd.features import Features
from dsd.features.columns import size_of
from dsd.features.onboard import TOLD
from dsd.settings import in_range
from dsd.sim.variation import Variation

_EARLIER = 5  # the parts of a snapshot of an earlier release
_SHARES = ("mass", "friction", "gains", "strength", "armature", "joint_friction")
ONBOARD = {"mass": 0.05, "friction": 0.5, "grip": 1.3, "gains": 0.04, "strength": 0.12, "armature": 0.6}
ONBOARD |= {"joint_friction": 0.9, "payload": 0.12, "centre": 0.035, "push": 0.7, "push_seconds": 3.0}
"""The ranges in which an onboard tracker trains, where they are not the usual ones."""


@dataclass(frozen=True)
class Ranges:
    """How much is randomised. A range of 0 turns its part off."""

    mass: float = 0.1
    friction: float = 0.4
    gains: float = 0.15
    """Like the two before it, the largest share by which a value is raised or lowered."""
    delay: float = 0.02
    """The most seconds by which targets come late. More than a control step counts as one."""
    noise: float = 1.0
    """A factor on `sensor_noise`."""
    push: float = 0.5
    """The largest change of velocity, in m/s."""
    push_seconds: float = 4.0
    """The mean time between pushes."""
    grip: float = 1.0
    """A factor on the friction about which scenes vary."""
    strength: float = 0.0
    armature: float = 0.0
    joint_friction: float = 0.0
    """Like the two before it, the largest share by which that of all joints together is raised or lowered."""
    payload: float = 0.0
    """The most that the heaviest body gains, as a share of the whole mass. It may lose a third of that."""
    centre: float = 0.0
    """The most metres by which that body's centre of mass moves along each axis, for a character of a human's size."""

    def __post_init__(self) -> None:
        in_range(0, 0.9, **{f"randomise.{key}": getattr(self, key) for key in _SHARES})
        in_range(0, 0.3, **{f"randomise.{key}": getattr(self, key) for key in ("payload", "centre")})
        in_range(0.1, 10, **{"randomise.grip": self.grip})
        in_range(0, **{f"randomise.{key}": getattr(self, key) for key in ("delay", "noise", "push")})
        in_range(0.1, **{"randomise.push_seconds": self.push_seconds})


def sensor_noise(features: Features) -> Tensor:
    """Return the standard deviation `[F]` of each feature's noise."""
    character = features.character
    vectors = [0.015, 0.015, 0.05] + [0.005] * len(character.key_bodies)  # the root's axes and velocity, key bodies
    root = [0.01] + 3 * vectors + [0.1] * 3  # with its height before them and its angular velocity after
    angles = [0.01] * (features.dim - len(root) - character.num_dofs)
    return torch.tensor(root + angles + [0.05] * character.num_dofs)  # those velocities are in units of 10 rad/s


class Randomiser:
    """Gives each of a world's scenes physics of its own, pushes its character, and blurs what the policy sees."""

    def __init__(self, world: World, ranges: Ranges, generator: torch.Generator) -> None:
        self.world, self.ranges, self.generator = world, ranges, generator
        self._varies = any(getattr(ranges, key) for key in (*_SHARES, "delay", "payload", "centre")) or ranges.grip != 1
        if self._varies and not hasattr(world.sim, "vary"):
            raise InputError(
                f"randomise: sim={world.sim.name} cannot vary mass, friction, gains or delay. Use sim=mujoco or "
                "sim=warp, or keep noise and pushes alone with 'randomise={mass:0,friction:0,gains:0,delay:0}'."
            )
        self.noise = ranges.noise * sensor_noise(world.features).to(world.sim.device)
        self.redraw()

    def redraw(self) -> None:
        """Draw each scene's physics."""
        character, physics, ranges = self.world.character, self.world.sim.physics, self.ranges

        def factors(share: float, *shape: int) -> Tensor:
            return 1 + share * (2 * self._uniform(*shape) - 1)

        longest = min(round(ranges.delay * physics.hz), physics.substeps)
        gains = (factors(ranges.gains, character.num_dofs) for _ in range(2))
        mass, delay = factors(ranges.mass, len(character.bodies)), (self._uniform() * (longest + 1)).long()
        variation, told = [mass, ranges.grip * factors(ranges.friction), *gains, delay], delay.new_zeros(len(delay), 7)
        if any((ranges.strength, ranges.armature, ranges.joint_friction, ranges.payload, ranges.centre)):
            variation, told = self._further(Variation(*variation))
        lateness = delay / physics.substeps
        self.restore([*variation, torch.column_stack([lateness, variation[1] - 1, told])])

    def _further(self, variation: Variation) -> tuple[list[Tensor], Tensor]:
        """Add what varies for a whole robot at once. Also return it as the last seven of `TOLD`, each from about ±1."""
        ranges, (load, strength, armature, friction) = self.ranges, (2 * self._uniform(4) - 1).unbind(1)
        masses = mujoco.MjModel.from_xml_string(self.world.character.xml).body_mass[1:]
        heaviest, centres = int(masses.argmax()), variation.mass.new_zeros(*variation.mass.shape, 3)
        load, strength = ranges.payload * (1 + 2 * load) / 3, ranges.strength * strength
        armature, friction, shift = (
            ranges.armature * armature,
            ranges.joint_friction * friction,
            2 * self._uniform(3) - 1,
        )
        variation.mass[:, heaviest].add_(load, alpha=masses.sum() / masses[heaviest]).clamp_min_(0.1)
        centres[:, heaviest] = ranges.centre * size_of(self.world.features) * shift
        gains = (own * (1 + strength[:, None]) for own in (variation.stiffness, variation.damping))
        varied = [*variation[:2], *gains, variation.delay, 1 + armature, 1 + friction, centres]
        return varied, torch.column_stack([10 * load, 10 * strength, armature, friction, 25 * ranges.centre * shift])

    def push(self) -> Tensor:
        """Push some of the characters, each in a random direction, and return which `[N]`."""
        chance, angle, strength = self._uniform(3).unbind(1)
        pushed = chance * self.ranges.push_seconds * self.world.hz < (self.ranges.push > 0)
        way = torch.stack([(2 * torch.pi * angle).cos(), (2 * torch.pi * angle).sin()], 1)
        self.world.push(self.ranges.push * strength[:, None] * way, pushed)
        return pushed

    def sense(self, observation: Tensor) -> Tensor:
        return observation.addcmul(torch.empty_like(observation).normal_(generator=self.generator), self.noise)

    def _uniform(self, *shape: int) -> Tensor:
        return torch.rand(self.world.sim.num_envs, *shape, generator=self.generator, device=self.world.sim.device)

    def snapshot(self) -> list[Tensor]:
        return [*(values for values in self.variation if values is not None), self.told]

    def restore(self, snapshot: list[Tensor]) -> None:
        parts = [values.to(self.world.sim.device) for values in snapshot]
        self.told = parts.pop() if len(parts) != _EARLIER else parts[0].new_zeros(len(parts[0]), len(TOLD))
        """`[N, len(TOLD)]`: each scene's physics, for a world model."""
        self.variation = Variation(*parts)
        if self._varies:
            self.world.sim.vary(self.variation)  # type: ignore[attr-defined]
