"""A hierarchical task of your own.

In this folder, run `PYTHONPATH=. dsd-recipe hierarchical --config-dir conf task=hands_up`.

The tensors of `States` are in the world's frame and have any leading shape. Do not change them in place. Keep all of a
task's memory in its goal, so that runs resume exactly. `rollout` and `resume` import the class again.
"""

import torch
from torch import Tensor

from dsd.tasks import HierarchicalTask, States


class HandsUp(HierarchicalTask):
    round_seconds = (2.0, 4.0)  # until the next goal
    bodies = ("right_hand",)

    def __init__(self, height: float):
        self.height = height

    def draw(self, states: States, generator: torch.Generator) -> dict[str, Tensor]:
        share = torch.rand(states.heading.shape, generator=generator, device=generator.device)
        return {"height": self.height - 0.6 * share}

    def observe(self, states: States, goal: dict[str, Tensor]) -> Tensor:
        return goal["height"][..., None]

    def reward(self, states: States, goal: dict[str, Tensor]) -> Tensor:
        return (-10 * (states.position("right_hand")[..., 2] - goal["height"]) ** 2).exp()
