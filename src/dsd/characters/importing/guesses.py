"""What MJCF does not say: which way is up and forwards, and which bodies are feet and key bodies."""

import re
from collections.abc import Mapping

import numpy as np
from scipy.spatial.transform import Rotation

from dsd.characters.character import Character
from dsd.errors import InputError
from dsd.geometry import rotate

_AXES = dict(zip(("x", "y", "z", "-x", "-y", "-z"), np.concatenate([np.eye(3), -np.eye(3)]), strict=True))
_FOOT = re.compile(r"[lr]?(foot|feet|ankle|toes?|heel|paw|hoof)|(left|right)(foot|ankle|toe)")
_LEFT = re.compile(r"l|left.*|l(foot|hand|hip|femur|tibia|humerus|radius)")
_SMALL = 0.15  # of the character's size: fingers reach less far than this from a hand, and limbs further from a trunk


def extents(character: Character) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each standing body's origin `[B, 3]`, and the two corners of the box around that and its shapes."""
    bodies = character.kinematics(character.standing_pose)
    origins = bodies.pos.double().numpy()
    low, high = origins.copy(), origins.copy()
    for shape in character.shapes:
        points = rotate(bodies.quat[shape.body], shape.points).numpy() + origins[shape.body]
        low[shape.body] = np.minimum(low[shape.body], points.min(0) - shape.radius)
        high[shape.body] = np.maximum(high[shape.body], points.max(0) + shape.radius)
    return origins, low, high


def subtrees(character: Character) -> np.ndarray:
    """Return `[B, B]`: whether the second body is the first or hangs from it."""
    below = np.eye(len(character.bodies), dtype=bool)
    for index in range(len(below) - 1, 0, -1):
        below[character.bodies[index].parent] |= below[index]
    return below


def _words(name: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]


def _named_feet(character: Character) -> np.ndarray:
    return np.array([any(map(_FOOT.fullmatch, _words(name))) for name in character.body_names])


def _nearest_axis(direction: np.ndarray) -> str:
    return max(_AXES, key=lambda name: _AXES[name] @ direction)


def directions(character: Character, gravity: np.ndarray, texts: Mapping[str, str]) -> tuple[str, str]:
    """Return the axes, such as "y" or "-x", along which the file draws the character's up and forwards."""
    given = {key: texts[key].strip().lower().removeprefix("+") for key in ("up", "facing") if key in texts}
    for key, axis in given.items():
        if axis not in _AXES:
            raise InputError(f'the <custom> text "{key}" is {texts[key]!r}, and must be one of: {", ".join(_AXES)}.')
    origins, low, high = extents(character)
    centres = (low + high) / 2
    up = _nearest_axis(-gravity) if gravity.any() else "z"
    soles = character.is_foot.numpy() if character.is_foot.any() else _named_feet(character)
    if up == "z" and soles.any():
        x, y, z = origins[0] - centres[soles].mean(0)
        up = "y" if y > 3 * max(abs(x), abs(z)) and y > 0.3 * (high.max(0) - low.min(0)).max() else up
    up = given.get("up", up)

    facing = "x" if up.endswith("z") else "z"
    words = {tuple(_words(name)): index for index, name in enumerate(character.body_names)}
    leftwards = [
        centres[index] - centres[words[twin]]
        for name, index in words.items()
        if (twin := tuple(re.sub("^left|^l", _right, word) if _LEFT.fullmatch(word) else word for word in name)) != name
        and twin in words
    ]
    if leftwards and np.linalg.norm(forwards := np.cross(np.mean(leftwards, 0), _AXES[up])) > 1e-3:
        facing = _nearest_axis(forwards)
    facing = given.get("facing", facing)
    if facing[-1] == up[-1]:
        raise InputError(f'the character cannot face {facing} with {up} up. Correct the <custom> text "facing".')
    return up, facing


def _right(left: re.Match[str]) -> str:
    return "right" if left[0] == "left" else "r"


def upright(up: str, facing: str) -> Rotation:
    """Return the turn that takes `up` to +Z and `facing` to +X."""
    return Rotation.from_matrix([_AXES[facing], np.cross(_AXES[up], _AXES[facing]), _AXES[up]])


def feet(character: Character) -> list[str]:
    """Return what is named like a foot, or else the ends of limbs near the floor; and all that stands on it."""
    clearance = character.clearance(character.kinematics(character.standing_pose)).numpy()
    below, solid, height = subtrees(character), np.isfinite(clearance), extents(character)[2][:, 2].max()
    chosen = _named_feet(character)
    if not (chosen := below[chosen].any(0) & solid).any():
        chosen = solid & ((below & solid).sum(1) == 1) & (clearance < _SMALL * height)
    chosen |= clearance < 0.02 * height
    return [character.body_names[index] for index in np.flatnonzero(chosen)]


def key_bodies(character: Character) -> list[str]:
    """Return the end of each limb. A hand stands for its fingers."""
    origins, low, high = extents(character)
    size, below = (high.max(0) - low.min(0)).max(), subtrees(character)
    children = np.bincount([body.parent for body in character.bodies[1:]], minlength=len(below))
    reach = [np.linalg.norm(origins[part] - origin, axis=1).max() for part, origin in zip(below, origins, strict=True)]
    # A body with no joint between it and the root never moves in the root's frame.
    moving = below[[joint.body for joint in character.joints]].any(0)
    ends = moving & ((children == 0) | ((children > 1) & (np.array(reach) < _SMALL * size)))
    return [character.body_names[index] for index in np.flatnonzero(ends & (below[ends].sum(0) == 1))]
