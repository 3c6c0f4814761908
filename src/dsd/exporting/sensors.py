"""What the formats of robots' runners share: the state that their observations give, and their kind of action."""

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from dsd.characters.mjcf import file_root_quat
from dsd.characters.servos import TargetLimiter
from dsd.errors import InputError
from dsd.geometry import rotate
from dsd.skills.tracker import Tracker


class Sensors(nn.Module):
    """Rebuilds an onboard tracker's state. An action of 1 asks for a quarter of a motor's torque."""

    def __init__(self, tracker: Tracker, key: str) -> None:
        super().__init__()
        require_onboard(tracker, key)
        character = self.character = tracker.character
        self.physical, self.limiter, self.root = (
            tracker.policy.onboard,
            TargetLimiter(character),
            file_root_quat(character),
        )
        self.default = character.angles(character.standing_pose)
        self.scale = 0.25 * character.torque_limit / character.stiffness
        self.to_root = rotate(self.root[None], torch.eye(3))
        """Takes rows from the frame of the root in the robot's file to that of dsd's root."""

    def terms(self, *names: str) -> list[tuple[str, int, str, str]]:
        """Describe the gyroscope, the angles, their velocities and the last action, under these `names`."""
        root, dofs = self.character.body_names[0], self.character.num_dofs
        terms = [
            (3, "rad/s", f"The gyroscope's reading, in the frame of {root}."),
            (dofs, "rad", "The angles less default_joint_pos."),
            (dofs, "rad/s", "The joints' velocities."),
            (dofs, "1", "The last output `actions`, and zeros in the first step."),
        ]
        return [(name, *term) for name, term in zip(names, terms, strict=True)]

    def state(self, root: Tensor, gyro: Tensor, angles: Tensor, rates: Tensor, last: Tensor) -> Tensor:
        """Return the states `[n, ·]`, given the rotations of dsd's root and those four terms."""
        assert self.physical is not None
        pose = pad(torch.cat([root, angles + self.default], 1), (3, 0))
        velocity = pad(torch.cat([gyro @ self.to_root, rates], 1), (3, 0))
        state, begun = self.physical(self.physical.features.frame(pose, velocity)), last.abs().amax(1, keepdim=True) > 0
        return self.physical.after(state, (self.default + self.scale * last) * begun)

    def actions(self, targets: Tensor) -> Tensor:
        return (targets.maximum(self.limiter.lower).minimum(self.limiter.upper) - self.default) / self.scale


def require_onboard(tracker: Tracker, key: str) -> None:
    if not tracker.onboard:
        raise InputError(
            f"{key}: needs a robot's onboard tracker, and this one of {tracker.character.name} reads the root's height "
            "and velocity, which no robot measures. Train one with dsd-recipe track character=ROBOT minutes=60."
        )
