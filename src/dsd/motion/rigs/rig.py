"""A skeleton as its file has it, and an animation of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor

from dsd.errors import InputError
from dsd.geometry import conjugate, multiply, rotate
from dsd.motion.clip import Clip
from dsd.motion.formats import bvh, fbx, gltf, scenes
from dsd.motion.formats.reading import GLTF, kind_of
from dsd.motion.formats.text import read_bytes
from dsd.motion.overrides import Overrides
from dsd.motion.retarget.frames import frame
from dsd.motion.sources import find_sources
from dsd.motion.take import Take, no_turns

_STUDIED_TAKES, _STUDIED_FRAMES = 3, 600
_SAVED = "the saved pose"


@dataclass(frozen=True, eq=False)
class Rig:
    """`J` joints, each with a parent before it."""

    saved: Take
    """One frame: the pose that the file is in with no animation."""
    local: scenes.Local
    """`[J, ·]`: that pose in the file's own terms. A joint inherits all of its parent's scale."""
    basis: Tensor | None = None
    """The matrix from the file's axes and units to those of `saved`: metres, with Y up. BVH states none."""
    motion: Take | None = None
    """Some of the file's own, which shows how its knees bend and its feet stand."""
    bones: Sequence[bool] = ()
    """Which joints are bones, and not other nodes. If this is empty, all are."""
    orders: Sequence[str] = ()
    """Each joint's order of rotations in BVH."""
    path: Path = Path()
    gltf: tuple[bytes, Sequence[int]] | None = None
    """What its file holds, and each joint's node there, if that is glTF."""
    overrides: Overrides = field(default_factory=Overrides)

    @classmethod
    def of_take(cls, take: Take, **fields: object) -> "Rig":
        """Return the rig of a skeleton whose joints are all turned alike at rest, as in BVH."""
        saved, count = (
            replace(take.unturned, offsets=take.offsets.where(~take.bones.any(1, keepdim=True), take.bones)),
            len(take.names),
        )
        return cls(saved, scenes.Local(saved.offsets, no_turns(count, 1)[:, 0], torch.ones(count, 3)), **fields)  # type: ignore[arg-type]

    def axes(self) -> Tensor:
        """Return each joint's matrix `[J, 3, 3]` in the saved pose, and then the world's. Its rows are its axes."""
        axes = [torch.eye(3) if self.basis is None else self.basis.T] * (len(self.saved.names) + 1)
        own = self.local.scale[..., None] * rotate(self.local.turn[:, None], torch.eye(3))
        for joint, parent in enumerate(self.saved.parents):
            axes[joint] = own[joint] @ axes[parent]
        return torch.stack(axes)


class Animated(NamedTuple):
    """A motion of a rig."""

    rig: Rig
    take: Take
    """In the terms of the rig's `saved`. Only the joints that travel have `moves`."""
    basis: Tensor
    """The rig's, or if it has none, a guess."""

    def in_own_axes(self) -> Take:
        """Return `take` in the axes and units of the rig's file."""
        if self.rig.basis is None:
            return self.take
        take, back = self.take, self.rig.basis.inverse().T
        turned = take.turns[..., 1:] @ (back / back.norm(dim=1, keepdim=True)) * back.det().sign()
        moves = {joint: move @ back for joint, move in take.moves.items()}
        return replace(
            take, offsets=take.offsets @ back, turns=torch.cat([take.turns[..., :1], turned], -1), moves=moves
        )

    def local(self) -> tuple[Tensor, dict[int, Tensor]]:
        """Return in the file's own terms each joint's rotations `[J, T, 4]`, and the places of those that travel."""
        rig, parents, (pos, quat) = self.rig, list(self.take.parents), self.take.world
        turned = multiply(quat, conjugate(rig.saved.world.quat))
        turned = torch.cat([turned, no_turns(1, self.take.frames)])
        axes = rotate(turned[:, :, None], rig.axes()[:, None])
        inverses, pos = torch.linalg.pinv(axes)[parents], torch.cat([pos, torch.zeros_like(pos[:1])])
        own = axes[:-1] @ inverses / rig.local.scale[:, None, :, None].where(rig.local.scale[:, None, :, None] != 0, 1)
        turns = frame(own[..., 2, :], own[..., 1, :])
        # Some programs blend the four numbers as they are, so a quaternion must not change its sign between frames.
        turns[:, 1:] *= torch.where((turns[:, 1:] * turns[:, :-1]).sum(-1, keepdim=True) < 0, -1, 1).cumprod(1)
        return turns, {
            joint: ((pos[joint] - pos[parents[joint]])[:, None] @ inverses[joint])[:, 0] for joint in self.take.moves
        }


def on_its_own_skeleton(clip: Clip) -> Animated:
    """Return a clip on its character's bones, in metres, with Y up and facing +Z."""
    take = bvh.take_of(clip)
    return Animated(Rig.of_take(take, basis=torch.eye(3)), take, torch.eye(3))


def load_rig(skeleton: str | Path) -> Rig:
    """Read the skeleton of a BVH, glTF or FBX file, which needs no animation. A list may give its `joints` or axes."""
    try:
        source, *others = find_sources(skeleton)
    except InputError as error:
        raise InputError(str(error).replace("motions=", "skeleton=", 1)) from error
    if others:
        raise InputError(f"skeleton={skeleton}: stands for {1 + len(others)} files. Give one.")
    try:
        content = read_bytes(source.path)
        kind = kind_of(content, source.path.suffix)
        if kind == ".bvh":
            take, orders = bvh.read_skeleton(content)
            rig = Rig.of_take(take, motion=take.at(slice(_STUDIED_FRAMES)) if take.frames else None, orders=orders)
        elif kind == ".fbx":
            with fbx.damage_named():
                rig = _of_scene(fbx.read_scene(content))
        elif kind in GLTF:
            with gltf.damage_named():
                scene = gltf.read_scene(content, gltf.read_buffers(content, source.path.parent, always=True))
                rig = replace(_of_scene(scene), gltf=(content, list(scene.joints)))
        else:
            raise InputError("is no BVH, glTF or FBX file.")
    except InputError as error:
        raise InputError(f"skeleton={source.path}: {error}") from error
    return replace(rig, path=source.path, overrides=source.overrides)


def _of_scene(scene: scenes.Scene) -> Rig:
    still = scenes.Animation(_SAVED, [torch.zeros(1).numpy()], lambda index, _: scene.saved(index))
    animations = [animation for animation in scene.animations if animation.keys][:_STUDIED_TAKES]
    *takes, saved = scenes.sample(scene._replace(animations=[*animations, still]), still_too=True)
    shift, turn, scale = map(torch.cat, zip(*map(scene.saved, scene.joints), strict=True))
    own = scale.clone()
    for joint, (node, parent) in enumerate(zip(scene.joints.values(), saved.parents, strict=True)):
        if node.inherits == "none" and parent >= 0:
            scale[joint] /= own[parent].abs().clamp_min(1e-20)
    motion = max(
        takes,
        key=lambda take: float(take.turns.std(1).nan_to_num().sum()) if take.frames > 1 else -math.inf,
        default=None,
    )
    bones = [node.bone for node in scene.joints.values()]
    saved = replace(saved, offsets=torch.stack([move[0] for move in saved.moves.values()]), moves={})
    return Rig(
        saved,
        scenes.Local(shift, turn, scale),
        scene.basis,
        motion and motion.at(slice(_STUDIED_FRAMES)),
        bones * any(bones),
    )
