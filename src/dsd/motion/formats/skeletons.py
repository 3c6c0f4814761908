"""The skeletons of formats that hold none. Metres; Z up, facing +X, with the left along +Y."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from dsd.characters import Character
from dsd.geometry import from_rotvec, multiply
from dsd.motion.take import Take, no_turns

Vector = tuple[float, float, float]


class Bone(NamedTuple):
    name: str
    parent: str | None
    offset: Vector
    dofs: int = 3
    axis: Vector | None = None
    """A hinge's."""
    rest_quat: tuple[float, float, float, float] = (1, 0, 0, 0)


def humanoid(arms_out: bool = False, armed: bool = False) -> list[Bone]:
    """Return DeepMimic's humanoid, as ASE (arms down) and MimicKit (arms out) also have it. Hinges bend from 0 up."""
    bones = [
        Bone("pelvis", None, (0, 0, 0)),
        Bone("torso", "pelvis", (0, 0, 0.2362)),
        Bone("head", "torso", (0, 0, 0.2239)),
    ]
    for side, y in ("right", -1), ("left", 1):
        along, elbow = ((0, y, 0), (0, 0, -y)) if arms_out else ((0, 0, -1), (0, -1, 0))
        wrist = 3 if armed and side == "right" else 0
        bones += [
            Bone(f"{side}_upper_arm", "torso", (-0.024, 0.1831 * y, 0.2435)),
            Bone(f"{side}_lower_arm", f"{side}_upper_arm", (0, 0.2748 * along[1], 0.2748 * along[2]), 1, elbow),
            Bone(f"{side}_hand", f"{side}_lower_arm", (0, 0.2589 * along[1], 0.2589 * along[2]), wrist),
        ]
        bones += [Bone("sword", "right_hand", (0.74, 0, 0), 0)] if wrist else []
    for side, y in ("right", -1), ("left", 1):
        bones += [
            Bone(f"{side}_thigh", "pelvis", (0, 0.0849 * y, 0)),
            Bone(f"{side}_shin", f"{side}_thigh", (0, 0, -0.4215), 1, (0, 1, 0)),
            Bone(f"{side}_foot", f"{side}_shin", (0, 0, -0.4099)),
        ]
    return bones


def smpl() -> list[Bone]:
    """Return SMPL's tree, depth first, with an average adult's proportions to the centimetre."""
    leg = {"hip": (0, 7, -9), "knee": (0, 3, -38), "ankle": (-4, -1, -40), "foot": (12, 2, -6)}
    spine = {"spine1": (-3, 0, 11), "spine2": (0, 0, 14), "spine3": (3, 0, 5), "neck": (-4, 0, 21), "head": (5, 0, 7)}
    arm = {
        "collar": (-4, 8, 12),
        "shoulder": (-1, 9, 3),
        "elbow": (-2, 26, -1),
        "wrist": (0, 25, 1),
        "hand": (-1, 8, -1),
    }
    bones = [Bone("pelvis", None, (0, 0, 0))]
    chains = [("left_", leg), ("right_", leg), ("", spine), ("left_", arm), ("right_", arm)]
    for side, chain in chains:
        parent = "spine3" if chain is arm else "pelvis"
        for name, (x, y, z) in chain.items():
            bones.append(Bone(side + name, parent, (x / 100, (-y if side == "right_" else y) / 100, z / 100)))
            parent = side + name
    return bones


def of_character(character: Character) -> list[Bone]:
    joints = {joint.body: (joint.dofs, joint.axis) for joint in character.joints}
    return [Bone(character.body_names[0], None, (0, 0, 0))] + [
        Bone(body.name, character.body_names[body.parent], body.offset, *joints.get(index, (0, None)), body.rest_quat)
        for index, body in enumerate(character.bodies)
        if index
    ]


def posed(bones: Sequence[Bone], root_pos: Tensor, values: Sequence[Tensor], fps: float, loop: bool = False) -> Take:
    """Return a take from each bone's `values` `[T, n]`: quaternions, exponential maps, a hinge's angles or nothing."""
    names = [bone.name for bone in bones]
    turns = no_turns(len(bones), len(root_pos))
    for index, (bone, value) in enumerate(zip(bones, values, strict=True)):
        if value.shape[1]:
            value = value * torch.tensor(bone.axis) if bone.axis else value
            turns[index] = value if value.shape[1] == 4 else from_rotvec(value)
        if bone.rest_quat != (1, 0, 0, 0):
            turns[index] = multiply(torch.tensor(bone.rest_quat), turns[index])
    parents = [-1 if bone.parent is None else names.index(bone.parent) for bone in bones]
    offsets = torch.tensor([bone.offset for bone in bones], dtype=torch.float32)
    return Take(names, parents, offsets, turns, {0: root_pos.float()}, fps, loop, ("+z", "+x"))
