"""Giving a gait that was made in place, as for a game or on a treadmill, the travel that its planted feet imply."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import conv1d, pad

from dsd.motion.retarget.figure import Figure
from dsd.motion.retarget.frames import across, axis_vector
from dsd.motion.retarget.parts import SIDES
from dsd.motion.take import Take

# Lengths are in leg lengths.
_DOWN = 0.04  # an ankle or a toe this near to its lowest may be planted
_SLOWEST, _SHORTEST = 0.15, 0.25  # of a gait: its pace in a second, and its whole way
_ONE_WAY = 0.6  # the least share of the feet's sliding that is in one direction
_STAYS = 0.3  # the root of a gait in place covers less than this share of its way
_BORNE = 0.2  # the least share of a gait's time that it is on a foot
_SLIDING = 0.6  # in a second: feet that slide faster do not carry the body
_SMOOTH_SECONDS = 0.3


class Slide(NamedTuple):
    """How the floor seems to move under a figure."""

    in_place: bool
    """Whether it steps one way, with both feet, and gets nowhere."""
    skids: bool
    """Whether its feet slide, whatever the reason."""
    travel: Tensor
    """`[T, 3]`: what to add to its places, for the planted feet to stay still."""


def find_slide(figure: Figure, up: str) -> Slide:
    """Follow whichever ankle or toe is nearest to its own lowest height."""
    take, axis, size = figure.take, axis_vector(up), figure.leg_length
    if take.frames < 4:
        return Slide(False, False, torch.zeros(take.frames, 3))
    ankles, toes = [figure.parts[f"{side}_foot"] for side in SIDES], list(figure.toes.values())
    points = take.world.pos[ankles + toes * (None not in toes)].unflatten(0, (-1, 2)) / size
    heights = points @ axis
    floors = heights.flatten(1).kthvalue(1 + take.frames // 10, 1).values
    heights = (heights - floors[:, None, None]).flatten(0, 1).unfold(1, 2, 1).amax(2)
    velocities = across(points.flatten(0, 1).diff(dim=1), axis) * take.fps
    height, point = heights.min(0)
    down, velocity = height < _DOWN, velocities[point, torch.arange(len(point))]
    # At heel-off an ankle moves while its toes stay, and a foot may swing past very low.
    stillest = velocities.norm(dim=-1).masked_fill(heights >= _DOWN, torch.inf).amin(0)
    travel = pad(_smoothed(-velocity, down, take.fps).cumsum(0) / take.fps, (0, 0, 1, 0))
    hips = figure.middle("thigh") / size
    if down.float().mean() < _BORNE or (hips @ axis - floors.min()).median() < 0.3:
        return Slide(False, False, travel * size)

    mean, way = velocity[down].mean(0), travel[-1].norm()
    steps = [velocity[down & (point % 2 == side)] @ mean for side in range(2)]
    in_place = bool(
        mean.norm() > max(_SLOWEST, _ONE_WAY * float(velocity[down].norm(dim=1).mean()))
        and stillest[down].median() > _SLOWEST
        and way > _SHORTEST
        and all(own.sum() > 0 for own in steps)
        and across(hips[-1] - hips[0], axis).norm() < _STAYS * way
    )
    return Slide(in_place, bool(stillest[down].median() > _SLIDING), travel * size)


def _smoothed(velocity: Tensor, known: Tensor, fps: float) -> Tensor:
    """Return a smooth curve `[T, 3]` through `velocity` where it is `known` `[T]`, which also bridges each flight.

    A swinging foot that grazes the floor goes the other way, and a second pass gives it little weight.
    """
    half = round(3 * _SMOOTH_SECONDS * fps)
    bell = (-0.5 * (torch.arange(-half, half + 1) / (_SMOOTH_SECONDS * fps)).square()).exp()
    weights, usual = known.float(), velocity[known].median(0).values if known.any() else velocity.new_zeros(3)
    smooth = usual.expand_as(velocity)
    for _ in range(3):
        trusted = weights / (1 + ((velocity - smooth).norm(dim=1) / (0.2 + 0.2 * usual.norm())).square())
        sums = conv1d(torch.cat([velocity.T * trusted, trusted[None]])[:, None], bell[None, None], padding=half)[:, 0]
        smooth = ((sums[:3] + 1e-3 * usual[:, None]) / (sums[3] + 1e-3)).T
    return smooth


def travelling(take: Take, travel: Tensor) -> Take:
    """Return the take with `travel` `[T, 3]` added to its places."""
    roots = [joint for joint, parent in enumerate(take.parents) if parent < 0]
    return replace(take, moves=take.moves | {root: take.moves.get(root, take.offsets[root]) + travel for root in roots})
