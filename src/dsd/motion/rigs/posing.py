"""Retargeting the other way: from a character's clip to a user's rig.

Importing says how the character would stand for one pose of the rig. Each of the rig's joints then turns away from
that pose as the character's body does. The spine and the neck spread their bends over their joints, a collarbone
follows an arm that is raised, and toes stay on the floor as the heel lifts. Other joints, such as fingers, keep their
pose. Last, the rig's own heels and toes are planted wherever the character's feet are.
"""

import itertools
import math
from dataclasses import replace
from pathlib import Path

import torch
from torch import Tensor

from dsd.characters import Character, load_character
from dsd.characters.character import Bodies
from dsd.errors import InputError
from dsd.geometry import conjugate, from_rotvec, multiply, rotate, slerp
from dsd.motion import contacts
from dsd.motion.clip import Clip
from dsd.motion.overrides import Overrides
from dsd.motion.retarget import guesses, planting
from dsd.motion.retarget.figure import Figure
from dsd.motion.retarget.frames import X, Y, Z, cross, dot, into_ours, length, ramp, unit
from dsd.motion.retarget.human import Human
from dsd.motion.retarget.parts import ARM, LEG, SIDES, find_parts
from dsd.motion.retarget.path import biped_of, given_joints, retarget
from dsd.motion.rigs.rig import Animated, Rig, load_rig
from dsd.motion.rigs.travel import travel_of
from dsd.motion.take import from_poses, from_world

_HEEL, _BALL, _SOLE, _LOWEST_ANKLE = 0.05, 0.15, 0.012, 0.06  # leg lengths: where a rig does not show its foot's shape
_SHRUG, _REACH = 0.35, 0.2  # radians of a collarbone, for an arm that points up and for one that points ahead
_AT_HIPS = 0.3  # leg lengths
_UNITS = (1.0, 0.01, 0.001, 0.0254)  # the metres in one of a BVH file's, as a rule
_SCALES = 0.25, 4  # times the character's size, beyond which a file's unit is taken to be wrong


