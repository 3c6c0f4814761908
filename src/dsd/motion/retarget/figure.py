"""A human skeleton, and how its joints' frames lie in its body. Both a take and a character are read as one."""

from collections.abc import Mapping
from functools import cached_property

import torch
from torch import Tensor

from dsd.geometry import conjugate, from_rotvec, multiply, rotate
from dsd.motion.retarget.frames import X, Y, Z, across, cross, dot, frame, length, ramp, snapped, swing, unit
from dsd.motion.retarget.parts import ARM, LEG, SIDES, find_toe, meaning
from dsd.motion.take import Take

_NEAR, _ROUGHLY = 0.985, 0.87  # the cosines of 10° and 30°
_INSTEP, _TIPTOE = 0.08, 0.125  # leg lengths: how far an ankle is above the toes as a rule, and at most


class Figure:
    """`take` has the joints `parts`. `rest` is one frame of it in which it stands upright, if it has such a pose.

    A part's **upright** frame has X forward, Y left and Z up when the figure stands. A bone's frame has Z up the
    bone, and Y along the axis about which its knee or elbow bends.
    """

    def __init__(self, take: Take, parts: Mapping[str, int], rest: Take | None = None) -> None:
        self.take, self.parts = take, parts
        self.rest = Figure(rest, parts) if rest else None

    def pos(self, part: str) -> Tensor:
        return self.take.world.pos[self.parts[part]]

    def quat(self, part: str) -> Tensor:
        return self.take.world.quat[self.parts[part]]

    def middle(self, part: str) -> Tensor:
        """Return the point `[T, 3]` between a part on the left and on the right."""
        return (self.pos(f"left_{part}") + self.pos(f"right_{part}")) / 2

    def span(self, part: str) -> Tensor:
        """Return the vector `[T, 3]` from a part on the right to that on the left."""
        return self.pos(f"left_{part}") - self.pos(f"right_{part}")

    def bones(self, side: str, limb: tuple[str, ...]) -> tuple[Tensor, Tensor]:
        """Return the vectors `[T, 3]` along a limb's upper and lower bone."""
        top, middle, end = (self.pos(f"{side}_{part}") for part in limb)
        return middle - top, end - middle

    @cached_property
    def trunk(self) -> Tensor:
        return self.middle("upper_arm") - self.middle("thigh")

    @cached_property
    def leg_length(self) -> float:
        return sum(float(length(bone).median()) for side in SIDES for bone in self.bones(side, LEG)) / 2

    @cached_property
    def toes(self) -> dict[str, int | None]:
        return {side: find_toe(self.take, self.parts[f"{side}_foot"]) for side in SIDES}

    @cached_property
    def standing(self) -> Tensor:
        """The upright frame `[4]` of the whole figure in frame 0, in which it stands."""
        up = self.middle("upper_arm")[0] - self.middle("foot")[0]
        return frame(snapped(up, _NEAR), snapped(self.span("thigh")[0], _NEAR))

    def stands(self, toes: bool = True) -> bool:
        """Return whether frame 0 is upright, with straight legs, its sides alike and any `toes` forward."""
        back = conjugate(self.standing)
        cosines = [rotate(back, unit(self.trunk[0]))[2], rotate(back, unit(self.span("upper_arm")[0]))[1]]
        for side in SIDES:
            cosines += [-rotate(back, unit(bone[0]))[2] for bone in self.bones(side, LEG)]
            if toes and (toe := self.toes[side]) is not None:
                foot = self.take.world.pos[toe, 0] - self.pos(f"{side}_foot")[0]
                cosines.append(rotate(back, unit(foot))[0] + 0.5)
        for left, right in zip(self.bones("left", ARM), self.bones("right", ARM), strict=True):
            cosines.append(unit(rotate(back, left[0])) @ unit(rotate(back, right[0]) * (1 - 2 * Y)))
        return bool(min(cosines) > 0.8)

    def proportions(self) -> Tensor:
        """Return the lengths of the limbs' bones and of the trunk, and the widths, in frame 0 and in leg lengths."""
        bones = [bone for side in SIDES for limb in (LEG, ARM) for bone in self.bones(side, limb)]
        vectors = torch.stack([v[0] for v in (*bones, self.trunk, self.span("thigh"), self.span("upper_arm"))])
        return length(vectors)[:, 0] / self.leg_length

    def upright(self, part: str) -> Tensor:
        """Return the upright frames `[T, 4]` of the pelvis, the torso or the head."""
        quat = self.quat(part)
        if self.rest:
            return multiply(quat, self.rest.in_joint(part))
        if part == "head":  # on the whole it looks the way that the chest faces
            torso = self.upright("torso")
            up, left = rotate(torso, Z), rotate(torso, Y)
        elif part == "torso":
            up, left = self.middle("upper_arm") - self._waist(), self.span("upper_arm")
        else:
            up, left = self._waist() - self.middle("thigh"), self.span("thigh")
        up, left = mean_in(quat, unit(up)), mean_in(quat, unit(left))
        # Where a joint's axes were laid along the body, they are a better measure than a posture that may be bent.
        if snapped(left, _ROUGHLY if part == "head" else _NEAR).abs().max() == 1:
            up, left = snapped(up, _ROUGHLY), snapped(left, _ROUGHLY)
        return multiply(quat, frame(across(up, unit(left)), left))

    def in_joint(self, part: str) -> Tensor:
        """Return a part's upright frame `[4]` in the frame of its joint, for a figure that stands in frame 0."""
        return multiply(conjugate(self.quat(part)[0]), self.standing)

    def _waist(self) -> Tensor:
        hips, size = self.middle("thigh"), length(self.trunk).median()
        spine = [self.take.world.pos[joint] for joint in self.take.line(self.parts["torso"])]
        fits = (point for point in spine if 0.3 < dot(point - hips, unit(self.trunk)).median() / size < 0.7)
        return next(fits, hips + self.trunk / 2)

    def limb(self, side: str, limb: tuple[str, ...]) -> tuple[Tensor, Tensor]:
        """Return the frames `[T, 4]` of a limb's upper and lower bone.

        While the limb is bent, the plane of its bones gives the axis. As it straightens that plane turns to noise,
        and the axis passes smoothly to the one that the upper bone carries.
        """
        upper, lower = map(unit, self.bones(side, limb))
        bend = torch.atan2(length(cross(upper, lower)), dot(upper, lower))
        turn = unit(cross(upper, lower)) * bend
        # The last joint above the knee or elbow has all of the twist.
        carrier = self.take.parents[self.parts[f"{side}_{limb[1]}"]]
        quat = self.take.world.quat[carrier]
        seen = mean_in(quat, turn * ramp(bend, 0.3, 0.6) * ramp(bend, 3.0, 2.7))
        figure = self.rest or self
        forward = rotate(figure.standing if self.rest else self.upright("pelvis" if limb is LEG else "torso"), X)
        natural = cross(unit(figure.bones(side, limb)[0]), -forward if limb is LEG else forward)
        expected = mean_in(figure.take.world.quat[carrier], natural)
        carried = unit(across(rotate(quat, seen + 1e-3 * unit(expected)), upper))
        backwards = (-dot(turn, carried)).clamp_min(0) * ramp(bend, 0.8, 0.45)  # a joint that is pushed past straight
        axis = turn + carried * (backwards + 0.35 * ramp(bend, 0.8, 0.0))
        return frame(-upper, axis), frame(-lower, axis)

    def hand(self, side: str, forearm: Tensor) -> Tensor:
        """Return a hand's frames `[T, 4]`, which are those of its `forearm` when the thumb is on the elbow's inside."""
        take, wrist = self.take, self.parts[f"{side}_hand"]
        kinds = {joint: meaning(take.names[joint]).kinds for joint in take.below(wrist)}
        # Some skeletons twist the hand at one joint, and bend it at a second in the same place.
        twins = [j for j in kinds if take.parents[j] == wrist and not take.bones[j].any() and kinds[j] != ("thumb",)]
        joint = twins[0] if len(twins) == 1 else wrist
        figure = self.rest or self
        along = -unit(figure.bones(side, ARM)[1])
        if self.rest:
            quat, axis = figure.take.world.quat[joint], cross(rotate(figure.standing, X), along)
        else:  # with no rotation the wrist is straight
            quat, axis = take.world.quat[take.parents[wrist]], rotate(forearm, Y)
        up, axis = mean_in(quat, along), mean_in(quat, axis)
        index, pinky = ([j for j in kinds if kinds[j] == (finger,)] for finger in ("index", "pinky"))
        if index and pinky:
            knuckles = take.world.pos[index[0]] - take.world.pos[pinky[0]]
            axis = cross(mean_in(take.world.quat[joint], knuckles), up) if knuckles.any() else axis
        return multiply(take.world.quat[joint], frame(up, axis))

    def foot(self, side: str, shin: Tensor, up: Tensor | None) -> Tensor:
        """Return a foot's upright frames `[T, 4]`. Given the world's `up`, it is flat where it stands lowest."""
        part, toe = f"{side}_foot", self.toes[side]
        quat, ankle = self.quat(part), self.pos(part)
        toes = None if toe is None or self.rest else (self.take.world.pos[toe] - ankle) / self.leg_length
        if self.rest:  # where the legs are splayed at rest, the feet are tilted with them
            leg = rotate(conjugate(self.rest.standing), self.rest.pos(f"{side}_thigh") - self.rest.pos(part))[0]
            local = multiply(self.rest.in_joint(part), swing(Z, Z if up is None else leg * (1 - X)))
        elif toes is not None:
            level = frame(cross(mean_in(quat, toes), left := mean_in(quat, rotate(shin, Y))), left)
            local = multiply(level, from_rotvec(-(_INSTEP / length(toes).median()).clamp_max(0.7).asin() * Y))
        else:
            local = frame(mean_in(quat, rotate(shin, Z)), mean_in(quat, rotate(shin, Y)))
        if up is None:
            return multiply(quat, local)
        height, size = dot(ankle, up), self.leg_length
        lowest = torch.minimum(dot(self.pos("left_foot"), up), dot(self.pos("right_foot"), up))
        speed = length(ankle.diff(dim=0, prepend=ankle[1:2] if len(ankle) > 1 else ankle)) * self.take.fps
        sole, normal, left = rotate(conjugate(quat), up), rotate(local, Z), rotate(local, Y)
        planted = (height < lowest + 0.03 * size) & (speed < 0.5 * size) & (dot(sole, normal) > _ROUGHLY)
        if toes is not None:
            planted &= -dot(toes, up) < _TIPTOE
        if planted.any():
            low = height[planted].kthvalue(1 + int(planted.sum()) // 4).values
            normal = (planted * ramp(height, low + 0.02 * size, low) / (0.05 + speed / size) * sole).sum(0)
        if toes is not None:
            left = cross(unit(normal), unit(mean_in(quat, toes))) + 0.1 * left
        return multiply(quat, frame(normal, left))


def mean_in(quat: Tensor, vectors: Tensor) -> Tensor:
    """Return the mean `[3]` of the world's `vectors` `[T, 3]` as the frames `quat` `[T, 4]` see them."""
    return rotate(conjugate(quat), vectors).mean(0)
