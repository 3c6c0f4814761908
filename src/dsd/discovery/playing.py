"""Playing proposed skills in physics, and cutting out what the character did."""

from collections.abc import Sequence
from contextlib import closing
from typing import NamedTuple

import torch
from torch import Tensor

from dsd.envs.tracking import Follower
from dsd.envs.world import stepping
from dsd.motion import Clip
from dsd.references import SkillReference
from dsd.references.cutting import cycle_of, one_shot_of
from dsd.references.repertoire import Kind, Skill
from dsd.skills.takes import smoothed
from dsd.skills.tracker import Tracker
from dsd.skills.trial import Holder, MakeSimulator

_SETTLING_SECONDS = 0.5


class Played(NamedTuple):
    """What came of asking for `n` skills."""

    frames: Tensor
    """`[n, T, frame_dim]`."""
    upright: Tensor
    """`[n, T]`: whether nothing has touched the floor so far that should not."""
    cost: Tensor
    """`[n]`: the mean tracking cost while the skill itself played."""
    worst: Tensor
    """`[n]`: that of its worst third of a second."""


def play(
    tracker: Tracker,
    reference: SkillReference,
    simulator: MakeSimulator,
    skills: Tensor,
    seconds: float,
    standing: bool = True,
    noise: Tensor | None = None,
) -> Played:
    """Hold each of the reference's `skills` `[n]`, from `standing` or else from its own first frame.

    `noise` `[n]` is the radians of noise on each one's actions. What is returned is on the CPU.
    """
    device = reference.values.device
    skills, zero = skills.to(device), torch.zeros(len(skills), device=device)
    spread = (zero if noise is None else noise.to(device))[:, None]

    def act(*seen: Tensor) -> Tensor:
        action = tracker.policy(*seen)
        return action + spread * torch.randn_like(action)

    with closing(simulator(len(skills))) as sim:
        holder = Holder(follower := Follower(sim, reference), skills, zero, zero, standing)
        frames, upright, costs, counts = [follower.world.frame], [zero == 0], [], zero
        with stepping(device):
            for _ in range(round(seconds * reference.hz) - 1):
                fell, there, cost = holder.step(act)
                frames.append(follower.world.frame)
                upright.append(upright[-1] & ~fell)
                there = there & upright[-1]
                costs.append(there * cost)
                counts = counts + there
    each = torch.stack(costs, 1)
    mean = (each.sum(1) / counts).nan_to_num(torch.inf)
    worst = each.unfold(1, round(reference.hz / 3), 1).mean(2).amax(1)
    return Played(*(part.cpu() for part in (torch.stack(frames, 1), torch.stack(upright, 1), mean, worst)))


def takes_of(skills: Sequence[Skill], frames: Tensor, tracker: Tracker) -> list[Skill]:
    """Return `skills` as they were done in `frames` `[n, T, frame_dim]`, which began at their first frames."""
    character, takes = tracker.character.on_cpu(), []
    for skill, pose in zip(skills, frames[..., : character.pose_dim], strict=True):
        take, count = smoothed(Clip("", character, pose, character.control_hz), pose), len(skill.pose) - 2
        if skill.kind == Kind.ONE_SHOT:
            takes.append(skill._replace(pose=one_shot_of(take, 1, count - 1)))
            continue
        angles, settled = character.angles(take.pose), round(_SETTLING_SECONDS * take.fps)
        seams = (angles[count:] - angles[:-count]).norm(dim=1)
        settled = min(settled, len(seams) - 1)
        first = settled + int(seams[settled:].argmin())
        takes.append(skill._replace(pose=cycle_of(take, first, first + count)))
    return takes
