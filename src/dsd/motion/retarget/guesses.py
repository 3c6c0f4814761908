"""What a human take says of itself: its rest pose, its up and forward, and frames that do not belong to it."""

from collections.abc import Mapping

import torch

from dsd.geometry import conjugate, rotate
from dsd.motion.overrides import AXES
from dsd.motion.retarget.figure import Figure
from dsd.motion.retarget.frames import X, Z, axis_vector, dot, length, nearest_axis, unit, usual_facing
from dsd.motion.take import Take

_MOST_INSERTED = 10
_BLEND_SECONDS = 0.06


def inserted_frames(take: Take, parts: Mapping[str, int]) -> int:
    """Return how many frames at the start hold a pose, such as a T-pose, from which the motion then jumps."""
    figure = Figure(take.at(slice(2 * _MOST_INSERTED)), parts)
    pos = figure.take.world.pos[list(parts.values())]
    steps = (length(pos.diff(dim=1))[..., 0].mean(0) / figure.leg_length).tolist()
    held = next((index for index, step in enumerate(steps[:_MOST_INSERTED]) if step > 1e-4), len(steps))
    # Some converters blend from the T-pose into the motion over a few hundredths of a second.
    blend = min(round(_BLEND_SECONDS * take.fps), _MOST_INSERTED) if figure.stands() else 0
    for last in reversed(range(held, min(held + blend + 1, len(steps) - 1))):
        # Leg lengths that the joints go in one frame, against how far they go afterwards.
        jump, after = steps[held : last + 1], max(steps[last + 1 : last + 5])
        if jump[-1] > 0.01 + 1.2 * after and sum(jump) > 0.015 + len(jump) * (0.015 + 3 * after):
            return last + 1
    return 0


def rest_poses(take: Take) -> dict[str, Take | None]:
    return {"zero": take.unturned, "first": take.at(slice(1)), "none": None}


def rest_pose(take: Take, parts: Mapping[str, int], skip: int) -> str:
    """Return which of `rest_poses` stands upright. The first frame counts only if it is no part of the motion."""
    if Figure(take.unturned, parts).stands():
        return "zero"
    return "first" if skip and Figure(take.at(slice(1)), parts).stands() else "none"


def up_axis(figure: Figure) -> str:
    """Return the axis along which the figure mostly stands, and on which it has a floor, best of all at 0."""
    sample, size = Figure(figure.take.sampled(200), figure.parts), figure.leg_length
    standing = unit(sample.middle("upper_arm") - sample.middle("foot")).mean(0)
    at_rest = nearest_axis(rotate(figure.rest.standing, Z)) if figure.rest else None
    pos = sample.take.world.pos[list(figure.parts.values())]

    def score(name: str) -> float:
        axis = axis_vector(name)
        lowest = dot(pos, axis)[..., 0].amin(0) / size
        low, high = lowest.quantile(torch.tensor([0.1, 0.6])).tolist()
        usual = {"+y": 0.25, "+z": 0.15}.get(name, -0.4) + 0.3 * (name == at_rest)
        return float(standing @ axis) - min(4 * (high - low), 1) + 0.6 * (-0.05 < low < 0.35) + usual

    return max(AXES, key=score)


def facing(figure: Figure, up: str) -> str:
    """Return the axis that the figure faces at rest."""
    if figure.rest:
        standing = figure.rest.standing
        if rotate(conjugate(standing), axis_vector(up))[2] > 0.9:
            return nearest_axis(rotate(standing, X))
    return usual_facing(up)
