"""Prompting by example."""

import torch
from torch import Tensor

from dsd.characters import Character
from dsd.errors import InputError
from dsd.geometry import rotate, turn
from dsd.motion import Clip
from dsd.motion.library import CONTROL_HZ
from dsd.tasks.states import States
from dsd.tasks.zero_shot.base import ZeroShotTask

_MOST_FRAMES = 64  # of the clip, evenly spread
# The differences that each take 1 from the reward's exponent: m for bodies and for height, m/s, rad/s.
_BODY_SCALE, _HEIGHT_SCALE, _SPEED_SCALE, _TURN_SCALE = 0.25, 0.25, 1.5, 4.0


class Imitate(ZeroShotTask):
    """Move as a clip does, wherever and at whatever phase.

    The reward is exp(−(a + b) / 2), where a is the squared distance from a frame to the clip's nearest, and b the mean
    of that from each frame of the clip to the trajectory's nearest. Without b, holding one pose of the clip would do.
    """

    def __init__(self, clip: Clip) -> None:
        self.clip = clip.resampled(CONTROL_HZ)
        rows = torch.linspace(0, len(self.clip.pose) - 1, min(_MOST_FRAMES, len(self.clip.pose))).round().long()
        self._frames = _describe(States(clip.character, self.clip.pose[rows], self.clip.velocity()[rows]))

    def check(self, character: Character) -> None:
        if character.body_names != self.clip.character.body_names:
            raise InputError(
                f"The clip {self.clip.name} is of the character {self.clip.character.name}, and the skills are of "
                f"{character.name}. Load it with load_clips(path, skills.character)."
            )

    def reward(self, states: States, goal: Tensor) -> Tensor:
        frames = _describe(states)
        distances = torch.cdist(frames.flatten(0, -2), self._frames).square_().unflatten(0, frames.shape[:-1])
        return (-(distances.amin(-1) + distances.amin(-2).mean(-1, keepdim=True)) / 2).exp()


def _describe(states: States) -> Tensor:
    """Return frames `[..., D]` that do not depend on where the character stands or which way it faces."""
    bodies = turn(states.body_pos[..., 1:, :] - states.root[..., None, :], -states.heading[..., None])
    parts = [
        bodies.flatten(-2) / (_BODY_SCALE * bodies.shape[-2] ** 0.5),
        states.root[..., 2:] / _HEIGHT_SCALE,
        turn(states.root_velocity, -states.heading) / _SPEED_SCALE,
        rotate(states.pose[..., 3:7], states.velocity[..., 3:6])[..., 2:] / _TURN_SCALE,
    ]
    return torch.cat(parts, -1)
