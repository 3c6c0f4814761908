"""From a scene of nodes with keyframes, as FBX and glTF have it, to takes on its skeleton.

The skeleton is the bones and the nodes above them, or all nodes in a file with few bones. Meshes, constraints and
inverse kinematics are not read. The file's own axes and units are converted to metres with Y up.

The frame rate is that of the densest curve's keys. Keys further apart than 20 a second are sampled at 30 or a little
more, and keys closer than 250 a second are thinned. A cycle that stays in place is not made to travel.
"""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from dsd.characters.character import Bodies
from dsd.errors import InputError
from dsd.geometry import conjugate, multiply, rotate
from dsd.motion.retarget.frames import frame
from dsd.motion.take import Take, check_rate, check_size, from_world

NO_ANIMATION = "has no animation of a skeleton. Export it again with its animation, baked onto the bones."
_FEWEST_BONES = 12  # with fewer, the figure is made of other nodes
_SLOWEST, _USUAL, _FASTEST = 19.5, 30, 250  # frames a second
_SHORTEST = 256  # frames: a shorter take is as much work as this
_TIP = re.compile(r"(?i)[\W_]end\W?$|nub$")


class Node(NamedTuple):
    name: str
    parent: int
    bone: bool
    inherits: str = "all"
    """What it takes of its parent's scale: `all`, its `size` along each axis with no shear, or `none`."""


class Local(NamedTuple):
    """A node in its parent's frame: `[T, 3]`, `[T, 4]` and `[T, 3]`. Any of them may have one frame for all."""

    shift: Tensor
    turn: Tensor
    scale: Tensor


class Animation(NamedTuple):
    name: str
    keys: Sequence[np.ndarray]
    """The times of each curve, rising."""
    local: Callable[[int, np.ndarray], Local]
    """Gives a node at some times."""
    span: tuple[float, float] = (-math.inf, math.inf)


class Allowance:
    """How many numbers a file may unfold into, so that a small one cannot take all memory."""

    def __init__(self, size: int) -> None:
        self._left = 2**22 + 32 * size

    def spend(self, count: float) -> None:
        self._left -= math.ceil(count)
        if self._left < 0:
            raise InputError(
                "unfolds into far more frames than a file of its size holds. It is damaged, or has a stray key far "
                "from the others. Export it again, with a key on every frame."
            )


def skeleton(nodes: Sequence[Node]) -> dict[int, Node]:
    """Return the bones and the nodes above them by their index, parents first."""
    wanted = {index for index, node in enumerate(nodes) if node.bone}
    if len(wanted) < _FEWEST_BONES:
        wanted = set(range(len(nodes)))
    for index in list(wanted):
        while (index := nodes[index].parent) >= 0 and index not in wanted:
            wanted.add(index)
    children: dict[int, list[int]] = {}
    for index in sorted(wanted, reverse=True):
        children.setdefault(nodes[index].parent, []).append(index)
    joints, waiting = {}, children.get(-1, [])
    while waiting:
        index = waiting.pop()
        joints[index] = nodes[index]
        waiting += children.get(index, [])
    if len(joints) < len(wanted):
        raise InputError("its skeleton is no tree: its nodes hang from each other in a ring.")
    if not joints:
        raise InputError(NO_ANIMATION)
    check_size(_parents(joints), 1)
    return joints


def sample(
    joints: Mapping[int, Node],
    animations: Sequence[Animation],
    saved: Callable[[int], Local],
    unturned: Callable[[int], Local],
    basis: Tensor,
    allowance: Allowance,
) -> list[Take]:
    """Return a take for each animation that moves. The matrix `basis` leads to metres with Y up.

    `saved` gives a node with no animation. That is the rest pose, unless the file was saved at a frame of its motion:
    then `unturned` stands in. In the takes, the rest pose is the one with no rotations, as in BVH.
    """
    if not (animations := [animation for animation in animations if animation.keys]):
        raise InputError(NO_ANIMATION)
    grids, parents = [_grid(animation) for animation in animations], _parents(joints)
    check_size(parents, sum(frames for _, frames, _ in grids))
    allowance.spend(len(joints) * sum(max(frames, _SHORTEST) for _, frames, _ in grids))
    at_rest, moving, worlds = {index: saved(index) for index in joints}, [], []
    is_frame = False
    for animation, (start, frames, fps) in zip(animations, grids, strict=True):
        times = start + np.arange(frames) / fps
        poses = {index: animation.local(index, times) for index in joints}
        moving.append(any(((part - part[0]).abs() > 1e-5).any() for pose in poses.values() for part in pose))
        is_frame |= moving[-1] and _passes_through(poses, at_rest, joints)
        worlds.append(_world(joints, poses, basis, frames))
    rest = _world(joints, {index: unturned(index) for index in joints} if is_frame else at_rest, basis, 1)
    names = [node.name or f"node {index}" for index, node in joints.items()]
    tips = frozenset(joint for joint, name in enumerate(names) if _TIP.search(name)) - set(parents)
    takes = []
    for (name, *_), (pos, quat), (_, _, fps), moves in zip(animations, worlds, grids, moving, strict=True):
        if moves or not any(moving):  # exporters add a take that only holds the rest pose
            take = from_world(names, parents, Bodies(pos, multiply(quat, conjugate(rest.quat))), fps)
            takes.append(replace(take, axes=None, floor_within=Take.floor_within, tips=tips, name=name).checked())
    return takes


