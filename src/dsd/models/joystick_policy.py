"""A robot's policy that follows a joystick, and remembers nothing."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from dsd.models.layers import mlp
from dsd.models.tracking_policy import CLIP, TrackingPolicy

_COMMAND_SCALE = (2.0, 5.0, 2.5)


class JoystickPolicy(nn.Module):
    """Guesses from its senses and the command what a gait would show it next, and has a tracker's policy follow that.

    So it needs no clock, and begins with all that the onboard `tracking` policy knows of keeping its balance.
    """

    def __init__(self, tracking: TrackingPolicy, hidden: Sequence[int]) -> None:
        super().__init__()
        assert tracking.onboard is not None
        self.tracking, self.onboard = tracking, tracking.onboard
        self._idle = slice(self.onboard.sizes[0], self.onboard.soles.start)
        self.net = mlp(self.onboard.dim + 3, hidden, len(tracking.columns) + self.onboard.sizes[1])

    def see(self, state: Tensor, goal: Tensor, drift: Tensor) -> Tensor:
        """Return what the tracker's critic observes."""
        return self.tracking.see(state, goal, drift)

    def guess(self, state: Tensor, command: Tensor) -> Tensor:
        """Return a `Cue`'s goal and action side by side `[n, ·]`, for states and commands `[n, 3]`."""
        normalizer, root, dim = self.tracking.normalizer, self.onboard.root, self.onboard.dim
        usual = pad(command[:, :2], (1, 1)) + pad(normalizer.mean[root[:1]], (0, 3))
        state = state + (usual - state.index_select(1, root)) @ self.onboard.spread
        seen = ((state - normalizer.mean) / normalizer.std).clamp(-CLIP, CLIP) * self.tracking.observed[:dim]
        guessed = self.net(torch.cat([seen, command * command.new_tensor(_COMMAND_SCALE)], 1))
        return self.of_cue(normalizer.mean) + self.of_cue(normalizer.std) * guessed

    def of_cue(self, values: Tensor) -> Tensor:
        """Given a value `[dim]` for each number of a state, return one for each of a guess."""
        return torch.cat([values[self.tracking.columns], values[self._idle]])

    def follow(self, state: Tensor, guessed: Tensor) -> Tensor:
        """Return the PD targets."""
        goal, action = guessed.tensor_split([len(self.tracking.columns)], 1)
        return action + self.tracking(state, goal, torch.zeros_like(goal[:, :3]))

    def forward(self, state: Tensor, command: Tensor, _drift: Tensor | None = None) -> Tensor:
        return self.follow(state, self.guess(state, command))
