"""Fitting a character of any build by inverse kinematics: its bones point as the source's do, as far as they can.

The trunk, the head, the hands and the feet turn as near to the source's as the joints allow. Planted feet are put on
the floor and held still, and the body follows a tilted capture's floor. `solving` keeps each joint in its range and
below its top speed, and bodies out of each other. Nothing here knows of balance or torque.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import max_pool1d

from dsd.characters.character import Bodies
from dsd.geometry import conjugate, multiply, rotate, slerp, yaw_quat
from dsd.geometry.heading import heading_change
from dsd.motion import contacts
from dsd.motion.retarget import planting
from dsd.motion.retarget.anatomy import Anatomy, Limb
from dsd.motion.retarget.figure import Figure
from dsd.motion.retarget.frames import X, Y, Z, across, cross, ramp, swing, unit
from dsd.motion.retarget.parts import LEG, SIDES
from dsd.motion.retarget.solving import Aim, Footing, Solver, Term

# Weights, where that of a bone's direction is 1.
_TRUNK = {"pelvis": 1.0, "torso": 2.0, "head": 0.3}
_PLANE, _HAND, _FOOT, _PLANTED_FOOT = 0.1, 0.03, 0.3, 2.0
_PATH, _HEIGHT, _STEP_HEIGHT = 3.0, 10.0, 10.0  # of the hips along the floor and above it, and of an ankle above it
_STANDING, _COLLAR = 0.004, 2.0  # of a joint's staying as it stands
# Seconds of smoothing, for each step of the solver.
_FITTING = (0.3, 0.2, 0.12, 0.07, 0.04, 0.02, 0.012, 0.012)
_PLANTING = (0.04,) * 4
_CLEAR = 0.015  # leg lengths by which a foot that swings clears the floor
_DRIFT, _DRIFT_SECONDS = 0.12, 0.2  # the most leg lengths by which the floor is levelled, and how gradually
_WALKING = 1.8  # leg lengths a second
_PIVOT_SECONDS = 0.15


class Robot:
    """A character on two legs, with whatever joints it has."""

    def __init__(self, anatomy: Anatomy) -> None:
        self.anatomy, self.character = anatomy, (character := anatomy.character)
        self.rest = character.kinematics(character.standing_pose)
        self.joints = {joint.body: joint for joint in character.joints}
        self.leg_length = sum(float(bone.norm()) for leg in anatomy.limbs[:2] for bone in self._bones(leg)) / 2
        self.flesh = list(range(len(character.bodies)))
        self.solver = Solver(character, self.leg_length, anatomy.feet)
        # Above a ball joint, which can do all that is needed, a limb's other joints are a collarbone's.
        balls = [limb for limb in anatomy.limbs if not self.joints[limb.top].axis]
        collars = {body for limb in balls for body in contacts.below(character, limb.root) if body < limb.top}
        held = [_COLLAR if body in collars else _STANDING for body in self.solver.turned[3:]]
        self.stiffness = torch.tensor([0.0] * 6 + held)

    def _bones(self, limb: Limb) -> tuple[Tensor, Tensor]:
        """Return a limb's upper and lower bone `[3]` as it stands."""
        pos = self.rest.pos
        return pos[limb.middle] - pos[limb.top], _end(self.rest, limb) - pos[limb.middle]

    def _bending_axis(self, limb: Limb) -> Tensor:
        """Return the axis `[3]` about which a knee or an elbow bends from straight, as it stands."""
        upper, lower = map(unit, self._bones(limb))
        natural, joint = unit(cross(upper, -X if limb.kind is LEG else X)), self.joints[limb.middle]
        if not joint.axis:
            return natural
        hinge = rotate(self.rest.quat[limb.middle], torch.tensor(joint.axis))
        standing = self.character.angles(self.character.standing_pose)[self.solver.turned.index(limb.middle) - 3]
        straight = float(standing - torch.atan2(cross(upper, lower) @ hinge, upper @ lower))
        room = {1: joint.limits[1] - straight, -1: straight - joint.limits[0]}
        # It bends as a person's does if it can. To bend the other way, the whole limb would have to turn round.
        alike = 1 if hinge @ natural > 0 else -1
        return hinge * (alike if abs(hinge @ natural) > 0.5 and room[alike] > 0.8 else max(room, key=room.__getitem__))

    def _pointing(self, body: int, standing: Tensor, goal: Tensor, weight: Tensor | float) -> Aim:
        """Return the aim that turns to `goal` what points along `standing` as the character stands."""
        return Aim([Term(body, rotate(conjugate(self.rest.quat[body]), standing))], goal, weight)

    def _upright(self, body: int, goal: Tensor, weight: Tensor | float) -> list[Aim]:
        return [self._pointing(body, axis, rotate(goal, axis), weight) for axis in (X, Y)]

    def _limb_aims(self, limb: Limb, source: Figure, to_ours: Tensor) -> list[Aim]:
        upper, lower = source.limb(limb.side, limb.kind)
        bones, axis, aims = self._bones(limb), self._bending_axis(limb), []
        ends = (limb.top, limb.middle, torch.zeros(3)), (limb.middle, limb.end, limb.tip)
        for (start, end, tip), bone, theirs in zip(ends, bones, (upper, lower), strict=True):
            share = 1 / float(bone.norm())
            terms = [Term(end, share * tip, share), Term(start, torch.zeros(3), -share)]
            aims.append(Aim(terms, rotate(multiply(to_ours, theirs), -Z), 1.0))
        bending = rotate(multiply(to_ours, upper), Y)
        twisted = [self.character.bodies[limb.middle].parent] + [limb.middle] * (not self.joints[limb.middle].axis)
        aims += [self._pointing(body, axis, bending, _PLANE) for body in twisted]
        if limb.kind is not LEG and limb.last != limb.middle:
            hand, along = multiply(to_ours, source.hand(limb.side, lower)), unit(bones[1])
            aims.append(self._pointing(limb.last, along, rotate(hand, -Z), _HAND))
            aims.append(self._pointing(limb.last, unit(across(axis, along)), rotate(hand, Y), _HAND))
        return aims

    def _foot_aims(self, feet: Tensor, planted: Tensor) -> list[Aim]:
        """Turn the feet as `feet` `[2, T, 4]`, but lay flat one that is `planted` `[2, T]` and nearly so."""
        normals = rotate(feet, Z)
        flat = multiply(swing(normals, Z), feet)
        goals = slerp(feet, flat, planted * ramp(normals[..., 2].clamp(-1, 1).acos(), 0.3, 0.15))
        weights = (_FOOT + (_PLANTED_FOOT - _FOOT) * planted)[..., None]
        ankles = [(index, leg.last) for index, leg in enumerate(self.anatomy.limbs[:2]) if leg.last != leg.middle]
        return [aim for index, foot in ankles for aim in self._upright(foot, goals[index], weights[index])]

    def _hips_aim(self, hips: Tensor) -> Aim:
        terms = [Term(leg.top, torch.zeros(3), 0.5 / self.leg_length) for leg in self.anatomy.limbs[:2]]
        return Aim(terms, hips / self.leg_length, torch.tensor([_PATH, _PATH, _HEIGHT]))

    def fit(self, source: Figure, to_ours: Tensor, placing: planting.Placing) -> planting.Planted:
        """Return poses that follow the source, and that stand on the floor where it does."""
        character, anatomy, size, fps = self.character, self.anatomy, self.leg_length, source.take.fps
        trunk = {part: multiply(to_ours, quat) for part, quat in _trunk(source).items() if part in anatomy.bodies}
        aims = [aim for part, quat in trunk.items() for aim in self._upright(anatomy.bodies[part], quat, _TRUNK[part])]
        aims += [aim for limb in anatomy.limbs for aim in self._limb_aims(limb, source, to_ours)]
        up = rotate(conjugate(to_ours), Z)
        feet = multiply(to_ours, torch.stack([source.foot(side, source.limb(side, LEG)[1], up) for side in SIDES]))

        root, frames = trunk["torso" if anatomy.bodies["torso"] == 0 else "pelvis"], slice(None)
        if loop := source.take.loop and source.take.frames > 2:
            cycles = _Cycles(placing.hips, root, fps)
            aims = [aim._replace(goal=cycles.directions(aim.goal)) for aim in aims]
            placing = placing._replace(hips=cycles.places(placing.hips), ankles=cycles.places(placing.ankles))
            root, feet, frames = cycles.rotations(root), cycles.rotations(feet), cycles.own

        standing = character.standing_pose.repeat(len(root), 1)
        hips = self.rest.pos[[leg.top for leg in anatomy.limbs[:2]]].mean(0) - self.rest.pos[0]
        standing[:, :3], standing[:, 3:7] = placing.hips - rotate(root, hips), multiply(root, standing[:, 3:7])
        in_the_air = [self._hips_aim(placing.hips), *self._foot_aims(feet, torch.zeros(feet.shape[:2]))]
        pose = self.solver.solve(standing, aims + in_the_air, self.stiffness, _FITTING, fps)

        planted, swinging, height, floor = self._stance(character.kinematics(pose), feet, placing, fps)
        # A capture's floor is seldom level, so the whole body rises and falls with the soles that bear it.
        borne, bearing = (_blurred(values.sum(0), fps) for values in (planted * height, planted))
        drift, least = (borne / (bearing + 0.02)).clamp(-_DRIFT * size, _DRIFT * size), _CLEAR * size * swinging
        lifts = (1 - planted) * (height - drift).maximum(least) - height - floor
        aims += [self._hips_aim(placing.hips - (floor + drift)[:, None] * Z), *self._foot_aims(feet, planted)]
        for leg, ankle in zip(anatomy.limbs, placing.ankles + lifts[..., None] * Z, strict=False):
            aims.append(Aim([Term(leg.end, leg.tip / size, 1 / size)], ankle / size, _STEP_HEIGHT * Z))
        pose[:, 2] -= floor + drift
        pose = self.solver.solve(pose, aims, self.stiffness, _PLANTING, fps, Footing(planted.T, least.T))
        pose = self.solver.in_range(planting.closed(character, pose[frames], standing[frames])) if loop else pose
        return planting.Planted(pose, floor, planted[:, frames])

    def untangled(self, pose: Tensor, planted: Tensor, fps: float) -> Tensor:
        """Return poses that were laid on the floor, with joints back in their ranges and bodies out of each other."""
        pos, size = self.character.kinematics(pose).pos / self.leg_length, self.leg_length
        weight = torch.tensor([0.3, 0.3, _HEIGHT])
        aims = [Aim([Term(body, torch.zeros(3), 1 / size)], pos[:, body], weight) for body in self.flesh]
        footing = Footing(planted.T, torch.zeros_like(planted.T))
        return self.solver.solve(pose, aims, self.stiffness + _PLANE, _PLANTING, fps, footing)

    def _stance(
        self, bodies: Bodies, feet: Tensor, placing: planting.Placing, fps: float
    ) -> tuple[Tensor, Tensor, Tensor, float]:
        """Return how surely `[2, T]` each foot is planted and swings, its height above the floor, and the floor's.

        They are judged with the feet of `bodies` put at the source's ankles, and turned as its `feet`.
        """
        (pos, quat), groups, size = bodies, self.anatomy.feet, self.leg_length
        for leg, group, ankle, turn in zip(self.anatomy.limbs, groups, placing.ankles, feet[:, :, None], strict=False):
            if leg.last == leg.middle:
                pos[:, group] += (ankle - _end(bodies, leg))[:, None]
            else:
                pos[:, group] = ankle[:, None] + rotate(turn, self.rest.pos[group] - _end(self.rest, leg))
                quat[:, group] = multiply(turn, self.rest.quat[group])
        height, slip = contacts.soles(self.character, bodies, groups, fps)
        # A runner's foot is down so briefly that it is never quite still.
        travel = fps * placing.hips.diff(dim=0, prepend=placing.hips[:1])[:, :2].norm(dim=-1, keepdim=True)
        slip = slip / (travel / (_WALKING * size)).clamp(1, 2.5)
        speed = contacts.steady_speed(slip, fps) / size
        bears = (speed < 0.35) & (height == height.amin(0)) & (placing.hips[:, 2] - height > 0.6 * size)
        if placing.ground is None and bears.any(0).float().mean() > 0.1:
            steps = height[bears]
            floor = float(steps[steps < steps.quantile(0.25) + 0.12 * size].median())
        else:
            floor = planting.floor_under(self.character, bodies, contacts.Soles(height, slip), self.flesh, placing, fps)
        height = height - floor
        planted, half = planting.contact(contacts.Soles(height, slip), fps, size), math.ceil(_PIVOT_SECONDS * fps)
        # A foot on which the body spins seems to slip, but with the other in the air it must stay down.
        gapless = -max_pool1d(-max_pool1d(planted, 2 * half + 1, 1, half), 2 * half + 1, 1, half)
        planted = planted.maximum(gapless * ramp(height / size, 0.04, 0.02) * ramp(height.flip(0) / size, 0.1, 0.2))
        return planted, ramp(speed, 0.5, 1.0) * (1 - planted), height, floor


