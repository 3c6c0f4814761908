"""The starter set: the DeepMimic clips (Xue Bin Peng and colleagues, MIT licence) that Bullet distributes.

The five in which more than the feet touch the ground are left out.
"""

import hashlib
import importlib.util
from pathlib import Path

from dsd.errors import InputError
from dsd.files import cache_folder

# Bullet 3.25.
_REVISION = "2c204c49e56ed15ec5fcfa71d199ab6d6570b3f5"
URL = f"https://raw.githubusercontent.com/bulletphysics/bullet3/{_REVISION}/examples/pybullet/gym/pybullet_data/data/motions/"
CHECKSUMS = dict(line.split() for line in Path(__file__).with_suffix(".sha256").read_text().splitlines())

# Other clips weigh 1. The six walks are 37% of the draws. None of them passes 1 m/s, so the run, with 35%, is what
# teaches faster gaits. An episode that starts inside the backflip is lost at any budget that a CPU has.
_WALK_WEIGHT = 1.6
_WEIGHTS = {"humanoid3d_run.txt": 9.0, "humanoid3d_backflip.txt": 0.3}


class NotDownloaded(InputError):
    """The starter set is neither installed nor in the cache, and cannot be fetched."""

    cause: str


def starter_files() -> dict[Path, float]:
    """Return each file with its weight: from an installed pybullet, or else downloaded once into the user's cache."""
    installed = _installed_folder()
    paths = {name: installed / name for name in CHECKSUMS} if installed else _download()
    return {path: _WALK_WEIGHT if "walk" in name else _WEIGHTS.get(name, 1.0) for name, path in paths.items()}


def _installed_folder() -> Path | None:
    spec = importlib.util.find_spec("pybullet_data")
    if spec is None or spec.origin is None:
        return None
    folder = Path(spec.origin).parent / "data" / "motions"
    whole = all(
        (folder / name).is_file() and hashlib.sha256((folder / name).read_bytes()).hexdigest() == checksum
        for name, checksum in CHECKSUMS.items()
    )
    return folder if whole else None


def _download() -> dict[str, Path]:
    import pooch

    folder = cache_folder() / "starter"
    store = pooch.create(folder, URL, registry=CHECKSUMS)
    paths = {}
    for name in CHECKSUMS:
        try:
            paths[name] = Path(store.fetch(name))
        except (OSError, ValueError) as error:
            cause = "its SHA-256 is not the expected one" if "hash" in str(error) else type(error).__name__
            failure = NotDownloaded(
                f"motions=starter: could not download {URL}{name} ({cause}).\n"
                f"Try again, or copy Bullet's motions folder to {folder}, or give motions=PATH."
            )
            failure.cause = cause
            raise failure from error
    return paths
