"""A policy that is shown the frames to come."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from dsd.errors import InputError
from dsd.features.columns import Columns, size_of
from dsd.features.normalizer import Normalizer
from dsd.features.onboard import OnboardState
from dsd.features.physical import PhysicalState
from dsd.models.layers import mlp

AHEAD = (4, 9, 16)
"""The later frames of which the policy sees the root and the key bodies. Of the next it sees everything."""
_DRIFT_SCALE, _GOAL_SCALE, CLIP = 6.0, 1.5, 8.0


class TrackingPolicy(nn.Module):
    """Gives what to add to the PD targets that would play a clip, for a character to keep to it in physics.

    `see` builds all that the critic observes. The policy itself is not shown the `unobserved` parts of that, which are
    among `height`, `velocity`, `contacts` and `drift`. With an `OnboardState`, it is shown only what follows from a
    robot's own sensors and from the clip.
    """

    columns: Tensor
    drift_scale: Tensor
    observed: Tensor

    def __init__(self, physical: PhysicalState, hidden: Sequence[int], unobserved: Sequence[str] = ()) -> None:
        super().__init__()
        features, self.hidden = physical.features, list(hidden)
        self.coarse, size = int(Columns.of(features).spin[-1]) + 1, size_of(features)
        columns = torch.cat([torch.arange(features.dim), torch.arange(self.coarse).repeat(len(AHEAD))])
        self.register_buffer("columns", columns, persistent=False)
        self.register_buffer("drift_scale", _DRIFT_SCALE / torch.tensor([size, size, 1]), persistent=False)
        self.onboard = physical if isinstance(physical, OnboardState) else None
        self.normalizer, self.inputs = Normalizer(physical.dim), physical.dim + len(columns) + 3
        self.register_buffer("observed", _observed(physical, columns, unobserved), persistent=False)
        self.net = mlp(self.inputs, hidden, features.character.num_dofs)
        with torch.no_grad():
            for parameter in self.net[-1].parameters():
                parameter.mul_(0.01)

    def see(self, state: Tensor, goal: Tensor, drift: Tensor) -> Tensor:
        """Return the network's inputs for states `[..., ·]`, their `columns` in coming frames, and the root's drift."""
        parts = [state - self.normalizer.mean, goal - state.index_select(-1, self.columns), drift]
        return nn.functional.hardtanh(torch.cat(parts, -1) * self.scale(), -CLIP, CLIP)

    def scale(self) -> Tensor:
        """Return what each input is multiplied by."""
        scale = 1 / self.normalizer.std
        return torch.cat([scale, _GOAL_SCALE * scale[self.columns], self.drift_scale])

    def forward(self, state: Tensor, goal: Tensor, drift: Tensor) -> Tensor:
        state = self.onboard.assuming(state, goal) if self.onboard else state
        return self.net(self.see(state, goal, drift) * self.observed)


def _observed(physical: PhysicalState, goal_columns: Tensor, unobserved: Sequence[str]) -> Tensor:
    """Return 1 for each input that the policy is shown, and 0 for the others. A gap to the goal betrays its state."""
    columns, state = Columns.of(physical.features), torch.ones(physical.dim + 3)
    contacts, drift = slice(sum(physical.sizes[:2]), physical.dim), slice(physical.dim, None)
    parts: dict[str, Tensor | slice] = {"height": columns.height, "velocity": columns.velocity}
    parts |= {"contacts": contacts, "drift": drift}
    for name in unobserved:
        if name not in parts:
            raise InputError(f"new.unobserved: there is no {name}. Choose from: {', '.join(parts)}.")
        state[parts[name]] = 0
    if isinstance(physical, OnboardState):
        state[physical.told] = state[-4:-1] = 0  # and the lowest body's height, and the drift over the ground
    return torch.cat([state[:-3], state[goal_columns], state[-3:]])
