"""The path from a take to a clip: name the parts of both skeletons, scale, fit, plant, and check."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import torch
from torch import Tensor

from dsd.characters import Character
from dsd.errors import InputError
from dsd.geometry import rotate
from dsd.motion import contacts
from dsd.motion.clip import Clip
from dsd.motion.gravity import flight_gravity
from dsd.motion.overrides import Overrides
from dsd.motion.retarget import guesses
from dsd.motion.retarget.anatomy import find_anatomy
from dsd.motion.retarget.checking import Fit, Trace, measure
from dsd.motion.retarget.copying import Likeness, compare, copy_pose
from dsd.motion.retarget.figure import Figure
from dsd.motion.retarget.frames import Z, into_ours, usual_facing
from dsd.motion.retarget.human import Human
from dsd.motion.retarget.parts import LIMB_PARTS, PARTS, SIDES, bare, find_parts, unmapped
from dsd.motion.retarget.planting import Placing
from dsd.motion.retarget.robot import Robot
from dsd.motion.retarget.settling import settled
from dsd.motion.retarget.travel import find_slide, travelling
from dsd.motion.take import Take, listed, suggestion

_SAME = 0.005  # metres by which a bone may differ in a skeleton that is the character's own

_TOO_LARGE = "has numbers too large to be a motion. Export it again."
_IN_PLACE = (
    "It was made in place, so its travel was recovered from the planted feet. To keep it there, give travel=file."
)
_SKIDS = "Its feet slide over the floor. If it was made in place, give travel=feet, and if that is meant, travel=file."

_Fitted = tuple[Tensor, Overrides, Trace]


def retarget(take: Take, character: Character, overrides: Overrides) -> tuple[Clip, Overrides, Fit]:
    """Return a clip with the take's name, all the values that were used for it, and how well it fits the take."""
    if (overrides.skip or 0) >= take.frames:
        raise InputError(f"skip={overrides.skip}: it has only {take.frames} frames.")
    biped = biped_of(character, tuple((overrides.bodies or {}).items()))
    match = _match(take, character, biped, overrides)
    if isinstance(match, Likeness):
        pose, used, trace = _copied(take, character, biped, match, overrides)
    else:
        assert biped
        pose, used, trace = _fitted(take, biped, match, overrides)
    if not pose.isfinite().all():
        raise InputError(_TOO_LARGE)
    if take.floor_within < math.inf or not trace.copied:  # dsd's own clips are exact
        fitted, pose = pose, settled(character, pose, trace, take.fps, take.loop)
        if isinstance(biped, Robot) and trace.planted is not None and pose is not fitted:
            pose = biped.untangled(pose, trace.planted, take.fps)
    clip = Clip(take.name, character, pose, take.fps, take.loop, caption=take.caption)
    notes = [*take.notes, *[_IN_PLACE] * (used.travel == "feet" and not overrides.travel)]
    said = {"doubts": [*take.doubts, *trace.doubts], "assumed": list(take.assumed), "notes": notes}
    return clip, used, replace(measure(clip, trace), gravity=flight_gravity(clip), **said)  # type: ignore[arg-type]


@functools.lru_cache(maxsize=4)
def biped_of(character: Character, bodies: tuple[tuple[str, str], ...] = ()) -> Human | Robot | None:
    """Name the character's parts, and return what fits human motion to it, if anything can."""
    anatomy = find_anatomy(character, dict(bodies))
    return (Human.of(anatomy) or Robot(anatomy)) if anatomy else None


def _match(take: Take, character: Character, biped: Human | Robot | None, user: Overrides) -> Likeness | dict[str, int]:
    """Return how the take's skeleton lies on the character's if it is the same, or else its joint for each part."""
    own = biped.anatomy.bodies if biped else {}
    bodies = {name: index for index, name in enumerate(character.body_names)} | own
    given = given_joints(take, user.joints or {}, list(bodies | dict.fromkeys(PARTS if biped else (), 0)))
    by_name = {bare(name): joint for joint, name in reversed(list(enumerate(take.names)))}
    by_name |= {name: joint for joint, name in enumerate(take.names)}
    joints = {body: by_name.get(name, by_name.get(bare(name), -1)) for body, name in enumerate(character.body_names)}
    joints |= {bodies[name]: joint for name, joint in given.items() if name in bodies}
    joints = {body: joint for body, joint in joints.items() if joint >= 0}
    # Of hinges in one place, only the last needs a joint of the take.
    stacked = {body.parent for body in character.bodies if not any(body.offset)}
    needed = set(own.values()) if isinstance(biped, Human) else {joint.body for joint in character.joints} - stacked
    missing = [character.body_names[body] for body in sorted({0, *needed}) if body not in joints]
    if missing and not biped:
        names = [name for joint, name in enumerate(take.names) if joint not in take.tips]
        raise unmapped(names, missing, f" onto {character.name}, which is no human figure and needs its own bodies")
    if not missing:
        likeness = compare(take, character, joints)
        if not biped or len(biped.anatomy.limbs) < 4 or (likeness.error <= _SAME and user.rest in (None, "zero")):
            return likeness
    part_of = {character.body_names[body]: part for part, body in own.items()}
    given = {name if name in PARTS else part_of.get(name, ""): joint for name, joint in given.items()}
    return find_parts(take, {**take.parts, **{part: joint for part, joint in given.items() if part}})


