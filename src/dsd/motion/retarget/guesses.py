"""What a human take says of itself: its rest pose, its up and forward, and frames that do not belong to it."""

import statistics
from collections.abc import Mapping

import torch

from dsd.geometry import conjugate, rotate
from dsd.motion.overrides import AXES
from dsd.motion.retarget.figure import Figure
from dsd.motion.retarget.frames import X, Z, axis_vector, dot, length, nearest_axis, unit, usual_facing
from dsd.motion.take import Take

_MOST_INSERTED = 10
_BLEND_SECONDS, _SLOW_BLEND_SECONDS = 0.06, 0.5
_IN_DOUBT = 0.4  # the lead in score that an up axis needs over the next


def inserted_frames(take: Take, parts: Mapping[str, int]) -> int:
    """Return how many frames at the start hold a pose, such as a T-pose, from which the motion then jumps."""
    slow = round(_SLOW_BLEND_SECONDS * take.fps)
    figure = Figure(take.at(slice(2 * _MOST_INSERTED + slow)), parts)
    pos = figure.take.world.pos[list(parts.values())]
    steps = (length(pos.diff(dim=1))[..., 0].mean(0) / figure.leg_length).tolist()
    held = next((index for index, step in enumerate(steps[:_MOST_INSERTED]) if step > 1e-4), len(steps))
    # Some converters blend from the T-pose into the motion, mostly over a few hundredths of a second.
    quick = min(round(_BLEND_SECONDS * take.fps), _MOST_INSERTED)
    blend = slow if figure.stands() else 0
    for last in reversed(range(held, min(held + blend + 1, len(steps) - 1))):
        # Leg lengths that the joints go in one frame, against how far they go afterwards.
        jump, after = steps[held : last + 1], max(steps[last + 1 : last + 5])
        # A slow blend starts at full pace and keeps it, or is faster than a person can move from a stand.
        pace, fast = statistics.median(jump), 0.015 + 3 * after
        blended = len(jump) <= quick + 1 or (pace > fast and (pace * take.fps > 3 or max(jump) < 1.3 * min(jump)))
        if blended and jump[-1] > 0.01 + 1.2 * after and sum(jump) > 0.015 + len(jump) * fast:
            return last + 1
    return 0


def rest_poses(take: Take) -> dict[str, Take | None]:
    return {"zero": take.unturned, "first": take.at(slice(1)), "none": None}


def rest_pose(take: Take, parts: Mapping[str, int], skip: int) -> str:
    """Return which of `rest_poses` stands upright. The first frame counts only if it is no part of the motion."""
    if Figure(take.unturned, parts).stands():
        return "zero"
    return "first" if skip and Figure(take.at(slice(1)), parts).stands() else "none"


def up_axis(figure: Figure) -> tuple[str, str | None]:
    """Return the axis along which the figure stands, and on which it has a floor, best of all at 0.

    The second is another axis, if one fits nearly as well.
    """
    sample, size = Figure(figure.take.sampled(200), figure.parts), figure.leg_length
    standing = unit(sample.middle("upper_arm") - sample.middle("foot"))
    at_rest = nearest_axis(rotate(figure.rest.standing, Z)) if figure.rest else None
    pos = sample.take.world.pos[list(figure.parts.values())]

    def score(name: str) -> float:
        axis = axis_vector(name)
        heights = dot(pos, axis)[..., 0] / size
        low, high = heights.amin(0).quantile(torch.tensor([0.1, 0.6])).tolist()
        usual = {"+y": 0.25, "+z": 0.15}.get(name, -0.4) + 0.3 * (name == at_rest)
        upright = float((standing @ axis).mean() + (standing @ axis).max()) / 2
        # It is no chance if the trunk is at some time upright as the rest pose has it, as in sitting.
        usual += 0.5 * (name == at_rest and float((unit(sample.trunk) @ axis).max()) > 0.75)
        # Lying flat on a floor at 0 says nearly as much as standing, along the axis on which the rest pose stands.
        trunk = dot(torch.stack([sample.middle("thigh"), sample.middle("upper_arm")]), axis)[..., 0] / size
        lies = name == at_rest and low > -0.05 and ((trunk > 0.03) & (trunk < 0.3)).all(0).float().mean() > 0.7
        return max(upright, 0.8 * bool(lies)) - min(4 * (high - low), 1) + 0.6 * (-0.05 < low < 0.35) + usual

    (second, other), (first, best) = sorted((score(name), name) for name in AXES)[-2:]
    return best, other if first - second < _IN_DOUBT and other in ("+y", "+z", at_rest) else None


def on_four_legs(take: Take, parts: Mapping[str, int]) -> bool:
    """Return whether a skeleton is an animal's: it goes on all fours, and is built so or has a tail."""

    def on_all_fours(figure: Figure) -> bool:
        legs, arms = (
            unit(figure.middle(end) - figure.middle(top)) for top, end in (("thigh", "foot"), ("upper_arm", "hand"))
        )
        return bool(dot(legs, unit(figure.trunk)).abs().median() < 0.6 and dot(legs, arms).median() > 0.7)

    rest, tail = Figure(take.unturned, parts), any("tail" in name.lower() for name in take.names)
    return on_all_fours(Figure(take.sampled(50), parts)) and (on_all_fours(rest) or (tail and not rest.stands()))


def facing(figure: Figure, up: str) -> str:
    """Return the axis that the figure faces at rest."""
    if figure.rest:
        standing = figure.rest.standing
        if rotate(conjugate(standing), axis_vector(up))[2] > 0.9:
            return nearest_axis(rotate(standing, X))
    return usual_facing(up)
