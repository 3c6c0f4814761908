"""Inverse kinematics of a whole motion at once, by damped Gauss-Newton steps.

The unknowns of a frame are a velocity's: a shift and a turn of the root, and a turn of each joint. Costs tie each frame
only to the next, so a step is one banded system. Lengths are in leg lengths, and a bone's direction has the weight 1.

Solving all frames together lets a planted foot be tied to the next frame. It is also why mink is not used: one step of
mink takes 0.9 ms a frame on a Unitree G1, which at five times real time leaves seven steps a frame for fitting and
planting. This solver takes its dozen in 2.6 ms.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from dsd.characters.character import Bodies, Character
from dsd.geometry import from_rotvec, multiply, rotate
from dsd.motion import contacts
from dsd.motion.clip import interpolate
from dsd.motion.retarget.frames import cross, dot, ramp, unit
from dsd.motion.retarget.overlaps import NEAR, overlaps_of

_DAMPING, _LONGEST_STEP = 0.04, 0.4
_FASTEST, _TOO_FAST = 20.0, 10.0  # radians a second for a joint, and the weight of going faster
_APART, _GAP = 1000.0, 0.005  # the weight of an overlap, and the room to leave
_FLOOR, _ON_FLOOR = 4000.0, 1500.0  # the weights of a sole under the floor, and of a planted one above it
_HOLD_SECONDS = 2.0  # a slip costs as much as a bone's end that is off by the way that it goes in this time
_SOFT = 0.005  # corners this near to a sole's lowest share its load
_RIGID, _RETRIES = 1e7, 2
_MORE_STEPS, _SETTLED = 6, 0.05  # planting goes on, ever more damped, until no step is longer than this
_BLOCK, _OVERLAP = 500, 60  # frames that are solved at once, and that are solved again with the next
_LEAST_FPS = 29  # of a faster motion, only enough frames for this rate are solved, and the rest are interpolated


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


class _Rows(NamedTuple):
    """The two terms `[R, 2, ...]` of each of many sums."""

    owners: Tensor
    vectors: Tensor
    shares: Tensor


class _System:
    """The normal equations: each frame's `block`, its ties to the next frame, and the `pull` on it."""

    def __init__(self, frames: int, size: int) -> None:
        self.block = torch.zeros(frames, size, size, dtype=torch.float64)
        self.pull, self.links = self.block.new_zeros(frames, size), self.block.new_zeros(frames - 1, size)
        self.ties: Tensor | None = None
        """`[T - 1, D, D]`, if more than `links` ties each unknown to its own next value."""

    def add(self, slopes: Tensor, misses: Tensor, weights: Tensor) -> None:
        """Add costs with `slopes` `[T, R, D]`, which should make up `misses` `[T, R]`."""
        weighted = (slopes * weights[..., None]).mT
        self.block += weighted @ slopes
        self.pull += (misses[:, None] @ weighted.mT)[:, 0]

    def tie(self, before: Tensor, after: Tensor, misses: Tensor, weights: Tensor) -> None:
        """Add costs on the change from each frame to the next, with slopes `[T - 1, R, D]` in both."""
        before, after, misses, weights = (part.double() for part in (before, after, misses, weights))
        for frames, slopes in (slice(-1), -before), (slice(1, None), after):
            weighted = slopes * weights[..., None]
            self.block[frames] += weighted.mT @ slopes
            self.pull[frames] += (weighted * misses[..., None]).sum(1)
        self.ties = -before.mT @ weighted

    def link(self, misses: Tensor, weights: Tensor) -> None:
        """Add costs `[T - 1, D]` on the change of each unknown from a frame to the next."""
        self.block.diagonal(0, 1, 2).add_(pad(weights, (0, 0, 0, 1)) + pad(weights, (0, 0, 1, 0)))
        self.links += weights
        self.pull -= pad(weights * misses, (0, 0, 1, 1)).diff(dim=0)

    def solve(self) -> Tensor:
        from scipy.linalg import solveh_banded

        frames, size = self.pull.shape
        width = size + 1 if self.ties is None else 2 * size
        rows = self.block.new_zeros(frames, size, size + width)
        rows[..., :size] = self.block
        if self.ties is not None:
            rows[:-1, :, size : 2 * size] = self.ties
        bands = rows.as_strided((frames, size, width), (rows.stride(0), rows.stride(1) + 1, 1)).contiguous()
        bands[:-1, :, size] -= self.links
        pull = self.pull.flatten().numpy()
        solved = solveh_banded(bands.flatten(0, 1).T.numpy(), pull, overwrite_ab=True, lower=True, check_finite=False)
        return torch.from_numpy(solved).float().view(frames, size)


