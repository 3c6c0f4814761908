"""Features with the further quantities that make the next step of the physics easy to predict."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from dsd.characters.character import Bodies, Character
from dsd.features.frames import Features, Ground
from dsd.features.twisting import twisted
from dsd.geometry import from_rotvec, multiply, rotate, turn
from dsd.geometry.heading import twist, wrapped

_INSTANT = 0.01  # seconds over which a point's velocity is taken
_CLEAR = 0.3  # metres above the floor, beyond which a body's height does not matter
_DIAGONALS = ((1.0, 1.0), (1.0, -1.0), (-1.0, 1.0), (-1.0, -1.0))


class Points(NamedTuple):
    """Where a character may touch the ground."""

    bodies: Bodies
    """`[2, ...]`: now, and an instant later."""
    corners: Tensor
    """`[..., feet, 4, 3]`: those of the soles. The front two come first, and of each two the left one."""
    velocities: Tensor
    """Those of the corners."""

    def levels(self, frame: Tensor, ground: Ground) -> "Levels":
        """Return the height of the ground under each, and under the root of their `frame`."""
        places = torch.cat([frame[..., None, :3], self.corners.flatten(-3, -2), self.bodies.pos[0]], -2)
        root, corners, bodies = ground(places[..., :2]).tensor_split([1, -self.bodies.pos.shape[-2]], -1)
        return Levels(root[..., 0], corners.view(self.corners.shape[:-1]), bodies)


class Levels(NamedTuple):
    """The height of the ground for the `root` `[...]`, the soles' `corners` and the `bodies` `[..., B]`."""

    root: Tensor
    corners: Tensor
    bodies: Tensor


class PhysicalState(nn.Module):
    """Takes frames to the states `[..., dim]` that a world model predicts, whose parts have the `sizes`:

    the features; the PD targets that would give no torque; each sole's velocity; the height of each sole's four
    corners, now and a control step on; and the height of the lowest body that is not a foot. Vectors are in the frame
    of the root's twist. For motion on the `floor`, the last part has every such body, and the one before has them too,
    a step on.

    Examples:
        >>> physical = PhysicalState(features := Features(character))
        >>> states = physical(features.frame(*skills.simulator(4).read()))
    """

    sole_corners: Tensor
    """`[feet, 4, 3]`: in each foot's own frame."""
    _radii: Tensor
    _feet: Tensor
    _others: Tensor

    def __init__(self, features: Features, floor: bool = False) -> None:
        super().__init__()
        self.features, self.floor, character = features, floor, features.character
        solid = sorted({shape.body for shape in character.shapes})
        feet, others = ([body for body in solid if character.is_foot[body] == foot] for foot in (True, False))
        feet = self._with_soles(feet)
        self.bodies, soles = (feet, others), torch.zeros(len(feet), 4, 4)
        for row, foot in enumerate(feet):
            soles[row] = _sole(character.on_cpu(), foot)
        tables = {
            "sole_corners": soles[..., :3],
            "_radii": soles[..., 3],
            "_feet": torch.tensor(feet, dtype=torch.long),
            "_others": torch.tensor(others, dtype=torch.long),
        }
        for name, table in tables.items():
            self.register_buffer(name, table.to(character.offsets.device), persistent=False)
        bodies = floor * len(others)
        self.sizes = [features.dim, character.num_dofs, 3 * len(feet), 8 * len(feet) + bodies, bodies or 1]
        self.dim, self.soles = sum(self.sizes), slice(sum(self.sizes[:2]), sum(self.sizes[:3]))

    def _with_soles(self, feet: list[int]) -> list[int]:
        return feet

    def forward(self, frame: Tensor, ground: Ground | None = None) -> Tensor:
        """Return the states of frames. Each height is that above the `ground` under its own point."""
        points = self.points(frame)
        return self.above(frame, points, ground and points.levels(frame, ground))

    def points(self, frame: Tensor) -> Points:
        pose, velocity = self.features.state(frame)
        bodies = self.features.character.kinematics(torch.stack([pose, self._soon(pose, velocity)]))
        quats = bodies.quat[..., self._feet, None, :].expand(*bodies.quat.shape[:-2], -1, 4, 4)
        now, soon = bodies.pos[..., self._feet, None, :] + rotate(quats, self.sole_corners.expand(*quats.shape[:-1], 3))
        return Points(bodies, now, (soon - now) / _INSTANT)

    def above(self, frame: Tensor, points: Points, levels: Levels | None) -> Tensor:
        """Return the states of frames with these `points`, whose heights count from `levels`, or else from 0."""
        character, (pose, velocity) = self.features.character, self.features.state(frame)
        angles, (bodies, corners, moving) = character.angles(pose), points
        heights = corners[..., 2] - self._radii
        if levels:
            heights = heights - levels.corners
            bodies = bodies._replace(pos=bodies.pos - nn.functional.pad(levels.bodies[..., None], (2, 0)))
        parts = [
            twisted(self.features(frame, levels and (lambda _: levels.root)), self.features.vectors),
            angles + velocity[..., 6:] * character.damping / character.stiffness,
            turn(moving.mean(-2), -twist(pose[..., None, 3:7])).flatten(-2),
            torch.cat([heights, heights + moving[..., 2] / character.control_hz], -1).flatten(-2),
        ]
        if self.floor and len(self._others):
            now, soon = character.clearance(bodies)[..., self._others]
            lowest = torch.cat([now + (soon - now) / (_INSTANT * character.control_hz), now], -1)
        else:
            clearance = character.clearance(type(bodies)(bodies.pos[0], bodies.quat[0]))
            lowest = clearance.masked_fill(character.is_foot, _CLEAR).amin(-1, keepdim=True)
        return torch.cat([*parts, lowest.clamp_max(_CLEAR)], -1)

    def _soon(self, pose: Tensor, velocity: Tensor) -> Tensor:
        character, change = self.features.character, velocity * _INSTANT
        turns = character.make_pose(change[..., :3], from_rotvec(change[..., 3:6]), change[..., 6:])
        soon, quats = pose + turns, character.quat_columns
        soon[..., quats] = multiply(pose[..., quats], turns[..., quats])
        return soon


def _sole(character: Character, foot: int) -> Tensor:
    """Return a foot's four outermost low points `[4, 4]`: each one's place in the foot's frame, and its radius."""
    shapes = [shape for shape in character.shapes if shape.body == foot]
    points = torch.cat([nn.functional.pad(shape.points.float(), (0, 1), value=shape.radius) for shape in shapes])
    standing = rotate(character.kinematics(character.standing_pose).quat[foot].expand(len(points), 4), points[:, :3])
    depth = points[:, 3] - standing[:, 2]
    return points[(torch.tensor(_DIAGONALS) @ standing[:, :2].T + 3 * depth).argmax(1)]


def root_step(before: Tensor, after: Tensor) -> Tensor:
    """Return how the root moves `[..., 3]` between two poses: ahead, to the left, and its turn to the left."""
    facing = twist(before[..., 3:7])
    turned = wrapped(twist(after[..., 3:7]) - facing)
    # The twist jumps as the root passes upside down, which is no turn.
    return torch.cat([turn(after[..., :2] - before[..., :2], -facing), turned.clamp(-0.6, 0.6)[..., None]], -1)


def travel(root_steps: Tensor) -> Tensor:
    """Turn steps `[steps, n, 3]`, each in the heading frame that it starts from, into the frame of the first."""
    ahead, turned = root_steps.split([2, 1], -1)
    return torch.cat([turn(ahead, (turned.cumsum(0) - turned).squeeze(-1)), turned], -1)
