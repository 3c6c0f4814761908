"""Putting candidates in order of merit."""

import math
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

_OWN_BEST = 0.25  # what passing the run's own best counts for, beside passing every skill


@dataclass
class Weights:
    """On a candidate's ranks among the others of its round."""

    novelty: float
    prior: float
    task: float


def ranks(values: Tensor) -> Tensor:
    """Return the share of `values` `[n]` that each is above."""
    return (values[:, None] > values).float().mean(1)


def beyond(values: Tensor, cause: Tensor, share: float) -> Tensor:
    """Return the ranks of `values` `[n]`, less a `share` of what a straight line through those of `cause` explains."""
    values, cause = ranks(values), ranks(cause) - 0.5
    return ranks(values - share * cause * (cause @ (values - values.mean())) / (cause @ cause))


def gains(fitness: Tensor, known: Tensor, earlier: int) -> Tensor:
    """Return by how much `[n]` candidates' `fitness` `[n, G]` passes that of the `known` skills `[K, G]`.

    To pass those after the `earlier` ones counts too, so that a search finds ways of its own to goals that were already
    met. One that passes none gets how far it falls short, at its best goal.
    """
    passed, own = fitness - known.amax(0), fitness - torch.cat([known[earlier:], 0 * known[:1]]).amax(0)
    return (passed.relu() + _OWN_BEST * own.relu()).sum(1) + own.amax(1).clamp_max(0)


def best(merit: Tensor, allowed: Tensor, count: int) -> Tensor:
    """Return up to `count` of those that are `allowed` `[n]`, by falling `merit` `[n]`."""
    order = merit.argsort(descending=True, stable=True)
    return order[allowed[order]][:count]


def varied(order: Tensor, kinds: Sequence[Hashable], count: int, most_alike: float) -> Tensor:
    """Return the first `count` of `order`. Those of a kind that has its share `most_alike` of them go to the back."""
    seen, full = Counter[Hashable](), []
    for at in order.tolist():
        full.append(seen[kinds[at]] >= math.ceil(most_alike * count))
        seen[kinds[at]] += 1
    return order[torch.tensor(full).int().argsort(stable=True)][:count]
