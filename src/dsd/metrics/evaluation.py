"""The paper's protocol for judging a set of skills against its motion data."""

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

import torch

from dsd.characters.character import USUAL_HZ
from dsd.errors import InputError
from dsd.memory import require_room
from dsd.metrics.fid import Extractor, frechet
from dsd.metrics.matching import COVERED_METRES, MotionEntropy, clip_distances
from dsd.metrics.sliding import foot_slide
from dsd.metrics.summary import jerk, summarise
from dsd.metrics.windows import FRAMES, Windows, diversity, upright_clips
from dsd.motion import Clip, MotionLibrary
from dsd.search.pool import MakeSimulator
from dsd.skills.model import SkillModel
from dsd.skills.trajectories import Trajectories, episode_bytes, follow, rollout

_WINDOWS = 3000
_SEAM_FRAMES = 2  # a cycle's ends differ by no more than so many of its frames do
_HELD_SECONDS, _SWITCHED_SECONDS, _SWITCH_SECONDS = 10.0, 25.0, (5, 6)
_SHOCK_SECONDS = 7.0  # of an episode that begins on the floor, or has a push
_WITHOUT_MOTION = {
    "fid": math.nan,
    "div_r": 0.0,
    "div_j": 0.0,
    "jerk_r": math.nan,
    "jerk_j": math.nan,
    "fme": math.nan,
    "coverage": 0.0,
    "coverage_distance": math.nan,
    "foot_slide": math.nan,
}


class Yardstick:
    """Measures motion against a data set. With `mirror`, a clip and its mirror image count as one.

    Figures on windows use 3,000 random ones of 30 frames, each moved and turned to start at the origin and face +X.
    A shorter clip is padded with its first frame, unless it is one cycle, which repeats: no gait could match a freeze.

    FID compares the codes of a transformer autoencoder in the style of ACTOR, with two layers of width 64 each way and
    a code of 32. It sees the root's path, the heading and the bodies' offsets. It is trained from a fixed seed for
    `steps`, unless `autoencoders/` in the cache has one for this data. Codes are scaled so that the data's total
    variance is 1.

    The distance of coverage is a root mean square over time. It adds up the bodies' root mean square distance relative
    to the root, the root's height, 0.15 m for each m/s of the root's velocity and 0.1 m for each rad/s of its turning.

    The data set is `clips`.

    Examples:
        >>> figures = Yardstick(clips, steps=2).measure(clips[:1])  # the default steps give a useful FID
    """

    def __init__(self, clips: Sequence[Clip], mirror: bool = False, steps: int = 800) -> None:
        self.clips = [_cycled(clip) for clip in clips if clip.weight > 0]
        self.data = MotionLibrary(self.clips, FRAMES, mirror, USUAL_HZ)
        self.extract = Extractor(self.data, steps)
        self.entropy = MotionEntropy(self.data, torch.arange(len(self.data.clips)) % len(self.clips))
        self.codes = self.extract(_draw(self.data, seed=1))

    def measure(self, varied: Sequence[Clip], held: Sequence[Clip] | None = None) -> dict[str, float]:
        """Return every metric. Diversity is that of `varied`, and the rest that of `held`, by default the same.

        With no motion, nothing is diverse or covered, and the other figures are NaN.
        """
        first = _library(varied)
        return self._measure(first, first if held is None else _library(held))

    def own(self) -> dict[str, float]:
        """Return the figures of the data itself, on another draw of its windows.

        For `fme`, a transition may not match those within half a second of itself.
        """
        return self._measure(self.data, self.data)

    def _measure(self, varied: MotionLibrary | None, held: MotionLibrary | None) -> dict[str, float]:
        figures = dict(_WITHOUT_MOTION)
        if varied is not None:
            windows = _draw(varied, seed=2)
            figures |= {"div_r": diversity(windows.root[..., :2]), "div_j": diversity(windows.local)}
        if held is not None:
            windows = _draw(held, seed=2)
            jerks = jerk(windows.bodies)
            distances = clip_distances(self.data, windows).view(-1, len(self.clips)).amin(0)
            figures |= {
                "fid": frechet(self.codes, self.extract(windows)),
                "jerk_r": float(jerks[..., 0].mean()),
                "jerk_j": float(jerks[..., 1:].mean()),
                "foot_slide": foot_slide(held.clips),
                "fme": self.entropy(held),
                "coverage": float((distances <= COVERED_METRES).float().mean()),
                "coverage_distance": float(distances.mean()),
            }
        return figures


