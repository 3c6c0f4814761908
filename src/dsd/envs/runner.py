"""Stepping a policy in a simulator."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from dsd.envs.world import World
from dsd.models import Senses


class Runner:
    """Runs `skills` in each scene of a `world`, and keeps their `state` `[N, ·]` from step to step.

    `skills` are a `SkillModel`, a policy, or any function of an observation and a latent. `advance` takes PD targets
    and steps the world. By default that is all that it does; an `Arena`'s also plays a task.

    `state` is replaced and never written to, so a caller may keep it.
    """

    def __init__(
        self, world: World, skills: Any, advance: Callable[[Tensor], Any] | None = None, state: Tensor | None = None
    ) -> None:
        self.world, self.skills, self.advance = world, skills, advance or world.step
        self.state = world.frame.new_zeros(len(world.frame), state_dim(skills)) if state is None else state

    @torch.no_grad()
    def act(self, latent: Tensor, observation: Tensor | None = None) -> Tensor:
        """Return this step's PD targets. `observation` replaces the world's own, as one with sensor noise does."""
        world = self.world
        observation = world.observe() if observation is None else observation
        if not state_dim(self.skills):
            return getattr(self.skills, "act", self.skills)(observation, latent)
        senses = Senses(observation, world.frame, world.ground)
        action, self.state = self.skills.step(senses, latent.expand(len(observation), -1), self.state)
        return action

    def step(self, latent: Tensor, observation: Tensor | None = None) -> Any:
        """Follow `latent` `[N, Z]` for one control step, and return what `advance` does."""
        return self.advance(self.act(latent, observation))

    def restart(self, mask: Tensor) -> None:
        """Forget the past in the scenes of `mask` `[N]`, where new episodes begin."""
        self.state = self.state.masked_fill(mask[:, None], 0)

    def restore(self, state: Tensor) -> None:
        """Take up a stored `state`. An earlier release's may lack the last columns, which begin at zero anyway."""
        missing = max(0, self.state.shape[1] - state.shape[1])
        self.state = torch.nn.functional.pad(state, (0, missing)).to(self.state.device)

    def moment(self) -> "Moment":
        """Return all that `fork` needs to carry on from here."""
        return self.world.frame, self.state

    @classmethod
    def fork(cls, moment: "Moment", world: World, skills: Any) -> "Runner":
        """Carry on from a `moment` in another world, to try ahead. Each scene gets an equal run of that world's."""
        frame, state = (part.repeat_interleave(len(world.frame) // len(part), 0) for part in moment)
        world.place(torch.ones_like(frame[:, 0], dtype=torch.bool), frame)
        return cls(world, skills, state=state)


Moment = tuple[Tensor, Tensor]
"""The frames and the policy's states of `N` characters."""


def state_dim(skills: Any) -> int:
    return getattr(skills, "state_dim", 0)
