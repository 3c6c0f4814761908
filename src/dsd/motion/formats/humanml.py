"""HumanML3D's `.npy`, which text-to-motion models also write: SMPL's 22 joints as positions, or as 263 features.

Metres, Y up, 20 frames a second. Rotations are worked out from the positions, so the head follows the neck and the
wrists stay straight.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dsd.characters.character import Bodies
from dsd.errors import InputError
from dsd.geometry import conjugate, multiply, rotate, turn
from dsd.motion.formats import skeletons
from dsd.motion.formats.amass import JOINTS
from dsd.motion.formats.pickles import numbers, plain
from dsd.motion.formats.text import NoMotion
from dsd.motion.retarget.frames import Y, Z, cross, dot, frame, length, ramp, swing, unit
from dsd.motion.take import Take, check_size, from_world, no_turns

FPS, FEATURES = 20, 263
_BONES = [bone for bone in skeletons.smpl() if bone.name in JOINTS]
_NAMES = [bone.name for bone in _BONES]
_PARENTS = [_NAMES.index(bone.parent) if bone.parent else -1 for bone in _BONES]
# The joints that fork: the pair that lies across each, and the joint above it. All three turn with it.
_FORKS = {"pelvis": ("hip", "spine1"), "spine3": ("collar", "neck")}
# The axes about which knees and elbows bend in the T-pose, by the joint above them.
_HINGES = {"left_hip": Y, "right_hip": Y, "left_shoulder": -Z, "right_shoulder": Z}
_STRETCH = 0.2  # how much the limbs' lengths may vary, as a share of them; generated motion has some


def read_humanml(array: np.ndarray) -> list[Take]:
    """Read one motion, or each of a batch."""
    dims = 2 if array.shape[-1:] == (FEATURES,) else 3 if array.shape[-2:] == (len(JOINTS), 3) else -2
    if array.shape == (FEATURES,):
        raise NoMotion("holds the mean or the spread of HumanML3D's features, and no motion.")
    if array.ndim - dims not in (0, 1) or array.dtype.kind != "f":
        raise InputError(
            f"is a plain array {list(array.shape)} of {array.dtype}. HumanML3D's are floats, [frames, 22, 3] or "
            f"[frames, {FEATURES}]. Export other motion as BVH."
        )
    batch = array if array.ndim > dims else array[None]
    check_size(_PARENTS, batch.shape[0] * batch.shape[1])
    with np.errstate(all="ignore"):  # NaN is reported later, with its joint
        motions = torch.from_numpy(batch.astype(np.float32))
    return [_take(_positions(motion) if dims == 2 else motion.roll(1, -1)) for motion in motions]


def read_mdm(fields: Mapping[str, Any]) -> list[Take]:
    """Read the `results.npy` of the Motion Diffusion Model (MDM): each sample for its own length, with its text."""
    motions = numbers(fields["motion"], "motion", 4)
    if motions.shape[1:3] != (len(JOINTS), 3):
        raise InputError(
            f"is MDM's, with motion {list(motions.shape)}. dsd reads [samples, 22, 3, frames], as HumanML3D's."
        )
    lengths, texts = numbers(fields["lengths"], "lengths", 1), plain(fields.get("text", ()))
    if len(lengths) != len(motions) or not (lengths >= 1).all():
        raise InputError(f"is MDM's, and needs a length of 1 or more for each of its {len(motions)} samples.")
    texts = [text.strip() for text in texts if isinstance(text, str)] if isinstance(texts, list | np.ndarray) else []
    takes, seen = [], Counter[str]()
    for index, (motion, frames) in enumerate(zip(motions, lengths.clip(max=motions.shape[3]), strict=True)):
        try:
            (take,) = read_humanml(motion[..., : int(frames)].transpose(2, 0, 1))
        except InputError as error:
            raise InputError(f"is MDM's, and its sample {index} {error}") from error
        text = str(texts[index]) if len(texts) == len(motions) else ""
        seen[name := text[:55].rstrip(" .")] += 1
        takes.append(replace(take, name=name + f" {seen[name]}" * (seen[name] > 1 and bool(name)), caption=text))
    if not takes:
        raise InputError("is MDM's, and has no sample.")
    return takes


def _positions(features: Tensor) -> Tensor:
    """Return `[T, 22, 3]` in our axes. The features start with the root's steps, then the others' places around it."""
    steps = torch.nn.functional.pad(features[:-1, :3], (0, 0, 1, 0))  # half of its turn, and its way along X and Z
    heading = -2 * steps[:, 0].cumsum(0)
    root = torch.nn.functional.pad(turn(steps[:, 1:].flip(-1), heading).cumsum(0), (0, 1))
    around = torch.cat([features[:, 3:4] * Y, features[:, 4:67]], 1).unflatten(1, (-1, 3)).roll(1, -1)
    return root[:, None] + turn(around, heading[:, None].expand(around.shape[:2]))


def _take(positions: Tensor) -> Take:
    pos = positions.transpose(0, 1)[[JOINTS.index(name) for name in _NAMES]]
    # Checked as loose joints, so that a fault is not blamed on their children too.
    from_world(_NAMES, [-1] * len(_NAMES), Bodies(pos, no_turns(*pos.shape[:2])), FPS).checked()
    ends = [joint for joint, name in enumerate(_NAMES) if name.endswith(("knee", "ankle", "elbow", "wrist"))]
    sizes = length(pos[ends] - pos[[_PARENTS[joint] for joint in ends]])[..., 0]
    usual = sizes.median(1, keepdim=True).values
    unlike = (usual.view(-1, 2, 2).diff(dim=1).abs() / usual.mean()).mean()  # on the left and on the right
    if not (sizes / usual - 1).abs().mean() + unlike < _STRETCH:
        raise InputError(
            "has HumanML3D's shape, but its limbs do not keep their lengths. It must hold positions, not rotations; "
            "if it was normalised, multiply it by Std.npy and add Mean.npy."
        )
    take = from_world(_NAMES, _PARENTS, Bodies(pos, _rotations(dict(zip(_NAMES, pos, strict=True)))), FPS)
    return replace(take, floor_within=Take.floor_within).checked()


def _rotations(pos: dict[str, Tensor]) -> Tensor:
    """Return the rotations `[22, T, 4]` in the world that take SMPL's T-pose to these positions."""
    rest: dict[str, Tensor] = {}
    for bone in _BONES:
        rest[bone.name] = torch.tensor(bone.offset) + rest.get(bone.parent or "", 0)
    child, quats = {bone.parent: bone.name for bone in _BONES}, dict[str, Tensor]()
    for name, parent, *_ in _BONES:
        if name in _FORKS:
            pair, top = _FORKS[name]
            now, then = (frame(at[top] - at[name], at[f"left_{pair}"] - at[f"right_{pair}"]) for at in (pos, rest))
            quats[name] = multiply(now, conjugate(then))
            continue
        quats[name] = quats[parent or ""]
        if name in child:
            along, at_rest = unit(pos[child[name]] - pos[name]), rest[child[name]] - rest[name]
            quats[name] = multiply(swing(rotate(quats[name], at_rest), along), quats[name])
        if name in _HINGES:  # a bent knee or elbow shows how the bone above it is twisted
            lower = unit(pos[child[child[name]]] - pos[child[name]])
            axis = ramp(dot(along, lower), 0.98, 0.85) * cross(along, lower) + 0.1 * rotate(quats[name], _HINGES[name])
            quats[name] = multiply(frame(along, axis), conjugate(frame(at_rest, _HINGES[name])))
    return torch.stack(list(quats.values()))
