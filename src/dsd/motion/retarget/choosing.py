"""Choosing how to put a take on a character, and filling in what the user did not say."""

import difflib
import functools
import math
from collections.abc import Mapping, Sequence

import torch
from torch import Tensor

from dsd.characters import Character
from dsd.errors import InputError
from dsd.geometry import rotate
from dsd.motion import contacts
from dsd.motion.clip import Clip
from dsd.motion.overrides import Overrides
from dsd.motion.retarget import guesses
from dsd.motion.retarget.copying import Likeness, compare, copy_pose, into_ours
from dsd.motion.retarget.figure import Figure
from dsd.motion.retarget.fit import Fit, measure
from dsd.motion.retarget.frames import Z, usual_facing
from dsd.motion.retarget.human import Human
from dsd.motion.retarget.names import bare
from dsd.motion.retarget.parts import LIMB_PARTS, PARTS, SIDES, find_parts, unmapped
from dsd.motion.retarget.settling import settled
from dsd.motion.retarget.trace import Trace
from dsd.motion.take import Take, listed

_SAME = 0.005  # metres by which a bone may differ in a skeleton that is the character's own

_Fitted = tuple[Tensor, Overrides, Trace]
_as_human = functools.lru_cache(maxsize=4)(Human.of)


def retarget(take: Take, character: Character, overrides: Overrides) -> tuple[Clip, Overrides, Fit]:
    """Return a clip with the take's name, all the values that were used for it, and how well it fits the take."""
    if (overrides.skip or 0) >= take.frames:
        raise InputError(f"skip={overrides.skip}: it has only {take.frames} frames.")
    human = _as_human(character)
    bodies = {name: index for index, name in enumerate(character.body_names)}
    bodies |= human.bodies if human else {}
    given = _given(take, overrides.joints or {}, list(bodies | dict.fromkeys(PARTS if human else (), 0)))
    by_name = {bare(name): joint for joint, name in reversed(list(enumerate(take.names)))}
    by_name |= {name: joint for joint, name in enumerate(take.names)}
    joints = {body: by_name.get(name, by_name.get(bare(name), -1)) for body, name in enumerate(character.body_names)}
    joints |= {bodies[name]: joint for name, joint in given.items() if name in bodies}
    joints = {body: joint for body, joint in joints.items() if joint >= 0}
    # Of hinges in one place, only the last needs a joint of the take.
    stacked = {body.parent for body in character.bodies if not any(body.offset)}
    needed = set(human.bodies.values()) if human else {joint.body for joint in character.joints} - stacked
    missing = [character.body_names[body] for body in sorted({0, *needed}) if body not in joints]
    if missing and not human:
        names = [name for joint, name in enumerate(take.names) if joint not in take.tips]
        raise unmapped(names, missing, f" onto {character.name}, which is no human figure and needs its own bodies")
    likeness = None if missing else compare(take, character, joints)
    if human and (likeness is None or likeness.error > _SAME or overrides.rest not in (None, "zero")):
        part_of = {character.body_names[body]: part for part, body in human.bodies.items()}
        given = {name if name in PARTS else part_of.get(name, ""): joint for name, joint in given.items()}
        pose, used, trace = _from_human(take, human, find_parts(take, {p: j for p, j in given.items() if p}), overrides)
    else:
        assert likeness is not None
        pose, used, trace = _copied(take, character, human, likeness, overrides)
    if not pose.isfinite().all():
        raise InputError("has numbers too large to be a motion. Export it again.")
    if take.floor_within < math.inf or not trace.copied:  # dsd's own clips are exact
        pose = settled(character, pose, trace, take.fps, take.loop)
    clip = Clip(take.name, character, pose, take.fps, take.loop)
    return clip, used, measure(clip, trace)


def _given(take: Take, names: Mapping[str, str], keys: Sequence[str]) -> dict[str, int]:
    given = {}
    for key, name in names.items():
        if key not in keys:
            raise InputError(f"joints: there is no part {key!r}. The parts are: {listed(keys, 50)}.")
        fits = [joint for joint, other in enumerate(take.names) if bare(other) == bare(name)]
        if not fits:
            close = difflib.get_close_matches(name, take.names, 1)
            hint = f"Did you mean {close[0]}?" if close else f"It has: {listed(take.names, 70)}."
            raise InputError(f"joints: it has no joint {name!r} for {key}. {hint}")
        given[key] = take.names.index(name) if name in take.names else fits[0]
    return given


def _copied(take: Take, character: Character, human: Human | None, likeness: Likeness, given: Overrides) -> _Fitted:
    up, facing = take.axes or likeness.axes
    skip, doubts = given.skip or 0, list[str]()
    if human:
        # Where a hand is only the end of a forearm, the elbow stands in for it.
        elbows = {f"{side}_hand": human.bodies[f"{side}_lower_arm"] for side in SIDES}
        parts = {part: likeness.joints[body] for part, body in (elbows | human.bodies).items()}
        skip = _skip(take, parts, given)
        up, doubts = _up(Figure(take.at(slice(skip, None)), parts, take.unturned), given)
    up, facing = _axes(given, up, facing if up == (take.axes or likeness.axes)[0] else usual_facing(up))
    scale = given.scale or likeness.scale
    kept, to_ours = take.at(slice(skip, None)), into_ours(up, facing)
    pose = copy_pose(kept, character, likeness, to_ours, scale)
    if human:
        human.grip(pose, take, parts, exact=True)
    ground = _lower(pose, take, character, list(likeness.joints), given.ground)
    names = {character.body_names[body]: take.names[joint] for body, joint in likeness.joints.items()}
    places = _places(kept, likeness.joints, to_ours, scale, ground)
    flesh = human.flesh if human else range(len(character.bodies))
    trace = Trace(places, [0], flesh, likeness.error <= _SAME, doubts)
    return pose, Overrides(names, up, facing, scale, "zero", ground, skip), trace


