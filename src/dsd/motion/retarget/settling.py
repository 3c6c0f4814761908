"""Resting any character on the floor: what sinks into it comes out, and what should lie on it comes down.

A character is not built as its source is, so with the same angles its hands, knees and back miss the floor. This
finds what should touch it. `nudging` then finds the least change of pose that makes it so.

- No body stays more than `DEEPEST` under the floor, though a sword or a shield may. Limbs turn before the hips rise.
- Hands, knees and a trunk that rest near the floor are put on it. So is the lowest body, except in flight.
- The hips keep the source's height, scaled, within 5 cm. They go higher only if the body would not fit otherwise, and
  no lower even if the source hovers. So a figure on a bed or a chair keeps its height.
- A robot's own motion that would have to be tipped over to come out of the floor is only raised.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, max_pool1d, pad

from dsd.characters.character import Bodies, Character
from dsd.geometry import conjugate, rotate
from dsd.motion import contacts
from dsd.motion.retarget.checking import Trace
from dsd.motion.retarget.frames import Z, ramp
from dsd.motion.retarget.nudging import Aims, Skin, nudged

DEEPEST = 0.02  # metres that a body may be under the floor
_ASTRAY = 0.045  # metres by which planting the feet may have moved the hips
_MOST_TIP = 0.5  # radians by which the root of a robot's own motion may be turned
_FADE_SECONDS = 0.15
_STEP_SECONDS = 0.3  # a hand that takes a step is back on the floor within twice this
_PERSON = 0.88  # metres from the floor to the root, of the character for which the heights here are given


def settled(character: Character, pose: Tensor, trace: Trace, fps: float, loop: bool) -> Tensor:
    """Return poses `[T, pose_dim]` that rest on the floor.

    A clip that stays up on its feet is left as it is. So is one that was copied from a skeleton like the
    character's, unless a body is deeper than `DEEPEST`.
    """
    bodies = character.kinematics(pose)
    clearance = character.clearance(bodies)[:, trace.flesh]
    size = float(character.standing_pose[2]) / _PERSON
    down = _down(character, bodies, clearance, trace, size)
    sunk = clearance.amin(-1) < -DEEPEST
    if not down.any() or (trace.copied and not sunk.any()):
        return pose
    above = trace.hips_above(bodies)
    share = _faded((down | sunk | (above.abs() > _ASTRAY * size)).float()[None], fps, _FADE_SECONDS)[0]
    skin = Skin(character, trace.flesh)
    heights, weights = _rests(skin, bodies, trace, fps, size)
    aims = Aims(
        floor=(share - 1) * DEEPEST,
        root=pose[:, 2] - share * above,
        heights=heights,
        weights=weights * share[:, None],
    )
    joins = loop and float((clearance[0] - clearance[-1]).nan_to_num().abs().max()) < DEEPEST
    given, pose = pose, nudged(skin, pose, aims, share > 0, fps, joins)
    if all(joint.axis for joint in character.joints):
        if trace.copied and (pose[:, 3:7] * given[:, 3:7]).sum(-1).abs().min() < math.cos(_MOST_TIP / 2):
            pose = given.clone()
            pose[:, 2] += _faded((-clearance.amin(-1)).clamp_min(0)[None], fps, _FADE_SECONDS)[0]
        angles = given[:, 7:]  # the solver's limits are soft, and a robot's are not
        pose[:, 7:] = pose[:, 7:].clamp(character.lower.minimum(angles), character.upper.maximum(angles))
    left_over = -character.clearance(character.kinematics(pose))[:, trace.flesh].amin(-1) - 0.99 * DEEPEST
    pose[:, 2] += left_over.clamp_min(0)
    return pose


def _down(character: Character, bodies: Bodies, clearance: Tensor, trace: Trace, size: float) -> Tensor:
    """Return the frames `[T]` in which more than the feet bear the character, or should."""
    feet = {body for foot in contacts.feet(character) for body in foot}
    others = [index for index, body in enumerate(trace.flesh) if body not in feet]
    if not others:
        return torch.zeros(len(clearance), dtype=torch.bool)
    lowest, soles = clearance[:, others].amin(-1), character.clearance(bodies)[:, sorted(feet)].amin(-1)
    touching = lowest < 0.02 * size
    if not trace.copied:  # on all fours or upside down, the source's wrist or knee may reach where ours falls short
        tipped = rotate(bodies.quat[:, 0], rotate(conjugate(character.standing_pose[3:7]), Z))[:, 2] < 0.35
        for body in trace.places.keys() - feet:
            touching |= tipped & (trace.places[body][:, 2] < 0.07 * size)
    nearly = ((bodies.pos[:, 0, 2] < 0.2 * size) | (lowest < soles)) & (lowest < 0.15 * size)
    return touching | nearly if touching.any() or nearly.float().mean() > 0.1 else touching


def _rests(skin: Skin, bodies: Bodies, trace: Trace, fps: float, size: float) -> tuple[Tensor, Tensor]:
    """Return how high `[T, S]` the lowest point of each of the skin's patches should be, and how surely."""
    character, own = skin.character, skin.lowest(skin.points(bodies)[..., 2])
    feet = {body for foot in contacts.feet(character) for body in foot}
    heights, places, follows = own.clone(), bodies.pos[:, skin.patches], torch.zeros(len(skin.patches))
    for patch, body in enumerate(skin.patches):
        if body in trace.places and body not in feet and body not in trace.hips:
            # The source knows better whether a hand or a knee is down. Where it goes below 0, that is its floor.
            height = own[:, patch] + trace.places[body][:, 2] - places[:, patch, 2]
            heights[:, patch] = height + _faded((-height[None]).clamp_min(0), fps, _STEP_SECONDS)[0]
            places[:, patch] = trace.places[body]
            follows[patch] = not set(contacts.below(character, body)[1:]) & set(trace.flesh)
    speed = contacts.steady_speed(fps * places.diff(dim=0, prepend=places[:1]).transpose(0, 1), fps).T / size
    # Unless it is in flight, something bears it, however fast it rolls or slides.
    least = heights.amin(-1, keepdim=True).clamp_min(0)
    borne = ramp(_falling(bodies, fps), 0.7, 0.4)[:, None] * ramp(least / size, 0.3, 0.25)
    heights = heights - borne * least
    still = ramp(heights / size, 0.06, 0.03) * ramp(speed, 0.6, 0.3)
    resting = _smooth(torch.maximum(still, borne * ramp(heights / size, 0.02, 0)).T, fps, 0.03).T
    near = follows * ramp(heights / size, 0.2, 0.1)
    return heights.clamp_min(0) * (1 - resting), torch.maximum(resting, near) * ramp(own / size, 0.3, 0.2)


def _falling(bodies: Bodies, fps: float) -> Tensor:
    """Return how fast `[T]` the middle of the bodies gains speed downwards, as a share of free fall."""
    gap = math.ceil(0.1 * fps)
    height = pad(bodies.pos[None, :, :, 2].mean(-1), (gap, gap), "replicate")[0]
    return (2 * height[gap:-gap] - height[2 * gap :] - height[: -2 * gap]) * (fps / gap) ** 2 / 9.81


def _faded(values: Tensor, fps: float, seconds: float) -> Tensor:
    """Return curves that are nowhere below `values` `[n, T]`, and fall from their peaks over twice `seconds`."""
    half = math.ceil(seconds * fps)
    return _smooth(max_pool1d(values, 2 * half + 1, 1, half), fps, seconds)


def _smooth(values: Tensor, fps: float, seconds: float) -> Tensor:
    half = math.ceil(seconds * fps)
    return avg_pool1d(pad(values, (half, half), "replicate"), 2 * half + 1, 1)
