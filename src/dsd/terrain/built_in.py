"""The terrains that need no file. Each is level up to 2 m ahead of the start, and then goes on along +X."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
import torch

from dsd.settings import in_range
from dsd.terrain.ground import Block, Terrain

START = 2.0
_REACH = 50.0  # metres: how far the ground goes to each side, behind the start, and on after the end
_DEPTH = 1.0  # metres of a block below the lowest ground
_CELL = 0.01  # metres along X in the map of heights, within which a stair's edge is known
_LONGEST, _MOST_STEPS, _MOST_BUMPS = 200, 1000, 10**6
_LANE = 8.0  # metres to each side, for bumps among other ground and for the starts of training
_LANDING = 1.5  # level metres between the parts of `mixed`
# Of each hill and flight: the share of the steepest, the length; the share of the tallest, the run, the steps.
_COURSE = (8 / 18, 3.2, 9 / 17, 0.36, 8), (15 / 18, 6.0, 15 / 17, 0.3, 24), (1.0, 7.2, 1.0, 0.29, 14)

Profile = list[tuple[float, float]]
"""The x and the height of each corner of the ground, as seen from the side."""


def slope(degrees: float = 10.0, length: float = 60.0) -> Terrain:
    """A ramp, `length` metres over the ground. With `degrees` below 0, it leads down."""
    in_range(-45, 45, **{"terrain.degrees": degrees})
    in_range(0.1, _LONGEST, **{"terrain.length": length})
    return _extruded("slope", _ramp([(START, 0.0)], degrees, length))


def stairs(rise: float = 0.15, run: float = 0.3, steps: int = 60) -> Terrain:
    """A flight of `steps`, each `rise` metres high and `run` metres deep. With a `rise` below 0, it leads down."""
    in_range(-0.5, 0.5, **{"terrain.rise": rise})
    in_range(1, _MOST_STEPS, **{"terrain.steps": steps})
    in_range(0.05, _LONGEST / steps, **{"terrain.run": run})
    return _extruded("stairs", _flight([(START, 0.0)], rise, run, steps))


def rough(height: float = 0.05, spacing: float = 0.3, length: float = 60.0, seed: int = 0) -> Terrain:
    """A square of bumps, `length` metres across. Points `spacing` apart are up to `height` metres up or down."""
    in_range(0.001, 0.5, **{"terrain.height": height})
    in_range(1, _LONGEST, **{"terrain.length": length})
    in_range(math.ceil(1000 * length / _MOST_BUMPS**0.5) / 1000, length / 2, **{"terrain.spacing": spacing})
    cells = 2 * round(length / spacing / 2)
    bumps, half = _bumps((cells + 1, cells + 1), height, seed), cells * spacing / 2
    behind = math.ceil(_REACH / spacing)
    back = START - behind * spacing
    blocks = [_box((back, 0.0), (START, 0.0), half), _field(bumps, START, spacing)]
    heights = np.concatenate([np.zeros((behind, cells + 1)), bumps])
    practice = (0, -half / 2), (START + 1.5 * half, half / 2)
    return Terrain("rough", blocks, -2 * height, heights, (back, -half), (START + 2 * half, half), practice)


def mixed(degrees: float = 18.0, rise: float = 0.17, height: float = 0.06, seed: int = 0) -> Terrain:
    """A course to train on: three hills of up to `degrees`, three flights of stairs of up to `rise`, and bumps."""
    in_range(0, 45, **{"terrain.degrees": degrees})
    in_range(0, 0.5, **{"terrain.rise": rise, "terrain.height": height})
    profile = [(START, 0.0)]
    for steepness, length, tallness, run, steps in _COURSE:
        for way in 1, -1:
            profile = _ramp(_ramp(profile, way * steepness * degrees, length), 0, _LANDING)
        for way in (1, -1) if rise else ():
            profile = _ramp(_flight(profile, way * tallness * rise, run, steps), 0, _LANDING)
    spacing, end = 0.32, round(profile[-1][0], 2)
    profile = [(START - _REACH / 5, 0.0), *profile[:-1], (end, 0.0)]
    bumps = _bumps((41, 1 + 2 * round(_LANE / spacing)), height, seed)
    low, high = (profile[0][0], -_LANE), (end + (len(bumps) - 1) * spacing, _LANE)
    # One map holds both: fine along X for the stairs' edges, and finer than the bumps along Y.
    x, y = np.arange(low[0] + _CELL, high[0], 2 * _CELL), np.linspace(-_LANE, _LANE, 2 * bumps.shape[1] - 1)
    places = torch.tensor(np.stack(np.meshgrid(x, y, indexing="ij"), -1), dtype=torch.float32)
    heights = _along(profile, x)[:, None] + Terrain("", [], 0, bumps, (end, -_LANE), high)(places).numpy()
    blocks = [*(_box(*pair, _LANE) for pair in _pieces(profile)), _field(bumps, end, spacing)]
    practice = (0, -_LANE / 4), (high[0] - _LANE / 2, _LANE / 4)
    return Terrain("mixed", blocks, -height - 0.01, heights, (x[0], -_LANE), (x[-1], _LANE), practice)


BUILT_IN = {"slope": slope, "stairs": stairs, "rough": rough, "mixed": mixed}


def _ramp(profile: Profile, degrees: float, length: float) -> Profile:
    x, z = profile[-1]
    return [*profile, (x + length, z + length * math.tan(math.radians(degrees)))]


def _flight(profile: Profile, rise: float, run: float, steps: int) -> Profile:
    x, z = profile[-1]
    return [*profile, *((x + (step + end) * run, z + (step + 1) * rise) for step in range(steps) for end in (0, 1))]


def _extruded(name: str, profile: Profile) -> Terrain:
    """Return the ground that has this profile at any y, and is level before and after it."""
    end, top = profile[-1]
    profile = [(START - _REACH, 0.0), *profile, (end + _REACH, top)]
    x = np.arange(profile[0][0] + _CELL / 2, profile[-1][0], _CELL)
    heights = _along(profile, x)
    blocks = [_box(*pair, _REACH, heights.min()) for pair in _pieces(profile)]
    grid = np.stack([heights] * 2, 1), (x[0], -_REACH), (x[-1], _REACH)
    return Terrain(name, blocks, heights.min() - 0.1, *grid, ((0, -_LANE), (end, _LANE)))


def _along(profile: Profile, x: np.ndarray) -> np.ndarray:
    corners, heights = np.array(profile).T
    return np.interp(x, corners + 1e-9 * np.arange(len(corners)), heights)


def _pieces(profile: Profile) -> list[tuple[tuple[float, float], tuple[float, float]]]:
    """Return the stretches between corners, without the upright ones, and with level neighbours joined."""
    pieces: list[tuple[tuple[float, float], tuple[float, float]]] = []
    for first, second in itertools.pairwise(profile):
        if pieces and abs(pieces[-1][0][1] - second[1]) + abs(first[1] - second[1]) < 1e-9:
            pieces[-1] = pieces[-1][0], second
        elif second[0] > first[0] + 1e-9:
            pieces.append((first, second))
    return pieces


def _box(first: Sequence[float], second: Sequence[float], half_width: float, lowest: float = 0.0) -> Block:
    """Return the box whose top runs from one corner of a profile to the next, and which reaches below `lowest`."""
    along, up = np.subtract(second, first)
    angle, (x, z) = math.atan2(up, along), np.add(first, second) / 2
    half = (max(first[1], second[1]) - lowest + _DEPTH) / math.cos(angle) / 2
    pos = x + math.sin(angle) * half, 0.0, z - math.cos(angle) * half
    size = math.hypot(along, up) / 2, half_width, half
    return Block("box", size, pos, (math.cos(angle / 2), 0.0, -math.sin(angle / 2), 0.0))


def _bumps(shape: tuple[int, int], height: float, seed: int) -> np.ndarray:
    bumps = np.random.default_rng(seed).uniform(-height, height, shape)
    bumps[0] = 0
    return bumps


def _field(heights: np.ndarray, start: float, spacing: float) -> Block:
    along, across = (np.array(heights.shape) - 1) * spacing / 2
    return Block("hfield", (along, across), (start + along, 0.0, 0.0), data=heights)
