"""What the edits share: random draws, envelopes in time, and changes of posture that keep the balance."""

import math
from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from dsd.discovery.sketch import Sketch, Sketcher, smoothed
from dsd.geometry import turn

GRAVITY = 9.81
LEAN = 1.6  # radians forwards for each metre that the root is lowered, which keeps the weight over the feet


def between(low: float, high: float) -> float:
    return low + (high - low) * float(torch.rand(()))


def either(*choices: float) -> float:
    return choices[int(torch.randint(len(choices), ()))]


def some_factor(most: float) -> float:
    """Draw a factor between 1 / `most` and `most`, but none near 1, which would be no edit."""
    return float(most ** (either(-1, 1) * between(0.3, 1)))


def ease(share: Tensor) -> Tensor:
    """Return a smooth step from 0 to 1, as `share` goes from 0 to 1."""
    return (1 - (math.pi * share.clamp(0, 1)).cos()) / 2


def some_moment(maker: Sketcher, sketch: Sketch, seconds: float) -> Tensor:
    """Return `[T, 1]`: 0, but for a smooth rise to 1 and back that takes `seconds`, or as long as there is."""
    half = min(maker.frames(seconds), len(sketch) - 1) / 2
    centre = between(half, len(sketch) - 1 - half)
    return ease(1 - (torch.arange(len(sketch)) - centre).abs() / max(half, 0.5))[:, None]


def rate_of(maker: Sketcher, sketch: Sketch, values: Tensor) -> Tensor:
    """Return by how much `values` `[T, ...]` change in a second."""
    return values.diff(dim=0, append=values[:1] if sketch.cyclic else values[-1:]) * maker.hz


def freedom(maker: Sketcher, sketch: Sketch) -> Tensor | None:
    """Return how free `[T, 1]` the root is to go elsewhere: where every foot is about to lift, or just has.

    Return None if it takes no steps.
    """
    free = smoothed(1 - sketch.planted, maker.frames(0.35), sketch.cyclic).amin(1)
    return smoothed((4 * free).clamp(0, 1), maker.frames(0.1), sketch.cyclic) if free.max() > 0.2 else None


def stands(maker: Sketcher, sketch: Sketch) -> bool:
    """Return whether it is a cycle in which the feet stay where they are."""
    return sketch.cyclic and freedom(maker, sketch) is None and bool(sketch.planted.mean() > 0.5)


def at_least(maker: Sketcher, sketch: Sketch, seconds: float) -> Sketch:
    """Return a cycle as often as it takes to fill some seconds."""
    cycles = math.ceil(maker.frames(seconds) / len(sketch)) if sketch.cyclic else 1
    return sketch.stretched(cycles * len(sketch), cycles)


def swung(sketch: Sketch, change: Callable[[Tensor], Tensor]) -> Sketch:
    """Change the root's velocity over the ground, and the feet's swing about their mean places likewise."""
    places = sketch.feet[..., :2]
    feet = torch.cat([places.mean(0) + change(places - places.mean(0)), sketch.feet[..., 2:]], 2)
    return replace(sketch, travel=torch.cat([change(sketch.travel[:, :2]), sketch.travel[:, 2:]], 1), feet=feet)


def leaned(maker: Sketcher, sketch: Sketch, acceleration: Tensor) -> Sketch:
    """Lean into an `acceleration` `[T, 2]` of the root, with the feet on the other side."""
    slope = smoothed(acceleration / GRAVITY, maker.frames(0.15), sketch.cyclic).clamp(-0.45, 0.45)
    feet = sketch.feet - pad(slope * sketch.height, (0, 1))[:, None]
    tilt = sketch.tilt + pad(slope.flip(1) * torch.tensor([-1, 1]), (0, 1))
    return replace(sketch, feet=feet, tilt=tilt, height=sketch.height / (1 + slope.square().sum(1, True)).sqrt())


def lowered(maker: Sketcher, sketch: Sketch, metres: Tensor, lean: float = LEAN) -> Sketch:
    """Lower the root by `metres` `[T, 1]`. The hips go back as the trunk leans forwards."""
    leaning = lean * metres / maker.size
    back = 0.2 * maker.size * leaning
    travel = sketch.travel - pad(rate_of(maker, sketch, back), (0, 2))
    feet, tilt = sketch.feet + pad(back, (0, 2))[:, None], sketch.tilt + pad(leaning, (1, 1))
    return replace(sketch, travel=travel, height=sketch.height - metres, tilt=tilt, feet=feet)


def twisted(maker: Sketcher, sketch: Sketch, twist: Tensor, lean: Tensor) -> Sketch:
    """Turn the hips by `twist` `[T, 1]` and tilt them by `lean` `[T, 3]`, over feet that only pivot a little."""
    shift = 0.15 * maker.size * pad(lean[:, :2].flip(1) * torch.tensor([-1, 1]), (0, 1))
    travel = turn(sketch.travel + rate_of(maker, sketch, shift), -twist[:, 0]) + pad(
        rate_of(maker, sketch, twist), (2, 0)
    )
    feet, soles = turn(sketch.feet - shift[:, None], -twist), sketch.soles - pad(0.6 * twist, (2, 0))[:, None]
    return replace(sketch, travel=travel, feet=feet, soles=soles, tilt=sketch.tilt + lean)
