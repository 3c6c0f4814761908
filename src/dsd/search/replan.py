"""Choosing from the pool again and again on the way, to reach far and moving goals with no training."""

import math
from contextlib import closing
from dataclasses import dataclass

import torch
from torch import Tensor

from dsd.characters import Character
from dsd.envs.runner import Moment, Runner
from dsd.envs.world import World
from dsd.errors import InputError
from dsd.geometry import heading, multiply, turn, yaw_quat
from dsd.search.pool import MakeSimulator, Pool
from dsd.skills.model import SkillModel
from dsd.skills.trajectories import Trajectories, follow
from dsd.tasks import States, ZeroShotTask

_MOST_CHOICES = 2048  # latents, which keeps a choice quick
_STRETCHES, _STRETCH_FRAMES, _FIRST = 5, 60, 15  # of each trajectory; their length; the frame where the first starts
_STRIDE = 5  # frames between those at which the way that is left is worked out
_ARRIVED, _NEAR = 0.15, 0.5  # metres from a place, between which the way that is left stops counting
_AIM = 0.2  # radians by which a place may lie on the wrong side and still count as ahead


@dataclass(frozen=True)
class Replan:
    """Choose from the pool `every` so many seconds, as if it started where the character is, facing as it does.

    What a latent does depends on the state that it starts from. So the pool only shortlists `candidates`, each of
    which is tried for `lookahead` seconds in a copy of the present state. The defaults simulate 24 steps for each one
    taken. With one candidate, nothing is tried.

    In a task with a place, a choice also pays for the path that is left, for a walker whose tightest turn has the
    `turning_radius` in metres. Tasks that remember, such as `Duck` and `ComboAttack`, lose that memory at each choice.

    Examples:
        >>> solution = zero_shot(skills, pool, Run(), [3, 0], search=Replan(candidates=2), seconds=1)
    """

    every: float = 0.5
    candidates: int = 12
    lookahead: float = 1.0
    turning_radius: float = 1.2

    def __post_init__(self) -> None:
        if not min(self.every, self.candidates, self.lookahead, self.turning_radius) > 0:
            raise InputError("replan: every, candidates, lookahead and turning_radius must each be above 0.")

    def run(
        self, skills: SkillModel, pool: Pool, task: ZeroShotTask, goals: Tensor, simulator: MakeSimulator
    ) -> Trajectories:
        """Pursue `goals` `[E, T, G]`, knowing at each frame only that frame's."""
        with (
            closing(simulator(len(goals))) as sim,
            closing(Planner(self, skills, pool, task, len(goals), simulator)) as planner,
        ):

            def choose(frame: int, runner: Runner) -> Tensor:
                return planner.latents if frame % planner.every else planner.choose(runner.moment(), goals[:, frame])

            return follow(skills, choose, goals.shape[1] / skills.character.control_hz, sim)


