"""Prompting by example."""

import torch
from torch import Tensor

from dsd.characters import Character
from dsd.errors import InputError
from dsd.motion import Clip
from dsd.motion.describing import describe
from dsd.tasks.states import States
from dsd.tasks.zero_shot.base import ZeroShotTask

_MOST_FRAMES = 64  # of the clip, evenly spread
_SCALES = (0.25, 0.25, 1.5, 4.0)  # for `describe`


class Imitate(ZeroShotTask):
    """Move as a clip does, wherever and at whatever phase.

    The reward is exp(−(a + b) / 2), where a is the squared distance from a frame to the clip's nearest, and b the mean
    of that from each frame of the clip to the trajectory's nearest. Without b, holding one pose of the clip would do.
    Frames are compared by the bodies' offsets from the root and by the root's height, velocity and rate of turn, all in
    the heading frame and in no order.

    Examples:
        >>> solution = zero_shot(skills, pool, Imitate(clips[0]))
    """

    def __init__(self, clip: Clip) -> None:
        self.clip = clip.resampled(clip.character.control_hz)
        rows = torch.linspace(0, len(self.clip.pose) - 1, min(_MOST_FRAMES, len(self.clip.pose))).round().long()
        self._frames = describe(self.clip.pose, self.clip.velocity(), self.clip.bodies().pos, _SCALES)[rows]

    def check(self, character: Character) -> None:
        if character.body_names != self.clip.character.body_names:
            raise InputError(
                f"The clip {self.clip.name} is of the character {self.clip.character.name}, and the skills are of "
                f"{character.name}. Load it with load_clips(path, skills.character)."
            )

    def reward(self, states: States, goal: Tensor) -> Tensor:
        frames = describe(states.pose, states.velocity, states.body_pos, _SCALES)
        distances = torch.cdist(frames.flatten(0, -2), self._frames).square_().unflatten(0, frames.shape[:-1])
        return (-(distances.amin(-1) + distances.amin(-2).mean(-1, keepdim=True)) / 2).exp()
