"""The part of a pretraining report that shows each clip beside its nearest skill."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from dsd.characters.character import USUAL_HZ
from dsd.files import atomic_write
from dsd.metrics.matching import COVERED_METRES
from dsd.metrics.nearest import DONE_SHARE, LONG_SECONDS, Match
from dsd.skills.trajectories import Trajectories
from dsd.viz.report import Report
from dsd.viz.strips import film_strips
from dsd_recipes.arguments import command_line

_MOST_STRIPS = 400
_FEW_CLIPS, _LARGE, _SMALL = 100, 156, 104  # a picture's pixels, for a few clips and for more


def add_clips(
    page: Report,
    folder: Path,
    matches: Sequence[Match],
    trial: Trajectories,
    names: Sequence[str],
    set_aside: Mapping[str, str],
) -> None:
    """Add each clip and the command that plays its nearest skill, and save the random latents that these need.

    The episodes of `trial` hold random latents and then those of `names`.
    """
    randoms, size = len(trial.pose) - len(names), _LARGE if len(matches) <= _FEW_CLIPS else _SMALL
    page.section(
        "Each clip and its nearest skill",
        f"A clip is done if, for {DONE_SHARE:.0%} of its length, some skill that stays upright comes within "
        f"{COVERED_METRES} m. The clips that are least done come first. Each picture has one second of the clip above "
        f"the skill at the same moments. Under a take of over {LONG_SECONDS} s, a bar runs from its start to its end: "
        "blue where some skill comes near, and orange where none does. Such a take is checked every second, or less "
        "often if there is over an hour of motion."
        + f" Only the first {_MOST_STRIPS} clips have pictures."
        * (len(matches) > _MOST_STRIPS),
    )
    for index, match in enumerate(sorted(matches, key=lambda match: (match.share, -match.distance))):
        if match.episode >= randoms:
            skill = names[match.episode - randoms]
            keys: dict[str, object] = {"latents": skill}
        elif trial.latent.shape[-1]:
            skill, keys = f"random latent {match.episode}", {"latents": _saved(folder, trial, match.episode)}
        else:
            skill, keys = "the policy's only one", {"episodes": 1}
        aside = f" Set aside: {set_aside[match.name]}." if match.name in set_aside else ""
        page.section(match.name, _caption(match, skill, trial) + aside, level=3)
        if index < _MOST_STRIPS:
            page.image(film_strips(match, trial, size), f"{match.name} above {skill}")
        page.code(command_line("rollout", skills=folder, **keys, out=folder / "skill.gif"))


def _saved(folder: Path, trial: Trajectories, episode: int) -> Path:
    with atomic_write(path := folder / "latents" / f"{episode}.npy") as file:
        np.save(file, trial.latent[episode, 0].numpy(), allow_pickle=False)
    return path


def _caption(match: Match, skill: str, trial: Trajectories) -> str:
    start, end = (int(match.clip_frames[index]) / USUAL_HZ for index in (0, -1))
    fall = "stays upright" if match.upright else f"falls after {int(trial.alive[match.episode].sum()) / USUAL_HZ:.1f} s"
    return (
        f"{'Done' if match.done else 'Not done'}: skills that stay upright come near {match.share:.0%} of its "
        f"{match.clip.seconds:.1f} s. The nearest skill is {skill}, which {fall}. It is {match.distance:.2f} m "
        f"from {'the mirror image' if match.mirrored else 'the clip'} at {start:.1f} to {end:.1f} s, shown here."
    )
