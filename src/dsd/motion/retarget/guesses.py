"""What a human take says of itself: its rest pose, its up and forward, and frames that do not belong to it."""

import math
import statistics
from collections.abc import Mapping

import torch

from dsd.geometry import conjugate, rotate
from dsd.motion.overrides import AXES
from dsd.motion.retarget.figure import Figure
from dsd.motion.retarget.frames import X, Z, axis_vector, dot, length, nearest_axis, unit, usual_facing
from dsd.motion.retarget.parts import ARM, LEG, LIMB_PARTS, SIDES
from dsd.motion.take import Take

_MOST_INSERTED = 10
_BLEND_SECONDS, _SLOW_BLEND_SECONDS = 0.06, 0.5
_USUAL_UP = {"+y": 0.25, "+z": 0.15}
_IN_DOUBT = 0.4  # the lead in score that an up axis needs over the next


def inserted_frames(take: Take, parts: Mapping[str, int]) -> int:
    """Return how many frames at the start hold a pose, such as a T-pose, from which the motion then jumps."""
    slow = round(_SLOW_BLEND_SECONDS * take.fps)
    figure = Figure(take.at(slice(2 * _MOST_INSERTED + slow)), parts)
    pos = figure.take.world.pos[list(parts.values())]
    # At a low rate, a runner's travel in one frame hides the jump. Measured from the hips, it shows.
    ways = [pos, pos - figure.middle("thigh")] if figure.stands() else [pos]
    steps = ((length(way.diff(dim=1))[..., 0].mean(0) / figure.leg_length).tolist() for way in ways)
    posed = figure.stands() and _is_bind_pose(figure)
    count = next(filter(None, (_before_jump(own, take.fps, slow * posed) for own in steps)), 0)
    return count if posed or 2 * count < take.frames else 0  # a dodge may be little more than its first jump


def _is_bind_pose(figure: Figure) -> bool:
    """Return whether frame 0 has no rotations, or is a T-pose or an A-pose, with straight knees and raised arms."""
    if figure.take.turns[[figure.parts[part] for part in LIMB_PARTS], 0, 1:].abs().max() < 1e-3:
        return True
    for side, outwards in zip(SIDES, unit(figure.span("upper_arm")[0]) * torch.tensor([[1], [-1]]), strict=True):
        thigh, shin, *arm = (unit(bone[0]) for limb in (LEG, ARM) for bone in figure.bones(side, limb))
        if thigh @ shin < 0.96 or min(bone @ outwards for bone in arm) < 0.45:
            return False
    return True


