"""Choosing how to put a take on a character."""

from dsd.characters import Character
from dsd.errors import InputError
from dsd.motion.clip import Clip
from dsd.motion.overrides import Overrides
from dsd.motion.retarget.copying import compare, copy_pose, into_ours
from dsd.motion.take import Take


def retarget(take: Take, character: Character, overrides: Overrides) -> tuple[Clip, Overrides]:
    """Return a nameless clip, and the values that were used for it."""
    joints = {body: take.names.index(name) for body, name in enumerate(character.body_names) if name in take.names}
    if 0 not in joints or (likeness := compare(take, character, joints)).error > 0.01:
        raise InputError(f"is on another skeleton than that of {character.name}.")
    pose = copy_pose(take, character, likeness, into_ours(*likeness.axes), likeness.scale)
    lowest = character.clearance(character.kinematics(pose))[:, list(joints)].amin(-1)
    ground = float(lowest.kthvalue(1 + len(lowest) // 10).values) if take.axes and not take.floor_at_zero else 0.0
    pose[:, 2] -= ground
    return Clip("", character, pose, take.fps, take.loop), Overrides(ground=ground)
