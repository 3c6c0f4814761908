"""Keeping a character's feet where the source's are, on the floor and still."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from dsd.characters.character import Bodies, Character
from dsd.geometry import from_rotvec, multiply, rotate
from dsd.motion.contacts import Soles, floor_height, steady_speed
from dsd.motion.retarget.frames import Z, cross, dot, length, ramp, swing, unit

_EASE_SECONDS = 0.06  # how fast a correction comes and goes
_HOLD_SECONDS = 1.0  # a slip is held back for about this long, and then let go
_APEX_SECONDS = 0.08  # a foot in free flight is slow for less than this, either side of its highest point
_MOST_KNEE = 0.25  # radians
STEEP = 0.25, 0.5
"""The sines of a leg's slope at which it starts to bear the body, and does so fully."""


class Placing(NamedTuple):
    """Where the source is, once it is turned and scaled."""

    hips: Tensor
    """`[T, 3]`."""
    ankles: Tensor
    """`[2, T, 3]`."""
    ground: float | None
    """The height of the floor, if the user gave it."""
    least: float
    """Otherwise it is no lower than this."""


class Planted(NamedTuple):
    pose: Tensor
    floor: float
    """How far the poses were lowered."""
    contact: Tensor
    """`[2, T]`: how surely each foot is planted."""


def floor_under(
    character: Character, bodies: Bodies, sole: Soles, flesh: Sequence[int], placing: Placing, fps: float
) -> float:
    """Return the height of the floor, for `bodies` whose feet are where the source has its own."""
    if placing.ground is not None:
        return placing.ground
    lowest = character.clearance(bodies)[:, flesh].amin(-1)
    return max(floor_height(character, bodies, sole, lowest, fps), placing.least)


def contact(sole: Soles, fps: float, size: float) -> Tensor:
    """Return how surely `[F, T]` each foot is planted. `size` is the length of a leg."""
    height, speed, half = sole.height / size, steady_speed(sole.slip, fps) / size, math.ceil(_APEX_SECONDS * fps)
    resting = ramp(torch.nn.functional.max_pool1d(speed, 2 * half + 1, 1, half), 0.8, 0.35)
    # Mocap drifts. A foot that rests may be further from the floor, and further still if the other is no lower.
    bearing = ramp(height - height.amin(0), 0.04, 0.01) * ramp(height, 0.16, 0.12)
    brief = ramp(height, 0.055, 0.03) * ramp(speed, 0.8, 0.35)
    return torch.maximum(brief, resting * torch.maximum(ramp(height, 0.085, 0.05), bearing))


def corrections(sole: Soles, ankles: Tensor, planted: Tensor, fps: float) -> Tensor:
    """Return the smooth shifts `[F, T, 3]` of `ankles` that put planted soles on the floor and stop their slip."""
    step = ankles.diff(dim=1, append=ankles[:, -1:])[..., :2]
    pinned = step - sole.slip[..., :2] / fps
    # A foot that twitches must not shake its ankle.
    pinned *= (step.norm(dim=-1, keepdim=True) / pinned.norm(dim=-1, keepdim=True).clamp_min(1e-9)).clamp_max(1)
    shifts = []
    for height, change, weight in zip(sole.height, pinned - step, planted, strict=True):
        hold = weight.square() * (_HOLD_SECONDS * fps) ** 2
        flat = _solve(torch.ones_like(height), torch.zeros_like(change), hold, change, fps)
        pressed = torch.maximum(weight, ramp(height, 0.0, -0.005))  # also a foot that swings through the floor
        shifts.append(torch.cat([flat, eased(-height[:, None], pressed, fps)], -1))
    return torch.stack(shifts)


def lift(thighs: Tensor, ankles: Tensor, misses: Tensor, planted: Tensor, fps: float) -> Tensor:
    """Return the rise `[T, 3]` by which the whole body takes up what would stretch the planted legs.

    The ankles `[F, T, 3]` are to move by `misses`. With this, the knees go on bending as they did.
    """
    slopes = unit(thighs - ankles)
    weights = planted[..., None] * slopes[..., 2:].clamp_min(0)
    rise = (weights * dot(misses, slopes)).sum(0) / (weights * slopes[..., 2:]).sum(0).clamp_min(1e-6)
    # Legs that lie level do not bear it, and no height of the hips would stretch them.
    bearing = ramp((weights * slopes[..., 2:]).sum(0) / weights.sum(0).clamp_min(1e-9), *STEEP)
    return eased(bearing * rise, weights.amax(0)[:, 0], fps) * Z


def eased(values: Tensor, weight: Tensor, fps: float) -> Tensor:
    """Return a smooth curve `[T, n]` that follows `values` where `weight` `[T]` is 1, and fades to 0 elsewhere."""
    pull = 0.3 + 20 * weight
    return _solve(pull, values * (20 * weight / pull)[:, None], torch.zeros_like(weight), torch.zeros_like(values), fps)


def _solve(pull: Tensor, values: Tensor, hold: Tensor, steps: Tensor, fps: float) -> Tensor:
    """Return the x `[T, n]` with the least sum of pull (x − values)², hold (Δx − steps)² and a constant times Δx²."""
    from scipy.linalg import solve_banded

    links = np.pad(hold[:-1].double().numpy() + (_EASE_SECONDS * fps) ** 2, 1)
    pushes = np.pad((hold[:-1, None] * steps[:-1]).double().numpy(), ((1, 1), (0, 0)))
    bands = np.stack([-links[:-1], pull.numpy() + links[:-1] + links[1:], -links[1:]])
    solved = solve_banded(
        (1, 1), bands, (pull[:, None] * values).numpy() + pushes[:-1] - pushes[1:], check_finite=False
    )
    return torch.from_numpy(solved).float()


def reach(hip: Tensor, knee: Tensor, ankle: Tensor, axis: Tensor, goal: Tensor) -> tuple[Tensor, Tensor]:
    """Return the turns `[T, 4]` of a thigh and a shin, in the world, that bring the ankle to `goal`.

    The knee bends about `axis`. Its steps are damped: a leg that is nearly straight falls short, and does not snap.
    """
    thigh, shin, distance = knee - hip, ankle - knee, length(goal - hip)
    damping, bend = (0.04 * (length(thigh) + length(shin))).square(), torch.zeros_like(distance)
    for _ in range(3):
        bent = rotate(from_rotvec(axis * bend), shin)
        slope = dot(unit(thigh + bent), cross(axis, bent)).clamp_max(0)
        bend = bend + (distance - length(thigh + bent)) * slope / (slope.square() + damping)
        bend = _MOST_KNEE * (bend / _MOST_KNEE).clamp(-1, 1)
    flexed = from_rotvec(axis * bend)
    aimed = swing(thigh + rotate(flexed, shin), goal - hip)
    return aimed, multiply(aimed, flexed)


def closed(character: Character, planted: Tensor, before: Tensor) -> Tensor:
    """Make what planting did to a loop the same at its end as at its start, so that cycles join."""
    now, then = (torch.cat([pose[:, 2:3], character.angles(pose)], -1) for pose in (planted, before))
    now = now - torch.linspace(-0.5, 0.5, len(now))[:, None] * ((now - then)[-1] - (now - then)[0])
    return character.make_pose(torch.cat([planted[:, :2], now[:, :1]], -1), planted[:, 3:7], now[:, 1:])
