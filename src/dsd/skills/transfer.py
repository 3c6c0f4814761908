"""Beginning a character's tracker from that of a character with like joints."""

from dsd.characters import Character
from dsd.errors import InputError
from dsd.models import Critic, WorldModel
from dsd.sim import Physics
from dsd.skills.carrying import Parts, carry
from dsd.skills.tracker import Tracker

_SPREAD, _CHANGE = 0.4, 0.1  # guessed for a quantity that the first character lacks, and for its change in a step


def transferred(tracker: Tracker, character: Character, physics: Physics) -> Tracker:
    """Return a tracker for `character` that acts as `tracker` does, wherever joints and bodies have the same names.

    What is new, such as a wrist, at first follows the reference's own PD targets and is not heeded. Fine-tune it.
    """
    joints = {(joint.name, joint.dofs) for joint in character.joints} | {(name, 1) for name in character.locked}
    if missing := [joint.name for joint in tracker.character.joints if (joint.name, joint.dofs) not in joints]:
        raise InputError(f"{character.name} has no joint like its {missing[0]}.")
    if (type(tracker.model), type(tracker.critic)) != (WorldModel, Critic):
        raise InputError("its world model or its critic is not the usual one.")
    settings = tracker.settings | {"parts": tracker.parts | {"terrain": ()}}  # those layers are not carried over
    made = Tracker.from_settings(settings, character, physics).requires_grad_(False)
    pose = character.standing_pose
    standing = made.physical(made.physical.features.frame(pose, pose.new_zeros(6 + character.num_dofs)))
    for mean in made.policy.normalizer.mean, made.model.mean:
        mean.copy_(standing)
    made.policy.normalizer.variance.fill_(_SPREAD**2)
    made.model.spread.fill_(_SPREAD)
    made.model.change.fill_(_CHANGE)
    carry(made.state_dict(), Parts.of(made.physical), tracker.state_dict(), Parts.of(tracker.physical))
    return made
