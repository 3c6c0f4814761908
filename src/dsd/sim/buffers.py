"""The state of every scene as two tensors, for back ends that keep it so."""

import torch
from torch import Tensor

from dsd.sim.protocol import State
from dsd.sim.scene import Scene

_HUGE = 1e10  # past this, MuJoCo too calls a number bad
_PARKING_GAP = 100.0


class StateBuffers:
    """Reads and writes `qpos` and `qvel` `[N, ·]` in place, and never waits for their device."""

    def __init__(self, scene: Scene, qpos: Tensor, qvel: Tensor) -> None:
        self.scene, self.qpos, self.qvel = scene, qpos, qvel
        self._standing = torch.from_numpy(scene.standing).to(qpos)
        self._parked = self._standing.clone()
        for index, columns in enumerate(scene.pose_columns):
            self._parked[columns.start + 2] += _PARKING_GAP * (index + 1)
        self.stand()

    def stand(self) -> None:
        self.qpos[:], self.qvel[:] = self._standing, 0

    def read(self, actor: int) -> State:
        pose, velocity = self._views(actor)
        return State(pose.clone(), velocity.clone())

    def write(self, mask: Tensor, state: State, actor: int) -> None:
        for view, values in zip(self._views(actor), state, strict=True):
            view.copy_(torch.where(mask.to(view.device)[:, None], values.detach().to(view), view))

    def broken(self, *others: Tensor) -> Tensor:
        """Return the scenes `[N]` with a bad number in their state, or in `others` `[N, ·]`."""
        return ~(torch.cat([self.qpos, self.qvel, *others], -1).abs() < _HUGE).all(-1)

    def park(self, mask: Tensor) -> None:
        """Put the actors of some scenes in the air and apart. Engines cannot be trusted with NaN."""
        self.qpos.copy_(torch.where(mask[:, None], self._parked, self.qpos))
        self.qvel.masked_fill_(mask[:, None], 0)

    def mark_failed(self, mask: Tensor) -> None:
        self.qpos.masked_fill_(mask[:, None], torch.nan)
        self.qvel.masked_fill_(mask[:, None], torch.nan)

    def _views(self, actor: int) -> State:
        return State(self.qpos[:, self.scene.pose_columns[actor]], self.qvel[:, self.scene.velocity_columns[actor]])
