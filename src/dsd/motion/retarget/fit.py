"""How well a clip on any character keeps to its source, and what to say if it does not."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch

from dsd.motion.clip import Clip
from dsd.motion.retarget.frames import cross, dot, length
from dsd.motion.retarget.trace import Trace

# A fit is poor past these. Lengths are shares of the standing root's height; for the humanoid, 15, 8 and 25 cm.
_DIRECTION, _HIPS, _DEPTH, _JUMP = 25.0, 0.17, 0.09, 0.28
_BONE = 0.15  # a shorter one is no limb


@dataclass(frozen=True)
class Fit:
    direction: float
    """The worst limb's mean angle from the source's, in degrees."""
    limb: str
    hips: float
    """The most that the hips' height differs from the source's, in metres."""
    depth: float
    """The most that a body is under the floor, in metres."""
    jump: float
    """The most that a body moves against the source's joint from one frame to the next, in metres."""
    seconds: Sequence[float]
    """When `hips`, `depth` and `jump` are at their worst."""
    size: float
    """The height of the character's root when it stands."""
    doubts: Sequence[str]

    def faults(self) -> list[str]:
        """Return a phrase for each figure that is too large."""
        lengths = [
            (self.hips, _HIPS, "the hips are {} off the source's height"),
            (self.depth, _DEPTH, "a body is {} under the floor"),
            (self.jump, _JUMP, "a body jumps {} between frames"),
        ]
        faults = [f"{self.limb} points {self.direction:.0f} degrees off the source's"] * (self.direction > _DIRECTION)
        for (metres, most, phrase), seconds in zip(lengths, self.seconds, strict=True):
            if metres > most * self.size:
                faults.append(phrase.format(f"{100 * metres:.0f} cm") + f" at {seconds:.1f} s")
        return faults

    def complaints(self) -> str:
        """Return what a user should be told, if anything."""
        poor = [f"It fits the character poorly: {'; '.join(faults)}."] if (faults := self.faults()) else []
        advice = "`dsd-recipe motions` shows what was guessed, and with out=look.gif the result."
        return " ".join([*self.doubts, *poor, advice]) if self.doubts or poor else ""


def measure(clip: Clip, trace: Trace) -> Fit:
    character, bodies, size = clip.character, clip.bodies(), float(clip.character.standing_pose[2])
    angles = {"": 0.0}
    for body, place in trace.places.items():
        start = character.bodies[body].parent
        while start > 0 and start not in trace.places:
            start = character.bodies[start].parent
        if start in trace.places and length(ours := bodies.pos[:, body] - bodies.pos[:, start])[0] > _BONE * size:
            theirs = place - trace.places[start]
            angle = torch.atan2(length(cross(ours, theirs)), dot(ours, theirs))
            angles[character.body_names[start]] = float(angle.mean().rad2deg())
    gaps = torch.stack([bodies.pos[:, body] - place for body, place in trace.places.items()], 1)
    curves = [
        trace.hips_above(bodies).abs(),
        character.clearance(bodies)[:, trace.flesh].amin(-1).clamp_max(0).abs(),
        length(gaps.diff(dim=0, prepend=gaps[:1]))[..., 0].amax(-1),
    ]
    hips, depth, jump = (float(curve.max()) for curve in curves)
    limb, seconds = max(angles, key=angles.__getitem__), [int(curve.argmax()) / clip.fps for curve in curves]
    return Fit(angles[limb], limb, hips, depth, jump, seconds, size, list(trace.doubts))