def hermite(a: np.ndarray, b: np.ndarray, leaving: np.ndarray, arriving: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Go `share` of the way along the cubic from `a` to `b`, with these slopes for the whole way."""
    rest = 1 - share
    return a + (b - a) * share**2 * (3 - 2 * share) + share * rest * (leaving * rest - arriving * share)


def between(keys: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the keys before and after each time, and how far it lies from one to the other."""
    # Stored times are rounded, and a frame that is meant to be at a key must not fall just before a step.
    before = (np.searchsorted(keys, times + 1e-4, "right") - 1).clip(0)
    after = (before + 1).clip(max=len(keys) - 1)
    share = (times - keys[before]) / (keys[after] - keys[before]).clip(1e-9)
    return before, after, share.clip(0, 1) * (after > before)


def rising(keys: np.ndarray) -> np.ndarray:
    """Return the times of a curve, if they are in order."""
    if not (np.isfinite(keys).all() and (np.diff(keys) >= 0).all()):
        raise ValueError("the times of its keys are not in order")
    return keys


def _parents(joints: Mapping[int, Node]) -> list[int]:
    order = {index: joint for joint, index in enumerate(joints)}
    return [order.get(node.parent, -1) for node in joints.values()]


def _grid(animation: Animation) -> tuple[float, int, float]:
    """Return the first time, the count and the rate of frames that fall on the keys of the densest curve."""
    curves = [keys for keys in animation.keys if len(keys) > 1] or animation.keys
    start, stop = min(float(keys[0]) for keys in curves), max(float(keys[-1]) for keys in curves)
    steps, fps = np.diff(max(curves, key=len)), float(_USUAL)
    if len(steps := np.sort(steps[steps > 1e-6])):
        fps = 1 / float(steps[abs(steps / steps[len(steps) // 2] - 1) < 0.2].mean())
        fps = fps * math.ceil(_USUAL / fps - 1e-3) if fps < _SLOWEST else fps / math.ceil(fps / _FASTEST)
        fps = round(fps) if abs(round(fps) / fps - 1) < 2e-4 else fps
    if max(start, animation.span[0]) < min(stop, animation.span[1]):
        start += math.ceil((max(start, animation.span[0]) - start) * fps - 0.05) / fps
        stop = min(stop, animation.span[1])
    frames = max(int((stop - start) * fps + 0.05), 0) + 1
    check_rate(fps, frames)
    return start, frames, fps


def _passes_through(poses: Mapping[int, Local], pose: Mapping[int, Local], joints: Mapping[int, Node]) -> bool:
    """Return whether in some frame all joints below the roots are turned as in `pose`, to a degree."""
    alike = torch.tensor(True)
    for index in (index for index, node in joints.items() if node.parent >= 0):
        alike = alike & ((poses[index].turn * pose[index].turn).sum(-1).abs() > math.cos(math.radians(0.5)))
    return bool(alike.any())


def _world(joints: Mapping[int, Node], poses: Mapping[int, Local], basis: Tensor, frames: int) -> Bodies:
    """Return the joints in the world, `[J, T, ...]`. Scales and mirrors end up in the positions."""
    # The rows of a node's matrix are its axes.
    pos, axes = {-1: torch.zeros(frames, 3)}, {-1: basis.T.expand(frames, 3, 3)}
    for index, node in joints.items():
        (shift, turn, scale), above = poses[index], axes[node.parent]
        pos[index] = pos[node.parent] + (shift[..., None] * above).sum(-2)
        if node.inherits != "all" and node.parent >= 0:
            size = above.norm(dim=-1).clamp_min(1e-20)
            own = poses[node.parent].scale.abs().clamp_min(1e-20) if node.inherits == "none" else 1
            above, scale = above / size[..., None], scale * size / own
        axes[index] = scale[..., None] * rotate(turn[:, None], torch.eye(3)) @ above
    quats = [frame(axes[index][:, 2], axes[index][:, 1]) for index in joints]
    return Bodies(torch.stack([pos[index] for index in joints]), torch.stack(quats))
