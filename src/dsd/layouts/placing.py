"""Giving each loop a cell of the sphere, with like loops side by side."""

import torch
from torch import Tensor
from torch.nn.functional import normalize, pad

from dsd.models.partition import CLOSED, PLACE, LatentPartition, cell_centres, even_points

_SHARPNESS = 4.0  # for each loop. It leaves about a sixth of the sphere to blends, however many loops there are
_NEIGHBOURS = 16
_LEAST_SHARE = 0.3  # of the mean
_LEAD, _SECURING_ROUNDS = 3.0, 200  # in score, which leaves a second loop about 5%


def place(looks: Tensor, shares: Tensor, groups: Tensor) -> LatentPartition:
    """Return cells whose areas are `shares` `[L]`, for loops that differ as `looks` `[L, D]` do.

    Loops with the same number in `groups` `[L]` lie together. A small share is raised, or it would win no cell.
    """
    count = len(looks)
    shares = normalize(shares.clamp_min(_LEAST_SHARE / count), p=1, dim=0)
    points = even_points(count)
    centres = _partition(_embed(looks), shares, groups, points)
    atlas = LatentPartition(count)
    atlas.spots.copy_(_SHARPNESS * count * centres)
    nearest = [(part @ atlas.spots.T).topk(min(count, _NEIGHBOURS)) for part in points.split(4096)]
    scores, loops = (torch.cat(column) for column in zip(*nearest, strict=True))
    for _ in range(200):
        cells = (scores + atlas.bias[loops]).softmax(1)
        areas = torch.zeros(count).index_add_(0, loops.flatten(), cells.flatten()) / len(points)
        atlas.bias += (shares / areas.clamp_min(1e-7)).log().clamp(-1, 1)
    secure_cells(atlas)
    return atlas


def secure_cells(cells: LatentPartition) -> None:
    """Raise the bias of each open loop that leads nowhere, until its cell's centre asks for that loop alone."""
    is_open, own = cells.bias > CLOSED / 2, torch.arange(len(cells.bias), device=cells.bias.device)[:, None]
    points = cell_centres(cells)
    for _ in range(_SECURING_ROUNDS if len(own) > 1 else 0):
        scores = torch.addmm(cells.bias, points, cells.spots.T)
        lead = scores.diagonal() - scores.scatter(1, own, -torch.inf).amax(1)
        if not (short := is_open & (lead < _LEAD)).any():
            break
        points = normalize(cells.spots).where(short[:, None], points)  # with equal biases, each leads at its own spot
        cells.bias += short * (1.1 * _LEAD - lead).clamp_max(1)


def principal_axes(points: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Return the largest variances `[count]` of points `[n, D]` and their axes `[D, count]`, with zeros beyond D."""
    # In float32, or with no ridge, the solver fails on motion that hardly moves.
    covariance = points.T.cov(correction=0).cpu().double()
    variances, axes = torch.linalg.eigh(covariance + 1e-9 * torch.eye(len(covariance)))
    missing = (count - len(variances), 0)  # if negative, it crops
    return pad(variances, missing).to(points), pad(axes, missing).to(points)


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
