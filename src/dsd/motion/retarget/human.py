"""Fitting a character with ball joints in closed form: limbs point as the source's do, and feet go where its go.

Knees and elbows bend in the source's plane. The hips and the ankles follow the source's, scaled by leg length. A foot
that rests within about 12 cm of the floor is put on it and held still, which levels a tilted or drifting capture, and a
low kerb too. Hinges are held to their range. Ball joints are not, and `dsd.motion.checks` reports them. The character's
toes and collarbones stay at rest.
"""

import itertools
from collections.abc import Mapping

import torch
from torch import Tensor

from dsd.characters.character import Bodies
from dsd.geometry import conjugate, from_rotvec, multiply, rotate, slerp
from dsd.motion import contacts
from dsd.motion.retarget import planting
from dsd.motion.retarget.anatomy import Anatomy
from dsd.motion.retarget.copying import fit_pose
from dsd.motion.retarget.figure import Figure, mean_in
from dsd.motion.retarget.frames import X, Y, Z, cross, dot, frame, length, ramp, swing, unit
from dsd.motion.retarget.parts import ARM, LEG, LIMB_PARTS, SIDES
from dsd.motion.take import Take, from_poses

_DIAGONAL = 0.45  # radians: a handle lies across the palm, leaning towards the fingers
_CARRY = 0.7  # radians: with no wrist in the source, it is turned outwards, or a bent elbow puts a blade in the head

Rotations = dict[int, Tensor]
"""In the world, `[T, 4]`, by body."""