def _cycled(clip: Clip) -> Clip:
    """Mark as a loop a clip that is too short for a window, and ends about in its first pose."""
    if not 6 < clip.seconds * USUAL_HZ < FRAMES - 1:
        return clip
    angles = clip.character.angles(clip.pose)
    closes = (angles[-1] - angles[0]).norm() < _SEAM_FRAMES * angles.diff(dim=0).norm(dim=1).mean()
    return replace(clip, loop=True) if closes else clip


def _library(clips: Sequence[Clip]) -> MotionLibrary | None:
    return MotionLibrary(clips, FRAMES, hz=USUAL_HZ) if clips else None


def _draw(motions: MotionLibrary, seed: int) -> Windows:
    return Windows.of(motions, motions.sample(_WINDOWS, torch.Generator().manual_seed(seed)))


class Evaluation(NamedTuple):
    figures: dict[str, float]
    held: Trajectories
    """The episodes that each held one latent."""


def check_episodes(skills: SkillModel, episodes: int) -> None:
    require_room(episode_bytes(skills, episodes, _HELD_SECONDS + _SWITCHED_SECONDS), episodes=episodes)


def evaluate(
    skills: SkillModel,
    yardstick: Yardstick,
    episodes: int = 1024,
    seed: int = 0,
    simulator: MakeSimulator | None = None,
    push: float = 1.0,
) -> Evaluation:
    """Run `episodes` of 10 s with one random latent each, and as many of 25 s with a new one every 5 to 6 s.

    Diversity comes from the second kind, and the rest from the first. An episode counts only up to 2 s before a fall.
    As many of 7 s have a `push`, in m/s, unless that is 0. If the skills get up, as many begin on the floor.
    """
    if skills.character.body_names != yardstick.clips[0].character.body_names:
        raise InputError("The yardstick's clips are of another character. Use load_clips(path, skills.character).")
    check_episodes(skills, episodes)
    generator, rows = torch.Generator().manual_seed(seed), torch.arange(episodes)
    shortest, longest = (skills.character.control_hz * seconds for seconds in _SWITCH_SECONDS)
    stretches = math.ceil(_SWITCHED_SECONDS / _SWITCH_SECONDS[0])
    latents = skills.sample_latents(episodes * (stretches + 1), generator).unflatten(0, (stretches + 1, episodes))
    ends = torch.randint(shortest, longest + 1, (stretches, episodes), generator=generator).cumsum(0)
    with closing((simulator or skills.simulator)(episodes)) as sim:
        held = rollout(skills, latents[-1], _HELD_SECONDS, sim)
        switched = follow(skills, lambda frame, _: latents[(frame >= ends).sum(0), rows], _SWITCHED_SECONDS, sim)

        def survivors(**shock: Any) -> float:
            made = rollout(skills, latents[-1], _SHOCK_SECONDS, sim, generator=generator, **shock)
            return float(made.alive[:, -1].float().mean())

        shocks = {
            "upright_pushed": survivors(push=push) if push else math.nan,
            "up_from_fallen": survivors(start="fallen") if skills.gets_up else math.nan,
        }
    figures = yardstick.measure(upright_clips(switched), upright_clips(held))
    summary = summarise(skills, held)
    if held.ground:  # the yardstick sees heights above the ground under the root, and not under each foot
        figures["foot_slide"] = summary["foot_slide"]
    summary = {key: value for key, value in summary.items() if key not in ("jerk", "foot_slide")}
    return Evaluation(
        figures | summary | shocks | {"upright_switching": float(switched.alive[:, -1].float().mean())}, held
    )