class _Cycles:
    """A loop with up to a second of the cycles before and after it, so that a step across its ends is planted whole."""

    def __init__(self, hips: Tensor, root: Tensor, fps: float) -> None:
        period, angle = len(hips) - 1, heading_change(root[0], root[-1])
        extra, stride = min(period - 1, round(fps)), (hips[-1] - hips[0]) * (1 - Z)
        times, self.own = torch.arange(-extra, period + extra + 1), slice(extra, extra + period + 1)
        cycles, self.frames = times // period, times % period
        self.turns = yaw_quat(cycles * angle)
        starts = hips[0] + torch.stack([-rotate(yaw_quat(-angle), stride), 0 * stride, stride])
        self.shifts = starts[cycles + 1] - rotate(self.turns, hips[0])

    def directions(self, vectors: Tensor) -> Tensor:
        return rotate(self.turns, vectors[..., self.frames, :])

    def places(self, points: Tensor) -> Tensor:
        return self.directions(points) + self.shifts

    def rotations(self, quats: Tensor) -> Tensor:
        return multiply(self.turns, quats[..., self.frames, :])


def _blurred(values: Tensor, fps: float) -> Tensor:
    from scipy.ndimage import gaussian_filter1d

    return torch.from_numpy(gaussian_filter1d(values.numpy(), _DRIFT_SECONDS * fps))


def _end(bodies: Bodies, limb: Limb) -> Tensor:
    """Return where a limb's lower bone ends."""
    return bodies.pos[..., limb.end, :] + rotate(bodies.quat[..., limb.end, :], limb.tip)


def _trunk(source: Figure) -> dict[str, Tensor]:
    """Return the upright frames `[T, 4]` of the trunk's parts. A stiff torso leans as a whole supple one does."""
    frames = {part: source.upright(part) for part in _TRUNK if part in source.parts}
    rest, torso = source.rest, frames["torso"]
    straight = rotate(conjugate(rest.standing), rest.trunk[0]) if rest else Z
    return frames | {"torso": multiply(swing(rotate(torso, straight), source.trunk), torso)}
