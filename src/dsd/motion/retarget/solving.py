"""Inverse kinematics of a whole motion at once, by damped Gauss-Newton steps.

The unknowns of a frame are a velocity's: a shift and a turn of the root, and a turn of each joint. Costs tie each frame
only to the next, so a step is one banded system. Lengths are in leg lengths, and a bone's direction has the weight 1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from dsd.characters.character import Bodies, Character
from dsd.geometry import from_rotvec, multiply, rotate
from dsd.motion import contacts
from dsd.motion.retarget.frames import cross, ramp, unit
from dsd.motion.retarget.overlaps import NEAR, overlaps_of

_DAMPING, _LONGEST_STEP = 0.04, 0.4
_FASTEST, _TOO_FAST = 20.0, 10.0  # radians a second for a joint, and the weight of going faster
_APART, _GAP = 1000.0, 0.005  # the weight of an overlap, and the room to leave
_FLOOR, _ON_FLOOR = 4000.0, 1500.0  # the weights of a sole under the floor, and of a planted one above it
_HOLD_SECONDS = 2.0  # a slip costs as much as a bone's end that is off by the way that it goes in this time
_SOFT = 0.005  # corners this near to a sole's lowest share its load
_RIGID = 1e7
_BLOCK, _OVERLAP = 500, 60  # frames that are solved at once, and that are solved again with the next


class Term(NamedTuple):
    """A `vector` that is fixed in a body, plus `share` times the body's position."""

    body: int
    vector: Tensor
    share: float = 0.0


class Aim(NamedTuple):
    """The sum of one or two `terms` should be `goal` `[T, 3]`. `weight` is a number, or broadcasts to the goal."""

    terms: Sequence[Term]
    goal: Tensor
    weight: Tensor | float


class Footing(NamedTuple):
    planted: Tensor
    """`[T, F]`: how surely each foot stays on the floor until the next frame."""
    least: Tensor
    """`[T, F]`: the height in metres under which it may not be."""


class _System:
    """The normal equations: each frame's `block`, its `tie` to the next frame, and the `pull` on it."""

    def __init__(self, frames: int, size: int) -> None:
        self.rows = torch.zeros(frames, size, 3 * size, dtype=torch.float64)
        self.block, self.tie = self.rows[..., :size], self.rows[:-1, :, size : 2 * size]
        self.pull = self.rows.new_zeros(frames, size)

    def add(self, slopes: Tensor, misses: Tensor, weights: Tensor) -> None:
        """Add costs with `slopes` `[T, R, D]`, which should make up `misses` `[T, R]`."""
        weighted = (slopes * weights[..., None]).mT
        self.block += weighted @ slopes
        self.pull += (weighted @ misses[..., None])[..., 0]

    def add_between(self, before: Tensor, after: Tensor, misses: Tensor, weights: Tensor) -> None:
        """Add costs on the change from each frame to the next, with slopes `[T - 1, R, D]` in both."""
        both = torch.cat([-before, after], -1)
        weighted, size = (both * weights[..., None]).mT, before.shape[-1]
        square, pull = weighted @ both, (weighted @ misses[..., None])[..., 0]
        self.block[:-1] += square[:, :size, :size]
        self.block[1:] += square[:, size:, size:]
        self.tie += square[:, :size, size:]
        self.pull += pad(pull[:, :size], (0, 0, 0, 1)) + pad(pull[:, size:], (0, 0, 1, 0))

    def add_links(self, misses: Tensor, weights: Tensor) -> None:
        """Add costs `[T - 1, D]` on the change of each unknown from a frame to the next."""
        self.block.diagonal(0, 1, 2).add_(pad(weights, (0, 0, 0, 1)) + pad(weights, (0, 0, 1, 0)))
        self.tie.diagonal(0, 1, 2).sub_(weights)
        self.pull -= pad(weights * misses, (0, 0, 1, 1)).diff(dim=0)

    def solve(self) -> Tensor:
        from scipy.linalg import solveh_banded

        frames, size = self.pull.shape
        bands = self.rows.as_strided((frames, size, 2 * size), (3 * size * size, 3 * size + 1, 1)).flatten(0, 1)
        solved = solveh_banded(bands.T.numpy(), self.pull.flatten().numpy(), lower=True, check_finite=False)
        return torch.from_numpy(solved).view(frames, size)


