"""Giving each loop a cell of the sphere, with like loops side by side."""

import torch
from torch import Tensor
from torch.nn.functional import normalize, pad

from dsd.models.partition import PLACE, LatentPartition

_SHARPNESS = 4.0  # for each loop. It leaves about a sixth of the sphere to blends, however many loops there are
_POINTS, _POINTS_A_LOOP = 8000, 40
_NEIGHBOURS = 16


def place(looks: Tensor, shares: Tensor, groups: Tensor) -> LatentPartition:
    """Return cells whose areas are `shares` `[L]`, for loops that differ as `looks` `[L, D]` do.

    Loops with the same number in `groups` `[L]` lie together.
    """
    count = len(looks)
    points = _even_points(max(_POINTS, _POINTS_A_LOOP * count))
    centres = _partition(_embed(looks), shares, groups, points)
    atlas = LatentPartition(count)
    atlas.spots.copy_(_SHARPNESS * count * centres)
    nearest = [(part @ atlas.spots.T).topk(min(count, _NEIGHBOURS)) for part in points.split(4096)]
    scores, loops = (torch.cat(column) for column in zip(*nearest, strict=True))
    for _ in range(200):
        cells = (scores + atlas.bias[loops]).softmax(1)
        areas = torch.zeros(count).index_add_(0, loops.flatten(), cells.flatten()) / len(points)
        atlas.bias += (shares / areas.clamp_min(1e-7)).log().clamp(-1, 1)
    return atlas


def cell_centres(atlas: LatentPartition) -> Tensor:
    """Return for each loop the direction `[L, 3]` in which it leads all others by most."""
    count = len(atlas.bias)
    points = _even_points(max(_POINTS, _POINTS_A_LOOP * count)).to(atlas.bias.device)
    if count == 1:
        return points[:1]
    best = [torch.addmm(atlas.bias, part, atlas.spots.T).topk(2) for part in points.split(4096)]
    scores, loops = (torch.cat(column) for column in zip(*best, strict=True))
    lead, owner = scores[:, 0] - scores[:, 1], loops[:, 0]
    found = normalize(atlas.spots)
    deepest = lead == lead.new_zeros(count).scatter_reduce_(0, owner, lead, "amax")[owner]
    found[owner[deepest]] = points[deepest]
    return found


def principal_axes(points: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Return the largest variances `[count]` of points `[n, D]` and their axes `[D, count]`, with zeros beyond D."""
    # In float32, or with no ridge, the solver fails on motion that hardly moves.
    covariance = points.T.cov(correction=0).cpu().double()
    variances, axes = torch.linalg.eigh(covariance + 1e-9 * torch.eye(len(covariance)))
    missing = (count - len(variances), 0)  # if negative, it crops
    return pad(variances, missing).to(points), pad(axes, missing).to(points)


def _even_points(count: int) -> Tensor:
    """Return a Fibonacci lattice `[count, 3]` on the sphere."""
    index = torch.arange(count, dtype=torch.float64) + 0.5
    z, angle = 1 - 2 * index / count, torch.pi * (1 + 5**0.5) * index
    radius = (1 - z * z).sqrt()
    return torch.stack([radius * angle.cos(), radius * angle.sin(), z], 1).float()


def _embed(looks: Tensor) -> Tensor:
    """Return directions `[L, 3]` that keep near loops near, by stochastic neighbour embedding."""
    spots = 1e-3 * torch.randn(len(looks), PLACE)
    if len(looks) <= PLACE:
        return normalize(spots)
    spots = normalize(spots + (looks - looks.mean(0)) @ principal_axes(looks, PLACE)[1])
    gaps = torch.cdist(looks, looks).fill_diagonal_(torch.inf)
    wanted = (-4 * gaps / gaps.amin(1, keepdim=True).clamp_min(1e-3)).softmax(1)
    wanted.masked_fill_(wanted < 1e-9, 0)
    optimiser = torch.optim.Adam([spots], 0.05)
    for _ in range(150):
        excess = (8 * spots @ spots.T).fill_diagonal_(-torch.inf).softmax(1).sub_(wanted)
        pull = excess @ spots + excess.T @ spots
        spots.grad = pull - spots * (pull * spots).sum(1, keepdim=True)
        optimiser.step()
        normalize(spots, out=spots)
    return spots


def _partition(spots: Tensor, shares: Tensor, groups: Tensor, points: Tensor) -> Tensor:
    """Halve the loops and the sphere's `points` together, again and again. Return the centre of each loop's part."""
    centres, parts = spots.clone(), [(torch.arange(len(spots)), points)]
    while parts:
        loops, own = parts.pop()
        if len(loops) == 1 or len(own) < 2:
            centres[loops] = normalize(own.mean(0) + 1e-3 * torch.randn(len(loops), PLACE))
            continue
        axis = principal_axes(own, 1)[1][:, 0]
        along, kinds = spots[loops] @ axis, groups[loops].unique(return_inverse=True)[1]
        if several := bool(kinds.any()):
            along = (kinds.bincount(along) / kinds.bincount()).argsort().argsort()[kinds].float()
        along, order = along.sort(stable=True)
        loops = loops[order]
        before = shares[loops].cumsum(0)[:-1] / shares[loops].sum()
        split = int(((before - 0.5).abs() + (several & (along.diff() == 0))).argmin())
        own = own[(own @ axis).argsort()]
        count = min(len(own) - 1, max(1, round(float(before[split]) * len(own))))
        parts += [(loops[: split + 1], own[:count]), (loops[split + 1 :], own[count:])]
    return centres