def _before_jump(steps: list[float], fps: float, blend: int) -> int:
    """Return the frames before a jump in the joints' `steps`, which may be spread over `blend` more of them."""
    held = next((index for index, step in enumerate(steps[:_MOST_INSERTED]) if step > 1e-4), len(steps))
    # Some converters blend from the T-pose into the motion, mostly over a few hundredths of a second.
    quick = min(round(_BLEND_SECONDS * fps), _MOST_INSERTED)
    for last in reversed(range(held, min(held + blend + 1, len(steps) - 1))):
        # Leg lengths that the joints go in one frame, against how far they go afterwards.
        jump, after = steps[held : last + 1], max(steps[last + 1 : last + 5])
        # A slow blend starts at full pace and keeps it, or is faster than a person can move from a stand.
        pace, fast = statistics.median(jump), 0.015 + 3 * after
        blended = len(jump) <= quick + 1 or (pace > fast and (pace * fps > 3 or max(jump) < 1.3 * min(jump)))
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

    The second is another axis, if that may be the right one. What the file states holds unless the motion belies it.
    """
    sample, size, rest = Figure(figure.take.sampled(200), figure.parts), figure.leg_length, figure.rest
    axes = torch.stack([axis_vector(name) for name in AXES], 1)  # what follows has a column for each
    standing = unit(sample.middle("upper_arm") - sample.middle("foot")) @ axes
    lowest = (sample.take.world.pos[list(figure.parts.values())] @ axes).amin(0) / size
    low, high = lowest.quantile(torch.tensor([0.1, 0.6]), 0)
    at_zero, upright = (low > -0.05) & (low < 0.35), (standing.mean(0) + standing.amax(0)) / 2
    scores = (
        torch.tensor([_USUAL_UP.get(name, -0.4) for name in AXES]) + 0.6 * at_zero - (4 * (high - low)).clamp_max(1)
    )
    likely = torch.tensor([name in _USUAL_UP for name in AXES])
    at_rest, on_feet = torch.zeros_like(likely), torch.ones(len(AXES))
    trunk = torch.stack([sample.middle("thigh"), sample.middle("upper_arm")]) @ axes / size
    flat = ((trunk > 0.03) & (trunk < 0.3)).all(0).float().mean(0) > 0.7
    if rest:
        at_rest[AXES.index(nearest_axis(rotate(rest.standing, Z)))] = True
        likely |= at_rest
        feet = [f"{side}_foot" for side in SIDES]
        soles = torch.stack([rotate(sample.quat(foot), rotate(rest.in_joint(foot), Z)) for foot in feet]) @ axes
        on_feet = ((soles.amin(0) > 0.8) & (unit(sample.trunk) @ axes > 0.5)).float().mean(0)
        # To lie flat on a floor at 0 says nearly as much as to stand, on the axis along which the rest pose stands.
        lies = at_rest & at_zero & flat
        upright = upright.maximum(0.8 * lies)
        scores += 0.3 * at_rest + 0.5 * (lies | ((on_feet > 0) & likely))
    scores += upright
    best, other = scores.topk(2).indices.tolist()
    if figure.take.stated_up not in (None, AXES[best]):
        stated, level = AXES.index(figure.take.stated_up), high - low < 0.1
        stands = bool(rest and (at_rest[best] or on_feet[best] > 0.5))
        if not ((stands and at_zero[best]) or (level[best] and not level[stated] and (stands or not rest))):
            return AXES[stated], AXES[best] if (stands or at_zero[best]) and not (at_zero | flat)[stated] else None
    if figure.take.stated_up:
        return AXES[best], None
    if not rest and (lying := flat & likely & (high - low < 0.1)).any() and not lying[best]:
        return AXES[best], AXES[int(lying.nonzero()[0])]  # nothing tells standing beside the origin from lying at 0
    # It may be lying on a floor that is level along the rest pose's axis, and not at 0.
    if (level := at_rest & (high - low < 0.1)).any() and not at_rest[best] and not (on_feet[best] and at_zero[best]):
        return AXES[best], AXES[int(level.nonzero())]
    tall = ((sample.middle("thigh") - sample.middle("foot")) @ axes).amin(0) > 0.7 * size
    in_doubt = scores[best] - scores[other] < _IN_DOUBT and likely[other] and (at_rest | tall & (on_feet > 0.9))[other]
    return AXES[best], AXES[other] if in_doubt else None


def least_floor(figure: Figure, up: str) -> float:
    """Return how low the floor can be under a figure that keeps close to it, in the take's units.

    Such a take has no stance to go by, and a character's limbs may reach further down than the figure's own.
    """
    sample, axis, size = Figure(figure.take.sampled(200), figure.parts), axis_vector(up), figure.leg_length
    feet = torch.stack([sample.pos(part) @ axis for part in LIMB_PARTS if part.endswith("foot")]).amin(0)
    others = torch.stack([sample.pos(part) @ axis for part in LIMB_PARTS if not part.endswith("foot")]).amin(0)
    lowest, hips = feet.minimum(others), sample.middle("thigh") @ axis
    if (hips - lowest).max() > 0.7 * size or (others - feet).median() > 0.05 * size:
        return -math.inf
    return float((lowest - 0.06 * size).minimum(hips - 0.13 * size).quantile(0.3))  # there is flesh under each joint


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
