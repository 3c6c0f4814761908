"""Putting takes that a tracker played in physics in the place of skills' own frames."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from dsd.motion import Clip
from dsd.motion.clip import interpolate
from dsd.motion.take import listed
from dsd.progress import counted
from dsd.references.cutting import cycle_of, net_turn, one_shot_of
from dsd.references.repertoire import Kind, Skill
from dsd.skills.tracker import Tracker

_CLOSE = 0.06  # metres of error, beyond which a better take is searched for
_TRIES = 512
_CYCLES, _SECONDS = 3, 4  # the least for which a cycle is played


def as_played(skills: Sequence[Skill], tracker: Tracker) -> list[Skill]:
    """Return `skills` as the character does them. Any that it cannot do is left out, with a warning.

    A cycle is played several times over, and the round whose ends are most alike is kept. Each take is bent to turn
    just as far as its skill did, and loses the servos' chatter, which a second playing would add to.
    """
    clips = [_clip(skill, tracker) for skill in skills]
    takes, failed = [], []
    for skill, clip, take in counted(list(zip(skills, clips, tracker.play(clips), strict=True)), "Choosing takes"):
        if not take.whole or take.error > _CLOSE:
            take = take.or_better(tracker.search(clip, _TRIES))
        if take.whole:
            takes.append(skill._replace(pose=_cut_like(skill, smoothed(clip, take.trajectories.pose[0]))))
        else:
            failed.append(skill.names[0] if skill.names else skill.clip)
    if failed:
        warnings.warn(f"{listed(failed, 8)}: left out, since no take in physics was whole.", stacklevel=2)
    return takes


def _clip(skill: Skill, tracker: Tracker) -> Clip:
    character, pose = tracker.character.on_cpu(), skill.pose
    if skill.kind >= Kind.ONE_SHOT:
        return Clip(skill.clip, character, pose, character.control_hz)
    cycle = Clip(skill.clip, character, pose[1:], character.control_hz)
    return cycle.repeated(max(_CYCLES, math.ceil(_SECONDS / cycle.seconds)))


def smoothed(clip: Clip, pose: Tensor) -> Clip:
    """Return `clip` with the frames `pose`, each averaged with its neighbours. The first, its own, is not used."""
    character, times = clip.character, torch.arange(len(pose), dtype=torch.float64)
    halfway = interpolate(character, pose[1:], times[1:], times + 0.5)
    return replace(clip, pose=interpolate(character, halfway, times + 0.5, times))


def _cut_like(skill: Skill, take: Clip) -> Tensor:
    frames = len(skill.pose) - 2
    if skill.kind >= Kind.ONE_SHOT:
        return one_shot_of(take, 1, frames, net_turn(skill.pose[1:-1]))
    angles = take.character.angles(take.pose[frames:])
    first = frames + int((angles[frames:] - angles[:-frames])[::frames].norm(dim=1).argmin()) * frames
    return cycle_of(take, first, first + frames, net_turn(skill.pose[1:]))
