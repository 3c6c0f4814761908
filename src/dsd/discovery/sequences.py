"""Edits that make a one-shot of several phases: a jump, a few steps, or one skill and then another."""

from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from dsd.discovery.edits import direction
from dsd.discovery.shaping import GRAVITY, between, ease, either, freedom, leaned, lowered, rate_of, stands
from dsd.discovery.sketch import LONGEST_SECONDS, Sketch, Sketcher, smoothed
from dsd.geometry import turn

_ACCELERATION = 3.0  # m/s²
_TIPTOE, _TOES = 0.06, 0.125  # metres by which the heels rise before a jump, and from an ankle to its toes


def spring(maker: Sketcher, sketch: Sketch, _: Sketch) -> Sketch | None:
    """From a stance, bend the knees and throw the root up, to fly as a stone would and land again."""
    if not stands(maker, sketch):
        return None
    moment, effort = min(maker.frames(0.1), len(sketch) - 1), between(0, 1)
    rise, depth = (0.1 + 0.45 * effort) * maker.size, (0.15 + 0.15 * effort + between(0, 0.1)) * maker.size
    tall = float(maker.character.standing_pose[2] - sketch.height[moment]) + _TIPTOE * maker.size
    launch, depth = (2 * GRAVITY * rise) ** 0.5, max(depth + _TIPTOE * maker.size - tall, 0.05 * maker.size)
    push, flight, settle = 2 * (depth + tall) / launch, 2 * launch / GRAVITY, 0.45 * maker.size**0.5
    count = maker.frames(2 * (settle + push) + flight)
    # The legs are symmetric about the top of the flight. `time` is from the nearer end of the flight, to the floor.
    clock = (torch.arange(count) - (count - 1) / 2)[:, None] / maker.hz
    time, flying = clock.abs() - flight / 2, (rise - GRAVITY * clock**2 / 2).relu()
    crouch = (depth + tall) * (1 - (1 - (time / push).clamp(0, 1)) ** 2) - depth * ease((time - push) / settle) - tall
    times = torch.arange(len(sketch) + count)
    held = sketch.at((times - (times - moment).clamp(0, count)).float())

    def during(values: Tensor) -> Tensor:
        return pad(values, (0, 0, moment, len(sketch) - moment))

    heels = smoothed(during((_TIPTOE * maker.size - tall - crouch).relu()), 1, False)
    swing = 1.6 * ease(1 - clock.abs() / (flight / 2 + push)) - ease(1 - (clock + flight / 2 + push).abs() / settle)
    aloft, tuck = smoothed(during((time < 0).float()), 1, False), max(1, between(0.5, 1.6))
    leap = either(0, 1) * turn(torch.tensor([between(0, 1.5) * maker.size, 0, 0]), torch.tensor(between(-3.2, 3.2)))
    leap[2] = either(0, 0, 1) * between(-3, 3)
    held = replace(
        held,
        travel=held.travel * (1 - during(torch.ones_like(time))) + during(1 - (time / push).clamp(0, 1)) * leap,
        height=held.height + during(flying + (-crouch).relu()),
        angles=held.angles + between(0.2, 1) * during(swing) * maker.swing,
        feet=held.feet + pad(during(tuck * flying) + heels, (2, 0))[:, None],
        soles=held.soles + pad(heels / (_TOES * maker.size), (1, 1))[:, None],
        planted=held.planted * (1 - aloft[:, None]),
    )
    return lowered(maker, held, during(crouch.relu()))


def _change(maker: Sketcher, sketch: Sketch, other: Sketch) -> int:
    """Return the frames that it takes to go from one's speed to the other's."""
    jolt = float((sketch.travel.mean(0) - other.travel.mean(0))[:2].norm()) / (_ACCELERATION * maker.size)
    return maker.frames(0.45 + jolt)


def steps(maker: Sketcher, sketch: Sketch, other: Sketch) -> Sketch | None:
    """Set off from another skill's stance, take a few steps of this gait in any direction, and stand again."""
    if not sketch.cyclic or not stands(maker, other) or freedom(maker, sketch) is None:
        return None
    if sketch.travel[:, 0].mean() > 2 * sketch.travel[:, 1].mean().abs() and between(0, 1) < 0.7:
        sketch = direction(maker, sketch, other) or sketch
    times, change = torch.arange(float(maker.frames(LONGEST_SECONDS))), 0.7 * _change(maker, sketch, other)
    end = change + maker.frames(between(0.4, 1.8))
    share = ease(torch.minimum(times, end - times) / change)[:, None]
    going, standing = sketch.at(times + int(between(0, len(sketch)))), other.at(times)
    mixed, stepping = standing.of(standing.table().lerp(going.table(), share)), (3 * share[:, None]).clamp_max(1)
    lifts = standing.feet.lerp(going.feet, stepping.minimum(share[:, None] ** 0.5))[..., 2:]  # even short steps clear
    feet = torch.cat([mixed.feet[..., :2], lifts], 2)
    mixed = replace(mixed, feet=feet, planted=standing.planted.lerp(going.planted, stepping), cyclic=False)
    return leaned(maker, mixed, 0.6 * rate_of(maker, mixed, share) * sketch.travel[:, :2].mean(0))


def lead(maker: Sketcher, sketch: Sketch, other: Sketch) -> Sketch | None:
    """Go on into another skill, from and to the phases at which the feet are most alike."""
    if max(len(sketch), len(other)) > maker.frames(3):
        return None
    first, second = (maker.frames(between(0.8, 2)) if each.cyclic else len(each) for each in (sketch, other))
    ends = first + torch.arange(float(len(sketch))) if sketch.cyclic else first - 1 - torch.arange(first / 5)
    starts = torch.arange(float(len(other)) if other.cyclic else second / 5)
    keys = [each.at(times) for each, times in ((sketch, ends), (other, starts))]
    leaving, entering = (torch.cat([key.feet, 0.15 * key.planted], 2).flatten(1) for key in keys)
    end, start = divmod(int(torch.cdist(leaving, entering).argmin()), len(starts))
    skipped, start = int(ends[end]) - first, int(starts[start])
    first, skipped = (first, skipped) if sketch.cyclic else (first + skipped, 0)
    times = torch.arange(float(first + second - start * (not other.cyclic)))
    before, after = sketch.at(times + skipped), other.at(times - first + start)
    share = ease((times[:, None] - first) / _change(maker, sketch, other) + 0.5)
    return replace(sketch.of(before.table().lerp(after.table(), share)), cyclic=False, joint=first)
