"""Forward and inverse kinematics of legs, straight from a reference's features."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import normalize

from dsd.characters.reaching import chain, dofs_of
from dsd.features.columns import Columns
from dsd.features.physical import PhysicalState
from dsd.geometry import rotate

_STRAIGHT = 0.25  # radians: a knee is not straightened beyond this, unless the reference's is
_FOLDED = 2.6


class Stance(NamedTuple):
    """Legs `[..., legs]` as some features have them. Rotations are matrices, in the frame of the root's twist."""

    socket: Tensor
    """The thigh's rotation if the hip were at rest."""
    hip: Tensor
    knee: Tensor
    ankle: Tensor
    """Like `hip` and the `knee`'s angle, the joint's own."""
    foot: Tensor
    reach: Tensor
    """`[..., legs, 3]`: from the hip to the ankle."""
    place: Tensor
    """The same from the root."""


class Legs(nn.Module):
    """The legs of a character for which `fit` holds."""

    _balls: Tensor
    _root: Tensor
    _knees: Tensor
    _offsets: Tensor
    _rests: Tensor
    _axis: Tensor
    _lengths: Tensor
    longest: Tensor
    """`[legs]`: the metres from a hip to its ankle that a leg is stretched to."""
    dofs: Tensor
    """`[legs, 7]`: those of the hip, the knee and the ankle."""
    columns: Tensor
    """`[legs, 13]`: their features."""

    @staticmethod
    def fit(physical: PhysicalState) -> bool:
        """Return whether each foot hangs from the root by a ball, a hinge and a ball, one on each body."""
        character, feet = physical.features.character, physical.bodies[0]
        legs = [[character.joints[joint] for joint in chain(character, foot)] for foot in feet]
        return bool(feet) and all(
            [joint.dofs for joint in leg] == [3, 1, 3]
            and [*(character.bodies[joint.body].parent for joint in leg), foot] == [0, *(joint.body for joint in leg)]
            for leg, foot in zip(legs, feet, strict=True)
        )

    def __init__(self, physical: PhysicalState) -> None:
        super().__init__()
        character = physical.features.character.on_cpu()
        columns = Columns(*(part.cpu() for part in Columns.of(physical.features)))
        legs, joints = [chain(character, foot) for foot in physical.bodies[0]], character.joints
        order = sorted(range(len(joints)), key=lambda joint: joints[joint].dofs == 1)
        own = dict(zip(order, columns.joints.split([1 if joints[joint].axis else 6 for joint in order]), strict=True))
        bodies = torch.tensor([[joints[joint].body for joint in leg] for leg in legs]).T
        rests = rotate(
            character.rest_quats[bodies, None].expand(-1, -1, 3, 4), torch.eye(3).expand(*bodies.shape, 3, 3)
        )
        tables = {
            "_root": torch.cat([columns.forward, columns.up]),
            "_balls": torch.stack([torch.stack([own[leg[joint]] for leg in legs]) for joint in (0, 2)]),
            "_knees": torch.cat([own[leg[1]] for leg in legs]),
            "_offsets": character.offsets[bodies, :, None],
            "_rests": rests.mT.contiguous(),
            "_axis": _skew(torch.tensor([joints[leg[1]].axis for leg in legs])),
            "dofs": torch.stack([dofs_of(character, leg) for leg in legs]),
            "columns": torch.stack([torch.cat([own[joint] for joint in leg]) for leg in legs]),
        }
        for name, table in tables.items():
            self.register_buffer(name, table, persistent=False)
        # A leg's length squared is mean + swing · cos(knee - straight), and the knee bends the way that its range lies.
        at_0, at_90, at_180 = (
            self._shank(torch.full((len(legs),), turns * torch.pi / 2))[1].square().sum((1, 2)) for turns in range(3)
        )
        mean = (at_0 + at_180) / 2
        straight, ranges = torch.atan2(at_90 - mean, at_0 - mean), torch.tensor([joints[leg[1]].limits for leg in legs])
        lengths = torch.stack([mean, torch.hypot(at_0 - mean, at_90 - mean), (ranges.mean(1) - straight).sign()])
        self.register_buffer("_lengths", lengths, persistent=False)
        self.register_buffer("longest", (mean + lengths[1] * torch.tensor(_STRAIGHT).cos()).sqrt(), persistent=False)
        self.to(physical.features.character.offsets.device)

    def _shank(self, knee: Tensor) -> tuple[Tensor, Tensor]:
        """Return, in the thigh's frame, the foot's rotation with the ankle at rest, and its place `[..., 3, 1]`."""
        knee = knee[..., None, None]
        rest = self._rests[1]
        shin = rest + knee.sin() * (rest @ self._axis) + (1 - knee.cos()) * (rest @ self._axis @ self._axis)
        return shin @ self._rests[2], self._offsets[1] + shin @ self._offsets[2]

    def forward(self, features: Tensor) -> Stance:
        root, knee = _matrix(features[..., self._root])[..., None, :, :], features[..., self._knees]
        hip, ankle = _matrix(features[..., self._balls]).unbind(-4)
        socket, (shin, shank) = root @ self._rests[0], self._shank(knee)
        thigh = socket @ hip
        reach = (thigh @ shank)[..., 0]
        return Stance(socket, hip, knee, ankle, thigh @ shin @ ankle, reach, reach + (root @ self._offsets[0])[..., 0])

    def change(self, stance: Stance, moved: Tensor, normal: Tensor) -> tuple[Tensor, Tensor]:
        """Return what is added to the `columns` and to the angles of the `dofs`, by two-bone inverse kinematics.

        Each ankle is `moved` `[..., legs, 3]`, as far as it reaches. Its foot tilts as a floor would to have `normal`.
        """
        (mean, swing, way), wanted = self._lengths, stance.reach + moved
        bent, own = (((each.square().sum(-1) - mean) / swing).clamp(-1, 1).acos() for each in (wanted, stance.reach))
        bending = way * (bent.maximum(own.clamp_max(_STRAIGHT)).minimum(own.clamp_min(_FOLDED)) - own)
        thigh, (shin, shank) = stance.socket @ stance.hip, self._shank(stance.knee + bending)
        swung = _between((thigh @ shank)[..., 0], wanted)
        hip = stance.socket.mT @ swung @ thigh
        tilted = _between(nn.functional.pad(torch.ones_like(normal[..., :1]), (2, 0)), normal) @ stance.foot
        ankle = (swung @ thigh @ shin).mT @ tilted
        balls = torch.stack([torch.stack([hip, ankle]), torch.stack([stance.hip, stance.ankle])])
        axes, angles = torch.cat([balls[..., 0], balls[..., 2]], -1), _rotvec(balls)
        axes, angles, bending = axes[0] - axes[1], angles[0] - angles[1], bending[..., None]
        return torch.cat([axes[0], bending, axes[1]], -1), torch.cat([angles[0], bending, angles[1]], -1)


