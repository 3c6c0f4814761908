"""What it costs to stray from a reference motion."""

import torch
from tensordict import TensorDictBase
from tensordict.nn import TensorDictModuleBase
from torch import Tensor

from dsd.characters.character import USUAL_HZ
from dsd.features.columns import Columns, importance, size_of
from dsd.features.physical import PhysicalState, travel
from dsd.features.twisting import trust
from dsd.settings import in_range

_DRIFT_WEIGHTS = (34.0, 34.0, 8.0)  # ahead, to the left and in heading
_CLEAR = 0.06  # bodies other than feet keep these metres from the floor, or half the reference's
_SMOOTHING = 0.1  # under the root: the cost is quadratic in small errors, and linear in large ones
_LEAST_JERK = 0.005  # metres: the same for jerk


class TrackingCost(TensorDictModuleBase):
    """The root of a weighted sum of squared errors: of the features, of the root's drift, and of nearing the floor.

    It reads `state` and `("reference", "state")`, which are `PhysicalState`s, and `drift`: how far the root lags ahead,
    to the left and in heading. It writes `cost` `[..., 1]`, with gradients. A subclass overrides `cost`.

    Args:
        physical: The layout of a state.
        touch_weight: On the square of the metres by which a body is too near the floor.
    """

    weights: Tensor
    drift_weights: Tensor
    keys: Tensor
    horizontal: Tensor

    def __init__(self, physical: PhysicalState, touch_weight: float = 1000.0) -> None:
        super().__init__()
        in_range(0, **{"cost.touch_weight": touch_weight})
        self.touch_weight = touch_weight
        self.in_keys, self.out_keys = ["state", ("reference", "state"), "drift"], ["cost"]
        features = physical.features
        self.size, self.bodies, self.hz = size_of(features), physical.sizes[-1], features.character.control_hz
        self.vectors, columns = features.vectors, torch.arange(features.dim)
        tables = {
            "weights": importance(features),
            "drift_weights": torch.tensor(_DRIFT_WEIGHTS) / torch.tensor([self.size**2, self.size**2, 1]),
            "keys": Columns.of(features).keys.flatten(),
            "horizontal": ((columns >= 1) & (columns <= 2 * features.vectors)).float(),
        }
        for name, table in tables.items():
            self.register_buffer(name, table, persistent=False)

    def forward(self, batch: TensorDictBase) -> TensorDictBase:
        return batch.set(self.out_keys[0], self.cost(*(batch[key] for key in self.in_keys))[..., None])

    def cost(self, state: Tensor, reference: Tensor, drift: Tensor) -> Tensor:
        """Return the costs `[...]` of states `[..., dim]`."""
        wanted, own = reference[..., -self.bodies :], state[..., -self.bodies :]
        touch = ((wanted / 2).clamp_max(_CLEAR * self.size) - own).relu() * (wanted > 0) / self.size
        squares = self.errors(state, reference).square() @ self.weights + drift.square() @ self.drift_weights
        return (squares + self.touch_weight * touch.square().sum(-1) + _SMOOTHING).sqrt()

    def errors(self, state: Tensor, reference: Tensor) -> Tensor:
        """Return the features' errors `[..., F]`. Upside down, horizontal ones have no frame and do not count."""
        doubt = self.horizontal * (1 - trust(reference, self.vectors))
        return (state - reference)[..., : len(self.weights)] * (1 - doubt)

    def jerk(self, states: Tensor, root_steps: Tensor, reference: Tensor) -> Tensor:
        """Return the mean size of the third difference of the root's and the key bodies' positions, in metres.

        `states` and `reference` are `[steps + 1, n, dim]`. At any control rate it is that of positions a 30th of a
        second apart.
        """
        root = torch.cat([travel(root_steps)[..., :2], states[..., :1].diff(dim=0)], -1)[..., None]
        keys = states.index_select(-1, self.keys).diff(dim=0).unflatten(-1, (3, -1))
        squares = torch.cat([root, root + keys], -1).diff(n=2, dim=0).square().sum(-2) * (self.hz / USUAL_HZ) ** 6
        trusted = trust(reference, self.vectors).unfold(0, 4, 1).amin(-1)
        return (trusted * (squares / self.size**2 + _LEAST_JERK**2).sqrt()).mean()
