"""The least and smoothest change of a motion that brings a character's shapes to given heights.

It is inverse kinematics by Gauss-Newton steps, on many frames at once. The unknowns of a frame are a rise of the
root, a turn of the root, and a turn of each joint. Every cost is a weight times a length in metres, squared.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from dsd.characters.character import Bodies, Character
from dsd.geometry import from_rotvec, multiply, rotate
from dsd.motion import contacts
from dsd.motion.retarget.frames import Z, cross, dot
from dsd.motion.retarget.solving import turns_of

_FLOOR, _HEIGHT, _LIMIT = (
    1000.0,
    15.0,
    10.0,
)  # the weights of sinking, of missing a height, and of a joint past its range
_PLACE, _PLANTED = 0.3, 10.0  # of moving a body, and of moving along the floor one that rests on it
_TURN, _ROOT_TURN = 0.02, 0.2  # square metres for a square radian
_RISE, _FAR_RISE, _FAR = 20.0, 1000.0, 0.04  # of the root's height, and of its being further off than `_FAR` metres
_SMOOTH_SECONDS = 0.1
_STEPS, _LONGEST_STEP, _DAMPING = 16, 0.3, 0.1
_RISING_STEPS = 7  # over these the floor rises from the deepest point, so that no step has far to go
_SOFT = 0.003  # metres: points this near to the lowest of a patch share its load
_BLOCK, _OVERLAP = 600, 80  # frames that are solved at once, and that are solved again with the next


class Aims(NamedTuple):
    floor: Tensor
    """`[T]`: the height under which nothing may be."""
    root: Tensor
    """`[T]`: the height for the root."""
    heights: Tensor
    """`[T, S]`: the height for the lowest point of each patch."""
    weights: Tensor
    """`[T, S]`: how much that matters, from 0 to 1."""


class Skin:
    """The `P` corners of the shapes of some bodies, in `S` patches such as a hand, a knee, or the seat."""

    def __init__(self, character: Character, flesh: Sequence[int]) -> None:
        self.character = character
        shapes = [shape for shape in character.shapes if shape.body in flesh]
        corners = [(shape, corner) for shape in shapes for corner in contacts.corners(shape)]
        self.bodies = torch.tensor([shape.body for shape, _ in corners])
        self.radii = torch.tensor([shape.radius for shape, _ in corners])
        self.corners = torch.stack([corner for _, corner in corners])
        owners = [self._patch(shape.body, corner, flesh) for shape, corner in corners]
        self.patches = sorted(set(owners))
        """The body at whose joint each patch is."""
        self.outside = torch.where(torch.tensor(self.patches)[:, None] == torch.tensor(owners), 0, torch.inf)
        """`[S, P]`: 0 for a patch's own points, and infinite for the others."""

    def _patch(self, body: int, corner: Tensor, flesh: Sequence[int]) -> int:
        character = self.character
        children = [child for child in flesh if character.bodies[child].parent == body]
        if len(children) == 1 and (corner - character.offsets[children[0]]).norm() < corner.norm():
            body = children[0]
        while body and character.offsets[body].norm() < 0.18 * character.standing_pose[2]:
            body = character.bodies[body].parent
        return body

    def points(self, bodies: Bodies) -> Tensor:
        """Return the bottom `[T, P, 3]` of the ball around each corner."""
        return bodies.pos[:, self.bodies] + rotate(bodies.quat[:, self.bodies], self.corners) - self.radii[:, None] * Z

    def lowest(self, heights: Tensor) -> Tensor:
        """Return the least `[T, S]` of the points' `heights` in each patch."""
        return (heights[:, None] + self.outside).amin(-1)


