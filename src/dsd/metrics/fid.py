"""The Fréchet distance between two sets of motion, in the code of an autoencoder that is trained on one of them."""

import hashlib
import sys
from contextlib import suppress

import safetensors.torch
import torch
from torch import Tensor

from dsd.errors import InputError
from dsd.files import atomic_write, cache_folder
from dsd.metrics.windows import FRAMES, Windows
from dsd.models.autoencoder import MotionAutoencoder
from dsd.motion import MotionLibrary
from dsd.progress import counted

_CACHE_VERSION = 1  # raise it when a change here or in the autoencoder outdates the cache
_BATCH, _LR, _STATISTICS, _CHUNK = 32, 2e-3, 2048, 256


def frechet(first: Tensor, second: Tensor) -> float:
    """Return the squared Fréchet distance between Gaussians that are fitted to two sets of points `[n, D]`."""
    first, second = first.double(), second.double()
    a, b = first.T.cov(), second.T.cov()
    values, vectors = torch.linalg.eigh(a)
    root = vectors * values.clamp_min(0).sqrt() @ vectors.T
    shared = torch.linalg.eigvalsh(root @ b @ root).clamp_min(0).sqrt().sum()  # the trace of √(ab)
    return max(0.0, float((first.mean(0) - second.mean(0)).square().sum() + a.trace() + b.trace() - 2 * shared))


class Extractor:
    """Gives the codes `[n, D]` of windows, scaled so that those of `motions` have a total variance of 1.

    Its autoencoder is trained for `steps` from a fixed seed, once for each content of `motions`, and then cached.
    """

    def __init__(self, motions: MotionLibrary, steps: int) -> None:
        digest = hashlib.sha256(f"{_CACHE_VERSION} {steps} {motions.clips[0].character.xml}".encode())
        for table in motions.pose, motions.odds(), motions.clip_index:
            digest.update(table.contiguous().numpy().data)
        path = cache_folder() / "autoencoders" / f"{digest.hexdigest()[:32]}.safetensors"
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(0)
            usual = Windows.of(motions, motions.sample(_STATISTICS))
            self.model = MotionAutoencoder(_inputs(usual).shape[-1], FRAMES)
            try:
                self.model.load_state_dict(safetensors.torch.load(path.read_bytes()))
            except (OSError, RuntimeError, safetensors.SafetensorError):
                print("Training the autoencoder for FID, once for this data set.", file=sys.stderr, flush=True)
                self.model.normalizer.update(_inputs(usual))
                self._train(motions, steps)
                with suppress(InputError), atomic_write(path) as file:  # a cache that cannot be written is no fault
                    file.write(safetensors.torch.save(self.model.state_dict()))
        self._scale = 1.0
        self._scale = float(self(usual).var(0).sum().clamp_min(1e-6).rsqrt())

    @torch.enable_grad()
    def _train(self, motions: MotionLibrary, steps: int) -> None:
        optimiser = torch.optim.AdamW(self.model.parameters(), _LR, fused=True)
        for step in counted(range(steps), "Training the autoencoder"):
            optimiser.param_groups[0]["lr"] = _LR * min((step + 1) / 30, 1 - step / steps)
            optimiser.zero_grad()
            self.model.loss(_inputs(Windows.of(motions, motions.sample(_BATCH)))).backward()
            optimiser.step()

    @torch.no_grad()
    def __call__(self, windows: Windows) -> Tensor:
        return self._scale * torch.cat([self.model(chunk) for chunk in _inputs(windows).split(_CHUNK)])


def _inputs(windows: Windows) -> Tensor:
    return torch.cat([windows.root, windows.heading[..., None], windows.local.flatten(2)], -1)
