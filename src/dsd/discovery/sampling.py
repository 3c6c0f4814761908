"""Proposing motion by sampling a diffusion model of whole skills."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import mse_loss

from dsd.discovery.sketch import Sketch, smoothed
from dsd.features import Normalizer
from dsd.learners.optimiser import adam, descend
from dsd.models import Denoiser
from dsd.models.denoiser import add_noise, cosine_schedule
from dsd.settings import in_range

_STEPS, _JUMPS, _LEAST_SPREAD = 50, 4, 0.05


class SkillSampler(nn.Module):
    """The paper's transformer denoiser, on sketches that are stretched to `frames` tokens.

    A skill is partly noised and then denoised again, as in SDEdit (Meng and colleagues, 2022), by DDIM. So small a
    model blurs all that it makes, so the same steps are also taken with no noise, and the skill gets only the
    difference between the two results.

    Args:
        columns: Of a sketch's table.
        noise: The least and the most of the diffusion's way that a skill is taken.
        updates: Steps of Adam, each on `batch` skills, in each call of `fit`.
    """

    alpha_bar: Tensor

    def __init__(
        self,
        columns: int,
        frames: int = 16,
        width: int = 64,
        layers: int = 2,
        noise: tuple[float, float] = (0.6, 0.95),
        lr: float = 3e-3,
        updates: int = 40,
        batch: int = 32,
    ) -> None:
        super().__init__()
        in_range(0, 1, **{"sampler.noise": min(noise)})
        in_range(0, 1, **{"sampler.noise": max(noise)})
        self.frames, self.noise, self.updates, self.batch = frames, noise, updates, batch
        self.denoiser = Denoiser(columns, frames, _STEPS, width, layers)
        self.normalizer, self.optimiser = Normalizer(columns, _LEAST_SPREAD), adam(self.denoiser, lr)
        self.register_buffer("alpha_bar", cosine_schedule(_STEPS), persistent=False)

    def _tokens(self, sketches: Sequence[Sketch]) -> Tensor:
        return torch.stack([sketch.stretched(self.frames).table() for sketch in sketches]).to(self.alpha_bar)

    def fit(self, sketches: Sequence[Sketch]) -> Tensor:
        """Learn some more from `sketches`, and return the last loss."""
        self.normalizer.update(tokens := self._tokens(sketches))
        tokens, loss = self.normalizer(tokens), tokens.new_zeros(())
        for _ in range(self.updates):
            clean = tokens[torch.randint(len(tokens), (self.batch,), device=tokens.device)]
            step = torch.randint(_STEPS, (self.batch,), device=tokens.device)
            noisy = add_noise(clean, torch.randn_like(clean), self.alpha_bar[step, None, None])
            descend(self.optimiser, {"loss_denoiser": (loss := mse_loss(self.denoiser(noisy, step), clean))})
        return loss.detach()

    @torch.no_grad()
    def sample(self, sketches: Sequence[Sketch]) -> list[Sketch]:
        """Return a variation of each of `sketches`."""
        clean = self.normalizer(self._tokens(sketches))
        first = clean.new_empty(len(clean)).uniform_(*sorted(self.noise)).repeat(2) * (_STEPS - 1)
        steps = (first * torch.linspace(1, 0, _JUMPS + 1, device=first.device)[:, None]).round().long()
        levels, noise = self.alpha_bar[steps, None, None], torch.randn_like(clean)
        noisy = add_noise(clean.repeat(2, 1, 1), torch.cat([noise, 0 * noise]), levels[0])
        for step, level, following in zip(steps, levels, levels[1:], strict=False):
            guess = self.denoiser(noisy, step)
            noisy = add_noise(guess, (noisy - level.sqrt() * guess) / (1 - level).sqrt(), following)
        changes = ((guess[: len(clean)] - guess[len(clean) :]) * self.normalizer.std).cpu()
        varied = []
        for sketch, change in zip(sketches, changes, strict=True):
            change = sketch.of(smoothed(change, 1, sketch.cyclic)).stretched(len(sketch)).table()
            varied.append(sketch.of(sketch.table() + smoothed(change, 1, sketch.cyclic)))
        return varied
