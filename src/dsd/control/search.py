"""Going beyond the pool's best: refining a latent in simulation, and choosing again on the way."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from dsd.control.pool import MakeSimulator, Pool
from dsd.control.skill_model import SkillModel
from dsd.control.trajectories import Trajectories, follow
from dsd.errors import InputError
from dsd.geometry import heading, multiply, turn, yaw_quat
from dsd.motion.library import CONTROL_HZ
from dsd.sim import Simulator
from dsd.tasks import States, ZeroShotTask
from dsd.tasks.formulas import unit

_MOST_CHOICES = 2048  # latents that replanning chooses from, which keeps a choice well within its half second
_STRETCHES, _FIRST = 5, 15
_IN_REACH = 0.3  # metres
_TURN_COST = 1.0  # metres that a radian of turning is worth


@dataclass(frozen=True)
class CEM:
    """The cross-entropy method on the sphere: `rounds` times, simulate `population` latents drawn around the `elites`.

    The best latents of a pool are often unlike each other, so the distribution is a mixture, with one component at each
    elite and more weight on the better ones. Its `spread`, the length of a usual offset, shrinks from first to last.
    """

    rounds: int = 6
    population: int = 64
    elites: int = 6
    spread: tuple[float, float] = (0.6, 0.2)

    def __post_init__(self) -> None:
        if min(self.rounds, self.population, self.elites) < 1:
            raise InputError("cem: rounds, population and elites must each be 1 or more.")
        if len(self.spread) != 2 or not min(self.spread) > 0:
            raise InputError(f"cem.spread={list(self.spread)}: give the first and the last round's, both above 0.")

    def refine(
        self,
        skills: SkillModel,
        pools: list[Pool],
        task: ZeroShotTask,
        goals: Tensor,
        generator: torch.Generator,
        simulator: MakeSimulator | None = None,
    ) -> Tensor:
        """Return the best latent `[E, Z]` that was found for each of `goals` `[E, G]`, starting from `pools`."""
        elites = [fittest([pool.best(task, goal, self.elites) for pool in pools], self.elites) for goal in goals]
        for spread in self._spreads():
            drawn = [self._draw(latents, spread, generator) for _, latents in elites]
            tried = Pool.of(skills, torch.cat(drawn), pools[0].seconds, simulator)
            for index, goal in enumerate(goals):
                own = tried.part(slice(index * self.population, (index + 1) * self.population))
                elites[index] = fittest([elites[index], own.best(task, goal, self.elites)], self.elites)
        return torch.stack([latents[0] for _, latents in elites])

    def _spreads(self) -> list[float]:
        first, last = self.spread
        return [first * (last / first) ** (index / max(1, self.rounds - 1)) for index in range(self.rounds)]

    def _draw(self, elites: Tensor, spread: float, generator: torch.Generator) -> Tensor:
        weights = 1 / torch.arange(1.0, len(elites) + 1)
        centres = elites[torch.multinomial(weights, self.population, replacement=True, generator=generator)]
        return unit(centres + torch.randn(centres.shape, generator=generator) * spread / centres.shape[-1] ** 0.5)


def fittest(groups: list[tuple[Tensor, Tensor]], count: int) -> tuple[Tensor, Tensor]:
    """Merge several results of `Pool.best`."""
    merit, latents = (torch.cat(parts) for parts in zip(*groups, strict=True))
    rows = merit.argsort(descending=True, stable=True)[:count]
    return merit[rows], latents[rows]


@dataclass(frozen=True)
class Replan:
    """Choose from the pool `every` so many seconds, as if it started where the character is, facing as it does.

    A character under way is not at a trajectory's start. So each is cut into overlapping stretches of `lookahead`
    seconds, and a latent is judged by the mean over its stretches. Latents that ever fell are passed over.
    """

    every: float = 0.5
    lookahead: float = 2.0

    def __post_init__(self) -> None:
        if not min(self.every, self.lookahead) > 0:
            raise InputError("replan: every and lookahead are seconds, and must be above 0.")

    def run(self, skills: SkillModel, pool: Pool, task: ZeroShotTask, goals: Tensor, sim: Simulator) -> Trajectories:
        """Pursue `goals` `[E, T, G]`, knowing at each frame only that frame's."""
        upright = pool.alive[:, -1]
        pool = pool.part((upright if upright.any() else ~upright).nonzero()[:_MOST_CHOICES, 0])
        stretches = _stretches(pool, max(2, round(self.lookahead * CONTROL_HZ)))
        sparse = States(
            pool.character, *(part[:, :, (part.shape[2] - 1) % 5 :: 5] for part in (stretches.pose, stretches.velocity))
        )
        every, latents = max(1, round(self.every * CONTROL_HZ)), torch.empty(0)

        def best(goal: Tensor) -> Tensor:
            distance = task.distance(sparse, goal)
            if distance is None or distance.amin(-1).mean(-1).min() <= _IN_REACH:
                return task.score(stretches, goal).mean(-1).nan_to_num(-math.inf).argmax()
            # Distance alone would have the character stand, when the place is behind it and turning takes long.
            ahead, left = sparse.local(goal[:2]).unbind(-1)
            return (distance + _TURN_COST * torch.atan2(left, ahead).abs()).mean((-2, -1)).argmin()

        def choose(frame: int, poses: Tensor) -> Tensor:
            nonlocal latents
            if frame % every == 0:
                poses = poses.cpu()
                seen = map(task.relative, goals[:, frame], poses[:, :2], heading(poses[:, 3:7]))
                latents = pool.latents[torch.stack([best(goal) for goal in seen])]
            return latents

        return follow(skills, choose, goals.shape[1] / CONTROL_HZ, sim)


def _stretches(pool: Pool, frames: int) -> States:
    """Return `[E, S, frames]` of each trajectory, each moved to start at the origin and to face +X."""
    total = pool.alive.shape[1]
    frames = min(frames, total)
    starts = torch.linspace(min(_FIRST, total - frames), total - frames, _STRETCHES).long().unique()
    rows = starts[:, None] + torch.arange(frames)
    pose, velocity = pool.pose[:, rows], pool.velocity[:, rows]
    back = -heading(pose[:, :, :1, 3:7])
    pose[..., :2] = turn(pose[..., :2] - pose[:, :, :1, :2], back)
    pose[..., 3:7] = multiply(yaw_quat(back), pose[..., 3:7])
    velocity[..., :3] = turn(velocity[..., :3], back)
    return States(pool.character, pose, velocity)
