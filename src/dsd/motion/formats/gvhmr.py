"""GVHMR's `hmr4d_results.pt`: SMPL's parameters from a video, as `torch.save` writes them. Y is up."""

import io
import math
import zipfile
from dataclasses import replace
from typing import Any

import numpy as np

from dsd.errors import InputError
from dsd.motion.formats.amass import read_amass
from dsd.motion.formats.archives import opened, read_member
from dsd.motion.formats.pickles import Record, numbers, unpickle
from dsd.motion.formats.text import NoMotion
from dsd.motion.take import Take

FPS = 30  # the file has no rate, and GVHMR takes every video to have this one
_KEY = "smpl_params_global"
_TABLES = ("global_orient", "body_pose", "transl")
_STORAGES = {"FloatStorage": "<f4", "DoubleStorage": "<f8", "HalfStorage": "<f2"}
_OTHERS = "BFloat16Storage BoolStorage ByteStorage CharStorage IntStorage LongStorage ShortStorage _rebuild_tensor_v2"
_ALLOWED = {("torch", name): Record for name in (*_STORAGES, *_OTHERS.split())}
AS_AMASS = "Save other SMPL motion as an .npz with poses [frames, 66], trans [frames, 3] and mocap_framerate, Z up."


def read_gvhmr(content: bytes) -> Take:
    """Read the motion in the world's frame. Neither PyTorch's loader nor any name in the file is called."""
    with opened(content, ".pt") as archive:
        index = next((name for name in archive.namelist() if name.endswith("/data.pkl")), None)
        pickled = read_member(archive, index) if index else b""
        fields = unpickle(io.BytesIO(pickled), _ALLOWED) if _KEY.encode() in pickled else None
        if not index or not isinstance(fields, dict) or not isinstance(parameters := fields.get(_KEY), dict):
            raise NoMotion(f"is no result of GVHMR, which is a PyTorch file with {_KEY}. {AS_AMASS}")
        if missing := [key for key in _TABLES if key not in parameters]:
            raise InputError(f"its {_KEY} lacks {', '.join(missing)}.")
        tables = [numbers(_array(parameters[key], archive, index), key, 2) for key in _TABLES]
    root, body, trans = tables
    if root.shape != trans.shape or root.shape != (len(body), 3) or body.shape[1] not in (63, 69):
        found = ", ".join(f"{key} {list(table.shape)}" for key, table in zip(_TABLES, tables, strict=True))
        raise InputError(f"has {found}. GVHMR has [frames, 3], [frames, 63] and [frames, 3].")
    take = read_amass({"root_orient": root, "pose_body": body, "trans": trans, "fps": np.array(FPS)})
    return replace(take, axes=("+y", "+z"), stated_up=None)


def _array(value: Any, archive: zipfile.ZipFile, index: str) -> Any:
    """Return a stored tensor as an array, and anything else as it is."""
    if type(value).__name__ != "_rebuild_tensor_v2":
        return value
    (_, storage, key, *_), start, shape, strides = value.arguments[:4]
    if storage.__name__ not in _STORAGES:
        raise InputError(f"its {_KEY} must be tensors of float16, float32 or float64.")
    dtype = np.dtype(_STORAGES[storage.__name__])
    data = read_member(archive, f"{index.removesuffix('.pkl')}/{key}")
    if math.prod(map(int, shape)) > len(data):
        raise ValueError("a tensor is larger than its storage")
    # NumPy checks that the view lies within the data.
    return np.ndarray(shape, dtype, data, int(start) * dtype.itemsize, [int(n) * dtype.itemsize for n in strides])
