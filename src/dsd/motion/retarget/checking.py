"""How well a clip on any character keeps to its source, and what to say if it does not."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from dsd.characters.character import Bodies
from dsd.geometry import rotate
from dsd.motion import contacts
from dsd.motion.clip import Clip
from dsd.motion.retarget.frames import cross, dot, length
from dsd.motion.retarget.overlaps import overlaps_of

# A fit is poor past these. Lengths are shares of the standing root's height; for the humanoid, 15, 8, 25 and 2 cm.
_DIRECTION, _HIPS, _DEPTH, _JUMP, _INSIDE = 25.0, 0.17, 0.09, 0.28, 0.025
_MEAN_DIRECTION, _SLIDE, _TURN = 10.0, 0.05, 1.0  # degrees, metres a second, and radians
_TURN_FPS = 30
_BONE = 0.15  # a shorter one is no limb
ADVICE = "`dsd-recipe motions` shows what was guessed, and with out=look.gif the result."


@dataclass(frozen=True)
class Trace:
    """A source's joints in the clip's world: turned, scaled, and over a floor at 0."""

    places: Mapping[int, Tensor]
    """`[T, 3]`: the source's joint for each body that has its like there."""
    hips: Sequence[int]
    """The bodies whose middle should be as high as the source's."""
    flesh: Sequence[int]
    """The bodies that must stay out of the floor. What a hand holds or an arm wears may dip below it."""
    copied: bool
    """Whether the source has the character's proportions, so that the poses are its own."""
    doubts: Sequence[str] = ()
    """Sentences about guesses that may be wrong."""
    tips: Mapping[int, tuple[int, Tensor, Tensor]] = field(default_factory=dict)
    """For a bone that ends at no joint: a body, the end `[3]` in that body's frame, and the source's `[T, 3]`."""
    feet: Sequence[Sequence[int]] = ()
    planted: Tensor | None = None
    """`[F, T]`: how surely the source stands on each of `feet`, if the fit is by inverse kinematics."""

    def hips_above(self, bodies: Bodies) -> Tensor:
        """Return how much higher `[T]` than the source's the hips of `bodies` are."""
        gaps = [bodies.pos[:, body, 2] - self.places[body][:, 2] for body in self.hips]
        return sum(gaps[1:], gaps[0]) / len(gaps)


@dataclass(frozen=True)
class Fit:
    direction: float
    """The worst limb's mean angle from the source's, in degrees."""
    limb: str
    hips: float
    """The most that the hips' height differs from the source's, in metres.

    Planting the feet of a run moves them by up to about 10 cm.
    """
    depth: float
    """The most that a body is under the floor, in metres."""
    jump: float
    """The most that a body moves against the source's joint from one frame to the next, in metres."""
    seconds: Sequence[float]
    """When `hips`, `depth`, `jump`, `inside` and `turn` are at their worst."""
    size: float
    """The height of the character's root when it stands."""
    doubts: Sequence[str]
    assumed: Sequence[str] = ()
    """What the file does not state, and was taken to be so."""
    solved: bool = False
    """Whether it is by inverse kinematics. Only then are the following measured."""
    mean_direction: float = 0.0
    """The mean angle of all limbs, in degrees."""
    slide: float = 0.0
    """The mean speed along the floor of a sole that the source has planted, in metres a second."""
    inside: float = 0.0
    """The most that one body is inside another, in metres."""
    overlap: str = ""
    turn: float = 0.0
    """The most that a joint turns in a thirtieth of a second, in radians."""
    joint: str = ""
    notes: Sequence[str] = ()
    """Sentences about what was changed on purpose."""
    gravity: float | None = None
    """How fast it falls in the air, in g, if it is there for long enough to tell."""

    def faults(self) -> list[str]:
        """Return a phrase for each figure that is too large."""
        whole = [
            (self.direction > _DIRECTION, f"{self.limb} points {self.direction:.0f} degrees off the source's"),
            (self.mean_direction > _MEAN_DIRECTION, f"its limbs are {self.mean_direction:.1f} degrees off on average"),
            (self.slide > _SLIDE, f"planted feet slide at {100 * self.slide:.1f} cm/s"),
        ]
        moments = [
            (self.hips > _HIPS * self.size, f"the hips are {100 * self.hips:.0f} cm off the source's height"),
            (self.depth > _DEPTH * self.size, f"a body is {100 * self.depth:.0f} cm under the floor"),
            (self.jump > _JUMP * self.size, f"a body jumps {100 * self.jump:.0f} cm between frames"),
            (self.inside > _INSIDE * self.size, f"{self.overlap} overlap by {100 * self.inside:.1f} cm"),
            (self.turn > _TURN, f"{self.joint} jumps {self.turn:.1f} radians"),
        ]
        timed = [(poor, f"{what} at {when:.1f} s") for (poor, what), when in zip(moments, self.seconds, strict=False)]
        return [phrase for poor, phrase in whole + timed if poor]

    def remarks(self) -> list[str]:
        """Return a sentence or two for each thing that a user should be told."""
        poor = [f"It fits the character poorly: {'; '.join(faults)}."] if (faults := self.faults()) else []
        return [*self.notes, *self.doubts, *poor]

    def complaints(self) -> str:
        return " ".join([*remarks, ADVICE]) if (remarks := self.remarks()) else ""


