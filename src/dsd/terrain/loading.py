"""Making the terrain that `terrain=` names."""

import difflib
import inspect
from pathlib import Path
from typing import Any

from dsd.errors import InputError
from dsd.settings import call
from dsd.terrain.built_in import BUILT_IN
from dsd.terrain.files import READERS, require_readable
from dsd.terrain.ground import Terrain


def load_terrain(source: str | Path, **sizes: Any) -> Terrain:
    """Make `slope`, `stairs`, `rough` or `mixed`, or read a height map, a mesh or an MJCF scene.

    `sizes` are the keys that follow `terrain.` in a command, as docs/terrain.md lists them.

    Example:
        >>> stairs = load_terrain("stairs", rise=0.12)
        >>> rollout(skills, latents, sim=skills.simulator(len(latents), terrain=stairs)).save("up.mp4")
    """
    path = Path(source).expanduser()
    make: Any = BUILT_IN.get(str(source)) or READERS.get(path.suffix.lower())
    if make is None:
        close = difflib.get_close_matches(str(source), BUILT_IN, 1)
        choices = f"Give {', '.join(BUILT_IN)}, or a file that ends in {', '.join(READERS)}."
        raise InputError(f"terrain={source}: {f'did you mean {close[0]}?' if close else 'is no terrain.'} {choices}")
    own = [name for name in inspect.signature(make).parameters if name != "path"]
    if others := [key for key in sizes if key not in own]:
        raise InputError(f"terrain.{others[0]}: is no key of terrain={source}, which takes {', '.join(own)}.")
    if str(source) in BUILT_IN:
        return call(make, sizes, "terrain")
    if not path.is_file():
        raise InputError(f"terrain={source}: no such file.")
    try:
        require_readable(path)
        return call(make, sizes, "terrain", path=path)
    except InputError as error:
        raise InputError(str(error) if str(error).startswith("terrain.") else f"terrain={source}: {error}") from error
    except OSError as error:
        raise InputError(f"terrain={source}: cannot be read ({error.strerror or error}).") from error
    except Exception as error:  # the libraries that read these files raise errors of any kind
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"terrain={source}: is damaged, or is no {path.suffix} file ({reason}).") from error