class Planner:
    """Makes the choices of `Replan` for `count` characters."""

    def __init__(
        self, settings: Replan, skills: SkillModel, pool: Pool, task: ZeroShotTask, count: int, simulator: MakeSimulator
    ) -> None:
        on_feet = ~skills.character.has_fallen(skills.may_touch(pool.latents.to(skills.device))).cpu()
        upright, candidates = pool.alive[:, -1] & on_feet, settings.candidates
        self.settings, self.skills, self.task = settings, skills, task
        self.pool = pool.part((upright if upright.any() else ~upright).nonzero()[:_MOST_CHOICES, 0])
        self.every = max(1, round(settings.every * skills.character.control_hz))
        self.latents = torch.empty(0)
        self._stretches = _stretches(self.pool)
        self._sparse = _thinned(self._stretches)
        # The very best are often alike, so the shortlist reaches further down as it goes.
        ranks = (torch.arange(candidates) ** 1.5).long()
        self._ranks = (ranks if ranks[-1] < len(self.pool) else torch.arange(candidates)).clamp_max(len(self.pool) - 1)
        self._trials = World(simulator(count * candidates)) if candidates > 1 else None

    @torch.no_grad()
    def choose(self, moment: Moment, goals: Tensor) -> Tensor:
        """Return, and keep as `latents`, the next latents `[E, Z]` from a runner's `moment` for `goals` `[E, G]`."""
        root = moment[0][:, :7].cpu()
        seen = list(map(self.task.relative, goals, root[:, :2], heading(root[:, 3:])))
        costs = torch.stack([self._cost(goal, self._stretches, self._sparse).mean(-1) for goal in seen])
        shortlist, best = self.pool.latents[costs.argsort(stable=True)[:, self._ranks]], torch.zeros(len(seen)).long()
        if self._trials is not None:
            if len(self.latents):
                shortlist[:, -1] = self.latents
            pose, velocity, fallen = self._try(self._trials, moment, shortlist)
            tried = [_rebased(self.pool.character, *each) for each in zip(pose, velocity, strict=True)]
            costs = torch.stack([self._cost(*each, _thinned(each[1])) for each in zip(seen, tried, strict=True)])
            best = costs.masked_fill(fallen, math.inf).argmin(-1)
        self.latents = shortlist[torch.arange(len(seen)), best]
        return self.latents

    def close(self) -> None:
        if self._trials is not None:
            self._trials.sim.close()

    def _try(self, world: World, moment: Moment, latents: Tensor) -> list[Tensor]:
        """Hold `latents` `[E, K, Z]` from `moment`. Return poses and velocities `[E, K, T, ·]`, and the falls."""
        fallen = torch.zeros(world.sim.num_envs, dtype=torch.bool, device=world.sim.device)
        runner = Runner.fork(moment, world, self.skills)
        frames, held = [world.levelled], latents.flatten(0, 1).to(world.frame)
        for _ in range(max(1, round(self.settings.lookahead * world.hz))):
            fallen = fallen | runner.step(held).fallen
            frames.append(world.levelled)
        parts = *world.features.state(torch.stack(frames, 1)), fallen
        return [part.cpu().unflatten(0, latents.shape[:2]) for part in parts]

    def _cost(self, goal: Tensor, states: States, sparse: States) -> Tensor:
        """Return, for trajectories `[..., T]`, the mean metres still to walk, if the task has a place, less fitness."""
        cost = -self.task.score(states, goal).nan_to_num(-math.inf)
        if (distance := self.task.distance(sparse, goal)) is None:
            return cost
        unreached = ((distance.cummin(-1).values - _ARRIVED) / (_NEAR - _ARRIVED)).clamp(0, 1)
        return cost + (unreached * path_length(sparse.local(goal[:2]), self.settings.turning_radius)).mean(-1)


def path_length(place: Tensor, radius: float) -> Tensor:
    """Return the length of an arc and then a straight line to `place` `[..., 2]`, from the origin facing +X.

    A place well inside the turning circle takes a further lap. Plain distance would have a walker circle it for ever.
    """
    ahead, inward = place[..., 0], radius - place[..., 1].abs()
    from_centre = torch.hypot(ahead, inward)
    straight = (from_centre.square() - radius**2).clamp_min(0).sqrt()
    arc = (torch.atan2(ahead, inward) - (straight / radius).atan() + _AIM) % math.tau - _AIM
    return straight + radius * (arc + math.tau * ((radius - from_centre) / 0.4).clamp(0, 1))


def _stretches(pool: Pool) -> States:
    """Return pieces `[E, S, T]` of each trajectory, as a character under way is not at a trajectory's start."""
    last = max(0, pool.alive.shape[1] - _STRETCH_FRAMES)
    starts = torch.linspace(min(_FIRST, last), last, _STRETCHES).long().unique()
    rows = starts[:, None] + torch.arange(pool.alive.shape[1] - last)
    return _rebased(pool.character, pool.pose[:, rows], pool.velocity[:, rows])


def _rebased(character: Character, pose: Tensor, velocity: Tensor) -> States:
    """Move trajectories `[..., T, ·]`, in place, so that each starts at the origin and faces +X."""
    back = -heading(pose[..., :1, 3:7])
    pose[..., :2] = turn(pose[..., :2] - pose[..., :1, :2], back)
    pose[..., 3:7] = multiply(yaw_quat(back), pose[..., 3:7])
    velocity[..., :3] = turn(velocity[..., :3], back)
    return States(character, pose, velocity)


def _thinned(states: States) -> States:
    kept = slice((states.pose.shape[-2] - 2) % _STRIDE + 1, None, _STRIDE)
    return States(states.character, states.pose[..., kept, :], states.velocity[..., kept, :])