class Solver:
    """`size` is the length of a leg, and `feet` has the bodies of each foot."""

    def __init__(self, character: Character, size: float, feet: Sequence[Sequence[int]]) -> None:
        self.character, self.size, self.overlaps = character, size, overlaps_of(character)
        self.turned, axes, moves = turns_of(character)
        self.axes, self.moves = axes.double(), moves.double()
        self.hinges = torch.tensor([bool(joint.axis) for joint in character.joints for _ in range(joint.dofs)])
        self.one_joint = (torch.tensor(self.turned[3:])[:, None] == torch.tensor(self.turned[3:])).double()
        corners = [
            (foot, shape, corner)
            for foot, group in enumerate(feet)
            for shape in character.shapes
            if shape.body in group
            for corner in contacts.corners(shape)
        ]
        self.corners = [[Term(shape.body, corner / size, 1 / size)] for _, shape, corner in corners]
        self.radii = torch.tensor([shape.radius / size for _, shape, _ in corners])
        self.foot_of = torch.tensor([foot for foot, *_ in corners])

    def solve(
        self,
        start: Tensor,
        aims: Sequence[Aim],
        stiffness: Tensor,
        smoothing: Sequence[float],
        fps: float,
        footing: Footing | None = None,
    ) -> Tensor:
        """Return poses `[T, pose_dim]` within the joints' ranges that meet `aims`, with no body inside another.

        `stiffness` `[6 + num_dofs]` weighs the change from `start`. There is a step for each of `smoothing`, which
        smooths that change over so many seconds. Much of it at first keeps neighbouring frames to one solution.
        """
        start, terms = start.double(), [aim.terms for aim in aims]
        goals = torch.stack([aim.goal for aim in aims], 1).double()
        weights = torch.stack([aim.weight * torch.ones_like(aim.goal) for aim in aims], 1).double()
        pose = start.clone()
        for first in range(0, max(len(pose) - _OVERLAP, 1), _BLOCK - _OVERLAP):
            block = slice(first, first + _BLOCK)
            for seconds in smoothing:
                now = pose[block]
                bodies, system = self.character.kinematics(now), _System(len(now), len(stiffness))
                values, slopes = self._linearised(bodies, terms)
                system.add(slopes.flatten(1, 2), (goals[block] - values).flatten(1), weights[block].flatten(1))
                self._keep_near(system, now, start[block], stiffness, seconds * fps, fps)
                self._keep_apart(system, now, bodies)
                if footing:
                    self._stand(system, bodies, Footing(*(part[block].double() for part in footing)), fps)
                self._keep_in_range(system, now)
                if first:  # it joins the frames before it
                    system.block[0].diagonal().add_(_RIGID)
                pose[block] = self._moved(now, system.solve().clamp(-_LONGEST_STEP, _LONGEST_STEP))
        return pose.float()

    def _linearised(self, bodies: Bodies, rows: Sequence[Sequence[Term]]) -> tuple[Tensor, Tensor]:
        """Return the sum `[T, R, 3]` of each row's terms, and its slopes `[T, R, 3, D]`."""
        terms = [term for row in rows for term in (*row, Term(0, torch.zeros(3)))[:2]]
        owners, shares = [term.body for term in terms], torch.tensor([term.share for term in terms]).double()
        vectors = torch.stack([term.vector for term in terms]).double()
        values = (rotate(bodies.quat[:, owners], vectors) + shares[:, None] * bodies.pos[:, owners]).unflatten(
            1, (-1, 2)
        )
        moves, shares = self.moves[owners].unflatten(0, (-1, 2)), shares.view(-1, 2, 1)
        axes, pivots = rotate(bodies.quat[:, self.turned], self.axes), bodies.pos[:, self.turned]
        levers = torch.einsum("trkc,rkd->ctrd", values, moves).contiguous()
        levers -= (shares * moves).sum(1) * pivots.permute(2, 0, 1).contiguous()[:, :, None]
        slopes = levers.new_empty(*values.shape[:2], 3, 3 + len(self.turned))
        slopes[..., :3] = self.size * shares.sum(1)[..., None] * torch.eye(3)
        slopes[..., 3:] = cross(axes[:, None], levers.permute(1, 2, 3, 0)).mT
        return values.sum(2), slopes

    def _change(self, before: Tensor, after: Tensor) -> Tensor:
        change = self.character.velocity(before, after, 1.0)
        change[:, :3] /= self.size
        return change

    def _keep_near(
        self, system: _System, pose: Tensor, start: Tensor, stiffness: Tensor, frames: float, fps: float
    ) -> None:
        system.block.diagonal(0, 1, 2).add_(_DAMPING + stiffness)
        system.pull += stiffness * self._change(pose, start)
        steps = self._change(pose[:-1], pose[1:])
        system.add_links(self._change(start[:-1], start[1:]) - steps, torch.full_like(steps, frames**2))
        speeds = pad(steps[:, 6:], (6, 0)) * fps / _FASTEST
        system.add_links((speeds.clamp(-1, 1) - speeds) * _FASTEST / fps, _TOO_FAST * ramp(speeds.abs(), 0.8, 1) ** 2)

    def _keep_apart(self, system: _System, pose: Tensor, bodies: Bodies) -> None:
        frames, pairs, points, normals, gaps = self.overlaps.find(pose)
        axes, pivots = rotate(bodies.quat[:, self.turned], self.axes)[frames], bodies.pos[:, self.turned][frames]
        slopes = (cross(axes, points[:, None] - pivots) * normals[:, None]).sum(-1) / self.size
        slopes = pad(slopes * (self.moves[pairs[:, 1]] - self.moves[pairs[:, 0]]), (3, 0))
        # What is near but clear is not pushed. It is only slowed, or it would fall in at the next step.
        depths = _GAP - gaps / self.size
        weighted = slopes * (_APART * torch.where(depths > 0, 1, 0.2 * ramp(-depths, NEAR, 0) ** 4))[:, None]
        system.block.index_add_(0, frames, weighted[:, :, None] * slopes[:, None])
        system.pull.index_add_(0, frames, weighted * depths.clamp(0, 0.05)[:, None])

    def _stand(self, system: _System, bodies: Bodies, footing: Footing, fps: float) -> None:
        points, slopes = self._linearised(bodies, self.corners)
        heights, rises = points[..., 2] - self.radii, slopes[:, :, 2]
        depths = footing.least[:, self.foot_of] / self.size - heights
        system.add(rises, depths.clamp_min(0), _FLOOR * torch.where(depths > 0, 1, 0.2 * ramp(-depths, 0.02, 0) ** 4))
        outside = torch.where(torch.arange(footing.planted.shape[1])[:, None] == self.foot_of, 0, torch.inf)
        heights = heights[:, None] + outside
        system.add((heights / -_SOFT).softmax(-1) @ rises, -heights.amin(-1), _ON_FLOOR * footing.planted**2)
        shares = ((heights[:-1] + heights[1:]) / (-2 * _SOFT)).softmax(-1)
        flat = slopes[:, :, :2].flatten(2)
        before, after = (
            (shares @ part).view(len(shares), 2 * len(outside), rises.shape[-1]) for part in (flat[:-1], flat[1:])
        )
        holds = (_HOLD_SECONDS * fps * footing.planted[:-1]).square().repeat_interleave(2, 1)
        system.add_between(before, after, -(shares @ points[..., :2].diff(dim=0)).flatten(1), holds)

    def _keep_in_range(self, system: _System, pose: Tensor) -> None:
        """Lock each joint that is pulled against the end of its range."""
        angles, character = self.character.angles(pose), self.character
        sizes = (angles.square() @ self.one_joint).sqrt()
        ends = (angles >= character.upper - 1e-6).double() - (angles <= character.lower + 1e-6).double()
        outwards = torch.where(self.hinges, ends, angles / sizes.clamp_min(1e-9) * (sizes >= character.upper - 1e-6))
        outwards *= (outwards * system.pull[:, 6:]) @ self.one_joint > 0
        system.block[:, 6:, 6:] += _RIGID * outwards[:, :, None] * outwards[:, None] * self.one_joint

    def _moved(self, pose: Tensor, step: Tensor) -> Tensor:
        character, quats = self.character, self.character.quat_columns
        turns = character.make_pose(self.size * step[:, :3], from_rotvec(step[:, 3:6]), step[:, 6:])
        moved = pose + turns
        moved[:, quats] = unit(multiply(pose[:, quats], turns[:, quats]))
        return self.in_range(moved)

    def in_range(self, pose: Tensor) -> Tensor:
        """Return the nearest poses that are within the joints' ranges."""
        character, angles = self.character, self.character.angles(pose)
        sizes = (angles.square() @ self.one_joint.to(pose)).sqrt().clamp_min(1e-9)
        balls = angles * (character.upper / sizes).clamp_max(1)
        angles = torch.where(self.hinges, angles.clamp(character.lower.to(pose), character.upper.to(pose)), balls)
        return character.make_pose(pose[:, :3], pose[:, 3:7], angles)


def turns_of(character: Character) -> tuple[list[int], Tensor, Tensor]:
    """Return the body and the axis `[N, 3]` of each turn of the root and the joints, and which bodies `[B, N]` it moves."""
    joints = character.joints
    turned = [0, 0, 0] + [joint.body for joint in joints for _ in range(joint.dofs)]
    axes = torch.cat([torch.eye(3), *(torch.tensor([joint.axis]) if joint.axis else torch.eye(3) for joint in joints)])
    moves = torch.zeros(len(character.bodies), len(turned))
    for index, body in enumerate(turned):
        moves[contacts.below(character, body), index] = 1
    return turned, axes, moves
