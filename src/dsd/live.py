"""One character in physics, told what to do while it runs."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, partial

import torch
from torch import Tensor

from dsd.envs.arena import ENDLESS, Arena
from dsd.envs.runner import Runner
from dsd.envs.task import HOLD_STEPS
from dsd.envs.world import World
from dsd.search.pool import Pool
from dsd.search.replan import Planner, Replan
from dsd.sim import MujocoSimulator
from dsd.skills.controller import Controller
from dsd.skills.model import SkillModel
from dsd.skills.trajectories import Trajectories
from dsd.tasks import HierarchicalTask, Marker, States, ZeroShotTask
from dsd.tasks.formulas import unit
from dsd.tasks.markers import on_ground
from dsd.tasks.zero_shot.steered import Go, unrest
from dsd.terrain import Terrain

_TAKE_SECONDS = 300
_THINKING_FRAMES = 4  # that run on while a choice is worked out on another thread
_REPLAN = Replan(candidates=10)
_GO = Go()
_STILL = 0.1  # `unrest` below which a character that is to stand keeps its latent
_SUDDEN = 0.5  # m/s of change in the velocity that is asked for, which does not wait for the next choice


def blend(first: Tensor, second: Tensor, share: float) -> Tensor:
    """Go `share` of the way from one latent to another, along the sphere."""
    cosine = (first @ second).clamp(-1, 1)
    across = second - cosine * first
    if across.norm() < 1e-4:  # the same or opposite, so that any way round will do
        axis = torch.eye(len(first))[first.abs().argmin()]
        across = axis - (axis @ first) * first
    return first * (share * cosine.acos()).cos() + unit(across) * (share * cosine.acos()).sin()


class Live:
    """It holds a latent, pursues a zero-shot goal, or obeys a trained `controller`, whichever it was told last.

    `pool()` is called once: by `prepare`, or on another thread when a goal first needs it. `fallen` lasts until a
    reset. For skills that get up by themselves, only physics that blows up counts as a fall.
    """

    def __init__(
        self,
        skills: SkillModel,
        pool: Callable[[], Pool],
        trained: tuple[Controller, HierarchicalTask] | None = None,
        terrain: Terrain | None = None,
    ) -> None:
        self.simulator = partial(skills.simulator, terrain=terrain)
        self.skills, self._pool, self._thread = skills, cache(pool), ThreadPoolExecutor(1)
        self._steering_planner: Future[Planner | Tensor] | None = None  # kept, so that a key answers at once
        self.controller, task = trained and trained[0], trained and trained[1]
        sim = MujocoSimulator([skills.character, *(task.actors if task else ())], 1, skills.physics, terrain=terrain)
        self.arena = Arena(sim, task, torch.Generator().manual_seed(torch.initial_seed())) if task else None
        self.world = self.arena.world if self.arena else World(sim)
        self.runner = Runner(self.world, skills, (self.arena or self.world).step)
        self.hold(skills.sample_latents(1)[0])
        self.obeying = self.controller is not None
        self.reset()

    def reset(self) -> None:
        """Stand at the origin again, and begin a new take."""
        everyone = torch.ones(1, dtype=torch.bool)
        self.arena.restart(everyone) if self.arena else self.world.place(everyone, self.world.standing)
        self.runner.restart(everyone)
        self.fallen, self._age, self._phase = False, 0, 0
        self._take = deque([(self.world.frame[0], self.latent, True)], _TAKE_SECONDS * self.world.hz)

    def hold(self, latent: Tensor) -> None:
        self.latent, self.obeying = latent, False
        self.task: ZeroShotTask | None = None
        self._planner: Future[Planner | Tensor] | None = None
        self._choice: Future[Tensor] | None = None

    def pursue(self, task: ZeroShotTask, goal: Tensor) -> None:
        """Replan towards a goal in the world. One that has no place or direction takes the pool's best latent."""
        if task is not self.task or len(task.goal_names) < 2:
            self._begin(self._thread.submit(self._prepare, task, goal))
        self.task, self.goal = task, goal

    def prepare(self) -> None:
        """Get the pool and all else that steering needs now, so that the first key is answered at once."""
        self._pool()
        self._steering_planner = self._thread.submit(self._prepare, _GO, torch.zeros(2))
        self._steering_planner.result()

    def steer(self, velocity: Tensor) -> None:
        """Replan to go at a velocity `[2]` over the ground. With none, come to a stand."""
        self._steering_planner = self._steering_planner or self._thread.submit(self._prepare, _GO, velocity)
        if self.task is not _GO or ((velocity - self.goal).norm() > _SUDDEN and self._phase > _THINKING_FRAMES):
            self._begin(self._steering_planner)
        self.task, self.goal = _GO, velocity

    def _prepare(self, task: ZeroShotTask, goal: Tensor) -> Planner | Tensor:
        if len(task.goal_names) < 2:
            return self._pool().best(task, goal)[1][0]
        return Planner(_REPLAN, self.skills, self._pool(), task, 1, self.simulator)

    def _begin(self, planner: Future[Planner | Tensor]) -> None:
        self.hold(self.latent)
        self._planner, self._phase = planner, 0

    def obey(self, place: Tensor | None = None) -> None:
        """Hand over to the controller. A `place` `[2]` becomes its goal, if its task has a place or a direction."""
        assert self.arena
        self.hold(self.latent)
        self.obeying = True
        if place is not None:
            goal, wanted = self.arena.goal, {"place": place[None], "direction": unit(place - self.world.frame[:, :2])}
            if given := {key: value for key, value in wanted.items() if key in goal}:
                self.arena.goal = goal | given | {"length": torch.full_like(goal["length"], ENDLESS)}

    def push(self, velocity: Tensor) -> None:
        """Add a velocity `[2]` over the ground to the whole body."""
        self.world.push(velocity[None])

    @property
    def seconds(self) -> float:
        return self._age / self.world.hz

    @property
    def facing(self) -> Tensor:
        return States(self.world.character, *self.world.state).facing[0]

    @torch.no_grad()
    def step(self) -> None:
        """Advance one control step."""
        observation = self.world.observe()
        if self._planner and self._planner.done():
            self._replan(self._planner.result())
        action = None
        if self.obeying and self.controller and self.arena:
            if self.controller.direct:
                action = self.controller(observation, self.arena.observe())
            elif self._age % HOLD_STEPS == 0:
                self.latent = self.controller(observation, self.arena.observe())[0]
        outcome = self.runner.step(self.latent, observation) if action is None else self.runner.advance(action)
        self.fallen |= bool(outcome.failed if self.skills.gets_up else outcome.fallen)
        self._age += 1
        self._take.append((self.world.frame[0], self.latent, not self.fallen))

    def _replan(self, planner: Planner | Tensor) -> None:
        if isinstance(planner, Tensor):
            self.latent = planner
            return
        if self._phase == 0:
            asked = self.task is _GO and not self.goal.any() and torch.equal(planner.latents, self.latent[None])
            resting = asked and unrest(self.world.state.velocity) < _STILL
            self._choice = (
                None if resting else self._thread.submit(planner.choose, self.runner.moment(), self.goal[None])
            )
        elif self._phase == _THINKING_FRAMES and self._choice:
            self.latent = self._choice.result()[0]
        self._phase = (self._phase + 1) % planner.every

    def markers(self) -> list[Marker]:
        """Return the goal and the task's actors as they are now, with points `[1, n, 3]`."""
        states = States(self.world.character, *self.world.features.state(self.world.levelled))
        own = self.task.markers(states, self.goal[None]) if self.task else []
        shown = self.arena and (self.obeying or self.arena.task.actors)
        own += self.arena.task.markers(states, self.arena.goal) if self.arena and shown else []
        return on_ground(own, self.world.ground)

    def take(self) -> Trajectories:
        """Return what has happened since the last reset, or its last five minutes."""
        frames, latents, alive = zip(*self._take, strict=True)
        pose, velocity = self.world.features.state(torch.stack(frames)[None])
        followed = torch.stack([*latents[1:], self.latent])[None]
        return Trajectories(
            self.skills.character, pose, velocity, torch.tensor([alive]), followed, ground=self.world.ground
        )

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)
