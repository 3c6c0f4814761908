"""From a scene of nodes with keyframes, as FBX and glTF have it, to takes on its skeleton.

The skeleton is the bones, the nodes above them and any limbs of other nodes that hang from them. In a file with few
bones it is all nodes. Meshes, constraints and inverse kinematics are not read. The file's own axes and units are
converted to metres with Y up.

The frame rate is that of the densest curve's keys. Keys further apart than 20 a second are sampled at 30 or a little
more, and keys closer than 250 a second are thinned.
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
from dsd.motion.take import DEEPEST, Take, check_rate, check_size, from_world

_STALE = (
    "Its range is {:.2f} to {:.2f} s, but its keys go from {:.2f} to {:.2f} s, and all of them were read. "
    "To cut it, give `seconds` in a list."
)
NO_ANIMATION = "has no animation of a skeleton. Export it again with its animation, baked onto the bones."
_FEWEST_BONES = 12  # with fewer, the figure is made of other nodes
_SLOWEST, _USUAL, _FASTEST = 19.5, 30, 250  # frames a second
_SHORTEST = 256  # frames: a shorter take is as much work as this
_LIMB = 3  # nodes in a row
_OVERHANG = 0.25  # seconds of keys that may lie outside a take's range, as its run-up
_FEWEST_TURNING = 6  # joints, in a take that could have been saved at one of its frames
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


class Scene(NamedTuple):
    joints: Mapping[int, Node]
    animations: Sequence[Animation]
    saved: Callable[[int], Local]
    """Gives a node with no animation."""
    unturned: Callable[[int], Local]
    bound: Mapping[int, np.ndarray]
    """The matrix `[4, 4]` of each node that the skin was bound to, whose rows are its axes."""
    basis: Tensor
    """The matrix that leads to metres with Y up."""
    allowance: Allowance
    parts: Mapping[str, int]
    """The nodes that the file says are parts of a human."""


def skeleton(nodes: Sequence[Node]) -> dict[int, Node]:
    """Return the skeleton's nodes by their index, parents first."""
    wanted = {index for index, node in enumerate(nodes) if node.bone}
    if len(wanted) < _FEWEST_BONES:
        wanted = set(range(len(nodes)))
    for index in set(range(len(nodes))) - (bones := set(wanted)):
        line = [index]
        while len(line) <= DEEPEST and line[-1] >= 0 and line[-1] not in bones:
            line.append(nodes[line[-1]].parent)
        if line[-1] in bones and len(line) > _LIMB:
            wanted.add(index)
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


def sample(scene: Scene, still_too: bool = False) -> list[Take]:
    """Return a take for each animation that moves, or with `still_too` for each.

    The rest pose is the one that the skin was bound in. With no skin it is the saved one, unless the file was saved at
    a frame of its motion: then the unturned one stands in. In the takes, it is the one with no rotations, as in BVH.
    """
    joints, basis = scene.joints, scene.basis
    if not (animations := [animation for animation in scene.animations if animation.keys]):
        raise InputError(NO_ANIMATION)
    spans, parents = [_span(animation, animations) for animation in animations], _parents(joints)
    grids = [_grid(animation, span) for animation, span in zip(animations, spans, strict=True)]
    check_size(parents, sum(frames for _, frames, _ in grids))
    scene.allowance.spend(len(joints) * sum(max(frames, _SHORTEST) for _, frames, _ in grids))
    at_rest, moving, worlds = {index: scene.saved(index) for index in joints}, [], []
    is_frame = False
    for animation, (start, frames, fps) in zip(animations, grids, strict=True):
        times = start + np.arange(frames) / fps
        poses = {index: animation.local(index, times) for index in joints}
        changing = sum(any(((part - part[0]).abs() > 1e-5).any() for part in pose) for pose in poses.values())
        moving.append(changing > 0)
        is_frame |= changing >= min(_FEWEST_TURNING, len(joints)) and _passes_through(poses, at_rest, joints)
        worlds.append(_world(joints, poses, basis, frames))
    rest = _bound(joints, _world(joints, at_rest, basis, 1).quat, scene.bound, basis)
    if rest is None:
        rest = _world(
            joints, {index: scene.unturned(index) for index in joints} if is_frame else at_rest, basis, 1
        ).quat
    names = [node.name or f"node {index}" for index, node in joints.items()]
    tips = frozenset(joint for joint, name in enumerate(names) if _TIP.search(name)) - set(parents)
    takes, parts = [], {part: list(joints).index(node) for part, node in scene.parts.items()}
    for animation, span, (pos, quat), (*_, fps), moves in zip(animations, spans, worlds, grids, moving, strict=True):
        if moves or still_too or not any(moving):  # exporters add a take that only holds the rest pose
            take = from_world(names, parents, Bodies(pos, multiply(quat, conjugate(rest))), fps)
            notes = [_STALE.format(*animation.span, *span)] if span != animation.span else []
            fields = {"axes": None, "stated_up": "+y", "floor_within": Take.floor_within, "tips": tips, "notes": notes}
            takes.append(replace(take, name=animation.name, parts=parts, **fields).checked())  # type: ignore[arg-type]
    return takes


