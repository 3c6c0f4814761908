"""Latents that are held for a while."""

import torch
from torch import Tensor


class HeldLatents:
    """Each of `N` episodes has an `age` in steps, and keeps its `latent` `[N, Z]` until its `switch_age`.

    Both methods take a new `latent` and the steps `[N]` to `hold` it for every episode, and use those that are needed.
    """

    def __init__(self, latent: Tensor, hold: Tensor) -> None:
        self.latent, self.age, self.switch_age = latent, torch.zeros_like(hold), hold

    def advance(self, latent: Tensor, hold: Tensor) -> None:
        self.age = self.age + 1
        self._switch(self.age >= self.switch_age, latent, hold)

    def restart(self, mask: Tensor, latent: Tensor, hold: Tensor) -> None:
        self.age = torch.where(mask, 0, self.age)
        self._switch(mask, latent, hold)

    def _switch(self, mask: Tensor, latent: Tensor, hold: Tensor) -> None:
        self.latent = torch.where(mask[:, None], latent, self.latent)
        self.switch_age = torch.where(mask, self.age + hold, self.switch_age)
