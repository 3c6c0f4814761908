"""Running a high-level policy on its task."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from dsd.envs.arena import Arena
from dsd.envs.runner import Runner
from dsd.envs.task import HOLD_STEPS
from dsd.envs.world import stepping
from dsd.features.frames import levelled
from dsd.progress import counted
from dsd.sim import MujocoSimulator, Simulator
from dsd.skills.controller import Controller
from dsd.skills.model import SkillModel
from dsd.skills.trajectories import Trajectories, frame_count
from dsd.tasks import HierarchicalTask, States
from dsd.tasks.hierarchical import Goal
from dsd.tasks.markers import on_ground

_DRAWN = 16  # episodes that get markers


class Performance(NamedTuple):
    """What `perform` returns.

    Examples:
        >>> played = perform(skills, lambda *_: skills.sample_latents(2), Steering(), 2, seconds=1)
        >>> played.returns.shape
        torch.Size([2])
    """

    trajectories: Trajectories
    """With the `reward` of the step from each frame, and each entry of the goal as `goal_NAME`, among its extras."""
    returns: Tensor
    """`[E]`: each episode's summed reward over the task's `full_return`."""
    figures: dict[str, float]
    """The mean `return`, the share `upright` at the end, and the task's own."""


def perform(
    skills: SkillModel,
    controller: Callable[[Tensor, Tensor], Tensor],
    task: HierarchicalTask,
    episodes: int = 16,
    seconds: float = 10.0,
    *,
    sim: Simulator | None = None,
    seed: int = 0,
) -> Performance:
    """Play `task` from standing, with the latents that `controller(observation, goal)` gives at 6 Hz.

    `sim` holds `[skills.character, *task.actors]` in one scene for each episode. By default it is MuJoCo.
    """
    steps = frame_count(seconds, skills.character)
    sim = sim or MujocoSimulator([skills.character, *task.actors], episodes, skills.physics, skills.device)
    skills.check_simulator(sim)
    arena = Arena(sim, task, torch.Generator(sim.device).manual_seed(seed))
    world, direct = arena.world, isinstance(controller, Controller) and controller.direct
    runner = Runner(world, skills, arena.step)
    frames, goals, latents, plays = [world.frame], [], [], []
    with stepping(sim.device):
        for step in counted(range(steps), "Simulating"):
            observation = world.observe()
            if direct or step % HOLD_STEPS == 0:
                chosen = controller(observation, arena.observe())
            goals.append(_recorded(arena.goal))
            play = arena.step(chosen) if direct else runner.step(chosen, observation)
            plays.append(play._replace(goal=_recorded(play.goal)))
            latents.append(chosen[:, : skills.latent_dim])
            frames.append(world.frame)

    pose, velocity = world.features.state(torch.stack(frames, 1))
    fallen = torch.stack([play.fallen for play in plays], 1)
    alive = fallen.cumsum(1) == fallen
    reward = torch.stack([play.reward for play in plays], 1) * alive
    returns = reward.sum(1) / task.full_return(steps)
    figures = {"return": float(returns.mean()), "upright": float((~fallen.any(1)).float().mean())}
    reached = States(world.character, levelled(pose[:, 1:], world.ground), velocity[:, 1:])
    figures |= task.figures(reached, _stacked([play.goal for play in plays]), alive)

    pose, velocity, goal = pose[:, :-1], velocity[:, :-1], _stacked(goals)
    drawn = States(world.character, levelled(pose[:_DRAWN], world.ground), velocity[:_DRAWN])
    markers = task.markers(drawn, {key: values[:_DRAWN] for key, values in goal.items()})
    trajectories = Trajectories(
        skills.character.on_cpu(),
        pose.cpu(),
        velocity.cpu(),
        alive.cpu(),
        torch.stack(latents, 1).cpu(),
        markers=[marker._replace(points=marker.points.cpu()) for marker in on_ground(markers, world.ground)],
        extras={"reward": reward.cpu()} | {f"goal_{key}": values.cpu() for key, values in goal.items()},
        ground=world.cpu_ground,
    )
    return Performance(trajectories, returns.cpu(), figures)


def _recorded(goal: Goal) -> Goal:
    return {key: values for key, values in goal.items() if not key.startswith("_")}


def _stacked(goals: list[Goal]) -> Goal:
    return {key: torch.stack([goal[key] for goal in goals], 1) for key in goals[0]}