def _matrix(axes: Tensor) -> Tensor:
    """Return the rotations nearly with these X and Z axes `[..., 6]`, which a blend has left a little askew."""
    x = normalize(axes[..., :3], dim=-1)
    y = normalize(axes[..., 3:].cross(x, dim=-1), dim=-1)
    return torch.stack([x, y, x.cross(y, dim=-1)], -1)


def _skew(vector: Tensor) -> Tensor:
    """Return the matrices that take the cross product with vectors `[..., 3]`."""
    x, y, z = vector.unbind(-1)
    zero = torch.zeros_like(x)
    return torch.stack([zero, -z, y, z, zero, -x, -y, x, zero], -1).unflatten(-1, (3, 3))


def _between(start: Tensor, end: Tensor) -> Tensor:
    """Return the least rotations that take the directions `start` to `end`."""
    start, end = normalize(start, dim=-1), normalize(end, dim=-1)
    skew, cosine = _skew(start.cross(end, dim=-1)), (start * end).sum(-1)[..., None, None]
    return torch.eye(3, device=start.device) + skew + skew @ skew / (1 + cosine).clamp_min(1e-3)


def _rotvec(matrix: Tensor) -> Tensor:
    m, skew = matrix.flatten(-2), (matrix - matrix.mT).flatten(-2)
    sine = torch.cat([skew[..., 7:8], skew[..., 2:4]], -1) / 2
    size = sine.norm(dim=-1, keepdim=True).clamp_min(1e-9)
    return (
        sine
        * ((m[..., ::4].sum(-1, keepdim=True) - 1) / 2).clamp(-1, 1).neg().div(size).atan().add(torch.pi / 2)
        / size
    )