def _from_human(take: Take, human: Human, parts: Mapping[str, int], given: Overrides) -> _Fitted:
    skip = _skip(take, parts, given)
    rest = given.rest or guesses.rest_pose(take, parts, skip)
    source = Figure(take.at(slice(skip, None)), parts, guesses.rest_poses(take)[rest])
    up, doubts = _up(source, given)
    if guesses.on_four_legs(take, parts):
        doubts = ["It seems to be no human figure but an animal on four legs. Give a character built like it."]
    up, facing = _axes(given, up, take.axes[1] if take.axes and take.axes[0] == up else guesses.facing(source, up))
    to_ours, ratio = into_ours(up, facing), human.figure.leg_length / source.leg_length
    scale = given.scale or ratio
    wanted, hips = human.rotations(source, to_ours), rotate(to_ours, source.middle("thigh"))
    if human.is_twin(source):
        pose = human.posed(wanted, scale * hips, within_limits=False)[0]
        ground = _lower(pose, take, human.character, human.flesh, given.ground)
    else:
        ankles = rotate(to_ours, torch.stack([source.pos(f"{side}_foot") for side in SIDES]))
        ankles, least = scale * hips + ratio * (ankles - hips), scale * guesses.least_floor(source, up)
        pose, ground = human.planted(wanted, scale * hips, ankles, take.fps, given.ground, least)
        if take.loop:
            pose = _closed(human.character, pose, human.posed(wanted, scale * hips, within_limits=True)[0])
    human.grip(pose, take, parts, exact=human.is_twin(source))
    names = {part: take.names[parts[part]] for part in PARTS if part in parts}
    joints = {human.bodies[part]: parts[part] for part in LIMB_PARTS if part in human.bodies}
    thighs = [human.bodies[f"{side}_thigh"] for side in SIDES]
    trace = Trace(
        _places(source.take, joints, to_ours, scale, ground), thighs, human.flesh, human.is_twin(source), doubts
    )
    return pose, Overrides(names, up, facing, scale, rest, ground, skip), trace


def _places(take: Take, joints: Mapping[int, int], to_ours: Tensor, scale: float, ground: float) -> dict[int, Tensor]:
    """Return where each body's joint of the take is in the clip's world."""
    return dict(zip(joints, scale * rotate(to_ours, take.world.pos[list(joints.values())]) - ground * Z, strict=True))


def _closed(character: Character, planted: Tensor, before: Tensor) -> Tensor:
    """Make what planting did to a loop the same at its end as at its start, so that cycles join."""
    now, then = (torch.cat([pose[:, 2:3], character.angles(pose)], -1) for pose in (planted, before))
    now = now - torch.linspace(-0.5, 0.5, len(now))[:, None] * ((now - then)[-1] - (now - then)[0])
    return character.make_pose(torch.cat([planted[:, :2], now[:, :1]], -1), planted[:, 3:7], now[:, 1:])


def _skip(take: Take, parts: Mapping[str, int], given: Overrides) -> int:
    # Formats that fix their axes are written by programs that insert nothing.
    return given.skip if given.skip is not None else 0 if take.axes else guesses.inserted_frames(take, parts)


def _up(figure: Figure, given: Overrides) -> tuple[str, list[str]]:
    """Return the axis that is up, and any doubt of it."""
    if known := given.up or (figure.take.axes and figure.take.axes[0]):
        return known, []
    up, other = guesses.up_axis(figure)
    return up, [f"Its up axis is in doubt: up={up} was taken, and up={other} fits too. Give one."] if other else []


def _axes(given: Overrides, up: str, facing: str) -> tuple[str, str]:
    up = given.up or up
    if given.facing and given.facing[1] == up[1]:
        raise InputError(f"facing={given.facing}: must be another axis than up, which is {up}.")
    return up, given.facing or (facing if facing[1] != up[1] else usual_facing(up))


def _lower(pose: Tensor, take: Take, character: Character, bodies: list[int], ground: float | None) -> float:
    """Put the poses of a skeleton that is the character's own on the floor, unless they are there. Return how far."""
    if ground is None:
        world = character.kinematics(pose)
        lowest = character.clearance(world)[:, bodies].amin(-1).nan_to_num(posinf=0)
        soles = contacts.soles(character, world, contacts.feet(character), take.fps)
        ground = contacts.floor_height(character, world, soles, lowest, take.fps)
        ground = 0.0 if abs(ground) <= take.floor_within else ground
    pose[:, 2] -= ground
    return ground
