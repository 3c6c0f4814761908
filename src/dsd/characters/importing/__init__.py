"""From a user's MJCF to the canonical form. docs/characters.md says what is kept, guessed and left out."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

from dsd.characters.character import Character
from dsd.characters.importing import guesses
from dsd.characters.importing.draft import Draft
from dsd.characters.importing.gains import complete_gains
from dsd.characters.importing.links import read_links
from dsd.characters.importing.source import compile_file
from dsd.characters.mjcf import BODY_LISTS, silenced, split_names
from dsd.errors import InputError


def import_character(path: Path, lists: Mapping[str, Sequence[str]]) -> Character:
    """Read an MJCF file. `lists` may give `key_bodies` and `foot_bodies`, and then wins over the file's."""
    try:
        with silenced():
            character, notes = _import(path, lists)
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path.stem}: ')}") from error
    for note in notes:
        warnings.warn(f"{path}: {note}", stacklevel=3)
    return character


def _import(path: Path, lists: Mapping[str, Sequence[str]]) -> tuple[Character, list[str]]:
    model, texts = compile_file(path)
    draft = Draft(path.stem, read_links(model))
    draft.lists = {key: split_names(texts[key]) for key in BODY_LISTS if key in texts} | dict(lists)

    notes = []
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
    notes += complete_gains(draft.links, standing)
    return draft.character(), notes
