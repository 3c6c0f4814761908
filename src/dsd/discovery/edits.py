"""Random edits of a sketch. Each takes the `Sketcher`, the sketch and another skill's, and returns None if it does not
suit them. None of them need be possible in physics: what the character then does decides."""

import math
from dataclasses import replace

import torch
from torch.nn.functional import pad

from dsd.discovery.shaping import (
    LEAN,
    at_least,
    between,
    ease,
    either,
    freedom,
    leaned,
    lowered,
    rate_of,
    some_factor,
    some_moment,
    stands,
    swung,
    twisted,
)
from dsd.discovery.sketch import Sketch, Sketcher, smoothed
from dsd.geometry import turn

_SHORTEST_SECONDS = 0.45
_SWERVE = 6.0  # m/s² in a turn, towards which a runner slows down
_NARROWEST = 0.1  # metres between the feet, sideways


def blend(maker: Sketcher, sketch: Sketch, other: Sketch) -> Sketch | None:
    """Do something between two cycles, with their steps aligned: a jog from a walk and a run."""
    if not sketch.cyclic or not other.cyclic or max(len(sketch), len(other)) > 2 * min(len(sketch), len(other)):
        return None
    share, stepping = between(0.25, 0.75), [freedom(maker, each) is not None for each in (sketch, other)]
    frames = len(sketch) + share * (len(other) - len(sketch))
    frames = round(frames) if stepping[0] == stepping[1] else len(sketch if stepping[0] else other)
    own, theirs = sketch.stretched(frames), other.stretched(frames)
    lifts = [each.feet[..., 2] - each.feet[..., 2].mean() for each in (own, theirs)]
    shift = max(range(frames), key=lambda shift: float((lifts[0] * lifts[1].roll(shift, 0)).sum()))
    theirs = theirs.of(theirs.table().roll(shift, 0))
    mixed = own.of(own.table().lerp(theirs.table(), share))
    if stepping[0] == stepping[1]:
        return mixed
    steps = own if stepping[0] else theirs  # which are as high, and as timed, as ever
    return replace(mixed, planted=steps.planted, feet=torch.cat([mixed.feet[..., :2], steps.feet[..., 2:]], 2))


def speed(maker: Sketcher, sketch: Sketch, _: Sketch) -> Sketch | None:
    """Play it faster or more slowly."""
    frames = round(len(sketch) * some_factor(1.35))
    if frames == len(sketch) or frames < maker.frames(_SHORTEST_SECONDS):
        return None
    stretched = sketch.stretched(frames)
    return replace(stretched, travel=stretched.travel * len(sketch) / frames)


def stride(maker: Sketcher, sketch: Sketch, _: Sketch) -> Sketch | None:
    """Take longer or shorter steps."""
    if freedom(maker, sketch) is None:
        return None
    factor = min(some_factor(1.9), 1.35)
    soles = sketch.soles.mean(0).lerp(sketch.soles, min(factor, 1))
    return replace(swung(sketch, lambda vectors: factor * vectors), soles=soles)


def direction(maker: Sketcher, sketch: Sketch, _: Sketch) -> Sketch | None:
    """Travel another way while facing as before: at an angle, backwards, or with a drift added."""
    if (free := freedom(maker, sketch)) is None:
        return None
    angle = torch.tensor(between(-math.pi, math.pi) / (1 if sketch.cyclic else 2))
    if sketch.travel[:, :2].mean(0).norm() < 0.4 * maker.size:
        drift = between(0.3, 1.2) * maker.size * turn(torch.tensor([1.0, 0, 0]), angle)
        return replace(sketch, travel=sketch.travel + free * drift)
    if angle.abs() > math.pi / 2:  # a step backwards is much like one forwards, played in reverse
        sketch, angle = sketch.of(sketch.table().flip(0)), angle - math.pi * angle.sign()
        sketch = replace(sketch, travel=-sketch.travel.roll(-1, 0))
    shorter, before = 1 - 0.55 * float(angle.sin().abs()), sketch.feet[..., 1] @ maker.sides
    sketch = swung(sketch, lambda vectors: shorter * turn(vectors, angle))
    cramped = (before.min().clamp_max(_NARROWEST * maker.size) - (sketch.feet[..., 1] @ maker.sides).min()).relu()
    feet = sketch.feet + pad(cramped * maker.sides[:, None] / len(maker.sides), (1, 1))
    return replace(sketch, feet=feet, soles=sketch.soles.mean(0).lerp(sketch.soles, shorter))


