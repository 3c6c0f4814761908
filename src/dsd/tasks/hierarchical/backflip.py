"""Backflip."""

from dataclasses import dataclass

import torch
from torch import Tensor

from dsd.geometry import turn
from dsd.tasks.checks import require_positive
from dsd.tasks.formulas import dot, unit
from dsd.tasks.hierarchical.base import SUCCESSFUL_SHARE, Goal, HierarchicalTask, Outcome
from dsd.tasks.hierarchical.locomotion import any_direction
from dsd.tasks.markers import Marker, arrow
from dsd.tasks.states import States

_PEAK_SECONDS = 2
_SUCCESS_HEIGHT = 1.5


@dataclass
class Backflip(HierarchicalTask):
    """Bring the root and both feet high at least every 2 s, while travelling in a given direction.

    A step earns `flip_weight` times (the root's peak / `root_height`)·(the lower of the feet's peaks / `foot_height`),
    plus `direction_weight` times the cosine between that direction and the travel so far. Each factor is held within 0
    to 1. The weights, the heights and taking the peaks over the last 2 s are our choices.

    Examples:
        >>> played = perform(skills, lambda *_: skills.sample_latents(2), Backflip(root_height=1.2), 2, seconds=1)
    """

    root_height: float = 1.4
    foot_height: float = 1.5
    flip_weight: float = 0.7
    direction_weight: float = 0.3

    bodies = ("right_foot", "left_foot")

    def __post_init__(self) -> None:
        require_positive(root_height=self.root_height, foot_height=self.foot_height)

    def _heights(self, states: States) -> Tensor:
        return torch.stack([states.root[..., 2], *(states.position(foot)[..., 2] for foot in self.bodies)], -1)

    def draw(self, states: States, generator: torch.Generator) -> Goal:
        heights = self._heights(states)
        return {
            "direction": any_direction(states, generator),
            "start": states.root[..., :2],
            "peaks": heights,
            "_heights": heights[:, None].expand(-1, _PEAK_SECONDS * states.character.control_hz, -1),
        }

    def update(self, goal: Goal, outcome: Outcome) -> Goal:
        heights = torch.cat([goal["_heights"][:, 1:], self._heights(outcome.after)[:, None]], 1)
        return {"_heights": heights, "peaks": heights.amax(1)}

    def observe(self, states: States, goal: Goal) -> Tensor:
        way = turn(goal["direction"], -states.heading)
        return torch.cat([way, torch.full_like(way[..., :1], self.root_height)], -1)

    def reward(self, states: States, goal: Goal) -> Tensor:
        root, feet = goal["peaks"][..., 0], goal["peaks"][..., 1:].amin(-1)
        flip = (root / self.root_height).clamp(0, 1) * (feet / self.foot_height).clamp(0, 1)
        along = dot(unit(states.root[..., :2] - goal["start"]), goal["direction"]).clamp(0, 1)
        return self.flip_weight * flip + self.direction_weight * along

    def figures(self, states: States, goal: Goal, alive: Tensor) -> dict[str, float]:
        """A rollout succeeds if, for half of its frames, both feet were 1.5 m up at once within the last 2 s.

        A model has the skill if 70% of rollouts succeed. Both rules are from the paper's appendix.
        """
        lower_foot = self._heights(states)[..., 1:].amin(-1) * alive
        window = _PEAK_SECONDS * states.character.control_hz
        padded = torch.nn.functional.pad(lower_foot, (window - 1, 0))
        flipping = (padded.unfold(-1, window, 1).amax(-1) >= _SUCCESS_HEIGHT) & alive
        successful = (flipping.float().mean(-1) >= 0.5).double().mean()
        return {
            "both_feet_peak_m": float(lower_foot.amax(-1).mean()),
            "successful_share": float(successful),
            "has_the_skill": bool(successful >= SUCCESSFUL_SHARE),
        }

    def markers(self, states: States, goal: Goal) -> list[Marker]:
        return arrow(states.root[..., :2], goal["direction"])
