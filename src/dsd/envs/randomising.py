"""Randomised physics, sensors and pushes, so that a policy does not depend on one exact simulation."""

from dataclasses import dataclass

import torch
from torch import Tensor

from dsd.envs.world import World
from dsd.errors import InputError
from dsd.features import Features
from dsd.settings import in_range
from dsd.sim.variation import Variation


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

    def __post_init__(self) -> None:
        in_range(0, 0.9, **{f"randomise.{key}": getattr(self, key) for key in ("mass", "friction", "gains")})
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
        self._varies = any((ranges.mass, ranges.friction, ranges.gains, ranges.delay))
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
        self.restore([mass, factors(ranges.friction), *gains, delay])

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
        return list(self.variation)

    def restore(self, snapshot: list[Tensor]) -> None:
        self.variation = Variation(*(values.to(self.world.sim.device) for values in snapshot))
        if self._varies:
            self.world.sim.vary(self.variation)  # type: ignore[attr-defined]
