"""MimicKit's `.pkl`: `loop_mode`, `fps` and `frames`, in a dict or an object. It holds no skeleton.

A frame is the root's position and exponential map, and then the joints' angles in the order of the character's MJCF.
"""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from dsd.characters import Character
from dsd.characters.mjcf import file_root_quat
from dsd.errors import InputError
from dsd.geometry import conjugate, multiply
from dsd.motion.formats import skeletons
from dsd.motion.formats.pickles import Record, numbers
from dsd.motion.take import SIMULATED_FLOOR, Take

_ARMS_OUT, _ASE, _OURS = (0, 0, 1), (0, 1, 0), (0, -1, 0)  # the axis of both elbows


def read_mimickit(motion: Any, character: Character) -> Take:
    """Read an unpickled motion of `character`, or of MimicKit's humanoid, sword-and-shield or SMPL character."""
    fields = motion.state if isinstance(motion, Record) else motion
    if not isinstance(fields, dict) or not {"fps", "frames"} <= fields.keys():
        raise InputError("is a pickle, but not a MimicKit motion, which has fps and frames, nor GMR's, with dof_pos.")
    rows = torch.from_numpy(numbers(fields["frames"], "frames", 2)).float()
    mode = fields.get("loop_mode", 0)
    mode = mode.arguments[0] if isinstance(mode, Record) and mode.arguments else mode
    loop = bool(numbers(mode, "loop_mode", 0) == 1)
    bones = _skeleton(rows, character)
    values = rows[:, 3:].split([bone.dofs for bone in bones], -1)
    take = skeletons.posed(bones, rows[:, :3], values, float(numbers(fields["fps"], "fps", 0)), loop)
    if bones == skeletons.of_character(character):  # whose root frame may have been turned to stand upright
        take.turns[0] = multiply(take.turns[0], conjugate(file_root_quat(character)))
    return replace(take, floor_within=SIMULATED_FLOOR).checked()


def _skeleton(rows: Tensor, character: Character) -> list[skeletons.Bone]:
    width, own = rows.shape[1], skeletons.of_character(character)
    fits = width == 6 + character.num_dofs
    if width in (34, 37):
        # The humanoid comes with three rest poses. Elbows bend one way only, so their signs tell which this is.
        kinds = {axis: _humanoid(axis, armed=width == 37) for axis in (_ARMS_OUT, _ASE, _OURS)}
        right, left = rows[:, [15, width - 15]].nanmean(0).tolist()
        bones = kinds[_ARMS_OUT if right > -0.05 and left < 0.05 else _ASE if right + left < 0 else _OURS]
        another_kind = _joints(own) != _joints(bones) and _joints(own) in map(_joints, kinds.values())
        return own if fits and not another_kind else bones
    if not fits and width != 75:
        raise InputError(
            f"has {width} numbers a frame, which fits neither {character.name} ({6 + character.num_dofs}) nor "
            "MimicKit's humanoid (34), sword-and-shield (37) or SMPL (75). Give the character= that it was made for."
        )
    return own if fits else skeletons.smpl()


def _humanoid(elbow: skeletons.Vector, armed: bool) -> list[skeletons.Bone]:
    bones = skeletons.humanoid(elbow == _ARMS_OUT, armed)
    return [bone._replace(axis=elbow) if bone.name.endswith("lower_arm") else bone for bone in bones]


def _joints(bones: list[skeletons.Bone]) -> list[tuple[str, skeletons.Vector | None]]:
    return [(bone.name, bone.axis) for bone in bones if bone.dofs]
