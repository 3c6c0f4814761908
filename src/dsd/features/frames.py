"""The one way from a state, simulated or captured, to features."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from dsd.characters import Character
from dsd.geometry.tables import pairs, rotation_table

Ground = Callable[[Tensor], Tensor]
"""Gives the height `[...]` of the ground under places `[..., 2]`. None stands for a flat floor at 0."""
# Joint velocities are given in units of 10 rad/s, so that one floor on the spread suits every feature.
JOINT_VELOCITY_SCALE = 0.1


def levelled(poses: Tensor, ground: Ground | None, way: int = -1) -> Tensor:
    """Return poses, frames or points `[..., ·]` with their height counted from the ground under them.

    With `way=1`, undo that.
    """
    if ground is None:
        return poses
    return torch.cat([poses[..., :2], poses[..., 2:3] + way * ground(poses[..., :2])[..., None], poses[..., 3:]], -1)


class Features(nn.Module):
    """Makes a character's features `[..., dim]`, which do not depend on where it stands or which way it faces.

    In order: the root's height; the x, then the y, then the z components in the heading frame of the root's X and Z
    axes, its linear velocity and each key body's offset from it; the root's angular velocity in its own frame; each
    ball's 6D rotation, which is its X and its Z axis; each hinge's angle; the joints' velocities.

    They are made from a **frame** `[..., frame_dim]`: the pose, the velocity and the key bodies' offsets from the root,
    along the world's axes.

    Examples:
        >>> features = Features(character)
        >>> observation = features(features.frame(*skills.simulator(4).read()))
    """

    _axes: Tensor
    _order: Tensor
    _scale: Tensor

    def __init__(self, character: Character) -> None:
        super().__init__()
        self.character = character
        keys, dofs, start = len(character.key_bodies), character.num_dofs, character.pose_dim
        self._parts = [start, 6 + dofs, 3 * keys]
        self.frame_dim = sum(self._parts)
        self.vectors = 3 + keys
        """How many vectors are in the heading frame."""

        # Rows of the frame, and behind them rows of the 6D rotations, in the order of the features.
        columns = torch.arange(self.frame_dim + 6 * len(character.quat_columns))
        _, linear, angular, joints, offsets, axes = columns.split(
            [start, 3, 3, dofs, 3 * keys, len(columns) - self.frame_dim]
        )
        vectors = torch.cat([axes[:6], linear, offsets]).view(-1, 3).T.flatten()
        order = torch.cat([columns[2:3], vectors, angular, axes[6:], character.hinge_columns.cpu(), joints])
        self.dim = len(order)
        tables = {
            "_axes": rotation_table(torch.eye(3)[[0, 2]]).flatten(0, 1),
            "_order": order,
            "_scale": torch.where(torch.isin(order, joints), JOINT_VELOCITY_SCALE, 1.0),
        }
        for name, table in tables.items():
            self.register_buffer(name, table.to(character.offsets.device), persistent=False)

    def frame(self, pose: Tensor, velocity: Tensor) -> Tensor:
        return torch.cat([pose, velocity, self.character.key_offsets(pose)], -1)

    def state(self, frame: Tensor) -> tuple[Tensor, Tensor]:
        """Return a frame's pose and velocity."""
        pose, velocity, _ = frame.split_with_sizes(self._parts, -1)
        return pose, velocity

    def invert(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """Return the pose and velocity that have these features `[n, dim]`, at the origin and facing +X."""
        quats = self.character.quat_columns
        rows = features.new_zeros(len(features), self.frame_dim + 6 * len(quats))
        rows[:, self._order] = features / self._scale
        pose, velocity = self.state(rows[:, : self.frame_dim])
        # Of all rotations, the one that takes X and Z to the given axes is a matrix's first eigenvector (Davenport).
        forms = (rows[:, self.frame_dim :].unflatten(1, (-1, 6)) @ self._axes).unflatten(2, (4, 4))
        pose[:, quats] = torch.linalg.eigh(forms + forms.mT)[1][..., -1]
        return pose, velocity

    def root_velocity(self, features: Tensor) -> Tensor:
        """Return the root's velocity `[..., 3]` in its heading frame."""
        return features[..., 3 :: self.vectors][..., :3]

    def turning(self, features: Tensor) -> Tensor:
        """Return the root's angular velocity `[..., 1]` about its own Z axis."""
        return features.narrow(-1, 3 + 3 * self.vectors, 1)

    def forward(self, frame: Tensor, ground: Ground | None = None) -> Tensor:
        """Return the features of frames. The root's height is that above the `ground` under it."""
        frame = levelled(frame, ground)
        if torch.is_autocast_enabled(frame.device.type):
            with torch.autocast(frame.device.type, enabled=False):
                return self.forward(frame)
        # Transposed, so that each quantity is one long stretch of memory.
        rows = frame.reshape(-1, self.frame_dim).T.contiguous()
        quats = rows[self.character.quat_columns]
        axes = self._axes @ pairs(quats, quats)
        rows = torch.cat([rows, axes.flatten(0, 1)]).index_select(0, self._order)
        x, y = rows[1 : 1 + 2 * self.vectors].chunk(2)
        heading = torch.atan2(y[0], x[0])
        cos, sin = heading.cos(), heading.sin()
        ahead = (cos * x).addcmul_(sin, y)
        y.mul_(cos).addcmul_(sin, x, value=-1)
        x.copy_(ahead)
        return rows.T.contiguous().mul_(self._scale).view(*frame.shape[:-1], self.dim)
