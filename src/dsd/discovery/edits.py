"""Random edits of a sketch. Each takes the `Sketcher`, the sketch and another skill's, and returns None if it does not
suit them. None of them need be possible in physics: what the character then does decides."""

import math
from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from dsd.discovery.sketch import Sketch, Sketcher, smoothed
from dsd.geometry import turn

Edit = Callable[[Sketcher, Sketch, Sketch], Sketch | None]
LONGEST_SECONDS = 4.5
_SHORTEST_SECONDS, _GRAVITY, _ACCELERATION = 0.45, 9.81, 3.0
_NARROWEST = 0.1  # metres between the feet, sideways
_LEAN = 1.6  # radians forwards for each metre that the root is lowered, which keeps the weight over the feet


def between(low: float, high: float) -> float:
    return low + (high - low) * float(torch.rand(()))


def _either(*choices: float) -> float:
    return choices[int(torch.randint(len(choices), ()))]


def _factor(most: float) -> float:
    """Draw a factor between 1 / `most` and `most`, but none near 1, which would be no edit."""
    return float(most ** (_either(-1, 1) * between(0.3, 1)))


def _ease(share: Tensor) -> Tensor:
    return (1 - (math.pi * share.clamp(0, 1)).cos()) / 2


def _bump(maker: Sketcher, sketch: Sketch, seconds: float, centre: float | None = None) -> Tensor:
    """Return `[T, 1]`: 0, but for a smooth rise to 1 and back that takes `seconds`, or as long as there is."""
    half = min(maker.frames(seconds), len(sketch) - 1) / 2
    centre = between(half, len(sketch) - 1 - half) if centre is None else centre
    return _ease(1 - (torch.arange(len(sketch)) - centre).abs() / max(half, 0.5))[:, None]


def _stepping(maker: Sketcher, sketch: Sketch) -> Tensor | None:
    """Return how free `[T, 1]` the root is to go elsewhere: where every foot is about to lift, or just has."""
    free = smoothed(1 - sketch.planted, maker.frames(0.35), sketch.cyclic).amin(1)
    return smoothed((4 * free).clamp(0, 1), maker.frames(0.1), sketch.cyclic) if free.max() > 0.12 else None


def _at_least(maker: Sketcher, sketch: Sketch, seconds: float) -> Sketch:
    """Return a cycle as often as it takes to fill some seconds."""
    cycles = math.ceil(maker.frames(seconds) / len(sketch)) if sketch.cyclic else 1
    return sketch.stretched(cycles * len(sketch), cycles)


def _swung(sketch: Sketch, change: Callable[[Tensor], Tensor]) -> Sketch:
    """Change the root's velocity over the ground, and the feet's swing about their mean places likewise."""
    places = sketch.feet[..., :2]
    feet = torch.cat([places.mean(0) + change(places - places.mean(0)), sketch.feet[..., 2:]], 2)
    return replace(sketch, travel=torch.cat([change(sketch.travel[:, :2]), sketch.travel[:, 2:]], 1), feet=feet)


def speed(maker: Sketcher, sketch: Sketch, _: Sketch) -> Sketch | None:
    """Play it faster or more slowly."""
    frames = round(len(sketch) * _factor(1.35))
    if frames == len(sketch) or frames < maker.frames(_SHORTEST_SECONDS):
        return None
    stretched = sketch.stretched(frames)
    return replace(stretched, travel=stretched.travel * len(sketch) / frames)


def stride(maker: Sketcher, sketch: Sketch, _: Sketch) -> Sketch | None:
    """Take longer or shorter steps."""
    if _stepping(maker, sketch) is None:
        return None
    factor = min(_factor(1.9), 1.35)
    soles = sketch.soles.mean(0).lerp(sketch.soles, min(factor, 1))
    return replace(_swung(sketch, lambda vectors: factor * vectors), soles=soles)


def turning(maker: Sketcher, sketch: Sketch, _: Sketch) -> Sketch | None:
    """Turn steadily, or at one moment."""
    if (free := _stepping(maker, sketch)) is None:
        return None
    rate = between(-1.4, 1.4) * free
    if between(0, 1) < 0.5:
        free = _stepping(maker, sketch := _at_least(maker, sketch, between(2, 3.5)))
        assert free is not None
        rate = between(-5, 5) * free * _bump(maker, sketch, between(1, 2))
    return replace(sketch, travel=sketch.travel + pad(rate, (2, 0)))


