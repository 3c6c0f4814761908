"""MimicKit's `.pkl`: `loop_mode`, `fps` and `frames`, in a dict or an object. It holds no skeleton.

A frame is the root's position and exponential map, and then the joints' angles in the order of the character's MJCF.
"""

import io

import torch
from torch import Tensor

from dsd.characters import Character
from dsd.characters.mjcf import ASSETS
from dsd.errors import InputError
from dsd.motion.formats import skeletons
from dsd.motion.formats.pickles import Record, numbers, unpickle
from dsd.motion.take import Take


def read_mimickit(content: bytes, character: Character) -> Take:
    """Read a motion of `character`, or of MimicKit's humanoid, sword-and-shield or SMPL character."""
    motion = unpickle(io.BytesIO(content))
    fields = motion.state if isinstance(motion, Record) else motion
    if not isinstance(fields, dict) or not {"fps", "frames"} <= fields.keys():
        raise InputError("is a pickle, but not a MimicKit motion, which has fps, loop_mode and frames.")
    rows = torch.from_numpy(numbers(fields["frames"], "frames", 2)).float()
    mode = fields.get("loop_mode", 0)
    mode = mode.arguments[0] if isinstance(mode, Record) and mode.arguments else mode
    loop = bool(numbers(mode, "loop_mode", 0) == 1)
    bones = _skeleton(rows, character)
    values = rows[:, 3:].split([bone.dofs for bone in bones], -1)
    return skeletons.posed(bones, rows[:, :3], values, float(numbers(fields["fps"], "fps", 0)), loop).checked()


def _skeleton(rows: Tensor, character: Character) -> list[skeletons.Bone]:
    width, own = rows.shape[1], 6 + character.num_dofs
    # Ours are as wide as MimicKit's, but rest in another pose.
    built_in = any(character.xml == path.read_text(encoding="utf-8") for path in ASSETS.glob("*.xml"))
    if width == own and not built_in:
        return skeletons.of_character(character)
    if width == 75:
        return skeletons.smpl()
    if width not in (34, 37):
        raise InputError(
            f"has {width} numbers a frame, which fits neither {character.name} ({own}) nor MimicKit's humanoid (34), "
            "sword-and-shield (37) or SMPL (75) character. Give character=FILE.xml, the one that it was made for."
        )
    # Elbows bend one way only, so their signs tell the rest pose: arms out about +Z, down about +Y (ASE), or ours.
    right, left = rows[:, [15, width - 15]].nanmean(0).tolist()
    arms_out = right > -0.05 and left < 0.05
    axis = (0, 0, 1) if arms_out else (0, 1 if right + left < 0 else -1, 0)
    bones = skeletons.humanoid(arms_out, armed=width == 37)
    return [bone._replace(axis=axis) if bone.name.endswith("lower_arm") else bone for bone in bones]