def turning(maker: Sketcher, sketch: Sketch, _: Sketch) -> Sketch | None:
    """Turn steadily, or at one moment."""
    if (free := freedom(maker, sketch)) is None:
        return None
    rate = between(-1.4, 1.4) * free
    if between(0, 1) < 0.5:
        free = freedom(maker, sketch := at_least(maker, sketch, between(2, 3.5)))
        assert free is not None
        rate = between(-5, 5) * free * some_moment(maker, sketch, between(1, 2))
    going = smoothed(sketch.travel[:, :2], maker.frames(0.3), sketch.cyclic)
    slower = (1 + (rate * going / _SWERVE).square().sum(1, True)) ** -0.5
    sketch = swung(sketch, lambda vectors: vectors * slower.view(-1, *[1] * (vectors.dim() - 1)))
    inwards = rate * turn(slower * going, torch.tensor(math.pi / 2)) + going * rate_of(maker, sketch, slower)
    return leaned(maker, replace(sketch, travel=sketch.travel + pad(rate, (2, 0))), inwards)


def height(maker: Sketcher, sketch: Sketch, _: Sketch) -> Sketch | None:
    """Do it all lower or higher, or dip on the way."""
    room = float(sketch.height.min()) - 0.45 * maker.size
    if between(0, 1) < 0.5:
        headroom = float(maker.character.standing_pose[2] - sketch.height.mean())
        metres = between(-max(headroom, 0), min(0.25 * maker.size, room - 0.15 * maker.size))
        return lowered(maker, sketch, torch.full_like(sketch.height, metres), between(0.3, 1.2) * LEAN)
    sketch = at_least(maker, sketch, 2.2)
    dip = between(0.3, 1) * max(room, 0) * some_moment(maker, sketch, between(1, 2.2))
    return lowered(maker, sketch, dip, between(0.6, 1.6) * LEAN)


def reach(maker: Sketcher, sketch: Sketch, _: Sketch) -> Sketch | None:
    """Swing the arms, or a free foot, further or less far. The foot may also go another way."""
    if between(0, 1) < 0.5:
        dofs, angles = (*maker.arms, maker.upper, maker.upper)[int(between(0, 4))], sketch.angles.clone()
        rest = angles.mean(0) if sketch.cyclic else angles[0]
        angles[:, dofs] = rest.lerp(angles, some_factor(1.7))[:, dofs]
        return replace(sketch, angles=angles)
    free = smoothed(1 - sketch.planted, maker.frames(0.07), sketch.cyclic)
    if free.max() < 0.8:
        return None
    lift, feet = (sketch.feet - sketch.feet.amin(0))[..., 2:], sketch.feet.clone()
    feet[..., 2:] += lift * free * (some_factor(1.6) - 1)
    raised = ease((lift / maker.size - 0.15) / 0.5)[..., 0] * between(-0.9, 0.9)
    return replace(sketch, feet=turn(feet, raised), soles=sketch.soles + pad(raised[..., None], (2, 0)))


def arms(maker: Sketcher, sketch: Sketch, other: Sketch) -> Sketch | None:
    """Put another skill's upper body, or one of its arms, on these legs."""
    if sketch.cyclic and len(other) > 1.4 * len(sketch):
        sketch = at_least(maker, sketch, 0.8 * len(other) / maker.hz)
    cycles = max(1, round(len(sketch) / len(other))) if other.cyclic else 1
    fitted, angles = other.stretched(len(sketch), cycles), sketch.angles.clone()
    theirs = torch.cat([fitted.angles, fitted.tilt, fitted.travel[:, 2:].cumsum(0) / maker.hz], 1)
    if sketch.cyclic and not other.cyclic:
        theirs = theirs - torch.linspace(-0.5, 0.5, len(theirs))[:, None] * (theirs[-1] - theirs[0])
    if stands(maker, sketch) and not other.cyclic:  # the hips join in, as they do in a punch
        hips, angles[:, maker.upper] = theirs[:, -4:] - theirs[0, -4:], theirs[:, maker.upper]
        return twisted(
            maker, replace(sketch, angles=angles), hips[:, 3:].clamp(-1.2, 1.2), hips[:, :3].clamp(-0.4, 0.4)
        )
    dofs = (*maker.arms, torch.cat(maker.arms), maker.upper, maker.upper)[int(between(0, 5))]
    angles[:, dofs] = angles[:, dofs].lerp(theirs[:, dofs], either(1, 1, 0.6))
    return replace(sketch, angles=angles)


def sway(maker: Sketcher, sketch: Sketch, _: Sketch) -> Sketch | None:
    """Twist the hips and lean for a moment, with the feet where they are."""
    if sketch.travel[:, :2].mean(0).norm() > 0.4 * maker.size:
        return None
    sketch = at_least(maker, sketch, 1.8)
    bump = some_moment(maker, sketch, between(0.7, 1.6))
    lean = torch.tensor([between(-0.35, 0.35), between(-0.15, 0.45), 0])
    return twisted(maker, sketch, between(-0.9, 0.9) * bump, lean * bump)
