"""The one way from a state, simulated or captured, to features."""

import torch
from torch import Tensor, nn

from dsd.characters.character import Character, take
from dsd.geometry import heading, to_6d, turn

# Joint velocities are given in units of 10 rad/s, so that one floor on the spread suits every feature.
_JOINT_VELOCITY_SCALE = 0.1


class Features(nn.Module):
    """Makes a character's features `[..., dim]`, which do not depend on where it stands or which way it faces.

    In order: the root's height; in the heading frame, the root's X and Z axes, its linear velocity and each key body's
    offset from it; the root's angular velocity in its own frame; each ball's 6D rotation; each hinge's angle; the
    joints' velocities.

    They are made from a **frame** `[..., frame_dim]`: the pose, the velocity and the key bodies' world positions.
    """

    def __init__(self, character: Character) -> None:
        super().__init__()
        self.character = character
        keys, balls, hinges = len(character.key_bodies), len(character.quat_columns) - 1, len(character.hinge_columns)
        self._parts = [character.pose_dim, 6 + character.num_dofs, 3 * keys]
        self.frame_dim = sum(self._parts)
        self.dim = 13 + 3 * keys + 6 * balls + hinges + character.num_dofs

    def frame(self, pose: Tensor, velocity: Tensor) -> Tensor:
        keys = self.character.kinematics(pose).pos.index_select(-2, self.character.key_bodies)
        return torch.cat([pose, velocity, keys.flatten(-2)], -1)

    def state(self, frame: Tensor) -> tuple[Tensor, Tensor]:
        """Return a frame's pose and velocity."""
        pose, velocity, _ = frame.split(self._parts, -1)
        return pose, velocity

    @staticmethod
    def root_velocity(features: Tensor) -> Tensor:
        """Return the root's velocity `[..., 3]` in its heading frame."""
        return features[..., 7:10]

    def forward(self, frame: Tensor) -> Tensor:
        # Transposed, so that each quantity is one long stretch of memory.
        pose, velocity, keys = frame.reshape(-1, self.frame_dim).T.contiguous().split(self._parts)
        count = pose.shape[-1]
        quats = take(pose.T, self.character.quat_columns)
        axes = to_6d(quats).permute(1, 2, 0).flatten(0, 1)
        vectors = torch.cat([axes[:6].view(2, 3, count), velocity[None, :3], keys.unflatten(0, (-1, 3)) - pose[:3]])
        local = turn(vectors.transpose(1, 2), -heading(quats[:, 0])).transpose(1, 2).flatten(0, 1)
        hinges = pose[self.character.hinge_columns]
        features = torch.cat([pose[2:3], local, velocity[3:6], axes[6:], hinges, velocity[6:] * _JOINT_VELOCITY_SCALE])
        return features.T.contiguous().view(*frame.shape[:-1], self.dim)
