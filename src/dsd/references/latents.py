"""Which skill a latent asks for, and in what style."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import normalize

from dsd.models.partition import PLACE
from dsd.references.repertoire import ID_BITS, LATENT_DIM

STYLE = 2
"""The coordinates after the place: speed, and turning to the left."""
FULL_STYLE = 0.5
"""The value of a style coordinate that asks for the end of a skill's range."""
_KNOWN = 0.8  # the share of a latent's code, by its square, that must be that of one skill or two
_PAIRED = 0.9  # the cosine between a second skill's code and what the first leaves unexplained


class Request(NamedTuple):
    """What is asked of a character. Each field is a float, so that all fit in a cursor."""

    skill: Tensor
    speed: Tensor
    turn: Tensor
    """Like `speed`, from -1 to 1 of the skill's range."""
    partner: Tensor
    share: Tensor
    """Of the `partner`, a second skill to blend with. It is at most a half."""


class SkillMap(nn.Module):
    """Takes latents `[n, 64]` to requests. A latent has three parts: a place, a style and a code.

    A skill's own latent has the bits of its id as its code, so it means that skill in any model that holds it. On the
    way from one such latent to another, the code is a mixture of two, which asks for a blend. Any other latent, such as
    a random one, goes by its place: the direction of its first three coordinates. There, each skill has a cell whose
    area is its share. Cells lie in bands by speed, from the slowest at -Z, and within a band by direction of travel.
    """

    codes: Tensor
    places: Tensor
    _order: Tensor
    _edges: Tensor
    _bands: Tensor

    def __init__(self, ids: Tensor, shares: Tensor, travel: Tensor) -> None:
        """`travel` `[K, 2]` is each skill's mean velocity. One whose share is 0 has no cell."""
        super().__init__()
        ids, shares, travel = ids.cpu(), shares.cpu().double(), travel.cpu()
        shares = shares if shares.any() else torch.eye(1, len(shares))[0].double()
        speeds, directions = travel.norm(dim=1), torch.atan2(travel[:, 1], travel[:, 0])
        by_speed = speeds.argsort(stable=True)
        by_speed = by_speed[shares[by_speed] > 0]
        bands = by_speed.tensor_split(math.ceil(len(by_speed) ** 0.5 / 2))
        order = torch.cat([band[directions[band].argsort(stable=True)] for band in bands])
        edges = nn.functional.pad((shares[order] / shares.sum()).cumsum(0), (1, 0))
        sizes = torch.tensor([len(band) for band in bands])
        band_edges = edges[nn.functional.pad(sizes.cumsum(0), (1, 0))]
        low, high = (ends.repeat_interleave(sizes) for ends in (band_edges[:-1], band_edges[1:]))
        z, angle = low + high - 1, math.tau * (((edges[:-1] + edges[1:]) / 2 - low) / (high - low) - 0.5)
        places, radius = torch.zeros(len(ids), PLACE), (1 - z * z).sqrt()
        places[order] = torch.stack([radius * angle.cos(), radius * angle.sin(), z], 1).float()
        codes = (2 * (ids[:, None] >> torch.arange(ID_BITS) & 1) - 1) / ID_BITS**0.5
        tables = {
            "codes": codes,
            "places": places,
            "_order": order,
            "_edges": edges.float(),
            "_bands": band_edges.float(),
        }
        for name, table in tables.items():
            self.register_buffer(name, table, persistent=False)

    def latents(self) -> Tensor:
        """Return each skill's own latent `[K, 64]`, which has no style."""
        places = self.places * (PLACE / ID_BITS) ** 0.5  # as long beside the code as in a random latent
        return normalize(torch.cat([places, places.new_zeros(len(places), STYLE), self.codes], 1))

    def forward(self, latent: Tensor) -> Request:
        place, style, code = latent.split([PLACE, STYLE, LATENT_DIM - PLACE - STYLE], 1)
        code = normalize(code, dim=1)
        along, skill = (code @ self.codes.T).max(1)
        rest = code - along[:, None] * self.codes[skill]
        partner = (rest @ self.codes.T).argmax(1)
        overlap = (self.codes[skill] * self.codes[partner]).sum(1)
        across = (1 - overlap**2).clamp_min(1e-6).sqrt()
        aside = (rest * self.codes[partner]).sum(1) / across
        aside = aside * (aside > _PAIRED * rest.norm(dim=1) + 1e-3)
        known = along**2 + aside**2 > _KNOWN
        share = known * (torch.atan2(aside, along) / torch.atan2(across, overlap)).clamp(
            0.0, 0.5
        )  # of the angle between
        speed, turn = (style / FULL_STYLE).clamp(-1, 1).unbind(1)
        return Request(skill.where(known, self._cell(place)).float(), speed, turn, partner.float(), share)

    def _cell(self, place: Tensor) -> Tensor:
        # Height and longitude are both uniform on a sphere, so rectangles in them have the areas that they seem to.
        height = (1 + normalize(place, dim=1)[:, 2]) / 2
        longitude = (0.5 + torch.atan2(place[:, 1], place[:, 0] + 1e-20) / math.tau).clamp(1e-5, 1 - 1e-5)
        band = (height[:, None] > self._bands[1:]).sum(1).clamp_max(len(self._bands) - 2)
        position = self._bands[band].lerp(self._bands[band + 1], longitude)
        return self._order[(position[:, None] > self._edges[1:]).sum(1).clamp_max(len(self._order) - 1)]
