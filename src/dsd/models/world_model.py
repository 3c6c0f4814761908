"""A learned model of the simulator's control step."""

from collections.abc import Sequence

import torch
from tensordict import TensorDictBase
from tensordict.nn import TensorDictModuleBase
from torch import Tensor, nn

from dsd.characters.servos import TargetLimiter
from dsd.features.physical import PhysicalState
from dsd.models.layers import zero_linear

TOUCH = 60.0  # per metre: how sharply a point is taken to be on the floor or off it
TORQUE_SCALE = 3.0
CLIP = 8.0


class WorldModel(TensorDictModuleBase):
    """Predicts one control step of the physics, differentiably, as in SuperTrack (Fussell and colleagues, 2021).

    It reads `state`, a `PhysicalState`, and `action`, the PD targets. It writes `("next", "state")` and `root_step`:
    how far the root moves ahead and to the left, and how far it turns. A subclass overrides `predict`.

    The servos' limits are applied exactly, so that it need not learn them. Until it is trained, nothing changes.

    Args:
        physical: The layout of a state.
        hidden: The widths of the network's layers.

    Examples:
        >>> tracker = Tracker.load()
        >>> states = ClipReference(tracker.physical, motions.clips).states[:4]
        >>> following, root_step = tracker.model.predict(states, torch.zeros(4, 28))
    """

    mean: Tensor
    spread: Tensor
    change: Tensor
    """`[dim + 3]`: the usual size of each output."""
    limits: Tensor

    def __init__(self, physical: PhysicalState, hidden: Sequence[int]) -> None:
        super().__init__()
        self.in_keys, self.out_keys = ["state", "action"], [("next", "state"), "root_step"]
        self.sizes = [*physical.sizes[:3], sum(physical.sizes[3:])]
        inputs = physical.dim + self.sizes[1] + self.sizes[3]
        layers: list[nn.Module] = []
        for before, after in zip([inputs, *hidden], hidden, strict=False):
            layers += [nn.Linear(before, after), nn.LayerNorm(after, elementwise_affine=False), nn.SiLU()]
        self.net, self.head = nn.Sequential(*layers), nn.Linear([inputs, *hidden][-1] + inputs, physical.dim + 3)
        self.terrain: nn.Linear | None = None
        nn.init.zeros_(self.head.weight)
        nn.init.zeros_(self.head.bias)
        limiter = TargetLimiter(physical.features.character)
        limits = torch.stack([limiter.lower, limiter.upper, -limiter.reach, limiter.reach])
        self.register_buffer("limits", limits, persistent=False)
        self.register_buffer("mean", torch.zeros(physical.dim))
        self.register_buffer("spread", torch.ones(physical.dim))
        self.register_buffer("change", torch.ones(physical.dim + 3))

    def add_terrain(self, relief_dim: int) -> None:
        """Let its first layer see how the ground lies."""
        if layers := [layer for layer in self.net if isinstance(layer, nn.Linear)]:
            self.terrain = zero_linear(relief_dim, layers[0].out_features, self.mean.device, bias=False)

    def forward(self, batch: TensorDictBase) -> TensorDictBase:
        flat = batch.select(*self.in_keys).reshape(-1)
        for key, values in zip(self.out_keys, self.predict(flat["state"], flat["action"]), strict=True):
            batch[key] = values.reshape(*batch.shape, -1)
        return batch

    def predict(self, state: Tensor, action: Tensor) -> tuple[Tensor, Tensor]:
        """Return the next state `[n, dim]` and the root's step `[n, 3]`.

        In training on a terrain, each action has the `relief` of the `Footing` behind it.
        """
        action, relief = action.tensor_split([self.sizes[1]], 1)
        _, idle, _, heights = state.split_with_sizes(self.sizes, 1)
        lower, upper, least, most = self.limits
        parts = [
            nn.functional.hardtanh((state - self.mean) / self.spread, -CLIP, CLIP),
            TORQUE_SCALE * _clamp(_clamp(action, lower, upper) - idle, least, most),
            (-TOUCH * heights).sigmoid() * 2,
        ]
        inputs = torch.cat(parts, 1)
        if self.terrain is not None and relief.shape[1]:
            hidden = self.net[1:](self.net[0](inputs) + self.terrain(relief))
        else:
            hidden = self.net(inputs)
        change, step = (self.head(torch.cat([hidden, inputs], 1)) * self.change).split([len(self.mean), 3], 1)
        return state + change, step


def _clamp(values: Tensor, low: Tensor, high: Tensor) -> Tensor:
    """Clamp, with a gradient that costs one product: torch's own takes many steps when the bounds are tensors."""
    if not values.requires_grad:
        return values.clamp(low, high)
    clamped = values.detach().clamp(low, high)
    return torch.addcmul(clamped, values - values.detach(), (clamped == values).to(values.dtype))