class Solver:
    """`size` is the length of a leg, and `feet` has the bodies of each foot."""

    def __init__(self, character: Character, size: float, feet: Sequence[Sequence[int]]) -> None:
        self.character, self.size, self.overlaps = character, size, overlaps_of(character)
        self.turned, self.axes, self.moves = turns_of(character)
        self.hinges = torch.tensor([bool(joint.axis) for joint in character.joints for _ in range(joint.dofs)])
        self.pivots = torch.tensor(self.turned)
        self.one_joint = (self.pivots[3:, None] == self.pivots[3:]).float()
        corners = [
            (foot, shape, corner)
            for foot, group in enumerate(feet)
            for shape in character.shapes
            if shape.body in group
            for corner in contacts.corners(shape)
        ]
        self.corners = self._tabulated([[Term(shape.body, corner / size, 1 / size)] for _, shape, corner in corners])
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
        count, stride = len(start), max(1, int(fps / _LEAST_FPS))
        frames = torch.arange(0, count + stride - 1, stride).clamp_max(count - 1)
        start, fps, footing = start[frames], fps / stride, footing and Footing(*(part[frames] for part in footing))
        rows = self._tabulated([aim.terms for aim in aims])
        goals = torch.stack([aim.goal[frames] for aim in aims], 1)
        weights = torch.stack([(aim.weight * torch.ones_like(aim.goal))[frames] for aim in aims], 1)
        pose, steps = start.clone(), self._change(start[:-1], start[1:])
        for first in range(0, max(len(pose) - _OVERLAP, 1), _BLOCK - _OVERLAP):
            block = slice(first, first + _BLOCK)
            for index, seconds in enumerate([*smoothing, *[smoothing[-1]] * (_MORE_STEPS if footing else 0)]):
                now, more = pose[block], index + 1 - len(smoothing)
                bodies, system = self.character.kinematics(now), _System(len(now), len(stiffness))
                axes = rotate(bodies.quat[:, self.pivots], self.axes)
                values, slopes = self._linearised(bodies, axes, rows)
                system.add(slopes.flatten(1, 2), (goals[block] - values).flatten(1), weights[block].flatten(1))
                system.block.diagonal(0, 1, 2).add_(_DAMPING * 3 ** max(more + 1, 0) + stiffness)
                system.pull += stiffness * self._change(now, start[block])
                self._keep_smooth(system, now, steps[block][: len(now) - 1], seconds, fps)
                self._keep_apart(system, now, bodies, axes)
                if footing:
                    self._stand(system, bodies, axes, Footing(*(part[block] for part in footing)), fps, index)
                if first:  # it joins the frames before it
                    system.block[0].diagonal().add_(_RIGID)
                step = self._step(system, now, _RETRIES if footing else 0)
                pose[block] = self._moved(now, step)
                if more >= 0 and step.abs().max() < _SETTLED:
                    break
        return interpolate(self.character, pose, frames.double(), torch.arange(count).double()) if stride > 1 else pose

    def _tabulated(self, rows: Sequence[Sequence[Term]]) -> _Rows:
        terms = [term for row in rows for term in (*row, Term(0, torch.zeros(3)))[:2]]
        owners, shares = torch.tensor([term.body for term in terms]), torch.tensor([term.share for term in terms])
        return _Rows(owners.view(-1, 2), torch.stack([t.vector for t in terms]).view(-1, 2, 3), shares.view(-1, 2, 1))

    def _linearised(self, bodies: Bodies, axes: Tensor, rows: _Rows) -> tuple[Tensor, Tensor]:
        """Return the sum `[T, R, 3]` of each row's terms, and its slopes `[T, R, 3, D]`, given the world's `axes`."""
        owners, vectors, shares = rows
        values, moves = rotate(bodies.quat[:, owners], vectors) + shares * bodies.pos[:, owners], self.moves[owners]
        levers = torch.einsum("trkc,rkd->ctrd", values, moves).contiguous()
        levers -= (shares * moves).sum(1) * bodies.pos[:, self.pivots].permute(2, 0, 1).contiguous()[:, :, None]
        slopes = levers.new_empty(*values.shape[:2], 3, 3 + len(self.turned))
        slopes[..., :3] = self.size * shares.sum(1)[..., None] * torch.eye(3)
        slopes[..., 3:] = cross(axes[:, None], levers.permute(1, 2, 3, 0)).mT
        return values.sum(2), slopes

    def _change(self, before: Tensor, after: Tensor) -> Tensor:
        change = self.character.velocity(before, after, 1.0)
        change[:, :3] /= self.size
        return change

    def _keep_smooth(self, system: _System, pose: Tensor, wanted: Tensor, seconds: float, fps: float) -> None:
        steps = self._change(pose[:-1], pose[1:])
        system.link(wanted - steps, torch.full_like(steps, (seconds * fps) ** 2))
        speeds = pad(steps[:, 6:], (6, 0)) * fps / _FASTEST
        system.link((speeds.clamp(-1, 1) - speeds) * _FASTEST / fps, _TOO_FAST * ramp(speeds.abs(), 0.8, 1) ** 2)

    def _keep_apart(self, system: _System, pose: Tensor, bodies: Bodies, axes: Tensor) -> None:
        frames, pairs, points, normals, gaps = self.overlaps.find(pose)
        if not len(frames):
            return
        levers = points[:, None] - bodies.pos[:, self.pivots][frames]
        slopes = dot(cross(levers, normals[:, None]), axes[frames])[..., 0] / self.size
        slopes = pad(slopes * (self.moves[pairs[:, 1]] - self.moves[pairs[:, 0]]), (3, 0))
        depths, order = _GAP - gaps / self.size, torch.arange(len(frames)) - torch.searchsorted(frames, frames)
        rows = torch.zeros(len(pose), int(order.max()) + 1, slopes.shape[1] + 2)
        rows[frames, order] = torch.cat([slopes, torch.stack([depths.clamp(0, 0.05), _APART * _held(depths)], 1)], 1)
        system.add(rows[..., :-2], rows[..., -2], rows[..., -1])

    def _stand(self, system: _System, bodies: Bodies, axes: Tensor, footing: Footing, fps: float, step: int) -> None:
        """Keep soles out of the floor, and planted ones on it and still. At first it is gentle, or legs would kick."""
        share = min(1.0, 0.03 * 10**step)
        points, slopes = self._linearised(bodies, axes, self.corners)
        heights, rises = points[..., 2] - self.radii, slopes[:, :, 2]
        depths = footing.least[:, self.foot_of] / self.size - heights
        system.add(rises, depths.clamp_min(0), share * _FLOOR * _held(depths))
        outside = torch.where(torch.arange(footing.planted.shape[1])[:, None] == self.foot_of, 0, torch.inf)
        heights = heights[:, None] + outside
        system.add((heights / -_SOFT).softmax(-1) @ rises, -heights.amin(-1), share * _ON_FLOOR * footing.planted**2)
        shares = ((heights[:-1] + heights[1:]) / (-2 * _SOFT)).softmax(-1)
        flat, shape = slopes[:, :, :2].flatten(2), (len(shares), 2 * len(outside), rises.shape[-1])
        before, after = ((shares @ part).view(shape) for part in (flat[:-1], flat[1:]))
        holds = share * (_HOLD_SECONDS * fps * footing.planted[:-1]).square().repeat_interleave(2, 1)
        system.tie(before, after, -(shares @ points[..., :2].diff(dim=0)).flatten(1), holds)

    def _step(self, system: _System, pose: Tensor, retries: int) -> Tensor:
        """Solve with each joint locked that is pulled against the end of its range, or that would pass it."""
        angles, lower, upper = self.character.angles(pose), self.character.lower, self.character.upper
        sizes = (angles.square() @ self.one_joint).sqrt()
        ends = (angles >= upper - 1e-5).float() - (angles <= lower + 1e-5).float()
        outwards = torch.where(self.hinges, ends, angles / sizes.clamp_min(1e-9) * (sizes >= upper - 1e-5))
        outwards = (outwards * ((outwards * system.pull[:, 6:].float()) @ self.one_joint > 0)).double()
        locks = outwards[:, :, None] * outwards[:, None] * self.one_joint
        system.block[:, 6:, 6:].add_(locks, alpha=_RIGID)
        step = system.solve()
        for _ in range(retries):  # the other joints must make up for it, or a planted foot would move
            allowed = (angles + step[:, 6:]).clamp(lower, upper) - angles
            if not (past := self.hinges & ((allowed - step[:, 6:]).abs() > 2e-3)).any():
                break
            system.block.diagonal(0, 1, 2)[:, 6:] += _RIGID * past
            system.pull[:, 6:] += _RIGID * past * allowed.double()
            step = system.solve()
        return step.clamp(-_LONGEST_STEP, _LONGEST_STEP)

    def _moved(self, pose: Tensor, step: Tensor) -> Tensor:
        character, quats = self.character, self.character.quat_columns
        turns = character.make_pose(self.size * step[:, :3], from_rotvec(step[:, 3:6]), step[:, 6:])
        moved = pose + turns
        moved[:, quats] = unit(multiply(pose[:, quats], turns[:, quats]))
        return self.in_range(moved)

    def in_range(self, pose: Tensor) -> Tensor:
        """Return the nearest poses that are within the joints' ranges."""
        character, angles = self.character, self.character.angles(pose)
        sizes = (angles.square() @ self.one_joint).sqrt().clamp_min(1e-9)
        balls = angles * (character.upper / sizes).clamp_max(1)
        angles = torch.where(self.hinges, angles.clamp(character.lower, character.upper), balls)
        return character.make_pose(pose[:, :3], pose[:, 3:7], angles)


def _held(depths: Tensor) -> Tensor:
    """Return the share of its weight that a barrier has. What is near but clear is slowed, or it would fall back in."""
    return torch.where(depths > 0, 1, 0.2 * ramp(-depths, NEAR, 0) ** 4)


def turns_of(character: Character) -> tuple[list[int], Tensor, Tensor]:
    """Return the body and the axis `[N, 3]` of each way to turn the root or a joint, and what `[B, N]` it moves."""
    joints = character.joints
    turned = [0, 0, 0] + [joint.body for joint in joints for _ in range(joint.dofs)]
    axes = torch.cat([torch.eye(3), *(torch.tensor([joint.axis]) if joint.axis else torch.eye(3) for joint in joints)])
    moves = torch.zeros(len(character.bodies), len(turned))
    for index, body in enumerate(turned):
        moves[contacts.below(character, body), index] = 1
    return turned, axes, moves
