"""A model's skills laid out on an ordinary sphere."""

import colorsys
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import normalize, pad

from dsd.layouts.placing import place
from dsd.models.partition import PLACE, LatentPartition, cell_centres
from dsd.skills.model import SkillModel

_APART = 0.05
_BLENDED = 0.05  # the least share of a second loop that is worth a mention


class Chart:
    """Takes points `[3]` of the sphere to latents and back.

    A grounded model brings its own cells. Another's named skills get a cell each: where their first three
    coordinates place them if it has a repertoire, and otherwise with like latents side by side.
    `describe` says in words what latents `[n, Z]` do, for the cells that have no name.
    Without names there are no cells, and the sphere is that of the first three coordinates, with the others at 0.
    """

    def __init__(self, skills: SkillModel, describe: Callable[[Tensor], Sequence[str]]) -> None:
        self.names, self._dim = list(skills.named_latents), skills.latent_dim
        self._captions = [skills.captions.get(name, "") for name in self.names]
        self._atlas: LatentPartition | None = None
        self._named: Tensor | None = None  # the latents of the cells, where a point is not itself a latent
        self._cells: list[int] = []  # of each name
        self._labels: list[str] = []  # of each cell
        count, latents = len(self.names), list(skills.named_latents.values())
        if (partition := getattr(skills.policy, "partition", None)) is not None:
            self._atlas = partition
            self._cells = self._atlas(torch.stack(latents))[0][:, 0].tolist() if latents else []
            first = dict(zip(self._cells[::-1], self.names[::-1], strict=True))
            said = describe(pad(cell_centres(partition), (0, self._dim - PLACE)))
            self._labels = [first.get(cell, f"a skill that {text}") for cell, text in enumerate(said)]
        elif count > 1 and self._dim:
            self._named, self._cells, self._labels = torch.stack(latents), list(range(count)), self.names
            self._atlas, self._centres = (
                _laid_out(self._named) if skills.repertoire() is None else _by_place(self._named)
            )
        self.shown = self._atlas is not None or self._dim >= PLACE

    def latent(self, point: Tensor) -> Tensor:
        """Return the latent at a point. In a grounded model it has no style."""
        if self._atlas is not None and self._named is not None:
            return self._named[self._atlas(point[None])[0][0, 0]]
        return pad(normalize(point, dim=0), (0, self._dim - PLACE))

    def locate(self, latent: Tensor) -> tuple[Tensor, str]:
        """Return a latent's point, and what is there in words."""
        if self._named is not None:
            cell = int((normalize(self._named) @ latent).argmax())
            exact = torch.allclose(self._named[cell], latent, atol=1e-4)
            return self._centres[cell], self._labels[cell] if exact else f"nearest to {self._labels[cell]}"
        point = normalize(latent[:PLACE], dim=0)
        if self._atlas is None:
            return point, ""
        (first, second), (_, share) = (part[0].tolist() for part in self._atlas(latent[None]))
        mixed = share >= _BLENDED and self._labels[first] != self._labels[second]
        return point, self._labels[first] + f", with {share:.0%} of {self._labels[second]}" * mixed

    def drawing(self) -> dict[str, Any]:
        """Return what the page needs. A point is in the cell whose `plane` `[4]` gives (x, y, z, 1) the most."""
        planes = (
            torch.empty(0, 4) if self._atlas is None else torch.cat([self._atlas.spots, self._atlas.bias[:, None]], 1)
        )
        # Steps of the golden ratio give any few cells unlike hues.
        shades = [
            colorsys.hls_to_rgb(cell * 0.618034 % 1, 0.72 + 0.04 * (cell % 3), 0.5) for cell in range(len(planes))
        ]
        return {
            "shown": self.shown,
            "names": self.names,
            "captions": self._captions,
            "cells": self._cells,
            "labels": self._labels,
            "planes": planes.tolist(),
            "colours": [[round(255 * part) for part in shade] for shade in shades],
        }


def _laid_out(latents: Tensor) -> tuple[LatentPartition, Tensor]:
    """Return a cell for each latent, and the cells' centres."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(0)
        cells = place(latents, torch.full((len(latents),), 1 / len(latents)), torch.zeros(len(latents)).long())
    return cells, cell_centres(cells)


def _by_place(latents: Tensor) -> tuple[LatentPartition, Tensor]:
    """Do the same with each cell around its latent's place. Its other coordinates part it from any at the same one."""
    cells, centres = (
        LatentPartition(len(latents)),
        normalize(normalize(latents[:, :PLACE]) + _APART * latents[:, -PLACE:]),
    )
    cells.spots.copy_(len(latents) * centres)
    return cells, centres