def _bound(joints: Mapping[int, Node], saved: Tensor, bound: Mapping[int, np.ndarray], basis: Tensor) -> Tensor | None:
    """Return the joints' rotations `[J, 1, 4]` in the bind pose, if there is one, given those that were `saved`.

    A joint that bears no skin keeps its saved turn. A skin's own space may be turned, so if no joint is bent otherwise
    than it was saved, the saved pose is returned.
    """
    whole = {index for index in joints.keys() & bound.keys() if abs(np.linalg.det(bound[index][:3, :3])) > 0}
    if len(whole) < _FEWEST_BONES:
        return None
    rest, bent = saved.clone(), False
    for joint, (index, parent) in enumerate(zip(joints, _parents(joints), strict=True)):
        if parent >= 0:
            rest[joint] = multiply(rest[parent], multiply(conjugate(saved[parent]), saved[joint]))
        if index in whole:
            axes = torch.from_numpy(bound[index][None, :3, :3].astype(np.float32)) @ basis.T
            own = frame(axes[:, 2], axes[:, 1])
            bent |= joints[index].parent in whole and abs(float((own * rest[joint]).sum())) < math.cos(math.radians(1))
            rest[joint] = own
    return rest if bent and rest.isfinite().all() else saved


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


def in_order(keys: np.ndarray, *columns: np.ndarray) -> list[np.ndarray]:
    """Return the times of a curve and its other `columns`, sorted by time."""
    if not np.isfinite(keys).all():
        raise ValueError("the times of its keys are not all numbers")
    order = slice(None) if (np.diff(keys) >= 0).all() else keys.argsort(kind="stable")
    return [column[order] for column in (keys, *columns)]


def _parents(joints: Mapping[int, Node]) -> list[int]:
    order = {index: joint for joint, index in enumerate(joints)}
    return [order.get(node.parent, -1) for node in joints.values()]


def _span(animation: Animation, animations: Sequence[Animation]) -> tuple[float, float]:
    """Return a take's range, or if that is stale and would lose motion, that of its densest curve.

    A range is meant if other takes are cut from the same keys.
    """

    def extent(own: Animation) -> tuple[float, float]:
        keys = max(own.keys, key=len)
        return float(keys[0]), float(keys[-1])

    (first, last), (start, stop) = extent(animation), animation.span
    lost = max(0, start - first) + max(0, last - stop)
    if not max(first, start) < min(last, stop) or lost <= _OVERHANG or len(max(animation.keys, key=len)) <= 2:
        return animation.span
    shared = any(other.span != animation.span and extent(other) == (first, last) for other in animations)
    return animation.span if shared else (min(first, start), max(last, stop))


def _grid(animation: Animation, span: tuple[float, float]) -> tuple[float, int, float]:
    """Return the first time, the count and the rate of frames that fall on the keys of the densest curve."""
    curves = [keys for keys in animation.keys if len(keys) > 1] or animation.keys
    start, stop = min(float(keys[0]) for keys in curves), max(float(keys[-1]) for keys in curves)
    steps, fps = np.diff(max(curves, key=len)), float(_USUAL)
    if len(steps := np.sort(steps[steps > 1e-6])):
        fps = 1 / float(steps[abs(steps / steps[len(steps) // 2] - 1) < 0.2].mean())
        fps = fps * math.ceil(_USUAL / fps - 1e-3) if fps < _SLOWEST else fps / math.ceil(fps / _FASTEST)
        fps = round(fps) if abs(round(fps) / fps - 1) < 2e-4 else fps
    if max(start, span[0]) < min(stop, span[1]):
        start += math.ceil((max(start, span[0]) - start) * fps - 0.05) / fps
        stop = min(stop, span[1])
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