def direction(maker: Sketcher, sketch: Sketch, _: Sketch) -> Sketch | None:
    """Travel another way while facing as before: at an angle, backwards, or with a drift added."""
    if (free := _stepping(maker, sketch)) is None:
        return None
    angle = torch.tensor(between(-math.pi, math.pi))
    if sketch.travel[:, :2].mean(0).norm() < 0.4 * maker.size:
        drift = between(0.3, 1.2) * maker.size * turn(torch.tensor([1.0, 0, 0]), angle)
        return replace(sketch, travel=sketch.travel + free * drift)
    if angle.abs() > math.pi / 2:  # a step backwards is much like one forwards, played in reverse
        sketch, angle = sketch.of(sketch.table().flip(0)), angle - math.pi * angle.sign()
        sketch = replace(sketch, travel=-sketch.travel.roll(-1, 0) if sketch.cyclic else -sketch.travel)
    shorter, before = 1 - 0.55 * float(angle.sin().abs()), sketch.feet[..., 1] @ maker.sides
    sketch = _swung(sketch, lambda vectors: shorter * turn(vectors, angle))
    cramped = (before.min().clamp_max(_NARROWEST * maker.size) - (sketch.feet[..., 1] @ maker.sides).min()).relu()
    feet = sketch.feet + pad(cramped * maker.sides[:, None] / len(maker.sides), (1, 1))
    return replace(sketch, feet=feet, soles=sketch.soles.mean(0).lerp(sketch.soles, shorter))


def _lowered(maker: Sketcher, sketch: Sketch, metres: Tensor, lean: float = _LEAN) -> Sketch:
    """Lower the root by `metres` `[T, 1]`. The hips go back as the trunk leans forwards."""
    leaning = lean * metres / maker.size
    back = 0.2 * maker.size * leaning
    travel = sketch.travel - pad((back.roll(-1, 0) - back) * maker.hz, (0, 2))
    feet, tilt = sketch.feet + pad(back, (0, 2))[:, None], sketch.tilt + pad(leaning, (1, 1))
    return replace(sketch, travel=travel, height=sketch.height - metres, tilt=tilt, feet=feet)


def height(maker: Sketcher, sketch: Sketch, _: Sketch) -> Sketch | None:
    """Do it all lower or higher, or dip on the way."""
    room = float(sketch.height.min()) - 0.45 * maker.size
    if between(0, 1) < 0.5:
        headroom = float(maker.character.standing_pose[2] - sketch.height.mean())
        metres = between(-max(headroom, 0), min(0.25 * maker.size, room))
        return _lowered(maker, sketch, torch.full_like(sketch.height, metres), between(0.3, 1.2) * _LEAN)
    sketch = _at_least(maker, sketch, 2.2)
    dip = between(0.3, 1) * max(room, 0) * _bump(maker, sketch, between(1, 2.2))
    return _lowered(maker, sketch, dip, between(0.6, 1.6) * _LEAN)


def spring(maker: Sketcher, sketch: Sketch, _: Sketch) -> Sketch | None:
    """At a calm moment on both feet, bend the knees and throw the root up, to fly as a stone would and land again."""
    calm = sketch.planted.amin(1)[:, 0] * (sketch.travel[:, :2].norm(dim=1) < 0.5 * maker.size)
    if calm.max() < 0.8 or len(sketch) > maker.frames(2.5):
        return None
    moment, depth = int(torch.multinomial(calm.clamp_min(0) ** 8, 1)), between(0.2, 0.38) * maker.size
    rise = between(0.1, 0.6) * maker.size
    tall = float(maker.character.standing_pose[2] - sketch.height[moment]) + 0.03 * maker.size
    launch, depth = (2 * _GRAVITY * rise) ** 0.5, max(depth - tall, 0.05 * maker.size)
    push, flight, settle = 2 * (depth + tall) / launch, 2 * launch / _GRAVITY, 0.45 * maker.size**0.5
    count = maker.frames(2 * (settle + push) + flight)
    # All is symmetric about the top of the flight. This is the time from the nearer end of the flight, to the floor.
    time = (torch.arange(count) - (count - 1) / 2).abs()[:, None] / maker.hz - flight / 2
    flying = (rise - _GRAVITY * (time + flight / 2) ** 2 / 2).relu()
    crouch = (depth + tall) * (1 - (1 - (time / push).clamp(0, 1)) ** 2) - depth * _ease((time - push) / settle) - tall
    times = torch.arange(len(sketch) + count)
    held = sketch.at((times - (times - moment).clamp(0, count)).float())

    def during(values: Tensor) -> Tensor:
        return pad(values, (0, 0, moment, len(sketch) - moment))

    aloft, tuck = during(smoothed((time < 0).float(), 1, False)), between(1, 1.7)
    leap = _either(0, 1) * turn(torch.tensor([between(0, 1.5) * maker.size, 0, 0]), torch.tensor(between(-3.2, 3.2)))
    leap[2] = _either(0, 0, 1) * between(-3, 3)
    carried = during(1 - (time / push).clamp(0, 1))
    held = replace(
        held,
        travel=held.travel * (1 - during(torch.ones_like(time))) + carried * leap,
        height=held.height + during(flying + (-crouch).relu()),
        feet=held.feet + pad(during(tuck * flying), (2, 0))[:, None],
        planted=held.planted * (1 - aloft[:, None]),
    )
    return _lowered(maker, held, during(crouch.relu()))


