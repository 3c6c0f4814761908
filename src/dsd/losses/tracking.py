"""What it costs to stray from a reference motion."""

import torch
from tensordict import TensorDictBase
from tensordict.nn import TensorDictModuleBase
from torch import Tensor

from dsd.characters.character import USUAL_HZ, Character
from dsd.features.columns import Columns, importance, size_of
from dsd.features.onboard import OnboardState
from dsd.features.physical import PhysicalState, travel
from dsd.features.twisting import trust
from dsd.settings import in_range

_DRIFT_WEIGHTS = (34.0, 34.0, 8.0)  # ahead, to the left and in heading
_CLEAR = 0.06  # bodies other than feet keep these metres from the floor, or half the reference's
_LEAP_SPEEDS = (0.8, 0.7)  # m/s upwards: from which the reference leaps, and in full at so much more
_SMOOTHING = 0.1  # under the root: the cost is quadratic in small errors, and linear in large ones
_LEAST_JERK = 0.005  # metres: the same for jerk
# For an onboard tracker: on the bodies' mean square error about the root; factors on the key bodies' x, y and z; and
# a factor on the drift.
_BODIES, _KEYS, _UNSEEN_DRIFT = 160.0, (2.0, 2.0, 9.0), 0.6
_HEIGHT_WEIGHT = 100.0  # on each key body's height above the floor, or it would skimp on jumps and kicks
# People's toes pass within a centimetre of the floor, and a robot that did so would trip. Its foot is to clear these
# metres, from a speed in m/s and in full at so much more.
_SWING, _SWING_SPEEDS, _DRAG_WEIGHT = 0.04, (0.5, 1.0), 600.0


class TrackingCost(TensorDictModuleBase):
    """The root of a weighted sum of squared errors: of the features, of the root's drift, and of nearing the floor.

    It reads `state` and `("reference", "state")`, which are `PhysicalState`s, and `drift`: how far the root lags ahead,
    to the left and in heading. It writes `cost` `[..., 1]`, with gradients. A subclass overrides `cost`.

    An onboard policy cannot see its drift, and would spoil its pose by guessing at it. There the pose counts for more.

    Args:
        physical: The layout of a state.
        touch_weight: On the square of the metres by which a body is too near the floor.
        jump_weight: While the reference's root rises fast, on the square of the m/s by which the character's rises more
            slowly. Without it, drawing up the legs is cheaper than a high jump.
        foot_weight: Added to the weights of the feet's places and of the root's height. A stair leaves little room.

    Examples:
        >>> physical = Tracker.load().physical
        >>> states = torch.zeros(4, physical.dim)
        >>> TrackingCost(physical).cost(states, states, drift=torch.zeros(4, 3)).shape
        torch.Size([4])
    """

    weights: Tensor
    drift_weights: Tensor
    keys: Tensor
    horizontal: Tensor

    def __init__(
        self, physical: PhysicalState, touch_weight: float = 1000.0, jump_weight: float = 0.0, foot_weight: float = 0.0
    ) -> None:
        super().__init__()
        in_range(
            0, **{"cost.touch_weight": touch_weight, "cost.jump_weight": jump_weight, "cost.foot_weight": foot_weight}
        )
        self.touch_weight, self.jump_weight = touch_weight, jump_weight
        self._upward = int(Columns.of(physical.features).velocity[2])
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
        character, own = features.character, Columns.of(features)
        feet = own.keys[:, character.is_foot[character.key_bodies]].flatten()
        tables["weights"][torch.cat([own.height, feet])] += foot_weight / self.size**2
        self.onboard = physical if isinstance(physical, OnboardState) else None
        if self.onboard:
            tables["weights"][own.joints] += _BODIES * _levers(features.character) / self.size**2
            tables["weights"][own.keys] *= torch.tensor(_KEYS)[:, None].to(tables["weights"])
            tables["drift_weights"][:2] *= _UNSEEN_DRIFT
        for name, table in tables.items():
            self.register_buffer(name, table, persistent=False)

    def forward(self, batch: TensorDictBase) -> TensorDictBase:
        return batch.set(self.out_keys[0], self.cost(*(batch[key] for key in self.in_keys))[..., None])

    def cost(self, state: Tensor, reference: Tensor, drift: Tensor) -> Tensor:
        """Return the costs `[...]` of states `[..., dim]`."""
        wanted, own = reference[..., -self.bodies :], state[..., -self.bodies :]
        touch = ((wanted / 2).clamp_max(_CLEAR * self.size) - own).relu() * (wanted > 0) / self.size
        squares = self.errors(state, reference).square() @ self.weights + drift.square() @ self.drift_weights
        if self.jump_weight:
            rising, own = (each[..., self._upward] / self.size for each in (reference, state))
            leaping = ((rising - _LEAP_SPEEDS[0]) / _LEAP_SPEEDS[1]).clamp(0, 1)
            squares = squares + self.jump_weight * leaping * (rising - own).relu().square()
        if self.onboard:
            squares = squares + _DRAG_WEIGHT * self._dragging(self.onboard, state, reference).square().sum(-1)
            gaps = (state - reference) / self.size
            heights = gaps[..., :1] + gaps.index_select(-1, self.keys.view(3, -1)[2])
            squares = squares + _HEIGHT_WEIGHT * heights.square().sum(-1)
        return (squares + self.touch_weight * touch.square().sum(-1) + _SMOOTHING).sqrt()

    def _dragging(self, onboard: OnboardState, state: Tensor, reference: Tensor) -> Tensor:
        """Return by how much each foot `[..., feet]` is too low, if the reference's is lifted or swings."""
        speed = reference[..., onboard.soles].unflatten(-1, (-1, 3))[..., :2].norm(dim=-1) / self.size
        swinging = _SWING * ((speed - _SWING_SPEEDS[0]) / _SWING_SPEEDS[1])
        wanted = (onboard.foot_heights(reference) / self.size).maximum(swinging).clamp_max(_SWING)
        return (wanted - onboard.foot_heights(state) / self.size).relu() * (wanted > 0)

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


def _levers(robot: Character) -> Tensor:
    """Return the mean square `[dofs]` of the metres by which a radian of each joint moves the bodies, in a stand."""
    stand, turn = robot.standing_pose, 0.1
    angles = robot.angles(stand) + turn * torch.eye(robot.num_dofs, device=stand.device)
    moved = robot.kinematics(robot.make_pose(stand[:3], stand[3:7], angles)).pos - robot.kinematics(stand).pos
    return moved.square().sum(2).mean(1) / turn**2
