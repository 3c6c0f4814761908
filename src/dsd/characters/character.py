"""A character's skeleton, shapes and servos, and the layout of its pose and velocity."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn

from dsd.characters.appearance import Part
from dsd.characters.original import Original
from dsd.errors import InputError
from dsd.geometry import conjugate, from_rotvec, multiply, rotate, to_rotvec
from dsd.geometry.tables import pairs, product_table, rotation_table

USUAL_HZ = 30
"""The control rate of a character that names no other, and the rate at which the metrics sample any motion."""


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
    target_range: tuple[float, float] = (-math.inf, math.inf)
    """The targets that a robot's actuator takes."""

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

    Args:
        name: What it is called in messages. Use `load_character`, which works out all of these from a file.
        xml: Self-contained MJCF, which the simulators load.
        bodies: The tree, with each parent before its children.
        joints: Its hinges and balls, with their servos.
        shapes: What collides.
        key_bodies: The names of the bodies whose positions are features.
        foot_bodies: The names of those that may touch the floor.
        control_hz: Actions a second.

    Examples:
        >>> character = load_character("humanoid")
        >>> character.kinematics(character.standing_pose).pos.shape
        torch.Size([15, 3])
    """

    offsets: Tensor
    rest_quats: Tensor
    hinge_axes: Tensor
    stiffness: Tensor
    damping: Tensor
    torque_limit: Tensor
    motor_speeds: Tensor
    """`[2, num_dofs]`: the rad/s at which a motor's torque begins to fall, and is gone. Zeros stand for no limit."""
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
    _half_angles: Tensor
    _local: Tensor
    _product: Tensor
    _reach: Tensor
    _key_reach: Tensor
    _ancestors: Tensor
    _points: Tensor
    _owners: Tensor
    _radii: Tensor

    def __init__(
        self,
        name: str,
        xml: str,
        bodies: Sequence[Body],
        joints: Sequence[Joint],
        shapes: Sequence[Shape],
        key_bodies: Sequence[str],
        foot_bodies: Sequence[str],
        control_hz: int = USUAL_HZ,
    ) -> None:
        super().__init__()
        self.name = name
        self.control_hz = control_hz
        """How many times a second its servos get new targets."""
        self.is_robot = False
        """Whether it is simulated with its file's own torque limits, joint friction and contact settings."""
        self.motors: dict[str, dict[str, float]] = {}
        """What `gains` gave for the joints that match each pattern."""
        self.locked: dict[str, int] = {}
        """The joints of its file that were welded, each with its place among all of them."""
        self.appearance: tuple[Part, ...] = ()
        """What is drawn of it. If nothing, its shapes are."""
        self.original: Original | None = None
        """How it lies in the user's file."""
        self.xml = xml
        """Self-contained MJCF from which the same character is read again."""
        self.bodies, self.joints, self.shapes = tuple(bodies), tuple(joints), tuple(shapes)
        self.body_names = [body.name for body in bodies]
        self.num_dofs = sum(joint.dofs for joint in joints)
        self.pose_dim = 7 + sum(1 if joint.axis else 4 for joint in joints)
        feet = [self.body_index(name) for name in foot_bodies]
        self._keep(
            offsets=torch.tensor([(0.0, 0.0, 0.0)] + [body.offset for body in bodies[1:]]),
            rest_quats=torch.tensor([(1.0, 0.0, 0.0, 0.0)] + [body.rest_quat for body in bodies[1:]]),
            hinge_axes=torch.tensor([joint.axis for joint in joints if joint.axis]).view(-1, 3),
            stiffness=torch.tensor([value for joint in joints for value in joint.stiffness]),
            damping=torch.tensor([value for joint in joints for value in joint.damping]),
            torque_limit=torch.tensor([value for joint in joints for value in joint.torque_limit]),
            motor_speeds=torch.zeros(2, self.num_dofs),
            lower=torch.tensor([joint.limits[0] for joint in joints for _ in range(joint.dofs)]),
            upper=torch.tensor([joint.limits[1] for joint in joints for _ in range(joint.dofs)]),
            key_bodies=_indices([self.body_index(name) for name in key_bodies]),
            is_foot=torch.tensor([index in feet for index in range(len(bodies))]),
        )
        self._index_joints()
        self._tabulate_rotations()
        self._tabulate_tree()
        self._tabulate_shapes()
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
        self._keep(
            quat_columns=torch.tensor(quat_columns),
            hinge_columns=_indices(hinge_columns),
            _ball_dofs=_indices(ball_dofs).view(-1, 3),
            _hinge_dofs=_indices(hinge_dofs),
            _dof_order=_indices(ball_dofs + hinge_dofs).argsort(),
        )

    def _tabulate_rotations(self) -> None:
        """Each body's rotation in its parent is linear in the pose, and in the cosines and sines of half its hinges."""
        hinges = len(self.hinge_columns)
        half_angles = torch.zeros(hinges + 1, self.pose_dim)  # the last stays 0, so that its cosine is 1
        half_angles[torch.arange(hinges), self.hinge_columns] = 0.5
        turns = torch.zeros(len(self.bodies) + 1, self.pose_dim + 2 * (hinges + 1), 4)
        turns[:, self.pose_dim + hinges, 0] = 1
        balls = [0] + [joint.body for joint in self.joints if not joint.axis]
        turns[[0] + [joint.body for joint in self.joints]] = 0
        for body, columns in zip(balls, self.quat_columns, strict=True):
            turns[body, columns] = torch.eye(4)
        for index, body in enumerate(joint.body for joint in self.joints if joint.axis):
            turns[body, self.pose_dim + index, 0] = 1
            turns[body, self.pose_dim + hinges + 1 + index, 1:] = self.hinge_axes[index]
        local = multiply(torch.cat([self.rest_quats, self.rest_quats[:1]])[:, None], turns)
        self._keep(_half_angles=half_angles, _local=local.mT.flatten(0, 1).contiguous(), _product=product_table())

    def _tabulate_tree(self) -> None:
        count = len(self.bodies)  # also the index of the world
        steps, reach = rotation_table(self.offsets), torch.zeros(count, 3, count + 1, 16)
        for index, body in enumerate(self.bodies[1:], 1):
            reach[index] = reach[body.parent]
            reach[index, :, body.parent] += steps[index]
        reach = reach.flatten(2)
        # Row k of `_ancestors` is each body's ancestor 2^k levels up.
        up, rows = _indices([count] + [body.parent for body in self.bodies[1:]] + [count]), []
        while (up < count).any():
            rows.append(up.tolist())
            up = up[up]
        self._keep(
            _ancestors=torch.tensor(rows, dtype=torch.long).view(-1, count + 1),
            _reach=reach.flatten(0, 1),
            _key_reach=reach[self.key_bodies].flatten(0, 1),
        )

    def _tabulate_shapes(self) -> None:
        shapes = sorted(self.shapes, key=lambda shape: shape.body)
        self._counts = [sum(len(own.points) for own in shapes if own.body == body) for body in range(len(self.bodies))]
        self._keep(
            _owners=torch.arange(len(self.bodies)).repeat_interleave(torch.tensor(self._counts)),
            _points=torch.cat([torch.zeros(0, 3), *(shape.points.float() for shape in shapes)]),
            _radii=torch.tensor([shape.radius for shape in shapes for _ in range(len(shape.points))]),
        )

    def on_cpu(self) -> "Character":
        """Return this character on the CPU, leaving it where it is."""
        if self.offsets.device.type == "cpu":
            return self
        twin = vars(self).pop("_twin", None)  # no submodule, or it would move along
        if twin is None or twin.offsets.device.type != "cpu":
            twin = copy.deepcopy(self).cpu()
        return vars(self).setdefault("_twin", twin)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> "Character":
        """Every move to a device comes through here. Leave a copy behind, so that `on_cpu` need not fetch one back."""
        if self.offsets.device.type == "cpu" and fn(torch.empty(0)).device.type != "cpu":
            vars(self).pop("_twin", None)
            vars(self)["_twin"] = copy.deepcopy(self)
        return super()._apply(fn, recurse)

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
        return torch.cat([balls.flatten(-2), hinges], -1)[..., self._dof_order]

    def kinematics(self, pose: Tensor) -> Bodies:
        """Return every body's place in the world."""
        offsets, quats = self._walk(pose, self._reach)
        shape = (*pose.shape[:-1], len(self.bodies))
        return Bodies(
            offsets.T.reshape(*shape, 3) + pose[..., None, :3], quats[:-1].permute(2, 0, 1).reshape(*shape, 4)
        )

    def key_offsets(self, pose: Tensor) -> Tensor:
        """Return the key bodies' offsets from the root, `[..., 3 * keys]`, along the world's axes."""
        return self._walk(pose, self._key_reach)[0].T.reshape(*pose.shape[:-1], len(self._key_reach))

    def _walk(self, pose: Tensor, reach: Tensor) -> tuple[Tensor, Tensor]:
        """Return the offsets `[rows of reach, N]`, and the quaternions `[B + 1, 4, N]` of the bodies and the world."""
        if torch.is_autocast_enabled(pose.device.type):
            with torch.autocast(pose.device.type, enabled=False):
                return self._walk(pose, reach)
        rows = pose.reshape(-1, self.pose_dim).T
        half = self._half_angles.to(pose.dtype) @ rows
        quats = (self._local.to(pose.dtype) @ torch.cat([rows, half.cos(), half.sin()])).unflatten(0, (-1, 4))
        for up in self._ancestors.unbind():  # each round doubles the length of the chains that are multiplied out
            quats = self._product.to(pose.dtype) @ pairs(quats.index_select(0, up), quats)
        return reach.to(pose.dtype) @ pairs(quats, quats).flatten(0, 1), quats

    def clearance(self, bodies: Bodies, ground: Callable[[Tensor], Tensor] | None = None) -> Tensor:
        """Return the height `[..., B]` of each body's lowest point; infinite for a body that has no shape.

        `ground` gives the height `[...]` under places `[..., 2]`, from which each point's then counts.
        """
        if ground is not None:
            quats = bodies.quat[..., self._owners, :]
            points = bodies.pos[..., self._owners, :] + rotate(quats, self._points.expand(*quats.shape[:-1], 3))
            heights = (points[..., 2] - self._radii - ground(points[..., :2])).split(self._counts, -1)
            return torch.stack([nn.functional.pad(own, (0, 1), value=torch.inf).amin(-1) for own in heights], -1)
        w, x, y, z = bodies.quat.unbind(-1)
        up = torch.stack([2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)], -1)
        tables = (table.to(up.dtype).split(self._counts) for table in (self._points, self._radii))
        lowest = [
            (own @ points.T - radii).amin(-1) if count else torch.full_like(own[..., 0], torch.inf)
            for own, count, points, radii in zip(up.unbind(-2), self._counts, *tables, strict=True)
        ]
        return bodies.pos[..., 2] + torch.stack(lowest, -1)

    def has_fallen(self, touching: Tensor) -> Tensor:
        """The fall rule: whether, of the bodies `[..., B]` that touch the ground, any is not a foot."""
        return (touching & ~self.is_foot).any(-1)


def take(values: Tensor, columns: Tensor) -> Tensor:
    """Return `values[..., columns]` with each column in one block of memory, as the rotation functions like it."""
    picked = values.movedim(-1, 0)[columns.T if columns.dim() == 2 else columns]
    return picked.movedim((0, 1), (-1, -2)) if columns.dim() == 2 else picked.movedim(0, -1)


def _indices(values: Sequence[int]) -> Tensor:
    return torch.tensor(values, dtype=torch.long)
