"""How fast a clip falls while it is in the air. A file that states the wrong frame rate shows it there."""

import functools
import math

import torch
from torch import Tensor

from dsd.characters import Character
from dsd.geometry import rotate
from dsd.motion.clip import Clip
from dsd.motion.take import stretches

_GRAVITY, _PERSON = 9.81, 0.88  # m/s², and the metres from the floor to a standing person's root
_CLEAR, _RISE = 0.03, 0.03  # for a person, in metres: above the floor in flight, and the least depth of its arc
_FEWEST, _MISFIT = 6, 0.06  # frames of a flight, and the most that it may differ from a parabola, beside its depth
_OFF = 2.5  # times too fast or too slow, as an acceleration
_RATES = (12, 15, 20, 24, 25, 30, 40, 50, 60, 90, 100, 120, 240)


def flight_gravity(clip: Clip) -> float | None:
    """Return how fast the centre of mass falls in the clip's flights, in g, as if the character were a person's size.

    Of several flights, it is the one that is nearest to 1. There may be none that is long enough to tell.
    """
    character, bodies = clip.character, clip.bodies()
    size, (shares, centres) = float(character.standing_pose[2]) / _PERSON, _masses(character)
    heights = (bodies.pos + rotate(bodies.quat, centres.expand_as(bodies.pos)))[..., 2] @ shares / size
    found = []
    for first, end in stretches(character.clearance(bodies).amin(-1) > _CLEAR * size):
        if end - first >= _FEWEST and first > 0 and end < len(heights):
            times = torch.vander(torch.linspace(-1, 1, end - first), 3)
            curve = torch.linalg.lstsq(times, heights[first:end, None]).solution[:, 0]
            depth, seconds = -float(curve[0]), (end - first - 1) / clip.fps
            if depth > _RISE and (times @ curve - heights[first:end]).std() < _MISFIT * depth:
                found.append(8 * depth / seconds**2 / _GRAVITY)
    return min(found, key=lambda share: abs(math.log(share)), default=None)


def doubt_of_rate(gravity: float | None, stated_fps: float, fps: float) -> str:
    """Return what to say of a file whose flights have this `gravity` at its `stated_fps`, if it plays at `fps`."""
    if gravity is None or any(1 / _OFF < gravity * (rate / stated_fps) ** 2 < _OFF for rate in (stated_fps, fps)):
        return ""
    fitting = min(_RATES, key=lambda rate: abs(math.log(rate / stated_fps * gravity**0.5)))
    return (
        f"In the air it falls at {gravity:.1f} g, which no character can follow. If it was captured at {fitting} "
        f"frames a second, and not at {stated_fps:.4g}, give `speed: {fitting / stated_fps:.3g}` in a list."
    )


@functools.lru_cache(maxsize=4)
def _masses(character: Character) -> tuple[Tensor, Tensor]:
    """Return each body's share `[B]` of the mass, and its centre `[B, 3]` in its own frame."""
    import mujoco

    model = mujoco.MjSpec.from_string(character.xml).compile()
    masses, centres = (torch.tensor(table[1:]).float() for table in (model.body_mass, model.body_ipos))
    return masses / masses.sum(), centres
