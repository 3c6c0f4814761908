"""The state of a robot whose policy has only its own sensors."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from dsd.characters.servos import TargetLimiter
from dsd.features.columns import Columns, size_of
from dsd.features.frames import Features
from dsd.features.physical import Levels, PhysicalState, Points
from dsd.geometry import from_rotvec, multiply

TOLD = ("delay", "friction", "payload", "strength", "armature", "joint_friction", "centre_x", "centre_y", "centre_z")
"""What a state says of its scene's physics. Each is 0 for the character as it is described."""
_TILT, _GYRO, _ANGLE, _RATE = 0.025, 0.115, 0.006, 0.29  # the spreads of the uniform noise that BeyondMimic trains with
_SOLE = 0.015  # metres from the floor, within which a foot is stood on


class OnboardState(PhysicalState):
    """A `PhysicalState` of a robot on its feet, which after the soles' velocities also has:

    the `pull` of the last PD targets, which is how far they now are from those of no torque, and the physics that the
    world model is `told`. With these a step can be predicted although targets come late and scenes differ.

    An inertial sensor and the encoders give all of a state but the root's height and velocity, and what follows from
    those. The policy sees a state that is `assuming` the reference's.
    """

    root: Tensor
    """`[4]`: the columns of the root's height and velocity."""
    spread: Tensor
    """`[4, dim]`: how a state changes with each of those."""
    _limits: Tensor

    def __init__(self, features: Features) -> None:
        super().__init__(features)
        character, columns = features.character, Columns(*(part.cpu() for part in Columns.of(features)))
        self.pull = slice(self.soles.stop, self.soles.stop + character.num_dofs)
        self.told = slice(self.pull.stop, self.pull.stop + len(TOLD))
        self.sizes[2] = self.told.stop - self.soles.start
        self.dim, feet = sum(self.sizes), len(self._feet)
        root, spread = torch.cat([columns.height, columns.velocity]), torch.zeros(4, self.dim)
        spread[:, root], spread[1:, self.soles] = torch.eye(4), torch.eye(3).repeat(1, feet)
        spread[0, self.told.stop : -1] = 1
        spread[3, self.told.stop : -1] = pad(torch.ones(4), (4, 0)).repeat(feet) / character.control_hz
        limiter = TargetLimiter(character)
        tables = {"root": root, "spread": spread, "_limits": torch.stack([limiter.lower, limiter.upper, limiter.reach])}
        for name, table in tables.items():
            self.register_buffer(name, table.to(character.offsets.device), persistent=False)

    def _with_soles(self, feet: list[int]) -> list[int]:
        character = self.features.character
        heights = character.clearance(character.kinematics(character.standing_pose))
        return [foot for foot in feet if heights[foot] < _SOLE * size_of(self.features)] or feet

    def above(self, frame: Tensor, points: Points, levels: Levels | None) -> Tensor:
        """Return the states of frames, with no pull and with the usual physics."""
        before, after = super().above(frame, points, levels).tensor_split([self.soles.stop], -1)
        return torch.cat([pad(before, (0, self.told.stop - self.pull.start)), after], -1)

    def after(self, state: Tensor, last: Tensor, told: Tensor | None = None) -> Tensor:
        """Return states `[n, dim]` that follow the targets `last`. Those are all zeros if an episode has just begun."""
        lower, upper, reach = self._limits
        pull = last.maximum(lower).minimum(upper) - state[:, self.sizes[0] : self.soles.start]
        pull = pull.maximum(-reach).minimum(reach) * (last.abs().amax(1, keepdim=True) > 0)
        told = state[:, self.told] if told is None else told
        return torch.cat([state[:, : self.pull.start], pull, told, state[:, self.told.stop :]], 1)

    def foot_heights(self, state: Tensor) -> Tensor:
        """Return the height `[..., feet]` of each sole's lowest corner."""
        return state[..., self.told.stop : -1].unflatten(-1, (-1, 8))[..., :4].amin(-1)

    def assuming(self, state: Tensor, wanted: Tensor) -> Tensor:
        """Return states as they would be if the root were as high and as fast as in the features `wanted`."""
        return state + (wanted.index_select(-1, self.root) - state.index_select(-1, self.root)) @ self.spread

    def errors(self, frames: Tensor, generator: torch.Generator) -> Tensor:
        """Return what one draw of the sensors' noise adds to the states of frames `[n, ·]`."""
        pose, velocity = self.features.state(frames)

        def noise(spread: float, like: Tensor) -> Tensor:
            return spread * torch.randn(like.shape, generator=generator).to(like)

        tilted = multiply(pose[:, 3:7], from_rotvec(noise(_TILT, pose[:, :3])))
        pose = torch.cat([pose[:, :3], tilted, pose[:, 7:] + noise(_ANGLE, pose[:, 7:])], 1)
        rates = torch.cat([noise(_GYRO, velocity[:, 3:6]), noise(_RATE, velocity[:, 6:])], 1)
        errors = self(self.features.frame(pose, velocity + pad(rates, (3, 0)))) - self(frames)
        errors[:, self.pull] = -errors[:, self.sizes[0] : self.soles.start]
        return errors
