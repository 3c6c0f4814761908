"""The peak of an action: the moment that an animator would put on a beat."""

from typing import NamedTuple, Self

import torch
from torch import Tensor

from dsd.characters import Character

_ALOFT, _RISE, _KICK = 0.1, 0.06, 0.35  # metres, for a character of a human's size


class Peak(NamedTuple):
    """The top of a jump, or else of a kick, or else the moment at which some body is farthest from where it began."""

    frame: int
    body: int
    by_height: bool

    @classmethod
    def of(cls, character: Character, pose: Tensor, size: float) -> Self:
        """Find it in an action's poses `[T, pose_dim]`."""
        bodies, feet = character.kinematics(pose), character.is_foot.nonzero()[:, 0]
        aloft = character.clearance(bodies).amin(1) > _ALOFT * size
        lift = (bodies.pos[:, feet, 2] - bodies.pos[0, feet, 2]).amax(0)
        if aloft.any() and pose[:, 2].max() > character.standing_pose[2] + _RISE * size:
            body, by_height = 0, True
        elif len(feet) and lift.max() > _KICK * size:
            body, by_height = int(feet[lift.argmax()]), True
        else:
            body, by_height = int(_moved(character, pose).amax(0).argmax()), False
        return cls(int(cls(0, body, by_height).measure(character, pose).argmax()), body, by_height)

    def measure(self, character: Character, pose: Tensor) -> Tensor:
        """Return what is greatest `[..., T]` at the peak, in poses `[..., T, pose_dim]` from the action's start."""
        return (
            character.kinematics(pose).pos[..., self.body, 2]
            if self.by_height
            else _moved(character, pose)[..., self.body]
        )


def _moved(character: Character, pose: Tensor) -> Tensor:
    """Return how far each body `[..., T, B]` is from its first place, without the root's travel over the ground."""
    places = character.kinematics(torch.cat([0 * pose[..., :2], pose[..., 2:]], -1)).pos
    return (places - places[..., :1, :, :]).norm(dim=-1)