def reach(maker: Sketcher, sketch: Sketch, _: Sketch) -> Sketch | None:
    """Swing the arms, or a free foot, further or less far. The foot may also go another way."""
    if between(0, 1) < 0.5:
        dofs, angles = (*maker.arms, maker.upper, maker.upper)[int(between(0, 4))], sketch.angles.clone()
        rest = angles.mean(0) if sketch.cyclic else angles[0]
        angles[:, dofs] = rest.lerp(angles, _factor(1.7))[:, dofs]
        return replace(sketch, angles=angles)
    free = smoothed(1 - sketch.planted, maker.frames(0.07), sketch.cyclic)
    if free.max() < 0.8:
        return None
    lift, feet = (sketch.feet - sketch.feet.amin(0))[..., 2:], sketch.feet.clone()
    feet[..., 2:] += lift * free * (_factor(1.6) - 1)
    raised = _ease((lift / maker.size - 0.15) / 0.5)[..., 0] * between(-0.9, 0.9)
    return replace(sketch, feet=turn(feet, raised), soles=sketch.soles + pad(raised[..., None], (2, 0)))


def arms(maker: Sketcher, sketch: Sketch, other: Sketch) -> Sketch | None:
    """Put another skill's upper body, or one of its arms, on these legs."""
    if sketch.cyclic and len(other) > 1.4 * len(sketch):
        sketch = _at_least(maker, sketch, 0.8 * len(other) / maker.hz)
    cycles = max(1, round(len(sketch) / len(other))) if other.cyclic else 1
    theirs, angles = other.stretched(len(sketch), cycles).angles, sketch.angles.clone()
    if sketch.cyclic and not other.cyclic:
        theirs = theirs - torch.linspace(-0.5, 0.5, len(theirs))[:, None] * (theirs[-1] - theirs[0])
    dofs = (*maker.arms, torch.cat(maker.arms), maker.upper, maker.upper)[int(between(0, 5))]
    angles[:, dofs] = angles.lerp(theirs, _either(1, 1, 0.6))[:, dofs]
    return replace(sketch, angles=angles)


def lead(maker: Sketcher, sketch: Sketch, other: Sketch) -> Sketch | None:
    """Go on into another skill, from and to the phases at which the feet are most alike."""
    if min(len(sketch), len(other)) > maker.frames(2.5):
        return None
    first, second = (maker.frames(between(0.5, 2.2)) if each.cyclic else len(each) for each in (sketch, other))
    ends = first + torch.arange(float(len(sketch))) if sketch.cyclic else first - 1 - torch.arange(first / 5)
    starts = torch.arange(float(len(other)) if other.cyclic else second / 5)
    keys = [each.at(times) for each, times in ((sketch, ends), (other, starts))]
    leaving, entering = (torch.cat([key.feet, 0.15 * key.planted], 2).flatten(1) for key in keys)
    end, start = divmod(int(torch.cdist(leaving, entering).argmin()), len(starts))
    first, start = int(ends[end]), int(starts[start])
    second = max(second, maker.frames(between(0, LONGEST_SECONDS)) - first) if other.cyclic else second - start
    times = torch.arange(float(first + second))
    before, after = sketch.at(times), other.at(times - first + start)
    jolt = float((sketch.travel.mean(0) - other.travel.mean(0))[:2].norm()) / (_ACCELERATION * maker.size)
    share = _ease((times[:, None] - first) / maker.frames(0.45 + jolt) + 0.5)
    return replace(sketch.of(before.table().lerp(after.table(), share)), cyclic=False, joint=first)


EDITS: dict[str, Edit] = {
    "speed": speed,
    "stride": stride,
    "turn": turning,
    "direction": direction,
    "height": height,
    "spring": spring,
    "reach": reach,
    "arms": arms,
    "lead": lead,
}
