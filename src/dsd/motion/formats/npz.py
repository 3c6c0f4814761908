"""Our own `.npz` files: a clip, or the episodes of a rollout."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from dsd.characters.character import Bodies, Character
from dsd.errors import InputError
from dsd.files import atomic_write, check_version
from dsd.motion.clip import Clip
from dsd.motion.formats import skeletons
from dsd.motion.formats.pickles import numbers
from dsd.motion.take import Take, check_size, from_world

FORMAT_VERSION = 1
_NEEDED = ("fps", "body_names", "body_pos", "body_quat")
KEYS = (*_NEEDED, "format_version", "body_parents", "loop", "alive")


def write_npz(clip: Clip, path: str | Path) -> None:
    """Write a clip that `load_clips` reads back."""
    bodies = clip.bodies()
    with atomic_write(path) as file:
        np.savez(
            file,
            allow_pickle=False,
            format_version=FORMAT_VERSION,
            fps=clip.fps,
            loop=clip.loop,
            body_names=clip.character.body_names,
            body_parents=[body.parent for body in clip.character.bodies],
            body_pos=bodies.pos.contiguous().numpy(),
            body_quat=bodies.quat.contiguous().numpy(),
        )


def read_npz(arrays: Mapping[str, np.ndarray], character: Character) -> list[Take]:
    """Read a clip, or each episode up to its fall."""
    if missing := [key for key in _NEEDED if key not in arrays]:
        raise InputError(f"is not a whole clip: it lacks {', '.join(missing)}.")
    if "format_version" in arrays:
        check_version("the clip", arrays["format_version"].tolist(), FORMAT_VERSION)
    names = [
        name.decode(errors="replace") if isinstance(name, bytes) else str(name) for name in arrays["body_names"].flat
    ]
    dims = 4 if arrays["body_pos"].ndim == 4 else 3
    pos, quat = (torch.from_numpy(numbers(arrays[key], key, dims)).float() for key in ("body_pos", "body_quat"))
    if pos.shape[-2:] != (len(names), 3) or quat.shape != (*pos.shape[:-1], 4) or not pos.numel():
        raise InputError(
            f"has body_pos {list(pos.shape)} and body_quat {list(quat.shape)}. "
            f"With {len(names)} body_names, they must be [frames, {len(names)}, 3] and [frames, {len(names)}, 4]."
        )
    pos, quat = (pos, quat) if dims == 4 else (pos[None], quat[None])
    alive = numbers(arrays["alive"], "alive", 2) != 0 if "alive" in arrays else np.ones(pos.shape[:2], bool)
    if alive.shape != pos.shape[:2]:
        raise InputError(f"has alive {list(alive.shape)}, which must be {list(pos.shape[:2])}.")
    order, parents = _tree(arrays, names, character)
    check_size(parents, pos.shape[0] * pos.shape[1])
    names, fps = [names[body] for body in order], float(numbers(arrays["fps"], "fps", 0))
    loop = bool(numbers(arrays.get("loop", 0), "loop", 0))
    takes = []
    for episode, frames in enumerate(alive.cumprod(1).sum(1).clip(1)):
        world = Bodies(*(part[episode, :frames, order].transpose(0, 1) for part in (pos, quat)))
        # Checked as loose bodies, so that a fault is not blamed on their children too.
        loose = from_world(names, [-1] * len(names), world, fps).checked()
        takes.append(replace(from_world(names, parents, Bodies(world.pos, loose.turns), fps), loop=loop))
    return takes


def _tree(arrays: Mapping[str, np.ndarray], names: list[str], character: Character) -> tuple[list[int], list[int]]:
    """Return the bodies in an order with parents first, and their parents in that order."""
    if "body_parents" in arrays:
        parents = np.nan_to_num(numbers(arrays["body_parents"], "body_parents", 1)).clip(-2, len(names))
        if len(parents) != len(names):
            raise InputError(f"has {len(parents)} body_parents for {len(names)} body_names.")
        return list(range(len(names))), parents.astype(int).tolist()
    trees = [skeletons.of_character(character), skeletons.humanoid()]
    bones = max(([bone for bone in tree if bone.name in names] for tree in trees), key=len)
    if len(bones) < min(2, len(names)):
        raise InputError(f"is of another character than {character.name}. Give the character= that it was made for.")
    known = {bone.name: index for index, bone in enumerate(bones)}
    return [names.index(name) for name in known], [known.get(bone.parent or "", -1) for bone in bones]