def given_joints(take: Take, names: Mapping[str, str], keys: Sequence[str] = PARTS) -> dict[str, int]:
    """Return the joints that a user has named, each for one of `keys`."""
    given = {}
    for key, name in names.items():
        if key not in keys:
            raise InputError(f"joints: there is no part {key!r}. The parts are: {listed(keys, 50)}.")
        fits = [joint for joint, other in enumerate(take.names) if bare(other) == bare(name)]
        if not fits:
            raise InputError(f"joints: it has no joint {name!r} for {key}. {suggestion(name, take.names)}")
        given[key] = take.names.index(name) if name in take.names else fits[0]
    return given


def _copied(
    take: Take, character: Character, biped: Human | Robot | None, likeness: Likeness, given: Overrides
) -> _Fitted:
    up, facing = take.axes or likeness.axes
    skip, doubts, human = given.skip or 0, list[str](), biped if isinstance(biped, Human) else None
    kept, travel = take.at(slice(skip, None)), "file"
    if biped and len(biped.anatomy.limbs) == 4:
        # Where a hand is only the end of a forearm, the elbow stands in for it.
        own = {f"{limb.side}_{limb.kind[2]}": limb.middle for limb in biped.anatomy.limbs} | biped.anatomy.bodies
        parts = {
            part: next((likeness.joints[b] for b in contacts.below(character, body) if b in likeness.joints), 0)
            for part, body in own.items()
        }
        skip = _skip(take, parts, given)
        source = Figure(take.at(slice(skip, None)), parts, take.unturned)
        up, doubts = _up(source, given)
        # Motion that was made for a simulator, or by one, travels as it should.
        kept, travel, skids = _travel(source, up, given.travel or ("file" if take.axes else None))
        doubts += skids
    elif given.travel == "feet":
        raise InputError(f"travel=feet: needs a character with two legs and two arms, and {character.name} is none.")
    up, facing = _axes(given, up, facing if up == (take.axes or likeness.axes)[0] else usual_facing(up))
    scale = given.scale or likeness.scale
    to_ours = into_ours(up, facing)
    pose = copy_pose(kept, character, likeness, to_ours, scale)
    if human:
        human.grip(pose, take, parts, exact=True)
    ground = _to_floor(pose, take, character, list(likeness.joints), given.ground)
    names = {character.body_names[body]: take.names[joint] for body, joint in likeness.joints.items()}
    places = _places(kept, likeness.joints, to_ours, scale, ground)
    flesh = human.flesh if human else range(len(character.bodies))
    trace = Trace(places, [0], flesh, likeness.error <= _SAME, doubts)
    return pose, Overrides(names, up, facing, scale, "zero", ground, skip, travel=travel), trace


