"""Naming a character's parts by how it is built: which of its joints are hips, knees, elbows and the rest.

A limb is a branch that lies on one side. Its knee or elbow is the joint near its middle that folds it, as one that
only twists it does not. Names play no part.

The upper bone starts at the last joint that swings it. The lower bone ends at the first such joint after the knee or
elbow, or else at the hand or the end of the forearm's shapes. Hinges may be centimetres apart. The head, the waist, the
arms, the hands and any joint of a wrist or an ankle may be missing. An arm with no elbow stays as it stands.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from dsd.characters import Character
from dsd.errors import InputError
from dsd.geometry import conjugate, rotate
from dsd.motion import contacts
from dsd.motion.retarget.frames import unit
from dsd.motion.retarget.parts import ARM, LEG, PARTS, SIDES
from dsd.motion.take import from_poses, listed, suggestion

_TWISTS = 0.8  # the cosine between a hinge and a bone above which it twists that bone
_BONE = 0.15  # the least share of a limb's length that shows which way a bone runs
_EARLIEST, _USUAL = 0.22, 0.42  # how far along a limb its knee or elbow is


class Limb(NamedTuple):
    side: str
    kind: tuple[str, ...]
    top: int
    """The last body whose joint swings the upper bone."""
    middle: int
    end: int
    tip: Tensor
    """`[3]`: where the lower bone ends, in the frame of `end`. It is zero unless there is no wrist or ankle."""
    last: int
    """The foot or the hand, or `middle` if no joint follows that."""
    root: int
    """The first body of the branch."""


@dataclass(frozen=True)
class Anatomy:
    character: Character
    limbs: list[Limb]
    """The left leg, the right leg, and any arms."""
    bodies: dict[str, int]
    """The body at whose origin each part starts."""

    @property
    def feet(self) -> list[list[int]]:
        return [contacts.below(self.character, leg.last) for leg in self.limbs[:2]]


def find_anatomy(character: Character, names: Mapping[str, str]) -> Anatomy | None:
    """Return the parts of a character that stands on two legs with knees. `names` gives the body for any part."""
    build, given = _Build(character), _given(character, names)
    legs = [build.limb(side, LEG, given) for side in SIDES]
    if not (legs[0] and legs[1]):
        if given:
            raise InputError(f"bodies: {character.name} shows no two legs. Give left_ and right_{', '.join(LEG)}.")
        return None
    arms = [arm for side in SIDES if (arm := build.limb(side, ARM, given))]
    limbs, bodies = [legs[0], legs[1], *arms], {"pelvis": build.fork(legs[0].root, legs[1].root)}
    bodies["torso"] = build.fork(arms[0].root, arms[1].root) if len(arms) == 2 else 0
    if (head := build.head(bodies["torso"], limbs)) is not None:
        bodies["head"] = head
    for limb in limbs:
        joints = (limb.top, limb.middle) if limb.tip.any() else (limb.top, limb.middle, limb.end)
        bodies |= {f"{limb.side}_{part}": body for part, body in zip(limb.kind, joints, strict=False)}
    return Anatomy(character, limbs, {part: body for part in PARTS if (body := (bodies | given).get(part)) is not None})


def _given(character: Character, names: Mapping[str, str]) -> dict[str, int]:
    for part, name in names.items():
        if part not in PARTS:
            raise InputError(f"bodies: there is no part {part!r}. The parts are: {listed(PARTS, 50)}.")
        if name not in character.body_names:
            hint = suggestion(name, character.body_names)
            raise InputError(f"bodies: {character.name} has no body {name!r} for {part}. {hint}")
    return {part: character.body_index(name) for part, name in names.items()}


class _Build:
    """A character as it stands."""

    def __init__(self, character: Character) -> None:
        self.character, self.tree = character, from_poses(character, character.standing_pose[None], 1)
        self.pos, self.quat = bodies = character.kinematics(character.standing_pose)
        self.clearance, self.size = character.clearance(bodies), float(character.standing_pose[2])
        self.joints = {joint.body: joint for joint in character.joints}
        self.below = [self.tree.below(body) for body in range(len(self.pos))]
        self.reach = [float(character.offsets[self.tree.line(body)].norm(dim=-1).sum()) for body in self.below[0]]
        """How far each body is from the root, along the bones."""

    def fork(self, first: int, second: int) -> int:
        return max(set(self.tree.line(first)) & set(self.tree.line(second)))

    def _branches(self, side: str, kind: tuple[str, ...]) -> list[int]:
        """Return the first body of each jointed branch on one side that stands on the floor, or that does not."""
        outwards = self.pos[:, 1] / self.size * (1 if side == "left" else -1)
        aside = [bool(outwards[part].min() > -0.005 and outwards[part].max() > 0.03) for part in self.below]
        return [
            body
            for body, parent in enumerate(self.tree.parents)
            if aside[body] and (parent == 0 or (body and not aside[parent]))
            if len(self.joints.keys() & self.below[body]) > 1
            if bool(self.clearance[self.below[body]].min() < 0.1 * self.size) == (kind is LEG)
        ]

    def _chain(self, start: int, kind: tuple[str, ...]) -> list[int]:
        """Return the bodies from `start` down to the one that is stood on, or to where fingers branch."""
        part = self.below[start]
        if kind is LEG:
            low = self.clearance[part].min() + 0.01 * self.size
            line = self.tree.line(next((body for body in part if self.clearance[body] <= low), start))
            return line[line.index(start) :]
        line = self.tree.line(max(part, key=self.reach.__getitem__))
        for index in range(first := line.index(start), len(line)):
            children = [child for child in part if self.tree.parents[child] == line[index]]
            if sum(bool(self.joints.keys() & self.below[child]) for child in children) > 1:
                return line[first : index + 1]
        return line[first:]

    def _far_end(self, body: int) -> Tensor:
        """Return the middle of the far end of what hangs from a body, in the world."""
        shapes = [shape for shape in self.character.shapes if shape.body in self.below[body]]
        points = [self.pos[shape.body] + rotate(self.quat[shape.body], shape.points) for shape in shapes]
        spread = torch.cat([self.pos[self.below[body]], *points]) - self.pos[body]
        along = spread @ unit(spread.mean(0))
        far = spread[along >= 0.85 * along.max()]
        return self.pos[body] + (far.amin(0) + far.amax(0)) / 2

    def _swings(self, body: int, bone: Tensor) -> bool:
        if not (joint := self.joints.get(body)):
            return False
        return not joint.axis or abs(float(rotate(self.quat[body], torch.tensor(joint.axis)) @ unit(bone))) < _TWISTS

    def _middle(self, chain: list[int]) -> int | None:
        if len(jointed := [body for body in chain if body in self.joints]) < 2:
            return None
        first, last, far = jointed[0], jointed[-1], self._far_end(jointed[-1])
        span = self.reach[last] - self.reach[first]
        span += min(float((far - self.pos[last]).norm()), span / 2)  # what a hand holds may be of any length
        shares = {body: (self.reach[body] - self.reach[first]) / max(span, 1e-9) for body in jointed}

        def folds_there(body: int) -> bool:
            """A joint whose axis runs along the bone before it or after it only twists that bone."""
            ends = (end - self.pos[body] for end in (*self.pos[chain[chain.index(body) :]], far))
            after = next((bone for bone in ends if bone.norm() > _BONE * span), far - self.pos[body])
            return self._swings(body, self.pos[body] - self.pos[first]) and self._swings(body, after)

        folds = [body for body in jointed if shares[body] > _EARLIEST and folds_there(body)]
        return min(folds, key=lambda body: abs(shares[body] - _USUAL), default=None)

    def limb(self, side: str, kind: tuple[str, ...], given: Mapping[str, int]) -> Limb | None:
        top, middle, end = chosen = [given.get(f"{side}_{part}") for part in kind]
        branches, known = self._branches(side, kind), [body for body in chosen if body is not None]
        if known:
            line = self.tree.line(known[-1])
            start = min([known[0], *(body for body in branches if body in line)])
            chain = line[line.index(start) : -1] + self._chain(known[-1], kind) if start in line else []
        elif branches and (kind is ARM or len(branches) == 1):
            chain = max((self._chain(body, kind) for body in branches), key=lambda chain: self.reach[chain[-1]])
        else:
            return None
        in_order = all(a in chain and a < b for a, b in itertools.pairwise(known))
        middle = self._middle(chain) if middle is None else middle
        limb = self._around(side, kind, chain, top, middle, end) if in_order and middle in self.joints else None
        if known and not limb:
            raise InputError(
                f"bodies: {listed([self.character.body_names[body] for body in known], 3)}: no limb. "
                f"{side}_{', '.join(kind)} must hang from one another, apart, and the first two must have joints."
            )
        return limb

    def _around(
        self, side: str, kind: tuple[str, ...], chain: list[int], top: int | None, middle: int, end: int | None
    ) -> Limb | None:
        """Return the limb that folds at `middle`."""
        above, after = chain[: chain.index(middle)], chain[chain.index(middle) + 1 :]
        bones = self.pos - self.pos[middle]
        apart = bones.norm(dim=-1).tolist()
        if top is None:
            far = [body for body in above if apart[body] > 0.5 * apart[chain[0]]]
            top = next((body for body in reversed(far) if self._swings(body, bones[body])), None)
        if top is None or top not in above or top not in self.joints or apart[top] < 1e-3:
            return None
        last, tip = max(self.joints.keys() & chain), torch.zeros(3)
        if end is None:
            far = [body for body in after if apart[body] > 0.4 * apart[top]]
            ends = [body for body in far if self._swings(body, bones[body])] or [b for b in far if b > last]
            end = ends[0] if ends else last
            tip = tip if ends else rotate(conjugate(self.quat[last]), self._far_end(last) - self.pos[last])
        if end < middle or (bones[end] + rotate(self.quat[end], tip)).norm() < 1e-3:
            return None
        return Limb(side, kind, top, middle, end, tip, last, chain[0])

    def head(self, chest: int, limbs: list[Limb]) -> int | None:
        """Return the last jointed body of the highest branch on the chest, as far as that does not fork."""
        taken = {body for limb in limbs for body in (*self.below[limb.root], *self.tree.line(limb.root))}
        free = [body for body in self.below[chest] if body in self.joints and body not in taken]
        if not free or self.pos[free, 2].max() <= self.pos[chest, 2]:
            return None
        line = [body for body in self.tree.line(max(free, key=lambda body: float(self.pos[body, 2]))) if body in free]
        neck = self.joints.keys() & self.below[line[0]]
        return max(body for body in line if neck <= {*self.below[body], *self.tree.line(body)})
