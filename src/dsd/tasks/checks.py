"""Refusing a task's settings, or a character, that cannot work."""

from collections.abc import Sequence

from dsd.characters import Character
from dsd.errors import InputError


def require_bodies(task: object, character: Character, bodies: Sequence[str]) -> None:
    for body in bodies:
        if body not in character.body_names:
            remedy = (
                "Use skills that were pretrained with character=sword_shield."
                if body in ("sword", "shield")
                else f"Its bodies are: {', '.join(character.body_names)}."
            )
            raise InputError(
                f"The task {type(task).__name__} needs a {body}, and the character {character.name} has none. {remedy}"
            )


def require_positive(**values: float) -> None:
    for key, value in values.items():
        if not value > 0:
            raise InputError(f"task.{key}={value}: must be above 0.")


def require_ranges(**ranges: Sequence[float]) -> None:
    for key, bounds in ranges.items():
        if len(bounds) != 2 or not 0 <= bounds[0] <= bounds[1]:
            raise InputError(f"task.{key}={list(bounds)}: give the least and the most, both 0 or more, as in [1,2].")
