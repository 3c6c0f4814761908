"""Where a character is among its skills, and what it plans, as one row of numbers."""

from collections.abc import Callable
from typing import NamedTuple, Self

import torch
from torch import Tensor

from dsd.references.latents import Request

NEVER = 1e6
"""The wait of a cursor that plans no jump."""
DETACHED, DUE, PLANNED = 0.0, 1.0, 2.0
"""A cursor's `status`: the character may be in any state; a plan is to be made; one has been."""


class Segment(NamedTuple):
    """A stretch of one skill as it is played. Its first fields are those of a `Request`."""

    skill: Tensor
    speed: Tensor
    turn: Tensor
    partner: Tensor
    share: Tensor
    phase: Tensor
    """In frames of the skill."""
    lead: Tensor
    """The share of a cycle by which the partner is ahead."""
    whole: Tensor
    """1 if it is to be played to its end, and 0 if it is only on the way to another."""
    lag_ahead: Tensor
    lag_left: Tensor
    """What is added to the velocity, so that a new speed is asked for gradually."""

    @classmethod
    def of(cls, values: Tensor) -> Self:
        return cls(*values.unbind(-1))

    def packed(self) -> Tensor:
        return torch.stack(self, -1)


class Cursor(NamedTuple):
    """The parts `[n, ·]` of cursors. All zeros is one that has not begun, and will ask for the stance."""

    now: Tensor
    coming: Tensor
    """Like `now`, a packed `Segment`."""
    asked: Tensor
    home: Tensor
    """Like `asked`, a packed `Request`: the last one that was for a cycle."""
    wait: Tensor
    """The steps until `coming` takes over."""
    since: Tensor
    """The steps since the last jump, which left the skill `previous`."""
    previous: Tensor
    status: Tensor
    once: Tensor
    """1 if a one-shot skill is to be followed by `home`, and 0 if it repeats."""

    @classmethod
    def of(cls, values: Tensor) -> Self:
        return cls(*values.split(SIZES, -1))

    def packed(self) -> Tensor:
        return torch.cat(self, -1)


SIZES = [*[len(Segment._fields)] * 2, *[len(Request._fields)] * 2, *[1] * 5]


def update_where(mask: Tensor, update: Callable[..., Tensor], values: Tensor, *others: Tensor) -> Tensor:
    """Return `values` `[n, ...]` with `update(values, *others)` in the rows of `mask` `[n]`.

    A CPU works out those rows alone. A GPU would have to be waited for to find them, and a graph has no branches.
    """
    if not picks_rows(values):
        return update(values, *others).where(mask.view(-1, *[1] * (values.dim() - 1)), values)
    rows = mask.nonzero()[:, 0]
    return values.index_copy(0, rows, update(*(part[rows] for part in (values, *others)))) if len(rows) else values


def picks_rows(values: Tensor) -> bool:
    return values.device.type == "cpu" and not torch.compiler.is_exporting()
