"""Finding a character by its name or its path."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dsd.characters.character import Character
from dsd.characters.mjcf import parse_character, with_body_lists, with_control_hz
from dsd.errors import InputError

ASSETS = Path(__file__).parent / "assets"


def load_character(
    name: str | Path = "humanoid",
    key_bodies: Sequence[str] | None = None,
    foot_bodies: Sequence[str] | None = None,
    control_hz: int | None = None,
    robot: bool | None = None,
    gains: str | Path | Mapping[str, Any] | None = None,
    locked: Sequence[str] | None = None,
) -> Character:
    """Return a built-in character by its name, or the one in an MJCF or URDF file.

    `key_bodies` are those whose positions are features, and `foot_bodies` those that may touch the floor. Left out,
    they are read from the file, or else guessed. `control_hz` is how often its servos get new targets, by default 30.
    A `robot` keeps its file's own physics. By default, that is a character whose joints all stay hinges.
    `robot=True` keeps three hinges through one point as hinges, and refuses a ball joint.

    `gains` describes a robot's motors: `armature`, `unitree_g1`, a file or its content, as docs/characters.md says.
    `locked` has the names of joints to weld, in which `*` stands for anything.
    """
    if control_hz is not None:
        return with_control_hz(load_character(name, key_bodies, foot_bodies, None, robot, gains, locked), control_hz)
    given = {"key_bodies": key_bodies, "foot_bodies": foot_bodies}
    lists = {key: [names] if isinstance(names, str) else names for key, names in given.items() if names is not None}
    built_in = {path.stem: path for path in ASSETS.glob("*.xml")}
    if isinstance(name, str) and name in built_in:
        if key := "robot=true" if robot else "gains" if gains else "locked" if locked else None:
            raise InputError(f"{key}: {name} is built in, and has ball joints. Give a robot's own file.")
        return parse_character(with_body_lists(built_in[name].read_text(encoding="utf-8"), lists), name)
    path = Path(name).expanduser()
    if not path.is_file():
        problem = "is a folder" if path.is_dir() else "no such character or file"
        names = ", ".join(sorted(built_in))
        raise InputError(f"character={name}: {problem}. Give an MJCF file, a URDF file or one of: {names}.")
    from dsd.characters.importing import import_character  # here, so that the features import without MuJoCo
    from dsd.characters.importing.motors import read_motors

    motors = {} if gains is None else read_motors(gains)
    return import_character(path, lists, robot, motors, [locked] if isinstance(locked, str) else locked or ())
