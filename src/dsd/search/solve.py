"""Zero-shot control from end to end: a task goes in, and a replay in physics comes out."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from dsd.errors import InputError
from dsd.motion import Clip
from dsd.search.cem import CEM, fittest
from dsd.search.pool import MakeSimulator, Pool
from dsd.search.replan import Replan
from dsd.skills.model import SkillModel
from dsd.skills.trajectories import Trajectories, frame_count, rollout
from dsd.tasks import States, ZeroShotTask
from dsd.tasks.formulas import unit
from dsd.tasks.markers import on_ground
from dsd.tasks.zero_shot import Imitate

_SEARCHES: dict[str, CEM | Replan | None] = {"pool": None, "cem": CEM(), "replan": Replan()}
_REPLAN_SECONDS = 20.0
_ENCODED = 32  # windows of a prompt whose latents are tried

GivenGoal = Tensor | Sequence[float] | float


class Solution(NamedTuple):
    """What `zero_shot` returns.

    Examples:
        >>> zero_shot(skills, pool, Jump(), goal=1.0).fitness.shape
        torch.Size([1])
    """

    latent: Tensor
    """`[E, Z]`: the chosen latent; the first one, if it was replanned."""
    goal: Tensor
    """`[E, G]`, at the start."""
    fitness: Tensor
    """`[E]`, of the replay."""
    trajectories: Trajectories
    """The replay, with `goal` `[E, T, G]` and `fitness` among its extras."""


def read_search(search: str | CEM | Replan) -> CEM | Replan | None:
    if not isinstance(search, CEM | Replan) and search not in _SEARCHES:
        raise InputError(f"search={search}: choose pool, cem or replan.")
    return _SEARCHES[search] if isinstance(search, str) else search


def zero_shot(
    skills: SkillModel,
    pool: Pool,
    task: ZeroShotTask,
    goal: GivenGoal | Callable[[float], GivenGoal] | None = None,
    *,
    search: str | CEM | Replan = "pool",
    episodes: int = 1,
    seconds: float | None = None,
    seed: int = 0,
    simulator: MakeSimulator | None = None,
) -> Solution:
    """Find a latent for `task` by `search`, which is `pool`, `cem` or `replan`, and replay it in physics.

    Without `goal`, each episode draws its own. For `replan` it may be a function of the time in seconds. The replay
    lasts as long as the pool's trajectories, or 20 s if it is replanned, unless `seconds` says otherwise.

    If no trajectory scores, the one that comes nearest to the goal is chosen. For `Imitate`, the latents that the skill
    encoder reads from the clip are candidates too.
    """
    method, generator = read_search(search), torch.Generator().manual_seed(seed)
    task.check(skills.character)
    pool.check(skills)
    if episodes < 1:
        raise InputError(f"episodes={episodes}: must be 1 or more.")
    if seconds is None:
        seconds = _REPLAN_SECONDS if isinstance(method, Replan) else pool.seconds
    frames, simulator = frame_count(seconds, skills.character), simulator or skills.simulator
    if not callable(goal):
        fixed = [task.read_goal(task.draw(generator) if goal is None else goal) for _ in range(episodes)]
        goals = torch.stack(fixed)[:, None].expand(-1, frames, -1)
    elif isinstance(method, Replan):
        times = (frame / skills.character.control_hz for frame in range(frames))
        goals = torch.stack([task.read_goal(goal(time)) for time in times]).expand(episodes, -1, -1)
    else:
        raise InputError("A goal that moves needs search=replan.")

    if isinstance(method, Replan):
        replay = method.run(skills, pool, task, goals, simulator)
    else:
        pools = [pool]
        if isinstance(task, Imitate) and skills.encoder is not None:
            pools.append(Pool.of(skills, _encoded(skills, task.clip), pool.seconds, simulator))
        if method:
            latents = method.refine(skills, pools, task, goals[:, 0], generator, simulator)
        else:
            latents = torch.cat([fittest([each.best(task, aim) for each in pools], 1)[1] for aim in goals[:, 0]])
        with closing(simulator(episodes)) as sim:
            replay = rollout(skills, latents, seconds, sim)

    fitness = fitness_of(replay, task, goals if callable(goal) else goals[:, 0])
    markers = on_ground(task.markers(replay.states, goals), replay.ground)
    replay = replace(replay, markers=markers, extras={"goal": goals, "fitness": fitness})
    return Solution(replay.latent[:, 0], goals[:, 0], fitness, replay)


def fitness_of(trajectories: Trajectories, task: ZeroShotTask, goals: Tensor) -> Tensor:
    """Return the fitness `[E]` of each episode for its own of `goals`, `[E, G]` or `[E, T, G]`."""
    episodes = zip(trajectories.states.pose, trajectories.velocity, trajectories.alive, goals, strict=True)
    return torch.cat(
        [
            task.score(States(trajectories.character, pose[None], velocity[None]), goal, alive[None])
            for pose, velocity, alive, goal in episodes
        ]
    )


def _encoded(skills: SkillModel, clip: Clip) -> Tensor:
    """Return the latents that the encoder reads from a whole clip and from windows of it."""
    read = skills.encode(clip.pose.to(skills.device), clip.velocity().to(skills.device))
    rows = torch.linspace(0, len(read) - 1, min(_ENCODED, len(read))).round().long()
    return torch.cat([unit(read.mean(0, keepdim=True)), read[rows]])
