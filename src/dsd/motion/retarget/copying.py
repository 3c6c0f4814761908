"""Motion on a skeleton that has the character's own bodies: its rotations are copied."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import torch
from torch import Tensor

from dsd.characters import Character
from dsd.geometry import conjugate, multiply, rotate
from dsd.motion.overrides import AXES
from dsd.motion.retarget.frames import axes_frame
from dsd.motion.retarget.posing import fit_pose
from dsd.motion.take import Take

# All ways to lay out the axes, the usual ones first.
_LAYOUTS = [("+z", "+x"), ("+y", "+z"), ("+y", "+x"), ("+z", "-y")]
_LAYOUTS += [(up, facing) for up in AXES for facing in AXES if up[1] != facing[1] and (up, facing) not in _LAYOUTS]


@dataclass(frozen=True)
class Likeness:
    """How a take's skeleton, with no rotations, lies on the character's."""

    joints: Mapping[int, int]
    """The take's joint for each body."""
    axes: tuple[str, str]
    scale: float
    error: float
    """The largest difference of a bone, in metres."""
    frames: Tensor
    """`[B, 4]`: each body's frame in that of its joint."""


@functools.cache
def _layouts() -> Tensor:
    return torch.stack([axes_frame(*layout) for layout in _LAYOUTS])


def compare(take: Take, character: Character, joints: Mapping[int, int]) -> Likeness:
    """Find the axes and the scale in which the take's bones are most like the character's."""
    bodies = [body for body in joints if character.bodies[body].parent in joints]
    parents = [character.bodies[body].parent for body in bodies]
    places = take.unturned.world.pos[:, 0]
    theirs = places[[joints[body] for body in bodies]] - places[[joints[body] for body in parents]]
    ratio = float(character.offsets[bodies].norm(dim=-1).sum() / theirs.norm(dim=-1).sum().clamp_min(1e-9))
    scale = 1.0 if abs(ratio - 1) < 0.01 or ratio == 0 else ratio
    rest = character.kinematics(character.standing_pose)
    # A file has either the character's own frames, or frames that are all alike at rest, as BVH does.
    ours = torch.stack([character.offsets[bodies], rest.pos[bodies] - rest.pos[parents]])
    misses = (rotate(_layouts()[:, None, None], ours) - scale * theirs).norm(dim=-1)
    totals = misses.sum(-1)
    layout, alike = (totals <= totals.min() + 1e-4).nonzero()[0].tolist()
    turn = _layouts()[layout]
    frames = multiply(turn, rest.quat) if alike else turn.expand_as(rest.quat)
    return Likeness(joints, _LAYOUTS[layout], scale, max(misses[layout, alike].tolist(), default=0.0), frames)


def copy_pose(take: Take, character: Character, likeness: Likeness, to_ours: Tensor, scale: float) -> Tensor:
    """Return the character's poses. `to_ours` turns the take's world into ours."""
    pos, quat = take.world
    wanted = {
        body: multiply(to_ours, multiply(quat[joint], likeness.frames[body])) for body, joint in likeness.joints.items()
    }
    return fit_pose(character, scale * rotate(to_ours, pos[likeness.joints[0]]), wanted)


def into_ours(up: str, facing: str) -> Tensor:
    """Return the rotation from a world with these axes into ours."""
    return conjugate(axes_frame(up, facing))
