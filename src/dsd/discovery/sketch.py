"""A form of motion that is easy to edit, and the way from it back to poses."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, max_pool1d, pad

from dsd.characters import Character
from dsd.characters.reaching import chain, dofs_of, reach
from dsd.errors import InputError
from dsd.features.columns import size_of
from dsd.features.physical import PhysicalState, root_step
from dsd.geometry import conjugate, from_rotvec, multiply, to_rotvec, turn, yaw_quat
from dsd.geometry.heading import twist
from dsd.references.repertoire import Kind, Skill

LONGEST_SECONDS = 4.5
_LIFTED, _SLIDING = (0.02, 0.06), (0.35, 0.9)  # metres and m/s, between which a foot goes from planted to free
_TRAVEL = 0.25  # m/s, from which a cycle is a gait
_FIRM, _SHORT = 60.0, 0.003  # in planting: the weights on a planted foot's slip and on the correction's size
_BENT = 0.12  # of its range. A knee that begins straight has no gradient towards bending
_EASE_SECONDS = 0.15


@dataclass(frozen=True)
class Sketch:
    """`T` frames, each in its own heading frame, so that they can be stretched, mixed and joined linearly.

    The legs are given by where the feet are, and their angles are only a first guess.
    """

    travel: Tensor
    """`[T, 3]`: the root's velocity ahead and to the left, and its rate of turn."""
    height: Tensor
    """`[T, 1]`: the root's."""
    tilt: Tensor
    """`[T, 3]`: its rotation vector."""
    angles: Tensor
    feet: Tensor
    """`[T, F, 3]`: each foot's place ahead of and to the left of the root, and above the floor."""
    soles: Tensor
    """`[T, F, 3]`: each foot's rotation vector, from how it stands."""
    planted: Tensor
    """`[T, F, 1]`: from 0 to 1, how surely each foot is at rest on the floor."""
    cyclic: bool
    joint: int = 0
    """The frame at which it was last joined from two."""

    def __len__(self) -> int:
        return len(self.travel)

    def _parts(self) -> dict[str, Tensor]:
        return {field.name: getattr(self, field.name) for field in fields(self)[:-2]}

    def table(self) -> Tensor:
        """Return all of it side by side, `[T, C]`."""
        return torch.cat([part.flatten(1) for part in self._parts().values()], 1)

    def of(self, table: Tensor) -> Self:
        """Return the sketch that has another `table`, of any length."""
        shapes = {name: part.shape[1:] for name, part in self._parts().items()}
        columns = zip(shapes.items(), table.split([shape.numel() for shape in shapes.values()], 1), strict=True)
        parts = {name: values.unflatten(1, shape) for (name, shape), values in columns}
        return replace(self, **parts)

    def at(self, times: Tensor) -> Self:
        """Return the frames at `times`, which need not be whole. Past its end, a cycle goes on and any other stays."""
        rows = torch.stack([times.floor().long(), times.floor().long() + 1])
        before, after = self.table()[rows % len(self) if self.cyclic else rows.clamp(0, len(self) - 1)]
        return self.of(before.lerp(after, times[:, None] % 1))

    def stretched(self, frames: int, cycles: int = 1) -> Self:
        """Return the same postures, `cycles` times over, in so many frames. Its velocities are left as they are."""
        end = 0 if self.cyclic else 1
        return self.at(torch.arange(frames) * (cycles * len(self) - end) / max(1, frames - end))


def smoothed(values: Tensor, reach: int, cyclic: bool) -> Tensor:
    """Return the moving average of `values` `[T, ...]` over `reach` frames on either side."""
    rows = torch.arange(-reach, len(values) + reach)
    padded = values[rows % len(values) if cyclic else rows.clamp(0, len(values) - 1)].reshape(len(rows), -1)
    return avg_pool1d(padded.T, 2 * reach + 1, 1).T.reshape(values.shape)


