"""A policy that is shown the frames to come."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from dsd.errors import InputError
from dsd.features.columns import Columns, size_of
from dsd.features.normalizer import Normalizer
from dsd.features.onboard import OnboardState
from dsd.features.physical import PhysicalState
from dsd.models.layers import mlp, zero_linear

AHEAD = (4, 9, 16)
"""The later frames of which the policy sees the root and the key bodies. Of the next it sees everything."""
_DRIFT_SCALE, _GOAL_SCALE, CLIP = 6.0, 1.5, 8.0
_LEVEL, _UNEVEN = 0.02, 0.15  # of a relief: up to the first it counts as none, and in full at so much more


class TrackingPolicy(nn.Module):
    """Gives what to add to the PD targets that would play a clip, for a character to keep to it in physics.

    `see` builds all that the critic observes. The policy itself is not shown the `unobserved` parts of that, which are
    among `height`, `velocity`, `contacts` and `drift`. With an `OnboardState`, it is shown only what follows from a
    robot's own sensors and from the clip.

    Its `terrain` layers, if it has any, are added to those of its `net` where the ground is not level, and also see how
    it lies. So what it learns on a terrain changes nothing on the flat.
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
        self.terrain: nn.ModuleList | None = None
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

    @property
    def _layers(self) -> list[nn.Linear]:
        return [layer for layer in self.net if isinstance(layer, nn.Linear)]

    def add_terrain(self, relief_dim: int) -> None:
        """Give it the `terrain` layers, which at first change nothing."""
        sizes = [(layer.in_features, layer.out_features) for layer in self._layers]
        sizes[0] = sizes[0][0] + relief_dim, sizes[0][1]
        self.terrain = nn.ModuleList(zero_linear(*size, device=self.columns.device) for size in sizes)

    def forward(self, state: Tensor, goal: Tensor, drift: Tensor, relief: Tensor | None = None) -> Tensor:
        """`relief` is that of the `Footing`, on a terrain."""
        state = self.onboard.assuming(state, goal) if self.onboard else state
        values = self.see(state, goal, drift) * self.observed
        if relief is None or self.terrain is None:
            return self.net(values)
        share = ((relief.abs().amax(-1, keepdim=True) - _LEVEL) / _UNEVEN).clamp(0, 1)
        for index, (layer, change) in enumerate(zip(self._layers, self.terrain, strict=True)):
            values = values.relu() if index else values
            values = layer(values) + share * change(values if index else torch.cat([values, relief], -1))
        return values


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