class Human:
    """A character that stands straight, with hands, and with ball joints at its shoulders, hips and ankles."""

    def __init__(self, anatomy: Anatomy, figure: Figure) -> None:
        self.anatomy, self.character, self.figure, self.parts = anatomy, anatomy.character, figure, figure.parts
        self.joints = {joint.body: joint for joint in self.character.joints}
        self.feet, self.leg_length = anatomy.feet, figure.leg_length
        # What a hand holds or an arm wears may dip below the floor.
        lines = {body for part in self.parts.values() for body in figure.take.line(part)}
        self.flesh = sorted(lines.union(*self.feet))

    @classmethod
    def of(cls, anatomy: Anatomy) -> "Human | None":
        """Return the character as a human, if it is built as one."""
        character, parts = anatomy.character, anatomy.bodies
        balls = {joint.body for joint in character.joints if not joint.axis}
        needed = [limb.top for limb in anatomy.limbs] + [b for leg in anatomy.limbs[:2] for b in (leg.end, leg.last)]
        if not (parts.keys() >= set(LIMB_PARTS) and balls.issuperset(needed)):
            return None
        figure = Figure(from_poses(character, character.standing_pose[None], 1), parts)
        return cls(anatomy, figure) if figure.stands(toes=False) and unit(figure.trunk[0])[2] > 0.8 else None

    def is_twin(self, source: Figure) -> bool:
        """Return whether a source has this character's proportions, so that its feet need no help."""
        return bool(source.rest and (source.rest.proportions() - self.figure.proportions()).abs().max() < 0.004)

    def rotations(self, source: Figure, to_ours: Tensor) -> Rotations:
        """Return the rotations that the source asks of the character's bodies."""
        figure, wanted = self.figure, self._trunk(source)
        up = None if self.is_twin(source) else rotate(conjugate(to_ours), Z)
        for side in SIDES:
            for limb in LEG, ARM:
                top, middle, end = (f"{side}_{part}" for part in limb)
                (upper, lower), (own_upper, own_lower) = source.limb(side, limb), self._bone_frames(side, limb)
                if limb is LEG:
                    last, own_last = source.foot(side, lower, up), figure.standing
                else:
                    last, own_last = source.hand(side, lower), own_lower
                for part, theirs, ours in (top, upper, own_upper), (middle, lower, own_lower), (end, last, own_last):
                    wanted[self.parts[part]] = multiply(theirs, multiply(conjugate(ours), figure.quat(part)[0]))
        return {body: multiply(to_ours, quat) for body, quat in wanted.items()}

    def _bone_frames(self, side: str, limb: tuple[str, ...]) -> tuple[Tensor, Tensor]:
        """Return the frames `[4]` of the character's upper and lower bone at rest."""
        figure, middle = self.figure, f"{side}_{limb[1]}"
        upper, lower = (unit(bone[0]) for bone in figure.bones(side, limb))
        axis = cross(upper, rotate(figure.standing, -X if limb is LEG else X))
        if (joint := self.joints.get(self.parts[middle])) and joint.axis:
            hinge, (low, high) = rotate(figure.quat(middle)[0], torch.tensor(joint.axis)), joint.limits
            # It bends the way that its range lets it go furthest from straight.
            lean = (low + high) / 2 + float(torch.atan2(dot(cross(upper, lower), hinge), dot(upper, lower)))
            axis = hinge if (lean if abs(low + high) > 0.1 or high < 2 else hinge @ axis) >= 0 else -hinge
        return frame(-upper, axis), frame(-lower, axis)

    def _trunk(self, source: Figure) -> Rotations:
        figure, parts = self.figure, self.parts
        upright = {parts["torso"]: source.upright("torso"), parts["pelvis"]: source.upright("pelvis")}
        spine = self._path("pelvis", "torso")
        turning = [body for body in spine[1:] if body in self.joints]
        if len(turning) == 1 and not self.is_twin(source):
            upright[parts["torso"]] = self._leaning(source, upright[parts["pelvis"]], upright[parts["torso"]], *turning)
        paths = [spine]
        if "head" in parts and "head" in source.parts:
            upright[parts["head"]] = source.upright("head")
            paths.append(self._path("torso", "head"))
        for path in paths:  # joints along the way share the turn
            steps = [max(a, b) in self.joints for a, b in itertools.pairwise(path)]
            for index, body in enumerate(path[1:-1], 1):
                upright[body] = slerp(upright[path[0]], upright[path[-1]], sum(steps[:index]) / max(sum(steps), 1))
        for body in reversed(figure.take.line(min(spine))):  # up to a root that is above them all
            upright.setdefault(body, upright[min(spine)])
        back, rest = conjugate(figure.standing), figure.take.world.quat[:, 0]
        return {body: multiply(quat, multiply(back, rest[body])) for body, quat in upright.items()}

    def _path(self, start: str, end: str) -> list[int]:
        first, second = (self.figure.take.line(self.parts[part]) for part in (start, end))
        shared = len(set(first) & set(second))
        return first[shared - 1 :][::-1] + second[shared:]

    def _leaning(self, source: Figure, pelvis: Tensor, torso: Tensor, waist: int) -> Tensor:
        """Turn a stiff torso so that it reaches from its waist to where the source's supple one has the shoulders."""
        figure = self.figure
        share = dot(figure.take.world.pos[waist, 0] - figure.middle("thigh")[0], unit(figure.trunk[0]))
        rise = (share / length(figure.trunk[0])).clamp(0, 0.7) * length(source.trunk).median() * Z
        if source.rest:
            back = conjugate(source.rest.standing)
            neck = rotate(back, source.rest.middle("upper_arm") - source.rest.pos("torso"))[0]
            straight = rotate(back, source.rest.trunk[0]) - rise
        else:
            neck, straight = mean_in(torso, source.middle("upper_arm") - source.pos("torso")), Z
        reach = source.pos("torso") + rotate(torso, neck) - source.middle("thigh") - rotate(pelvis, rise)
        return multiply(swing(rotate(torso, straight), reach), torso)

    def grip(self, pose: Tensor, take: Take, parts: Mapping[str, int], exact: bool) -> None:
        """Turn each wrist of `pose` that holds something long, such as a sword, as the source's hand would hold it."""
        character, figure = self.character, self.figure
        for side, outwards in zip(SIDES, (1, -1), strict=True):
            hand, theirs = self.parts[f"{side}_hand"], parts[f"{side}_hand"]
            places = figure.take.world.pos[figure.take.below(hand), 0]
            balls = [joint.body for joint in character.joints if not joint.axis]
            if hand not in balls or length(places - places[0]).max() < 0.4 * figure.leg_length:
                continue
            if set(take.below(theirs)) <= {theirs, *take.tips} and take.turns[theirs, :, 1:].abs().max() < 1e-4:
                turn = outwards * _CARRY * Z
            elif not exact:
                turn = -_DIAGONAL * Y
            else:
                continue
            forearm = multiply(conjugate(figure.quat(f"{side}_hand")[0]), self._bone_frames(side, ARM)[1])
            columns = character.quat_columns[1 + balls.index(hand)]
            pose[:, columns] = multiply(pose[:, columns], from_rotvec(rotate(forearm, turn)))

    def posed(self, wanted: Rotations, hips: Tensor, within_limits: bool) -> tuple[Tensor, Bodies]:
        """Return poses with the middle of the hips at `hips` `[T, 3]`, and their bodies."""
        pose = fit_pose(self.character, torch.zeros_like(hips), wanted, within_limits)
        pos, quat = self.character.kinematics(pose)
        pose[:, :3] = hips - (pos[:, self.parts["left_thigh"]] + pos[:, self.parts["right_thigh"]]) / 2
        return pose, Bodies(pos + pose[:, None, :3], quat)

    def fit(self, source: Figure, to_ours: Tensor, placing: planting.Placing) -> planting.Planted:
        """Return poses that follow the source, and that stand on the floor where it does."""
        wanted, hips, ankles, fps = self.rotations(source, to_ours), placing.hips, placing.ankles, source.take.fps
        unplanted, bodies = self.posed(wanted, hips, within_limits=True)
        (pos, quat), legs = bodies, [[self.parts[f"{side}_{part}"] for part in LEG] for side in SIDES]
        misses = ankles - torch.stack([pos[:, leg[2]] for leg in legs])
        moved = Bodies(pos.clone(), quat)
        for group, miss in zip(self.feet, misses, strict=True):
            moved.pos[:, group] += miss[:, None]
        sole = contacts.soles(self.character, moved, self.feet, fps)
        floor = planting.floor_under(self.character, moved, sole, self.flesh, placing, fps)
        sole = sole._replace(height=sole.height - floor)
        contact = planting.contact(sole, fps, self.leg_length)
        misses = misses + planting.corrections(sole, ankles, contact, fps)
        thighs, own_ankles = (torch.stack([pos[:, leg[joint]] for leg in legs]) for joint in (0, 2))
        lift = planting.lift(thighs, own_ankles, misses, contact, fps)
        for side, (thigh, shin, foot), miss in zip(SIDES, legs, misses, strict=True):
            in_thigh = multiply(conjugate(self.figure.quat(f"{side}_thigh")[0]), self._bone_frames(side, LEG)[0])
            axis = rotate(quat[:, thigh], rotate(in_thigh, Y))
            turns = planting.reach(pos[:, thigh], pos[:, shin], pos[:, foot], axis, pos[:, foot] + miss - lift)
            wanted = wanted | {
                body: multiply(turn, quat[:, body]) for body, turn in zip((thigh, shin), turns, strict=True)
            }
        pose, bodies = self.posed(wanted, hips + lift - floor * Z, within_limits=True)
        sunk = -self.character.clearance(bodies)[:, self.feet[0] + self.feet[1]].amin(-1)  # what the knees left over
        sunk *= ramp(unit(thighs - own_ankles)[..., 2].amax(0), *planting.STEEP)
        pose[:, 2:3] += planting.eased(sunk[:, None].clamp_min(0), ramp(sunk, 0.004, 0.01), fps)
        pose = planting.closed(self.character, pose, unplanted) if source.take.loop else pose
        return planting.Planted(pose, floor, contact)