def _fitted(take: Take, biped: Human | Robot, parts: Mapping[str, int], given: Overrides) -> _Fitted:
    skip = _skip(take, parts, given)
    rest = given.rest or guesses.rest_pose(take, parts, skip)
    source = Figure(take.at(slice(skip, None)), parts, guesses.rest_poses(take)[rest])
    up, doubts = _up(source, given)
    kept, travel, skids = _travel(source, up, given.travel)
    source, doubts = (
        source if kept is source.take else Figure(kept, parts, guesses.rest_poses(take)[rest]),
        doubts + skids,
    )
    if guesses.on_four_legs(take, parts):
        doubts = ["It seems to be no human figure but an animal on four legs. Give a character built like it."]
    up, facing = _axes(given, up, take.axes[1] if take.axes and take.axes[0] == up else guesses.facing(source, up))

    to_ours, ratio = into_ours(up, facing), biped.leg_length / source.leg_length
    scale, hips = given.scale or ratio, rotate(to_ours, source.middle("thigh"))
    ankles = rotate(to_ours, torch.stack([source.pos(f"{side}_foot") for side in SIDES]))
    least = scale * guesses.least_floor(source, up)
    placing = Placing(scale * hips, scale * hips + ratio * (ankles - hips), given.ground, least)
    if not placing.ankles.square().isfinite().all():
        raise InputError(_TOO_LARGE)

    anatomy, twin = biped.anatomy, isinstance(biped, Human) and biped.is_twin(source)
    if isinstance(biped, Human) and twin:  # its feet need no help
        pose = biped.posed(biped.rotations(source, to_ours), placing.hips, within_limits=False)[0]
        ground, contact = _to_floor(pose, take, biped.character, biped.flesh, given.ground), None
    else:
        pose, ground, contact = biped.fit(source, to_ours, placing)

    joints = {anatomy.bodies[part]: parts[part] for part in LIMB_PARTS if part in anatomy.bodies}
    places = _places(source.take, joints, to_ours, scale, ground)
    trace = Trace(places, [leg.top for leg in anatomy.limbs[:2]], biped.flesh, twin, doubts)
    names = {part: take.names[parts[part]] for part in PARTS if part in parts}
    used = Overrides(names, up, facing, scale, rest, ground, skip, given.bodies, travel)
    if isinstance(biped, Human):
        biped.grip(pose, take, parts, exact=twin)
        return pose, used, trace
    ends = {limb.end: parts[f"{limb.side}_{limb.kind[2]}"] for limb in anatomy.limbs}
    theirs = _places(source.take, ends, to_ours, scale, ground)
    tips = {limb.middle: (limb.end, limb.tip, theirs[limb.end]) for limb in anatomy.limbs if limb.tip.any()}
    bodies = {part: anatomy.character.body_names[body] for part, body in anatomy.bodies.items()}
    return pose, replace(used, bodies=bodies), replace(trace, tips=tips, feet=anatomy.feet, planted=contact)


def _places(take: Take, joints: Mapping[int, int], to_ours: Tensor, scale: float, ground: float) -> dict[int, Tensor]:
    """Return where each body's joint of the take is in the clip's world."""
    return dict(zip(joints, scale * rotate(to_ours, take.world.pos[list(joints.values())]) - ground * Z, strict=True))


def _skip(take: Take, parts: Mapping[str, int], given: Overrides) -> int:
    # Formats that fix their axes are written by programs that insert nothing.
    return given.skip if given.skip is not None else 0 if take.axes else guesses.inserted_frames(take, parts)


def _up(figure: Figure, given: Overrides) -> tuple[str, list[str]]:
    """Return the axis that is up, and any doubt of it."""
    take = figure.take
    if known := given.up or (not take.stated_up and take.axes and take.axes[0]):
        return known, []
    up, other = guesses.up_axis(figure)
    if take.stated_up not in (None, up):
        return up, [f"Its format has {take.stated_up} up, but it stands along {up}, which was taken. If not, give up=."]
    return up, [f"Its up axis is in doubt: up={up} was taken, and up={other} fits too. Give one."] if other else []


def _travel(figure: Figure, up: str, given: str | None) -> tuple[Take, str, list[str]]:
    """Return the figure's take with the travel that it should have, where that came from, and any doubt of it."""
    if given != "file":
        slide = find_slide(figure, up)
        if given or slide.in_place:
            return travelling(figure.take, slide.travel), "feet", []
    return figure.take, "file", [_SKIDS] * (not given and slide.skids)


def _axes(given: Overrides, up: str, facing: str) -> tuple[str, str]:
    up = given.up or up
    if given.facing and given.facing[1] == up[1]:
        raise InputError(f"facing={given.facing}: must be another axis than up, which is {up}.")
    return up, given.facing or (facing if facing[1] != up[1] else usual_facing(up))


def _to_floor(pose: Tensor, take: Take, character: Character, bodies: list[int], ground: float | None) -> float:
    """Put the poses of a skeleton that is the character's own on the floor, unless they are there. Return how far."""
    if ground is None:
        world = character.kinematics(pose)
        lowest = character.clearance(world)[:, bodies].amin(-1).nan_to_num(posinf=0)
        soles = contacts.soles(character, world, contacts.feet(character), take.fps)
        ground = contacts.floor_height(character, world, soles, lowest, take.fps)
        ground = 0.0 if abs(ground) <= take.floor_within else ground
    pose[:, 2] -= ground
    return ground
