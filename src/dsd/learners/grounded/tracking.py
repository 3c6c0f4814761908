"""What it costs to stray from a course, within an imagined rollout and beyond its end."""

import torch
from torch import Tensor, nn

from dsd.characters.character import USUAL_HZ
from dsd.features.columns import Columns, importance, size_of
from dsd.features.physical import PhysicalState
from dsd.features.targets import Targets, drift_kept
from dsd.features.twisting import trust
from dsd.geometry import turn

_SPEED_MARGIN, _ACCELERATION = 0.3, 3.0  # m/s and m/s²: how soon a course's speed is asked for
_HEIGHT_MARGIN, _DESCENT = 0.2, 0.9  # m and m/s: the same for a course on the floor, from above
_ON_FLOOR = 0.04  # metres
_DRIFT_WEIGHTS = (34.0, 34.0, 8.0)  # ahead, to the left and in heading
_CLEAR, _TOUCH_WEIGHT = 0.06, 1000.0  # bodies other than feet keep these metres from the floor, or half of the loop's
_SMOOTHING = 0.1  # under the root: the cost is quadratic in small errors, and linear in large ones
_LEAST_JERK = 0.005  # metres: the same for jerk


class Tracking(nn.Module):
    """The cost of each step: the root of a weighted sum of squared errors, which include the root's recent drift."""

    weights: Tensor
    drift_weights: Tensor
    ground_velocity: Tensor
    keys: Tensor
    horizontal: Tensor

    def __init__(self, physical: PhysicalState) -> None:
        super().__init__()
        features = physical.features
        self.size, self.floor, self.bodies = size_of(features), physical.floor, physical.sizes[-1]
        self.hz, self.kept = features.character.control_hz, drift_kept(features.character)
        self.vectors, columns = features.vectors, torch.arange(features.dim)
        tables = {
            "weights": importance(features),
            "drift_weights": torch.tensor(_DRIFT_WEIGHTS) / torch.tensor([self.size**2, self.size**2, 1]),
            "ground_velocity": Columns.of(features).velocity[:2],
            "keys": Columns.of(features).keys.flatten(),
            "horizontal": ((columns >= 1) & (columns <= 2 * features.vectors)).float(),
        }
        for name, table in tables.items():
            self.register_buffer(name, table, persistent=False)

    def ease(self, course: Targets, start: Tensor) -> None:
        """Lead a course from the speed of `start` `[n, ·]` to its own, and from its pose if the course is on the floor.

        Asked for at once, either is met by diving.
        """
        seconds = torch.arange(len(course.state), device=start.device)[:, None, None] / self.hz
        if self.floor:
            low = course.state[0, :, -self.bodies :].amin(1, keepdim=True) < _ON_FLOOR * self.size
            above = (start[:, :1] - course.state[0, :, :1]) * low
            behind = (1 - self.size * (_HEIGHT_MARGIN + _DESCENT * seconds) / above.clamp_min(1e-6)).clamp_min(0)
            course.state.lerp_(start, behind)
        gap = (start - course.state[0])[:, self.ground_velocity]
        closed = self.size * (_SPEED_MARGIN + _ACCELERATION * seconds)
        allowed = gap * (1 - closed / gap.norm(dim=1, keepdim=True).clamp_min(1e-6)).clamp_min(0)
        course.state[..., self.ground_velocity] += allowed
        course.root_step[..., :2] += allowed[1:] / self.hz

    def forward(self, states: Tensor, root_steps: Tensor, course: Targets) -> tuple[Tensor, Tensor, Tensor]:
        """Return the costs `[steps, n]` of `states` `[steps + 1, n, ·]`, and each state's errors and drift."""
        times, trusted = torch.arange(len(states), device=states.device), trust(course.state, self.vectors)
        root_steps = course.root_step.lerp(root_steps, trusted[:-1].minimum(trusted[1:]))
        ages = times[:, None] - times[1:]
        drift = torch.tensordot((ages >= 0) * self.kept**ages, _travel(root_steps) - _travel(course.root_step), 1)
        return *self.costs(states, drift, course), drift

    def costs(self, states: Tensor, drift: Tensor, course: Targets) -> tuple[Tensor, Tensor]:
        """Return the costs and the errors, given each state's `drift` `[steps + 1, n, 3]`."""
        doubt = self.horizontal * (1 - trust(course.state, self.vectors))
        errors = (states - course.state)[..., : len(self.weights)] * (1 - doubt)
        wanted, own = course.state[..., -self.bodies :], states[..., -self.bodies :]
        touch = ((wanted / 2).clamp_max(_CLEAR * self.size) - own).relu() * (wanted > 0) / self.size
        squares = errors.square() @ self.weights + drift.square() @ self.drift_weights
        return ((squares + _TOUCH_WEIGHT * touch.square().sum(-1))[1:] + _SMOOTHING).sqrt(), errors

    def jerk(self, states: Tensor, root_steps: Tensor, course: Targets) -> Tensor:
        """Return the mean size of the third difference of the root's and the key bodies' positions, in metres.

        At any control rate it is that of positions a 30th of a second apart.
        """
        root = torch.cat([_travel(root_steps)[..., :2], states[..., :1].diff(dim=0)], -1)[..., None]
        keys = states.index_select(-1, self.keys).diff(dim=0).unflatten(-1, (3, -1))
        squares = torch.cat([root, root + keys], -1).diff(n=2, dim=0).square().sum(-2) * (self.hz / USUAL_HZ) ** 6
        trusted = trust(course.state, self.vectors).unfold(0, 4, 1).amin(-1)
        return (trusted * (squares / self.size**2 + _LEAST_JERK**2).sqrt()).mean()


def _travel(root_steps: Tensor) -> Tensor:
    """Turn steps `[steps, n, 3]`, each in the heading frame that it starts from, into the frame of the first."""
    ahead, turned = root_steps.split([2, 1], -1)
    return torch.cat([turn(ahead, (turned.cumsum(0) - turned).squeeze(-1)), turned], -1)