def measure(clip: Clip, trace: Trace) -> Fit:
    character, bodies, size = clip.character, clip.bodies(), float(clip.character.standing_pose[2])
    angles = _directions(clip, bodies, trace, 0 if trace.planted is not None else _BONE * size)
    gaps = torch.stack([bodies.pos[:, body] - place for body, place in trace.places.items()], 1)
    curves = [
        trace.hips_above(bodies).abs(),
        character.clearance(bodies)[:, trace.flesh].amin(-1).clamp_max(0).abs(),
        length(gaps.diff(dim=0, prepend=gaps[:1]))[..., 0].amax(-1),
    ]
    hips, depth, jump = (float(curve.max()) for curve in curves)
    limb = max(angles, key=angles.__getitem__, default="")
    seconds = [int(curve.argmax()) / clip.fps for curve in curves]
    fit = Fit(angles.get(limb, 0.0), limb, hips, depth, jump, seconds, size, list(trace.doubts))
    if trace.planted is None:
        return fit
    slips = contacts.soles(character, bodies, trace.feet, clip.fps).slip[trace.planted > 0.5]
    (inside, overlap, met), (turn, joint, turned) = _deepest(clip), _fastest(clip)
    return replace(
        fit,
        seconds=[*seconds, met, turned],
        solved=True,
        mean_direction=sum(angles.values()) / len(angles),
        slide=float(slips[:, :2].norm(dim=-1).mean().nan_to_num()),
        inside=inside,
        overlap=overlap,
        turn=turn,
        joint=joint,
    )


def _directions(clip: Clip, bodies: Bodies, trace: Trace, shortest: float) -> dict[str, float]:
    """Return each bone's mean angle from the source's, in degrees, by the name of the body at which it starts."""
    character, angles = clip.character, {}
    ends = [
        (start, bodies.pos[:, body] + rotate(bodies.quat[:, body], tip), place)
        for start, (body, tip, place) in trace.tips.items()
    ]
    for body, place in trace.places.items():
        start = character.bodies[body].parent
        while start > 0 and start not in trace.places:
            start = character.bodies[start].parent
        ends.append((start, bodies.pos[:, body], place))
    for start, end, place in ends:
        if start in trace.places and length(ours := end - bodies.pos[:, start])[0] > shortest:
            theirs = place - trace.places[start]
            angle = torch.atan2(length(cross(ours, theirs)), dot(ours, theirs))
            angles[character.body_names[start]] = float(angle.mean().rad2deg())
    return angles


def _deepest(clip: Clip) -> tuple[float, str, float]:
    """Return the most that two bodies overlap, their names, and when."""
    met = overlaps_of(clip.character).find(clip.pose)
    if not (met.gaps < 0).any():
        return 0.0, "", 0.0
    worst = met.gaps.argmin()
    names = " and ".join(clip.character.body_names[body] for body in met.bodies[worst])
    return -float(met.gaps[worst]), names, int(met.frames[worst]) / clip.fps


def _fastest(clip: Clip) -> tuple[float, str, float]:
    """Return the most that a joint turns in a frame at `_TURN_FPS`, its name, and when."""
    character, gap = clip.character, max(1, round(clip.fps / _TURN_FPS))
    if len(clip.pose) <= gap:
        return 0.0, "", 0.0
    turns = character.velocity(clip.pose[:-gap], clip.pose[gap:], gap * _TURN_FPS / clip.fps)[:, 6:].abs()
    frame, dof = divmod(int(turns.argmax()), character.num_dofs)
    names = [joint.name for joint in character.joints for _ in range(joint.dofs)]
    return float(turns.max()), names[dof], frame / clip.fps
