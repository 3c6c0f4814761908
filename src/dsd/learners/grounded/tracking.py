"""What it costs to stray from a course, within an imagined rollout and beyond its end."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from dsd.features import Features
from dsd.features.columns import Columns, importance, size_of
from dsd.geometry import turn
from dsd.learners.grounded.reference import Course
from dsd.models.layers import mlp
from dsd.motion.library import CONTROL_HZ

STRIDE = 4
"""The critic judges every fourth state of a rollout."""
_SPEED_MARGIN, _ACCELERATION = 0.3, 3.0  # m/s and m/s²: how soon a course's speed is asked for
_DRIFT_KEPT = 0.95  # from each step to the next
_DRIFT_WEIGHTS = (34.0, 34.0, 8.0)  # ahead, to the left and in heading
_CLEAR, _TOUCH_WEIGHT = 0.06, 1000.0  # bodies other than feet keep these metres from the floor, or half of the loop's
_SMOOTHING = 0.1  # under the root: the cost is quadratic in small errors, and linear in large ones
_LEAST_JERK = 0.005  # metres: the same for jerk
_MOST_COST, _LAMBDA = 20.0, 0.85


class Tracking(nn.Module):
    """The cost of each step: the root of a weighted sum of squared errors, which include the root's recent drift."""

    weights: Tensor
    drift_weights: Tensor
    ground_velocity: Tensor
    keys: Tensor

    def __init__(self, features: Features) -> None:
        super().__init__()
        self.size = size_of(features)
        tables = {
            "weights": importance(features),
            "drift_weights": torch.tensor(_DRIFT_WEIGHTS) / torch.tensor([self.size**2, self.size**2, 1]),
            "ground_velocity": Columns.of(features).velocity[:2],
            "keys": Columns.of(features).keys.flatten(),
        }
        for name, table in tables.items():
            self.register_buffer(name, table, persistent=False)

    def ease(self, course: Course, start: Tensor) -> None:
        """Lead a course's speed from that of `start` `[n, ·]` to its own. Asked for at once, it is met by diving."""
        gap = (start - course.state[0])[:, self.ground_velocity]
        seconds = torch.arange(len(course.state), device=gap.device)[:, None, None] / CONTROL_HZ
        closed = self.size * (_SPEED_MARGIN + _ACCELERATION * seconds)
        allowed = gap * (1 - closed / gap.norm(dim=1, keepdim=True).clamp_min(1e-6)).clamp_min(0)
        course.state[..., self.ground_velocity] += allowed
        course.root_step[..., :2] += allowed[1:] / CONTROL_HZ

    def forward(self, states: Tensor, root_steps: Tensor, course: Course) -> tuple[Tensor, Tensor, Tensor]:
        """Return the costs `[steps, n]` of `states` `[steps + 1, n, ·]`, and each state's errors and drift."""
        errors = (states - course.state)[..., : len(self.weights)]
        times = torch.arange(len(states), device=states.device)
        ages = times[:, None] - times[1:]
        drift = torch.tensordot((ages >= 0) * _DRIFT_KEPT**ages, _travel(root_steps) - _travel(course.root_step), 1)
        touch = ((course.state[..., -1] / 2).clamp_max(_CLEAR * self.size) - states[..., -1]).relu() / self.size
        squares = errors.square() @ self.weights + drift.square() @ self.drift_weights + _TOUCH_WEIGHT * touch.square()
        return (squares[1:] + _SMOOTHING).sqrt(), errors, drift

    def jerk(self, states: Tensor, root_steps: Tensor) -> Tensor:
        """Return the mean size of the third difference of the root's and the key bodies' positions, in metres."""
        root = torch.cat([_travel(root_steps)[..., :2], states[..., :1].diff(dim=0)], -1)[..., None]
        keys = states.index_select(-1, self.keys).diff(dim=0).unflatten(-1, (3, -1))
        squares = torch.cat([root, root + keys], -1).diff(n=2, dim=0).square().sum(-2)
        return (squares / self.size**2 + _LEAST_JERK**2).sqrt().mean()


def _travel(root_steps: Tensor) -> Tensor:
    """Turn steps `[steps, n, 3]`, each in the heading frame that it starts from, into the frame of the first."""
    ahead, turned = root_steps.split([2, 1], -1)
    return torch.cat([turn(ahead, (turned.cumsum(0) - turned).squeeze(-1)), turned], -1)


class Critic(nn.Module):
    """Gives the mean cost `[...]` of the steps to come, discounted by `gamma`. It is what tells of a fall ahead."""

    def __init__(self, inputs: int, hidden: Sequence[int], gamma: float) -> None:
        super().__init__()
        self.net, self.gamma = mlp(inputs, hidden, 1), gamma

    def forward(self, situation: Tensor) -> Tensor:
        return 1 + self.net(situation).squeeze(-1)

    def loss(self, situations: Tensor, costs: Tensor) -> Tensor:
        """Return the TD(λ) loss of `situations` `[steps / STRIDE + 1, n, ·]`, given `costs` `[steps, n]`."""
        values, kept = self(situations), self.gamma**STRIDE
        with torch.no_grad():
            known = values.clamp(0, _MOST_COST)
            targets = [known[-1]]
            stretches = costs.clamp_max(_MOST_COST).unflatten(0, (-1, STRIDE)).mean(1)
            for cost, after in zip(stretches.flip(0), known.flip(0), strict=False):
                targets.append(cost.lerp(after.lerp(targets[-1], _LAMBDA), kept))
        return nn.functional.smooth_l1_loss(values[:-1], torch.stack(targets[:0:-1]))
