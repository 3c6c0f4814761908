"""ASE's poselib `.npy`: a pickled dict with its own skeleton. Quaternions are xyzw."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from dsd.errors import InputError
from dsd.geometry import conjugate, multiply
from dsd.motion.formats.pickles import numbers, plain
from dsd.motion.take import SIMULATED_FLOOR, Take

_KEYS = ("rotation", "root_translation", "skeleton_tree", "fps")


def read_poselib(motion: Any) -> Take:
    """Read a `SkeletonMotion` from what `unpickle` made of it."""
    if missing := [key for key in _KEYS if not isinstance(motion, dict) or key not in motion]:
        raise InputError(f"is not a poselib SkeletonMotion: it lacks {', '.join(missing)}.")
    tree = motion["skeleton_tree"]
    names = tree.get("node_names") if isinstance(tree, dict) else None
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError("its skeleton_tree has no list of node_names.")
    parents = _table(tree, "parent_indices", 1).long().tolist()
    offsets, root = _table(tree, "local_translation", 2), _table(motion, "root_translation", 2)
    turns = _table(motion, "rotation", 3).roll(1, -1).transpose(0, 1)
    shapes = (len(parents), offsets.shape, turns.shape, root.shape[1])
    if shapes != (len(names), (len(names), 3), (len(names), len(root), 4), 3):
        raise InputError(f"its tables do not fit {len(names)} joints and {len(root)} frames.")
    take = Take(names, parents, offsets, turns, {0: root}, float(numbers(motion["fps"], "fps", 0))).checked()
    take = replace(take, floor_within=SIMULATED_FLOOR)
    if motion.get("is_local") is False:
        local = [
            q if p < 0 else multiply(conjugate(take.turns[p]), q) for p, q in zip(parents, take.turns, strict=True)
        ]
        take = replace(take, turns=torch.stack(local))
    return take


def _table(fields: dict[str, Any], key: str, dims: int) -> Tensor:
    value = plain(fields.get(key))
    return torch.from_numpy(numbers(value.get("arr") if isinstance(value, dict) else value, key, dims)).float()
