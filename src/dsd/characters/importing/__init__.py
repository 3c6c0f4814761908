"""From a user's MJCF or URDF to the canonical form.

MuJoCo's compiler reads the file, so default classes, includes, and degrees or radians mean what they mean there. The
result is one self-contained text, `Character.xml`. Lights and cameras are left out, with what docs/characters.md lists.

A robot keeps its joints' `frictionloss` and the softness of their stops, and the range of its actuators' targets. It
also keeps the friction, `condim`, `solref`, `solimp` and margin with which each geom meets the file's floor, also in a
`<pair>`, and the file's `cone` and `impratio`. Any other character loses these.
"""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

from dsd.characters.character import Character
from dsd.characters.importing import guesses
from dsd.characters.importing.draft import Draft, Motors
from dsd.characters.importing.drawn import read_parts
from dsd.characters.importing.gains import actuators_of, complete_gains
from dsd.characters.importing.links import read_links
from dsd.characters.importing.motors import fit_motors, lock
from dsd.characters.importing.source import compile_file
from dsd.characters.importing.tracing import trace
from dsd.characters.mjcf import BODY_LISTS, silenced, split_names
from dsd.errors import InputError


def import_character(
    path: Path, lists: Mapping[str, Sequence[str]], robot: bool | None, motors: Motors, locked: Sequence[str]
) -> Character:
    """Read an MJCF or URDF file. `lists` may give `key_bodies` and `foot_bodies`, and then wins over the file's."""
    try:
        with silenced():
            character, notes = _import(path, lists, robot, motors, locked)
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path.stem}: ')}") from error
    for note in notes:
        warnings.warn(f"{path}: {note}", stacklevel=3)
    return character


def _import(
    path: Path, lists: Mapping[str, Sequence[str]], robot: bool | None, motors: Motors, locked: Sequence[str]
) -> tuple[Character, list[str]]:
    model, texts, colours, notes = compile_file(path)
    draft = Draft(path.stem, read_links(model, merge=not robot))
    balls = [link.pivot.name for link in draft.links if link.pivot and link.pivot.axis is None]
    if robot and balls:
        raise InputError(f"robot=true: the joint {balls[0]} is a ball, and a robot has only hinges.")
    if robot is not False and not balls:
        draft.robot = (int(model.opt.cone), model.opt.impratio)
    elif motors or locked:
        raise InputError(f"{'gains' if motors else 'locked'}: is for a robot, whose joints are all hinges.")
    if (gains := texts.get("gains")) not in (None, "file"):
        raise InputError(f'the <custom> text "gains" is {gains!r}, and can only be "file".')
    draft.lists = {key: split_names(texts[key]) for key in BODY_LISTS if key in texts} | dict(lists)

    up, facing = guesses.directions(draft.character(), model.opt.gravity, texts)
    if (up, facing) != ("z", "x") and not {"up", "facing"} & set(texts):
        notes.append(
            f"seems to have {up} up and to face {facing}, and was turned to z up, facing x. "
            'If that is wrong, give the <custom> texts "up" and "facing".'
        )
    draft.turn_root(guesses.upright(up, facing))

    standing = draft.character()
    draft.lists = {"key_bodies": guesses.key_bodies(standing), "foot_bodies": guesses.feet(standing), **draft.lists}
    draft.exclude_overlaps(standing)
    standing = draft.character()
    if all(standing.is_foot[shape.body] for shape in standing.shapes):
        notes.append(
            "all of its bodies count as feet, so no episode will end in a fall. Name the feet with foot_bodies."
        )
    guessed = complete_gains(draft.links, standing, trusted=gains == "file")
    replaced = bool(motors) and fit_motors(draft, motors)
    notes += [] if replaced else guessed
    if locked:
        lock(draft, locked)
    if motors or locked:  # it may now stand otherwise
        draft.exclude_overlaps(standing := draft.character())
    idle = [link.pivot.name for link in draft.links if link.pivot and not actuators_of(model, link.pivot.joints[0])]
    if draft.robot and 0 < len(idle) < standing.num_dofs:
        notes.append(f"has no actuator for {', '.join(idle)}. Every joint is trained with a servo, so these get one.")
    character = draft.character()
    character.original = trace(model, draft, path.name)
    character.appearance = read_parts(model, colours, draft, float(guesses.extents(standing)[2][:, 2].max()))
    return character, notes
