"""Choosing the reader for a file."""

import io
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from dsd.characters import Character
from dsd.errors import InputError
from dsd.motion.formats import amass, npz, robots
from dsd.motion.formats.archives import read_arrays
from dsd.motion.formats.bvh import read_bvh
from dsd.motion.formats.deepmimic import read_deepmimic
from dsd.motion.formats.fbx import read_fbx
from dsd.motion.formats.gltf import read_buffers, read_gltf
from dsd.motion.formats.gvhmr import AS_AMASS, read_gvhmr
from dsd.motion.formats.humanml import read_humanml, read_mdm
from dsd.motion.formats.mimickit import read_mimickit
from dsd.motion.formats.pickles import unpickle
from dsd.motion.formats.poselib import read_poselib
from dsd.motion.formats.text import NoMotion, opening, read_bytes, warn_of_code_page
from dsd.motion.take import Take

SUFFIXES = (".bvh", ".csv", ".fbx", ".glb", ".gltf", ".npy", ".npz", ".pkl", ".pt", ".txt", ".vrm", ".vrma")
GLTF = (".glb", ".gltf", ".vrm", ".vrma")
LISTS = (".yaml", ".yml")
_CONVERT = "Export the motion as BVH, FBX or glTF, for example from Blender."
# What holds motion in formats that dsd does not read.
_UNREAD = (".amc", ".anim", ".bip", ".blend", ".c3d", ".dae", ".htr", ".mvnx", ".trc", ".usd", ".usdz", ".vmd")
# How content starts: what it is, and the suffixes that it goes by, if dsd reads it.
_KINDS = {
    r".NUMPY": ("a NumPy .npy file", (".npy",)),
    r"(?s)PK\x03\x04.{,300}/data\.pkl": ("a PyTorch file", (".pt",)),
    r"PK\x03\x04": ("a ZIP archive, as .npz files are", (".npz", ".pt")),
    r"\ufffd\x02\ufffd\nl": (f"a PyTorch file in the format from before version 1.6. {AS_AMASS}", ()),
    r"\ufffd[\x02-\x05]|\(dp\d|ccopy_reg": ("a pickle", (".pkl",)),
    r'(?s)\{(?=.*"(asset|accessors|bufferViews)"\s*:)': ("glTF", (".gltf", *GLTF)),
    r'\{\s*"': ("JSON, as DeepMimic's motions are", (".txt", ".gltf")),
    r"Kaydara FBX|; FBX": ("FBX", (".fbx",)),
    r"glTF": ("binary glTF", GLTF),
    r"(?i)<!doctype html|<html": ("a web page. Download the raw file.", ()),
    r"<": (f"XML, which is no motion format of dsd's. {_CONVERT}", ()),
    r"\x1f\ufffd": ("compressed with gzip. Unpack it.", ()),
    r"(?im)(.*\n)*?[ \t]*HIERARCHY\s+ROOT\b": ("BVH", (".bvh",)),
}


def read_file(path: Path) -> tuple[bytes, dict[str, bytes]]:
    """Return what a motion file holds, and what the files hold that belong to it."""
    content = read_bytes(path)
    suffix = kind_of(content, path.suffix)
    if suffix in (".bvh", ".fbx", ".gltf") and not content.startswith((b"Kaydara", b"glTF")):
        warn_of_code_page(path, content)
    return content, read_buffers(content, path.parent) if suffix in GLTF else {}


def unread(path: Path) -> InputError | None:
    """Return why a file that was found in a folder is not opened, if it is not."""
    if (suffix := path.suffix.lower()) in SUFFIXES:
        return None
    if suffix in _UNREAD:
        return InputError(f"is in a format that dsd does not read. {_CONVERT}")
    if suffix == ".bin":
        return NoMotion("is read only as the buffer of a glTF file.")
    if suffix in LISTS:
        return NoMotion("is read as a list of motions only if `motions=` or another list names it.")
    return NoMotion("is no motion file, by its name.")


def read_takes(
    content: bytes, suffix: str, character: Character, beside: Mapping[str, bytes] | None = None
) -> list[Take]:
    """Return the motions in a file, of which there may be several, such as the episodes of a rollout."""
    match kind_of(content, suffix):
        case ".bvh":
            return [read_bvh(content)]
        case ".csv":
            return [robots.read_csv(content, character)]
        case ".fbx":
            return read_fbx(content)
        case ".glb" | ".gltf" | ".vrm" | ".vrma":
            return read_gltf(content, beside or {})
        case ".npy":
            return _read_npy(content)
        case ".pkl":
            motion = unpickle(io.BytesIO(content))
            is_gmr = isinstance(motion, dict) and "dof_pos" in motion
            return [(robots.read_gmr if is_gmr else read_mimickit)(motion, character)]
        case ".pt":
            return [read_gvhmr(content)]
        case ".txt" if (start := opening(content)).startswith("{") or '"frames"' in start.lower():
            return [read_deepmimic(content)]
        case ".txt":
            raise NoMotion("is not a DeepMimic motion, which is JSON with a table of Frames.")
        case ".npz":
            arrays = read_arrays(content, (*amass.KEYS, *npz.KEYS, *robots.NPZ_KEYS))
            if "poses" in arrays or "pose_body" in arrays:
                return [amass.read_amass(arrays)]
            if "body_pos" in arrays or "body_quat" in arrays:
                return npz.read_npz(arrays, character)
            if "joint_pos" in arrays or "qpos" in arrays:
                return [robots.read_body_states(arrays, character)]
            error = NoMotion if "betas" in arrays else InputError
            raise error("holds no motion: no poses as in AMASS, a clip's body_pos, or a robot's joint_pos or qpos.")
    raise InputError(f"is of no kind that dsd reads: {', '.join(SUFFIXES)}, or a .yaml list of them. {_CONVERT}")


def kind_of(content: bytes, suffix: str) -> str:
    """Return the suffix that chooses the reader, unless the content is of another kind."""
    start, suffix = opening(content), suffix.lower()
    kind, fitting = next((found for pattern, found in _KINDS.items() if re.match(pattern, start)), ("", (suffix,)))
    if not fitting:
        raise InputError(f"is {kind}")
    if suffix not in (*fitting, ".json"):
        raise InputError(f"is {kind}, whatever its name says. Rename it to end in {fitting[0]}.")
    return suffix if suffix in fitting else fitting[0]


def _read_npy(content: bytes) -> list[Take]:
    file, layout = io.BytesIO(content), np.lib.format
    try:
        read_header = layout.read_array_header_1_0 if layout.read_magic(file)[0] == 1 else layout.read_array_header_2_0
        shape, fortran, dtype = read_header(file)
        array = (
            None if dtype.hasobject else np.ndarray(shape, dtype, content, file.tell(), order="F" if fortran else "C")
        )
    except Exception as error:  # the header is parsed as Python's literals, in several ways
        raise InputError("is a damaged or cut-off .npy file. Copy or download it again.") from error
    if array is not None:
        return read_humanml(array)
    motion = unpickle(file)
    return (
        read_mdm(motion)
        if isinstance(motion, dict) and {"motion", "lengths"} <= motion.keys()
        else [read_poselib(motion)]
    )
