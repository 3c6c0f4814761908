"""A character, a task and the task's actors in a simulator, at the control rate."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from dsd.envs.world import World
from dsd.errors import InputError
from dsd.features.frames import levelled
from dsd.sim import Simulator, State
from dsd.tasks import HierarchicalTask, States
from dsd.tasks.hierarchical import Goal, Outcome

ENDLESS = 2**30  # control steps


class Played(NamedTuple):
    reward: Tensor
    fallen: Tensor
    failed: Tensor
    goal: Goal
    """The goal that the reward was for. If the step ended a round, the arena has the next."""


class Arena:
    """Plays a task's rounds in `sim`, whose actors are the character and then the task's.

    `states` and `goal` are replaced and never written to, so a caller may keep them. On a terrain, a task's heights,
    of the character and of its own actors, count from the ground under each root.
    """

    def __init__(self, sim: Simulator, task: HierarchicalTask, generator: torch.Generator) -> None:
        task.check(sim.actors[0])
        if len(sim.actors) != 1 + len(task.actors):
            raise InputError(f"The task {type(task).__name__} needs a simulator of [character, *task.actors].")
        self.world, self.task, self.generator = World(sim), task, generator
        self.goal: Goal = {}
        self.restart(torch.ones(sim.num_envs, dtype=torch.bool, device=sim.device))

    def _look(self) -> None:
        self.states = States(self.world.character, *self.world.features.state(self.world.levelled))

    def restart(self, mask: Tensor) -> None:
        """Begin new episodes where `mask` `[N]` is true, from standing at the origin."""
        if mask.any():
            self.world.place(mask, self.world.standing)
            self._look()
            self._begin_round(mask)

    def _begin_round(self, mask: Tensor) -> None:
        seconds = self.task.round_seconds
        shortest, longest = [max(1, round(time * self.world.hz)) for time in seconds] if seconds else [ENDLESS] * 2
        length = torch.randint(shortest, longest + 1, mask.shape, generator=self.generator, device=mask.device)
        drawn = self.task.draw(self.states, self.generator) | {"age": torch.zeros_like(length), "length": length}
        self.goal = {
            key: torch.where(mask.view(-1, *[1] * (new.dim() - 1)), new, self.goal.get(key, new))
            for key, new in drawn.items()
        }

    def observe(self) -> Tensor:
        """Return the goal `[N, G]` as a high-level policy sees it."""
        return self.task.observe(self.states, self.goal)

    def step(self, action: Tensor) -> Played:
        """Advance one control step with the character's PD targets."""
        sim, before, ground = self.world.sim, self.states, self.world.ground
        drives = self.task.drive(before, self.goal)
        for actor, drive in enumerate(drives, 1):
            sim.write(drive.mask, drive.state._replace(pose=levelled(drive.state.pose, ground, 1)), actor)
        step = self.world.step(action, torch.cat([drive.targets for drive in drives], -1) if drives else None)
        self._look()
        # A scene that has blown up counts as a fall. Until it is restarted, nothing of it may reach a network.
        failed = step.failed[:, None]
        force, *forces = step.contacts.force.masked_fill(failed[..., None], 0).split(
            [len(actor.bodies) for actor in sim.actors], 1
        )
        found = [sim.read(actor) for actor in range(1, 1 + len(drives))]
        actors = [
            State(drive.state.pose.where(failed, levelled(pose, ground)), drive.state.velocity.where(failed, velocity))
            for drive, (pose, velocity) in zip(drives, found, strict=True)
        ]
        outcome = Outcome(before, self.states, step.fallen, force, actors, [part.sum(1) for part in forces])
        goal = self.goal | {"age": self.goal["age"] + 1}
        self.goal = goal = goal | self.task.update(goal, outcome)
        reward = self.task.reward(self.states, goal)
        if reward.shape != step.fallen.shape:
            raise InputError(
                f"The reward of {type(self.task).__name__} has the shape {list(reward.shape)}. It must have one "
                f"number for each state, here {list(step.fallen.shape)}."
            )
        if (over := goal["age"] >= goal["length"]).any():
            self._begin_round(over)
        return Played(reward.float(), step.fallen, step.failed, goal)

    def snapshot(self) -> dict[str, Any]:
        sim, generator = self.world.sim.state_dict(), self.generator.get_state()
        return {"frame": self.world.frame, "goal": self.goal, "sim": sim, "generator": generator}

    def restore(self, snapshot: dict[str, Any]) -> None:
        device = self.world.sim.device
        self.world.frame = snapshot["frame"].to(device)
        self.goal = {key: value.to(device) for key, value in snapshot["goal"].items()}
        self.world.sim.load_state_dict(snapshot["sim"])
        self.generator.set_state(snapshot["generator"])
        self._look()
