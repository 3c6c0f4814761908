"""What the folders of models and of trackers have in common."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from dsd.characters.appearance import read_appearance, write_appearance
from dsd.characters.character import Character
from dsd.characters.mjcf import parse_character
from dsd.characters.original import Original

SHIPPED = Path(__file__).parents[1] / "shipped"
_APPEARANCE = "appearance.safetensors"


def store_character(character: Character, folder: Path) -> dict[str, Any]:
    """Write a character's meshes, if it has any, and return the rest of it as plain values."""
    about: dict[str, Any] = {"name": character.name, "mjcf": character.xml}
    if character.original:
        about["original"] = asdict(character.original)
    if character.appearance:
        about["appearance"] = True
        write_appearance(folder / _APPEARANCE, character.appearance)
    return about


def stored_character(about: Mapping[str, Any]) -> Character:
    """Undo `store_character`, but for the meshes."""
    character = parse_character(about["mjcf"], about["name"])
    if original := about.get("original"):
        character.original = Original.from_stored(original, character.num_dofs)
    return character


def read_meshes(character: Character, about: Mapping[str, Any], folder: Path) -> None:
    if about.get("appearance"):
        character.appearance = read_appearance(folder / _APPEARANCE, len(character.bodies))