class Poser:
    """Puts clips on `rig`. It works in the character's axes, with the rig scaled to legs of length 1."""

    def __init__(self, rig: Rig) -> None:
        self.rig, saved, given = rig, rig.saved, rig.overrides
        motion = rig.motion or saved
        self.parts = parts = find_parts(motion, {**saved.parts, **given_joints(saved, given.joints or {})})
        skip = guesses.inserted_frames(motion, parts) if given.skip is None else min(given.skip, motion.frames - 1)
        rest = guesses.rest_poses(motion)[given.rest or guesses.rest_pose(motion, parts, skip)]
        motion = motion.at(slice(skip, None))
        figure = Figure(motion, parts, rest)
        up = given.up or guesses.up_axis(figure)[0]
        self.to_ours, self.size = into_ours(up, given.facing or guesses.facing(figure, up)), figure.leg_length
        # The last frame is the pose from which every joint turns.
        worlds = zip(motion.world, (rest or motion.at(slice(1))).world, strict=True)
        whole = from_world(saved.names, saved.parents, Bodies(*(torch.cat(pair, 1) for pair in worlds)), motion.fps)
        self.figure = Figure(replace(whole, tips=saved.tips), parts, rest)
        self.start = multiply(self.to_ours, whole.world.quat[:, -1])
        line = saved.line(max(set(saved.line(parts["pelvis"])) & set(saved.line(parts["torso"]))))
        apart = length(saved.world.pos[line] - saved.world.pos[line[-1]]).flatten() / self.size
        bones = [
            (joint, gap < _AT_HIPS) for joint, gap in zip(line, apart, strict=True) if not rig.bones or rig.bones[joint]
        ]
        self.hips = next((joint for joint, near in bones if near), line[-1])
        """The first joint that moves with the pelvis."""
        self.carrier = next((joint for joint, _ in bones if joint < self.hips), -1)
        """A bone above that, which lies on the floor and carries the travel."""
        self.feet = [self._foot(side) for side in SIDES]

    def scale(self, character: Character) -> float:
        """Return how many of its metres the rig travels for one of the character's. It is 1 if it has no true unit."""
        ratio = self.size / biped.leg_length if (biped := biped_of(character)) else 1.0
        return ratio if self.rig.basis is not None and _SCALES[0] < ratio < _SCALES[1] else 1.0

    def placing(self, character: Character, animated: Animated) -> Tensor:
        """Return the matrix that takes a place in the character's world to the same in the glTF file of `animated`."""
        matrix = rotate(self.to_ours, torch.eye(3)) * (
            self.size / biped.leg_length if (biped := biped_of(character)) else 1
        )
        return animated.basis @ matrix if self.rig.basis is None else matrix

    def _foot(self, side: str) -> tuple[Tensor, Tensor]:
        """Return a foot's upright frame `[4]` in its joint's, and in that frame its heel and its ball `[2, 3]`."""
        figure, ankle, toe = self.figure, self.parts[f"{side}_foot"], self.figure.toes[side]
        up, (pos, quat) = rotate(conjugate(self.to_ours), Z), figure.take.world
        upright = figure.foot(side, figure.limb(side, LEG)[1], up)[-1]
        points = rotate(conjugate(upright), pos[figure.take.below(ankle), -1] - pos[ankle, -1]) / self.size
        ball = _BALL if toe is None else float(rotate(conjugate(upright), pos[toe, -1] - pos[ankle, -1])[0]) / self.size
        depth = max(_SOLE - float(points[:, 2].min()), _LOWEST_ANKLE)
        # If the file has its floor at 0, its own ankles tell better.
        stood = (
            (pos[ankle, :-1] @ up).quantile(0.2) if self.rig.basis is None else self.rig.saved.world.pos[ankle, 0] @ up
        )
        depth = float(stood / self.size) if -0.04 < stood / self.size - depth < 0.08 else depth
        return multiply(conjugate(quat[ankle, -1]), upright), torch.tensor([[-_HEEL, 0, -depth], [ball, 0, -depth]])

    def __call__(self, clip: Clip, in_place: bool = False, levels: Tensor | None = None) -> Animated:
        """Return the clip on the rig, over a floor at 0. With `in_place`, the hips sway but do not travel.

        On a terrain, the clip's heights count from the ground's `levels` `[T]`. Its feet are then left as they come.
        """
        own, (clip, human) = biped_of(clip.character), _as_human(clip)
        bodies = clip.bodies()
        quat = self._rotations(bodies, human)
        hips = (bodies.pos[:, human.parts["left_thigh"]] + bodies.pos[:, human.parts["right_thigh"]]) / 2
        sole = contacts.soles(clip.character, bodies, human.feet, clip.fps)
        standing = human.figure.pos("left_foot")[0, 2] / human.leg_length + self.feet[0][1][0, 2]
        hips = hips / human.leg_length - standing * ramp(hips[:, 2:] / human.leg_length, 0.2, 0.6) * Z
        if levels is not None:
            raised = levels[:, None] * Z / (own or human).leg_length
            return self._animated(clip, quat, hips + raised * (not in_place), in_place)
        hips = self._plant(quat, hips, planting.contact(sole, clip.fps, human.leg_length), clip.fps)
        self._bend_toes(quat, hips)
        lowest = self._places(quat, hips)[list(self.parts.values()), :, 2].amin(0)
        hips = hips + planting.eased((_SOLE - lowest[:, None]).clamp_min(0), ramp(lowest, _SOLE, 0), clip.fps) * Z
        return self._animated(clip, quat, hips, in_place)

    def _rotations(self, bodies: Bodies, human: Human) -> Tensor:
        """Return every joint's rotation `[J, T, 4]` in the world."""
        parts, take, wanted = self.parts, self.figure.take, human.rotations(self.figure, self.to_ours)
        change = {
            parts[part]: multiply(bodies.quat[:, body], conjugate(wanted[body][-1]))
            for part, body in human.parts.items()
            if part in parts and body in wanted
        }
        change |= dict.fromkeys(take.line(parts["pelvis"])[len(take.line(self.hips)) - 1 :], change[parts["pelvis"]])
        pos, trunk = take.world.pos[:, -1], self.figure.trunk[-1]
        spine = take.line(parts["torso"])[len(take.line(self.hips)) :]
        for joint, above in itertools.pairwise(spine):
            share = dot((pos[joint] + pos[above]) / 2 - self.figure.middle("thigh")[-1], trunk) / dot(trunk, trunk)
            change.setdefault(joint, slerp(change[self.hips], change[parts["torso"]], float(share.clamp(0, 1))))
        if parts.get("head") in change:
            neck = take.line(parts["head"])[len(take.line(parts["torso"])) : -1]
            for index, joint in enumerate(neck, 1):
                change[joint] = slerp(change[parts["torso"]], change[parts["head"]], index / (len(neck) + 1))
        chest = multiply(self.to_ours, self.figure.upright("torso")[-1])
        for side, sign in zip(SIDES, (1, -1), strict=True):
            shoulder, torso = parts[f"{side}_upper_arm"], change[parts["torso"]]
            if (collar := take.parents[shoulder]) not in change and take.parents[collar] >= 0:
                upper = rotate(change[shoulder], rotate(self.to_ours, unit(self.figure.bones(side, ARM)[0][-1])))
                ahead, _, raised = rotate(conjugate(multiply(torso, chest)), upper).T[..., None]
                turn = sign * (_SHRUG * raised.clamp_min(0) * X - _REACH * ahead * (1 + raised.clamp_max(0)) * Z)
                change[collar] = multiply(torso, from_rotvec(rotate(chest, turn)))
        changes = [torch.eye(4)[0].expand(len(bodies.quat), 4)] * (len(take.names) + 1)
        for joint, parent in enumerate(take.parents):
            changes[joint] = change.get(joint, changes[parent])
        return multiply(torch.stack(changes[:-1]), self.start[:, None]).contiguous()

    def _places(self, quat: Tensor, hips: Tensor) -> Tensor:
        """Return the joints' places `[J, T, 3]`, with the middle of the hips at `hips`."""
        saved = self.rig.saved
        pos = rotate(quat[list(saved.parents)], saved.offsets[:, None] / self.size).contiguous()
        for joint, parent in enumerate(saved.parents):
            pos[joint] = pos[joint] + pos[parent] if parent >= 0 else 0
        return pos + hips - pos[[self.parts[f"{side}_thigh"] for side in SIDES]].mean(0)

    def _soles(self, quat: Tensor, pos: Tensor) -> list[Tensor]:
        """Return each foot's heel and ball `[2, T, 3]`."""
        ankles = (self.parts[f"{side}_foot"] for side in SIDES)
        return [
            pos[ankle] + rotate(multiply(quat[ankle], upright), points[:, None])
            for ankle, (upright, points) in zip(ankles, self.feet, strict=True)
        ]

    def _plant(self, quat: Tensor, hips: Tensor, planted: Tensor, fps: float) -> Tensor:
        """Bend the legs of `quat` so that the soles rest where `planted` `[2, T]`, and return the hips' new places."""
        pos, legs = self._places(quat, hips), [[self.parts[f"{side}_{part}"] for part in LEG] for side in SIDES]
        thighs, knees, ankles = (pos[list(joints)] for joints in zip(*legs, strict=True))
        misses = planting.corrections(contacts.lowest_points(self._soles(quat, pos), fps), ankles, planted, fps)
        lift = planting.lift(thighs, ankles, misses, planted, fps)
        for index, (side, (thigh, shin, foot)) in enumerate(zip(SIDES, legs, strict=True)):
            bend = multiply(conjugate(self.figure.quat(f"{side}_thigh")[-1]), self.figure.limb(side, LEG)[0][-1])
            goal, axis = ankles[index] + misses[index] - lift, rotate(multiply(quat[thigh], bend), Y)
            upper, lower = planting.reach(thighs[index], knees[index], ankles[index], axis, goal)
            below = [set(self.rig.saved.below(joint)) for joint in (thigh, shin, foot)]
            for joints, turn in (below[0] - below[1], upper), (below[1] - below[2], lower):
                quat[sorted(joints)] = multiply(turn, quat[sorted(joints)])
        sunk = -torch.cat(self._soles(quat, self._places(quat, hips + lift)))[..., 2].amin(0)
        return hips + lift + planting.eased(sunk[:, None].clamp_min(0), ramp(sunk, 0.004, 0.01), fps) * Z

    def _bend_toes(self, quat: Tensor, hips: Tensor) -> None:
        """Turn up any toes that would go into the floor."""
        for side, (heel, ball) in zip(SIDES, self._soles(quat, self._places(quat, hips)), strict=True):
            if (toe := self.figure.toes[side]) is not None:
                along = unit(ball - heel)
                room = (ball[:, 2:].clamp_min(0) / (_BALL / 2)).clamp_max(1).asin()
                angle = ((-along[:, 2:]).clamp(-1, 1).asin() - room).clamp(0, 1.0)
                joints = self.rig.saved.below(toe)
                quat[joints] = multiply(from_rotvec(angle * unit(cross(along, Z))), quat[joints])

    def _animated(self, clip: Clip, quat: Tensor, hips: Tensor, in_place: bool) -> Animated:
        """Go back to the rig's own axes and size."""
        rig, saved, back = self.rig, self.rig.saved, conjugate(self.to_ours)
        travel = travel_of(hips, clip.fps)
        pos = rotate(back, self._places(quat, hips - travel * in_place)) * self.size
        carrier, travel = self.carrier, rotate(back, travel * (not in_place)) * self.size
        quat = multiply(back, quat)
        for joint in set(range(len(saved.names))) - set(saved.below(self.hips)):
            pos[joint] = saved.world.pos[joint] + travel * (carrier in saved.line(joint))
            quat[joint] = saved.world.quat[joint]
        take = from_world(saved.names, saved.parents, Bodies(pos, quat), clip.fps)
        moves = {joint: take.moves[joint] for joint in (carrier, self.hips) if joint in take.moves}
        take = replace(saved, turns=take.turns, moves=moves, fps=clip.fps, name=clip.name)
        return Animated(rig, take, self._basis() if rig.basis is None else rig.basis)

    def _basis(self) -> Tensor:
        """Guess the matrix from a BVH file's axes and units to metres with Y up, from a person's length of leg."""
        metres = min(_UNITS, key=lambda each: abs(math.log(each * self.size / 0.85)))
        metres = metres if 0.7 < metres * self.size / 0.85 < 1.3 else 0.85 / self.size
        return metres * rotate(self.to_ours, torch.eye(3)).T.roll(-1, 0).round()


def _as_human(clip: Clip) -> tuple[Clip, Human]:
    """Return the clip on a character with a human's joints. A robot's goes to the built-in humanoid first."""
    if not isinstance(human := biped_of(clip.character), Human):
        try:
            take = from_poses(clip.character, clip.pose, clip.fps)
            standing = from_poses(clip.character, clip.character.standing_pose[None], clip.fps).world.quat
            take = from_world(
                take.names,
                take.parents,
                Bodies(take.world.pos, multiply(take.world.quat, conjugate(standing))),
                clip.fps,
            )
            own = retarget(take, load_character("humanoid"), Overrides(ground=0.0, travel="file"))[0]
        except InputError as error:
            raise InputError(
                f"skeleton: {clip.character.name} has not two legs and two arms, so no human rig fits its motion."
            ) from error
        return _as_human(replace(own, name=clip.name))
    return clip, human


def poser_for(skeleton: str | Path) -> Poser:
    """Read the rig that `skeleton=` names."""
    rig = load_rig(skeleton)
    try:
        return Poser(rig)
    except InputError as error:
        raise InputError(f"skeleton={skeleton}: {error}") from error