def nudged(skin: Skin, pose: Tensor, aims: Aims, free: Tensor, fps: float, loop: bool) -> Tensor:
    """Return poses `[T, pose_dim]` that meet `aims` as well as they can. Only the frames `free` `[T]` change.

    Both ends of a `loop` change alike, so that its cycles still join.
    """
    solver, changes = _Solver(skin, fps), torch.zeros(len(pose), 4 + skin.character.num_dofs)

    def solve(frames: Tensor) -> None:
        for start in range(0, max(len(frames) - _OVERLAP, 1), _BLOCK - _OVERLAP):
            if len(block := frames[start + _OVERLAP // 2 * bool(start) : start + _BLOCK]):
                solver.solve(pose[block], Aims(*(aim[block] for aim in aims)), changes, block)

    solve(free.nonzero()[:, 0])
    if loop and (free[0] or free[-1]):
        changes[[0, -1]] = max(changes[0], changes[-1], key=lambda change: float(change.norm())).clone()
        solve(1 + free[1:-1].nonzero()[:, 0])
    return _changed(skin.character, pose, changes)


def _changed(character: Character, pose: Tensor, changes: Tensor) -> Tensor:
    turns = character.make_pose(changes[:, :1] * Z, from_rotvec(changes[:, 1:4]), changes[:, 4:])
    result, quats = pose + turns, character.quat_columns
    result[:, quats] = multiply(pose[:, quats], turns[:, quats])
    return result


class _Solver:
    def __init__(self, skin: Skin, fps: float) -> None:
        self.skin, self.character = skin, skin.character
        joints = self.character.joints
        self.turned, self.axes, self.moves = turns_of(self.character)
        self.dofs = (torch.tensor([joint.body for joint in joints])[:, None] == torch.tensor(self.turned[3:])).float()
        self.hinges = torch.tensor([bool(joint.axis) for joint in joints], dtype=torch.bool)
        self.limits = torch.tensor([joint.limits for joint in joints]).view(-1, 2).T
        self.stiffness = torch.tensor([_RISE] + [_ROOT_TURN] * 3 + [_TURN] * self.character.num_dofs)
        self.links = (_SMOOTH_SECONDS * fps) ** 2 * (self.stiffness + 0.02)

    def solve(self, pose: Tensor, aims: Aims, changes: Tensor, frames: Tensor) -> None:
        """Fill in the rows `frames` of `changes`, so that they join the rows around them."""
        start, angles = self.character.kinematics(pose).pos, self._angles(pose)[0]
        low, high = self.limits[0].minimum(angles), self.limits[1].maximum(angles)  # no further out than it was
        # A straight limb cannot tell that bending would shorten it.
        bent = (angles.clamp(low + 0.3, high - 0.3) - angles) * self.hinges * aims.weights.amax(-1, keepdim=True)
        changes[frames] = pad(bent @ self.dofs, (4, 0))
        before, after = (frames - 1).clamp_min(0), (frames + 1).clamp_max(len(changes) - 1)
        neighbours = (before != frames).float() + (after != frames).float()
        deepest = self.skin.points(self.character.kinematics(pose))[..., 2].amin(-1).minimum(aims.floor)
        held = torch.zeros(len(pose), len(self.skin.bodies))
        for step in range(_STEPS):
            now = changes[frames]
            rising = aims._replace(floor=aims.floor.lerp(deepest, max(0, 1 - (step + 1) / _RISING_STEPS)))
            moved = _changed(self.character, pose, now)
            slopes, misses, weights, held = self._rows(moved, start, rising, low, high, held)
            weighted = (slopes * weights[..., None]).mT
            matrix = weighted @ slopes + torch.diag_embed(_DAMPING + self.stiffness + neighbours[:, None] * self.links)
            pull = (weighted @ misses[..., None])[..., 0] + self.links * (changes[before] + changes[after] - 2 * now)
            pull -= self.stiffness * now
            pull[:, 0] += _RISE * (aims.root - pose[:, 2])
            move = _banded(matrix, -self.links * (frames.diff() == 1)[:, None], pull)
            changes[frames] += move * (_LONGEST_STEP / move.abs().amax(-1, keepdim=True)).clamp_max(1)
            if step >= _RISING_STEPS and move.abs().max() < 3e-3:
                break

    def _angles(self, pose: Tensor) -> tuple[Tensor, Tensor]:
        """Return each joint's angle `[T, J]`, and its slopes `[T, J, num_dofs]`."""
        values = self.character.angles(pose)[:, None] * self.dofs
        sizes = values.norm(dim=-1)
        slopes = torch.where(self.hinges[:, None], self.dofs, values / sizes[..., None].clamp_min(1e-6))
        return torch.where(self.hinges, values.sum(-1), sizes), slopes

    def _rows(
        self, pose: Tensor, start: Tensor, aims: Aims, low: Tensor, high: Tensor, held: Tensor
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Return the slopes `[T, R, D]`, misses and weights `[T, R]` of the costs, and the points in the floor."""
        skin, bodies = self.skin, self.character.kinematics(pose)
        axes, pivots = rotate(bodies.quat[:, self.turned], self.axes), bodies.pos[:, self.turned]
        turning = cross(axes[:, None], bodies.pos[:, :, None] - pivots[:, None]).mT * self.moves[:, None]
        shifts = torch.cat([Z[:, None].expand(*turning.shape[:-1], 1), turning], -1)
        points, levers = skin.points(bodies), cross(Z, axes)
        rises = (points @ levers.mT - dot(pivots, levers).mT) * self.moves[skin.bodies]
        heights, rises = points[..., 2], pad(rises, (1, 0), value=1)
        depths = aims.floor[:, None] - heights
        # A point that has just come out is let go by degrees, or it would fall back in at the next step.
        held = torch.where(depths > 0, 1, 0.2 * held)
        shares = ((heights[:, None] + skin.outside) / -_SOFT).softmax(-1)
        staying = torch.full_like(start, _PLACE)
        staying[:, skin.patches, :2] += _PLANTED * aims.weights[..., None]
        angles, bending = self._angles(pose)
        past, off = angles.clamp(low, high) - angles, (aims.root - pose[:, 2])[:, None]
        far = off - off.clamp(-_FAR, _FAR)
        rows = [
            (rises, depths, _FLOOR * held),
            (shares @ rises, aims.heights - skin.lowest(heights), _HEIGHT * aims.weights),
            (shifts.flatten(1, 2), (start - bodies.pos).flatten(1), staying.flatten(1)),
            (pad(bending, (4, 0)), past, _LIMIT * (past != 0)),
            (torch.eye(1, rises.shape[-1]).expand(len(pose), 1, -1), far, _FAR_RISE * (far != 0)),
        ]
        slopes, misses, weights = (torch.cat(parts, 1) for parts in zip(*rows, strict=True))
        return slopes, misses, weights, held


def _banded(blocks: Tensor, links: Tensor, values: Tensor) -> Tensor:
    """Solve for `[T, D]`, given the matrix's `blocks` `[T, D, D]` and the diagonals `[T - 1, D]` between them."""
    from scipy.linalg import solve_banded

    count, size = values.shape
    bands = torch.zeros(2 * size + 1, count, size, dtype=torch.float64)
    for offset in range(1 - size, size):
        bands[size - offset, :, max(offset, 0) : size + min(offset, 0)] = blocks.diagonal(offset, 1, 2)
    bands[0, 1:] = bands[-1, :-1] = links
    solved = solve_banded((size, size), bands.flatten(1).numpy(), values.flatten().numpy(), check_finite=False)
    return torch.from_numpy(solved).float().view(count, size)
