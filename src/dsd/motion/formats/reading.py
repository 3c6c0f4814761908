"""Choosing the reader for a file."""

import re

from dsd.characters import Character
from dsd.errors import InputError
from dsd.motion.formats import amass, npz
from dsd.motion.formats.archives import read_arrays
from dsd.motion.formats.bvh import read_bvh
from dsd.motion.formats.deepmimic import read_deepmimic
from dsd.motion.formats.mimickit import read_mimickit
from dsd.motion.formats.poselib import read_poselib
from dsd.motion.formats.text import opening
from dsd.motion.take import Take

SUFFIXES = (".bvh", ".npy", ".npz", ".pkl", ".txt")
_AS_BVH = "Export the motion as BVH, for example from Blender."
# How content starts: what it is, and the suffix that it goes by, if dsd reads it.
_KINDS = {
    r".NUMPY": ("a NumPy .npy file", ".npy"),
    r"PK\x03\x04": ("a ZIP archive, as .npz files are", ".npz"),
    r"\ufffd[\x02-\x05]|\(dp\d|ccopy_reg": ("a pickle", ".pkl"),
    r'\{\s*"': ("JSON, as DeepMimic's motions are", ".txt"),
    r"Kaydara FBX|; FBX": (f"FBX, which dsd does not read. {_AS_BVH}", None),
    r"glTF": (f"glTF, which dsd does not read. {_AS_BVH}", None),
    r"(?i)<!doctype html|<html": ("a web page. Download the raw file.", None),
    r"<": (f"XML, which is no motion format of dsd's. {_AS_BVH}", None),
    r"\x1f\ufffd": ("compressed with gzip. Unpack it.", None),
    r"(?im)(.*\n)*?[ \t]*HIERARCHY\s+ROOT\b": ("BVH", ".bvh"),
}


class NoMotion(InputError):
    """A file of a kind that lies beside motions, such as a licence or AMASS's body shapes."""


def read_takes(content: bytes, suffix: str, character: Character) -> list[Take]:
    """Return the motions in a file: one, or one for each episode of a rollout."""
    start, suffix = opening(content), suffix.lower()
    kind, fitting = next((found for pattern, found in _KINDS.items() if re.match(pattern, start)), ("", suffix))
    if fitting is None:
        raise InputError(f"is {kind}")
    if fitting != suffix and suffix != ".json":
        raise InputError(f"is {kind}, whatever its name says. Rename it to end in {fitting}.")
    match fitting:
        case ".bvh":
            return [read_bvh(content)]
        case ".npy":
            return [read_poselib(content)]
        case ".pkl":
            return [read_mimickit(content, character)]
        case ".txt" if start.startswith("{") or '"frames"' in start.lower():
            return [read_deepmimic(content)]
        case ".txt":
            raise NoMotion("is not a DeepMimic motion, which is JSON with a table of Frames.")
        case ".npz":
            arrays = read_arrays(content, (*amass.KEYS, *npz.KEYS))
            if "poses" in arrays or "pose_body" in arrays:
                return [amass.read_amass(arrays)]
            if "body_pos" in arrays or "body_quat" in arrays:
                return npz.read_npz(arrays, character)
            error = NoMotion if "betas" in arrays else InputError
            raise error("holds no motion: neither AMASS's poses nor a clip's body_pos and body_quat.")
    raise InputError(f"is of no kind that dsd reads: {', '.join(SUFFIXES)}, or a .yaml list of them. {_AS_BVH}")
