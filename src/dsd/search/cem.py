"""Going beyond the pool's best, by refining a latent in simulation."""

from dataclasses import dataclass

import torch
from torch import Tensor

from dsd.errors import InputError
from dsd.progress import counted
from dsd.search.pool import MakeSimulator, Pool
from dsd.skills.model import SkillModel
from dsd.tasks import ZeroShotTask
from dsd.tasks.formulas import unit


@dataclass(frozen=True)
class CEM:
    """The cross-entropy method on the sphere: `rounds` times, simulate `population` latents drawn around the `elites`.

    The best latents of a pool are often unlike each other, so the distribution is a mixture, with one component at each
    elite and more weight on the better ones. Its `spread`, the length of a usual offset, shrinks from first to last.
    On the trajectories that it saw, the result is never worse than the pool's best.

    Examples:
        >>> solution = zero_shot(skills, pool, Jump(), 1.0, search=CEM(rounds=2, population=8))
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
        for spread in counted(self._spreads(), "Refining"):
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
