"""What the learned rewards are shown of an imagined rollout, and what else it costs."""

import torch
from tensordict import TensorDict
from torch import Tensor, nn

from dsd.characters.character import USUAL_HZ
from dsd.envs import SkillEnv
from dsd.features.columns import Columns, size_of
from dsd.features.jids import filter_matrix

_MARGIN, _HEIGHT_UNIT = 0.2, 0.1  # metres above the height that ends an episode, and the step that costs 1
_UPRIGHT, _TILT_UNIT = 0.85, 0.15  # the same for the cosine of the root's tilt
_CLEAR, _CLEAR_UNIT = 0.06, 0.04  # and for the height of the lowest body that is not a foot
_SMOOTHING, _LEAST_JERK = 0.1, 0.005  # under the roots, as in `TrackingCost`


class Objective(nn.Module):
    """Cuts a window from rollouts of `steps` at every `stride`, and judges how near they come to a fall.

    The low-pass filter is applied to features here, and not to poses: the model predicts no poses.
    """

    rows: Tensor
    filter: Tensor
    keys: Tensor

    def __init__(self, env: SkillEnv, steps: int, stride: int) -> None:
        super().__init__()
        features, history = env.world.features, env.motions.history
        self.lowest, self.size, self.hz, self.stride = env.lowest, size_of(features), env.world.hz, stride
        columns = Columns.of(features)
        self.up = int(columns.up[2])
        tables = {
            "rows": torch.arange(stride, steps + 1, stride)[:, None] + torch.arange(history),
            "filter": filter_matrix(env.jids, self.hz, history + steps),
            "keys": columns.keys.flatten(),
        }
        for name, table in tables.items():
            self.register_buffer(name, table, persistent=False)

    def windows(self, past: Tensor, observations: Tensor, latent: Tensor) -> TensorDict:
        """Return the batch `[n, steps / stride]` of `observations` `[n, steps, F]` that follow `past` `[n, ·, F]`."""
        tape, shape = torch.cat([past, observations], 1), (len(latent), len(self.rows))
        after = {"history": tape[:, self.rows], "filtered_history": (self.filter @ tape)[:, self.rows]}
        batch = {"next": after, "latent": latent[:, None].expand(*shape, -1), "imagined": latent.new_ones(shape)}
        return TensorDict(batch, shape, device=latent.device)

    def standing(self, states: Tensor) -> Tensor:
        """Return which windows of `states` `[n, steps, ·]` come before any fall."""
        return (states[:, self.stride - 1 :: self.stride, 0] <= self.lowest).cumsum(1) == 0

    def sinking(self, states: Tensor) -> Tensor:
        """Return the cost `[n, steps]` of nearing a fall. The end of an episode would have no gradient."""
        parts = (
            (self.lowest + _MARGIN * self.size - states[..., 0]) / (_HEIGHT_UNIT * self.size),
            (_UPRIGHT - states[..., self.up]) / _TILT_UNIT,
            (_CLEAR * self.size - states[..., -1]) / (_CLEAR_UNIT * self.size),
        )
        return (torch.stack(parts).relu().square().sum(0) + _SMOOTHING).sqrt()

    def jerk(self, states: Tensor) -> Tensor:
        """Return the mean size of the third difference of the key bodies' offsets, as if at 30 Hz."""
        squares = states.index_select(-1, self.keys).diff(n=3, dim=1).unflatten(-1, (3, -1)).square().sum(-2)
        return (squares * (self.hz / USUAL_HZ) ** 6 / self.size**2 + _LEAST_JERK**2).sqrt().mean()
