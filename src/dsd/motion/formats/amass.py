"""AMASS's `.npz`: SMPL's joints as exponential maps. The world has Z up; the rest pose has Y up and faces +Z."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import torch

from dsd.errors import InputError
from dsd.geometry import from_rotvec, multiply
from dsd.motion.formats import skeletons
from dsd.motion.formats.pickles import numbers
from dsd.motion.take import Take

_RATES = ("mocap_framerate", "mocap_frame_rate", "fps")
KEYS = ("poses", "trans", "root_orient", "pose_body", "betas", *_RATES)
JOINTS = (  # noqa: SIM905
    "pelvis left_hip right_hip spine1 left_knee right_knee spine2 left_ankle right_ankle spine3 left_foot right_foot "
    "neck left_collar right_collar head left_shoulder right_shoulder left_elbow right_elbow left_wrist right_wrist"
).split()


def read_amass(arrays: Mapping[str, np.ndarray]) -> Take:
    """Read the body of an SMPL, SMPL-H or SMPL-X motion."""
    rate = next((key for key in _RATES if key in arrays), None)
    if rate is None or "trans" not in arrays:
        raise InputError(f"has no {'trans' if rate else 'mocap_framerate'}, which an AMASS motion needs.")
    root = torch.from_numpy(numbers(arrays["trans"], "trans", 2)).float()
    tables = []
    for key in ("poses",) if "poses" in arrays else ("root_orient", "pose_body"):
        dims = 3 if np.ndim(arrays.get(key, 0)) == 3 else 2
        tables.append(torch.from_numpy(numbers(arrays.get(key), key, dims)).float().flatten(1))
    width = sum(table.shape[1] for table in tables)
    if root.shape[1] != 3 or width < 3 * len(JOINTS) or any(len(table) != len(root) for table in tables):
        raise InputError(
            f"has poses [{len(tables[0])}, {width}] and trans {list(root.shape)}. "
            "AMASS has [frames, 66 or more] and [frames, 3]."
        )
    poses = torch.cat(tables, 1)[:, : 3 * len(JOINTS)].unflatten(1, (-1, 3))
    values = dict(zip(JOINTS, poses.roll(1, -1).unbind(1), strict=True))  # about our axes
    values["pelvis"] = multiply(from_rotvec(poses[:, 0]), torch.tensor([0.5, -0.5, -0.5, -0.5]))
    bones, fps = skeletons.smpl(), float(numbers(arrays[rate].squeeze(), rate, 0))
    take = skeletons.posed(bones, root, [values.get(bone.name, root[:, :0]) for bone in bones], fps)
    return replace(take, stated_up="+z").checked()  # models of motion from video write the same with Y up
