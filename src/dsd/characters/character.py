"""A character's skeleton, shapes and servos, and the layout of its pose and velocity."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn

from dsd.errors import InputError
from dsd.geometry import conjugate, from_rotvec, multiply, pack, rotate, to_rotvec


@dataclass(frozen=True)
class Joint:
    """What lets a body turn about its own origin: a hinge if it has an axis, or else a ball."""

    name: str
    body: int
    axis: tuple[float, float, float] | None
    limits: tuple[float, float]
    """A hinge's range of angles. For a ball, minus and plus the largest angle from rest."""
    stiffness: tuple[float, ...]
    damping: tuple[float, ...]
    torque_limit: tuple[float, ...]
    """Like the gains, one value for each degree of freedom."""

    @property
    def dofs(self) -> int:
        return 1 if self.axis else 3


@dataclass(frozen=True)
class Shape:
    """A convex part of a body: all that lies within `radius` of the hull of `points` `[n, 3]`, in the body's frame."""

    body: int
    points: Tensor
    radius: float


@dataclass(frozen=True)
class Body:
    name: str
    parent: int
    """-1 for the root. A parent comes before its children."""
    offset: tuple[float, float, float]
    rest_quat: tuple[float, float, float, float]
    """Like `offset`, in the parent's frame."""


class Bodies(NamedTuple):
    """Where each body is in the world: `pos` `[..., B, 3]` and `quat` `[..., B, 4]`."""

    pos: Tensor
    quat: Tensor


