"""Motion to train on when the starter set cannot be downloaded: what the shipped humanoid does.

How well a run learns from it has not been measured.
"""

import warnings
from dataclasses import replace
from pathlib import Path

import torch
import yaml

from dsd import SkillModel
from dsd.characters.character import USUAL_HZ
from dsd.control import rollout
from dsd.files import atomic_write, cache_folder
from dsd.motion import Clip
from dsd.motion.formats.npz import write_npz
from dsd.motion.starter import NotDownloaded, starter_files
from dsd.search.pool import fingerprint
from dsd.skills.storage import SHIPPED
from dsd_recipes.arguments import Config
from dsd_recipes.runtime import mirrors

_SETTLING_SECONDS, _SECONDS = 2, 4
# As in the starter set, the walks and the run have about a third each. Other skills weigh 1.
_WEIGHTS = {"run": 9.0, "walk": 2.4, "stride": 2.4, "turn_left": 2.4, "turn_right": 2.4, "stand": 0.3}


def with_motions_at_hand(config: Config) -> Config:
    """Return a new run's settings, with the stand-in for a starter set that cannot be had.

    The run then stores the stand-in's path, so it keeps to the same motion when the network is back.
    """
    values = config.values
    if values.get("motions") != "starter" or values.get("resume") is not None:
        return config
    try:
        starter_files()
    except NotDownloaded as error:
        listing = stand_in()
        warnings.warn(
            f"the starter motions could not be downloaded ({error.cause}). This run trains on motion that the shipped "
            f"humanoid makes instead, so its results will differ from the manual's: motions={listing}",
            stacklevel=2,
        )
        mirror = mirrors(values.get("mirror"), "starter", values.get("character", ""))
        return replace(config, values=values | {"motions": str(listing), "mirror": mirror})
    return config


def stand_in() -> Path:
    """Return a list of clips in the cache, one for each named skill that stays upright. Make it the first time."""
    skills = SkillModel.load(SHIPPED / "humanoid")
    listing = cache_folder().absolute() / f"stand-in-{fingerprint(skills)[:12]}" / "motions.yaml"
    if not listing.is_file():
        made = rollout(skills, torch.stack(list(skills.named_latents.values())), _SETTLING_SECONDS + _SECONDS)
        entries = []
        for name, pose, alive in zip(skills.named_latents, made.pose, made.alive, strict=True):
            if alive.all():
                clip = Clip(name, made.character, pose[_SETTLING_SECONDS * USUAL_HZ :], USUAL_HZ)
                write_npz(clip, listing.with_name(f"{name}.npz"))
                entries.append({"file": f"{name}.npz", "weight": _WEIGHTS.get(name, 1.0)})
        with atomic_write(listing) as file:
            yaml.safe_dump({"motions": entries}, file, encoding="utf-8")
    return listing