class Sketcher:
    """Takes one character's skills to sketches and back. It works on the CPU."""

    def __init__(self, physical: PhysicalState) -> None:
        self.character: Character = physical.features.character.on_cpu()
        character, self.feet, self.size = self.character, physical.bodies[0], size_of(physical.features)
        self.hz, self._stand = character.control_hz, character.kinematics(character.standing_pose)
        legs = [chain(character, foot) for foot in self.feet]
        if not legs or not all(legs):
            raise InputError(f"The character {character.name} has no legs, so its motion cannot be edited.")
        leg_joints = sorted({joint for leg in legs for joint in leg})
        self.upper = dofs_of(character, [joint for joint in range(len(character.joints)) if joint not in leg_joints])
        """The degrees of freedom that are not in the legs."""
        ends = [chain(character, body) for body in range(len(character.bodies))]
        ends = [line for line in ends if line and not set(line) & set(leg_joints)]
        sides = self._stand.pos[[joint.body for joint in character.joints], 1] / self.size
        joints = sorted({joint for line in ends for joint in line})
        self.arms = [dofs_of(character, [joint for joint in joints if sign * sides[joint] > 0.05]) for sign in (1, -1)]
        """Those of the left arm and of the right."""
        self.swing = self._swing()
        """`[dofs]`: the change of angles that swings both arms forwards by a radian."""
        self._knees = dofs_of(character, [joint for joint in leg_joints if character.joints[joint].axis])
        self.sides = self._stand.pos[self.feet, 1].sign()
        """`[F]`: 1 for a left foot, and -1 for a right one."""

    def _swing(self) -> Tensor:
        character, stand, each = self.character, self.character.standing_pose, torch.eye(self.character.num_dofs)
        turned = character.make_pose(stand[:3], stand[3:7], character.angles(stand) + 0.1 * each)
        ahead = (character.kinematics(turned).pos - self._stand.pos)[..., 0].sum(1)
        shoulders = [dofs[ahead[dofs].abs().argmax()] for dofs in self.arms if len(dofs)]
        return sum((ahead[dof].sign() * each[dof] for dof in shoulders), 0 * ahead)

    def frames(self, seconds: float) -> int:
        return max(1, round(seconds * self.hz))

    def sketch(self, skill: Skill) -> Sketch:
        character, pose, cyclic = self.character, skill.pose[1:-1], skill.kind < Kind.ONE_SHOT
        bodies, back = character.kinematics(skill.pose), -twist(pose[:, 3:7])
        places, facing = bodies.pos[:, self.feet], yaw_quat(back)
        lifted = character.clearance(bodies)[1:-1, self.feet]
        lifted = (lifted - lifted.amin(1).median().clamp_max(_LIFTED[0] * self.size)) / self.size
        speed = (places[2:] - places[:-2])[..., :2].norm(dim=2) * self.hz / 2 / self.size
        free = _ramp(lifted, *_LIFTED).maximum(_ramp(speed, *_SLIDING))
        soles = multiply(bodies.quat[1:-1, self.feet], conjugate(self._stand.quat[None, self.feet]))
        return Sketch(
            root_step(pose, skill.pose[2:]) * self.hz,
            pose[:, 2:3],
            to_rotvec(multiply(facing, pose[:, 3:7])),
            character.angles(pose),
            turn(places[1:-1] - pad(pose[:, None, :2], (0, 1)), back[:, None]),
            to_rotvec(multiply(facing[:, None], soles)),
            1 - free[..., None],
            cyclic,
        )

    def skills(self, sketches: Sequence[Sketch]) -> list[Skill]:
        """Return the motions of `sketches`, in which planted feet stand still and the legs reach them."""
        character, drawn = self.character, [self._with_neighbours(self._planted(sketch)) for sketch in sketches]
        lengths, whole = [len(each) for each in drawn], drawn[0].of(torch.cat([each.table() for each in drawn]))
        angles, margin = whole.angles.clone(), _BENT * (character.upper - character.lower)
        angles[:, self._knees] = angles.clamp(character.lower + margin, character.upper - margin)[:, self._knees]
        angles = angles.clamp(character.lower, character.upper)
        pose = character.make_pose(pad(whole.height, (2, 0)), from_rotvec(whole.tilt), angles)
        quats = multiply(from_rotvec(whole.soles), self._stand.quat[None, self.feet])
        for rounds in 4, 2:
            for index, foot in enumerate(self.feet):
                reach(character, pose, foot, whole.feet[:, index], quats[:, index], rounds)
            if rounds > 2:  # where a leg is too short to reach the floor, the root comes down
                hovering = character.kinematics(pose).pos[:, self.feet, 2] - whole.feet[..., 2]
                hovering, ease = (hovering * whole.planted[..., 0]).amax(1).relu(), self.frames(_EASE_SECONDS / 2)
                widened = (max_pool1d(part[None], 2 * ease + 1, 1, ease)[0] for part in hovering.split(lengths))
                pose[:, 2] -= torch.cat([smoothed(part, ease, False) for part in widened])
        return [self._placed(*parts) for parts in zip(drawn, pose.split(lengths), strict=True)]

    @staticmethod
    def _with_neighbours(sketch: Sketch) -> Sketch:
        return sketch.at(torch.arange(-1.0, len(sketch) + 1))

    def _planted(self, sketch: Sketch) -> Sketch:
        """Move the feet as little and as smoothly as will keep them from slipping, by least squares."""
        count, offsets, step = len(sketch), sketch.feet[..., :2], sketch.travel / self.hz
        each = torch.eye(count)
        change = (each.roll(1, 1) - each)[: count if sketch.cyclic else -1]
        planted = sketch.planted[..., 0].clamp(0, 1)
        firm = (_FIRM * (planted * planted.roll(-1, 0)) ** 2)[: len(change)].T[..., None]
        slip = turn(offsets.roll(-1, 0), step[:, None, 2]) + step[:, None, :2] - offsets
        matrix = change.T @ ((1 + firm) * change) + _SHORT * each
        moved = torch.linalg.solve(matrix, -change.T @ (firm * slip[: len(change)].transpose(0, 1)))
        return replace(sketch, feet=sketch.feet + pad(moved.transpose(0, 1), (0, 1)))

    def _placed(self, sketch: Sketch, pose: Tensor) -> Skill:
        step = sketch.travel / self.hz
        yaw = step[:, 2].cumsum(0) - step[:, 2]
        moves, pose = turn(step[:, :2], yaw), pose.clone()
        pose[:, :2], pose[:, 3:7] = moves.cumsum(0) - moves, multiply(yaw_quat(yaw), pose[:, 3:7])
        travels = moves[1:-1].norm(dim=1).mean().minimum(step[1:-1, :2].mean(0).norm()) * self.hz > _TRAVEL * self.size
        return Skill(Kind.ONE_SHOT if not sketch.cyclic else Kind.GAIT if travels else Kind.CYCLE, pose)


def _ramp(values: Tensor, low: float, high: float) -> Tensor:
    return ((values - low) / (high - low)).clamp(0, 1)