class Character(nn.Module):
    """A tree of bodies on a free root, each with at most one joint, which lies at the body's origin.

    A **pose** `[..., pose_dim]` is the root's position and quaternion, then a quaternion for each ball and an angle for
    each hinge, in joint order. A **velocity** `[..., 6 + num_dofs]` is the root's linear velocity in the world, then
    the angular velocity of the root and of each joint, each in the frame of the body that it turns. These are MuJoCo's
    `qpos` and `qvel`. **Angles** `[..., num_dofs]` give each ball as an exponential map, as PD targets do.

    It is a module so that `.to(device)` moves its tables; it has no parameters and saves no state.
    """

    offsets: Tensor
    rest_quats: Tensor
    hinge_axes: Tensor
    stiffness: Tensor
    damping: Tensor
    torque_limit: Tensor
    lower: Tensor
    upper: Tensor
    key_bodies: Tensor
    is_foot: Tensor
    quat_columns: Tensor
    """`[1 + balls, 4]`: where a pose has the quaternion of the root and of each ball."""
    hinge_columns: Tensor
    standing_pose: Tensor
    """The rest pose at the origin, facing +X and just touching the ground."""
    _dof_order: Tensor
    _ball_dofs: Tensor
    _hinge_dofs: Tensor
    _turn_of_body: Tensor
    _parents: Tensor
    _ancestors: Tensor

    def __init__(
        self,
        name: str,
        xml: str,
        bodies: Sequence[Body],
        joints: Sequence[Joint],
        shapes: Sequence[Shape],
        key_bodies: Sequence[str],
        foot_bodies: Sequence[str],
    ) -> None:
        super().__init__()
        self.name = name
        self.xml = xml
        """Self-contained MJCF from which the same character is read again."""
        self.bodies, self.joints, self.shapes = tuple(bodies), tuple(joints), tuple(shapes)
        self.body_names = [body.name for body in bodies]
        self.num_dofs = sum(joint.dofs for joint in joints)
        self.pose_dim = 7 + sum(1 if joint.axis else 4 for joint in joints)
        self._turned_at_rest = any(body.rest_quat != (1, 0, 0, 0) for body in bodies[1:])
        feet = [self.body_index(name) for name in foot_bodies]
        self._keep(
            offsets=torch.tensor([(0.0, 0.0, 0.0)] + [body.offset for body in bodies[1:]]),
            rest_quats=torch.tensor([(1.0, 0.0, 0.0, 0.0)] + [body.rest_quat for body in bodies[1:]]),
            hinge_axes=torch.tensor([joint.axis for joint in joints if joint.axis]).view(-1, 3),
            stiffness=torch.tensor([value for joint in joints for value in joint.stiffness]),
            damping=torch.tensor([value for joint in joints for value in joint.damping]),
            torque_limit=torch.tensor([value for joint in joints for value in joint.torque_limit]),
            lower=torch.tensor([joint.limits[0] for joint in joints for _ in range(joint.dofs)]),
            upper=torch.tensor([joint.limits[1] for joint in joints for _ in range(joint.dofs)]),
            key_bodies=_indices([self.body_index(name) for name in key_bodies]),
            is_foot=torch.tensor([index in feet for index in range(len(bodies))]),
        )
        self._index_joints()
        self._index_tree()
        pose = self.make_pose(torch.zeros(3), torch.tensor(bodies[0].rest_quat), torch.zeros(self.num_dofs))
        pose[2] -= self.clearance(self.kinematics(pose)).min()
        self._keep(standing_pose=pose)

    def _keep(self, **tables: Tensor) -> None:
        for name, table in tables.items():
            self.register_buffer(name, table, persistent=False)

    def _index_joints(self) -> None:
        quat_columns, hinge_columns, hinge_dofs = [[3, 4, 5, 6]], [], []
        ball_dofs: list[int] = []
        column, dof = 7, 0
        for joint in self.joints:
            if joint.axis:
                hinge_columns.append(column)
                hinge_dofs.append(dof)
            else:
                quat_columns.append(list(range(column, column + 4)))
                ball_dofs += range(dof, dof + 3)
            column, dof = column + (1 if joint.axis else 4), dof + joint.dofs
        turning = [0] + [joint.body for joint in sorted(self.joints, key=lambda joint: joint.axis is not None)]
        self._keep(
            quat_columns=torch.tensor(quat_columns),
            hinge_columns=_indices(hinge_columns),
            _ball_dofs=_indices(ball_dofs).view(-1, 3),
            _hinge_dofs=_indices(hinge_dofs),
            _dof_order=_indices(ball_dofs + hinge_dofs).argsort(),
            _turn_of_body=_indices(
                [turning.index(b) if b in turning else len(turning) for b in range(len(self.bodies))]
            ),
        )

    def _index_tree(self) -> None:
        # Row k of `_ancestors` is each body's ancestor 2^k levels up; `count` stands for the world.
        count = len(self.bodies)
        up = _indices([count] + [body.parent for body in self.bodies[1:]] + [count])
        self._keep(_parents=up[:-1])
        rows = []
        while (up < count).any():
            rows.append(up)
            up = up[up]
        self._keep(_ancestors=torch.stack(rows) if rows else up.new_empty(0, count + 1))

    def on_cpu(self) -> "Character":
        """Return this character on the CPU, leaving it where it is."""
        return self if self.offsets.device.type == "cpu" else copy.deepcopy(self).cpu()

    def body_index(self, name: str) -> int:
        if name not in self.body_names:
            raise InputError(f"The character {self.name} has no body {name!r}. It has: {', '.join(self.body_names)}.")
        return self.body_names.index(name)

    def make_pose(self, root_pos: Tensor, root_quat: Tensor, angles: Tensor) -> Tensor:
        """Build poses from the root's place and the joints' angles."""
        pose = angles.new_empty(*angles.shape[:-1], self.pose_dim)
        pose[..., :3], pose[..., 3:7] = root_pos, root_quat
        pose[..., self.quat_columns[1:]] = from_rotvec(angles[..., self._ball_dofs])
        pose[..., self.hinge_columns] = angles[..., self._hinge_dofs]
        return pose

    def angles(self, pose: Tensor) -> Tensor:
        """Return the joints' angles `[..., num_dofs]`."""
        return self._by_dof(to_rotvec(take(pose, self.quat_columns[1:])), take(pose, self.hinge_columns))

    def velocity(self, before: Tensor, after: Tensor, seconds: Tensor | float) -> Tensor:
        """Return the steady velocity that leads from one pose to another in `seconds` (a number, or `[..., 1]`)."""
        turns = to_rotvec(multiply(conjugate(take(before, self.quat_columns)), take(after, self.quat_columns)))
        change = after - before
        joints = self._by_dof(turns[..., 1:, :], take(change, self.hinge_columns))
        return torch.cat([change[..., :3], turns[..., 0, :], joints], -1) / seconds

    def _by_dof(self, balls: Tensor, hinges: Tensor) -> Tensor:
        return torch.cat([balls.flatten(-2), hinges], -1).index_select(-1, self._dof_order)

    def kinematics(self, pose: Tensor) -> Bodies:
        """Return every body's place in the world."""
        # Bodies lead and poses come last, so that every operation runs over long stretches of memory.
        flat = pose.reshape(-1, self.pose_dim)
        half = flat.T[self.hinge_columns] / 2
        hinges = torch.cat([half.cos()[None], half.sin() * self.hinge_axes.T[..., None]])
        identity = self.rest_quats[0, :, None, None].expand(4, 1, len(flat))
        turns = torch.cat([flat.T[self.quat_columns.T], hinges, identity], 1)
        quat = torch.cat([turns.index_select(1, self._turn_of_body), identity], 1).movedim(0, -1)
        if self._turned_at_rest:
            quat = multiply(torch.cat([self.rest_quats, self.rest_quats[:1]])[:, None], quat)
        for up in self._ancestors:  # each round doubles the length of the chains that are multiplied out
            quat = multiply(_rows(quat, up), quat)
        pos = rotate(_rows(quat, self._parents), self.offsets[:, None])
        pos = pack(*torch.cat([pos.movedim(-1, 0), torch.zeros_like(identity[1:])], 1))
        for up in self._ancestors:
            pos = pos + _rows(pos, up)
        pos, quat = (pos + flat[:, :3])[:-1].transpose(0, 1), quat[:-1].transpose(0, 1)
        shape = (*pose.shape[:-1], len(self.bodies))
        return Bodies(pos.reshape(*shape, 3), quat.reshape(*shape, 4))

    def clearance(self, bodies: Bodies) -> Tensor:
        """Return the height `[..., B]` of each body's lowest point; infinite for a body that has no shape."""
        w, x, y, z = bodies.quat.unbind(-1)
        up = torch.stack([2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)], -1)
        lowest = torch.full_like(w, torch.inf)
        for shape in self.shapes:
            reach = (up[..., shape.body, :] @ shape.points.to(up).T).amin(-1) - shape.radius
            lowest[..., shape.body] = lowest[..., shape.body].minimum(reach)
        return bodies.pos[..., 2] + lowest

    def has_fallen(self, touching: Tensor) -> Tensor:
        """The fall rule: whether, of the bodies `[..., B]` that touch the ground, any is not a foot."""
        return (touching & ~self.is_foot).any(-1)


def take(values: Tensor, columns: Tensor) -> Tensor:
    """Return `values[..., columns]` with each column in one block of memory, as the rotation functions like it."""
    picked = values.movedim(-1, 0)[columns.T if columns.dim() == 2 else columns]
    return picked.movedim((0, 1), (-1, -2)) if columns.dim() == 2 else picked.movedim(0, -1)


def _rows(values: Tensor, rows: Tensor) -> Tensor:
    return values.movedim(-1, 0).index_select(1, rows).movedim(0, -1)


def _indices(values: Sequence[int]) -> Tensor:
    return torch.tensor(values, dtype=torch.long)
