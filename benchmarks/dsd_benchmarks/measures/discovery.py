"""What a set of tracked skills can do, how much of other motion it covers, and how smooth and steady it is."""

from typing import Any

import torch

from dsd import SkillModel
from dsd.characters.character import USUAL_HZ
from dsd.control import Pool, rollout
from dsd.discovery.parents import SOURCES, Origin
from dsd.metrics.matching import COVERED_METRES, clip_distances
from dsd.metrics.summary import jerk
from dsd.metrics.windows import FRAMES, Windows
from dsd.motion import Clip, MotionLibrary, load_clips
from dsd.tasks import zero_shot

_TASKS = ("Strafe", "Location", "Run", "Jump", "Duck", "Dodge")
_SECONDS, _HELD_SECONDS, _GOALS = 5, 10, 64


def measure_discovery(skills: SkillModel, others: str, seed: int) -> dict[str, Any]:
    """Hold each skill from standing. Fitness is the best skill's, and the rest leaves out the first second.

    Coverage is by every second window of every skill: with a sample of a fixed size, more skills could cover less.
    `upright` is of all skills that were ever kept, also those that the run's last trial set aside.
    """
    character, reference, generator = skills.character, skills.policy.reference, torch.Generator().manual_seed(seed)
    latents, hz = skills.repertoire(), character.control_hz
    assert latents is not None
    pool, tasks = Pool.of(skills, latents, _SECONDS), {}
    for name in _TASKS:
        task = getattr(zero_shot, name)()
        tasks[name.lower()] = sum(float(pool.score(task, task.draw(generator)).max()) for _ in range(_GOALS)) / _GOALS
    clips = [Clip("", character, pose[hz:], hz).resampled(USUAL_HZ) for pose in pool.pose[pool.alive[:, -1]]]
    made = MotionLibrary(clips, FRAMES, hz=USUAL_HZ)
    unseen = MotionLibrary(load_clips(others, character), FRAMES, False, USUAL_HZ)
    ends = torch.arange(len(made.pose)).view(len(clips), -1)[:, FRAMES - 1 :: 2].flatten()
    gaps = clip_distances(unseen, Windows.of(made, ends))
    jerks = torch.stack([jerk(clip.bodies().pos).mean() for clip in clips])
    figures = {"skills": len(pool), "fitness": sum(tasks.values()) / len(tasks), "tasks": tasks}
    figures |= {"covered": float((gaps <= COVERED_METRES).float().mean()), "jerk": float(jerks.mean())}
    figures["highest"] = float(pool.pose[pool.alive[:, -1], :, 2].max())
    repertoire = reference.repertoire
    if (new := repertoire.discovered()).any():
        held = rollout(skills, reference.map.latents()[new], _HELD_SECONDS)
        origins = repertoire.labels["origins"]
        sources = [Origin.of(name, origins).source for name in origins]
        figures["upright"] = float(held.alive[:, -1].float().mean())
        figures["sources"] = {source: sources.count(source) / len(sources) for source in SOURCES}
    return figures
