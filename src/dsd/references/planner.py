"""Finding a good moment, phase and way to change from one skill to another."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from dsd.characters.character import USUAL_HZ
from dsd.features.columns import Columns, size_of
from dsd.features.physical import PhysicalState
from dsd.features.targets import pick
from dsd.references.repertoire import Kind, Repertoire

_ENTRIES = 32  # phases at which a cycle may be entered
_WAITS = 16  # moments at which a skill may be left, further and further apart, over a second and a half
_DWELL = 8  # frames at 30 Hz for which a motion is kept before the next jump
_FRAME_COST, _HUB_COST = 0.04, 1.0  # of a frame's delay at 30 Hz, and of a further jump, beside squared distances
_HUBS, _MOST_HUBS, _CANDIDATES = 192, 320, 2**15  # at first; once more skills have been added; frames to choose among
_PHASES = 16  # at which two gaits are compared


class Jump(NamedTuple):
    """After `wait` steps, go on at `phase` of `skill`. It is `final` if that is the goal, and not a way to it."""

    wait: Tensor
    skill: Tensor
    phase: Tensor
    final: Tensor


def matching_weights(physical: PhysicalState) -> Tensor:
    """Return the matrix `[dim, D]` that takes states to keys. A jump costs the squared distance between two keys.

    What decides balance counts most: the root's height, tilt and velocity, and where the feet are and how they move.
    """
    features, size = physical.features, size_of(physical.features)
    columns, character, weights = Columns.of(features), features.character, torch.zeros(physical.dim)
    feet = character.is_foot[character.key_bodies]
    parts = (
        (columns.height, 60 / size**2),
        (columns.forward, 1.0),
        (columns.up, 6.0),
        (columns.velocity, 1.5 / size**2),
        (columns.keys[:, feet], 6 / size**2),
        (columns.keys[:, ~feet], 1.5 / size**2),
        (columns.spin, 0.08),
        (torch.arange(physical.dim)[physical.soles], 0.12 / size**2),
    )
    for part, weight in parts:
        weights[part.cpu()] = weight
    return weights.sqrt().diag()[:, weights > 0]


class TransitionPlanner(nn.Module):
    """Plans by motion matching (Clavet, 2016) on a small motion graph (Kovar, Gleicher and Pighin, 2002).

    A jump between two frames costs their squared distance, so several short jumps are cheaper than one long one. The
    frames in between are the repertoire's `hubs`. There is a fixed number of them, and each skill has a table of the
    cheapest way to it from each hub, so time and memory are linear in the skills.
    """

    keys: Tensor
    """`[M, D]`: those of all frames."""
    firsts: Tensor
    lengths: Tensor
    cyclic: Tensor
    skill_of: Tensor
    """`[M]`: the skill of each frame."""
    waits: Tensor
    """`[2, W]`: the steps after which any skill may be left, and for a `calm` one, which span `patience` seconds."""
    calm: Tensor
    """`[K]`: the cycles, but for the `whirling` ones, which are safe to leave at few moments."""
    hubs: Tensor
    to_go: Tensor
    """`[K, H]`: the cost of the cheapest way to each skill that begins by entering each hub."""
    get_ups: Tensor
    """The frames from which a character can get up."""

    def __init__(
        self,
        repertoire: Repertoire,
        keys: Tensor,
        hz: int,
        patience: float | None = None,
        whirling: Tensor | None = None,
    ) -> None:
        super().__init__()
        self.dwell, self.frame_cost = round(_DWELL * hz / USUAL_HZ), _FRAME_COST * USUAL_HZ / hz
        lengths, skill_of = repertoire.lengths, torch.repeat_interleave(repertoire.lengths)
        self._keep(keys=keys, lengths=lengths, firsts=lengths.cumsum(0) - lengths, skill_of=skill_of)
        self._keep(cyclic=repertoire.kinds < Kind.ONE_SHOT, hubs=repertoire.hubs)
        self._keep(calm=self.cyclic if whirling is None else self.cyclic & ~whirling)
        waits = torch.arange(_WAITS, device=keys.device) ** 1.4 * hz / USUAL_HZ
        self._keep(waits=torch.stack([waits, waits if patience is None else waits * patience * hz / waits[-1]]).round())
        rows = torch.arange(len(keys), device=keys.device)
        self._keep(get_ups=rows[(repertoire.of_kind(Kind.GET_UP) & repertoire.usable)[skill_of] & self._has_room(rows)])

    def route(self, hubs: Tensor) -> None:
        """Work out the ways through these hubs `[H]`."""
        self._keep(hubs=hubs)
        self._keep(to_go=self._costs_to_go())

    def _keep(self, **tables: Tensor) -> None:
        for name, table in tables.items():
            self.register_buffer(name, table, persistent=False)

    def wrapped(self, skill: Tensor, phase: Tensor) -> Tensor:
        """Return phases, in frames, within their skills. A cycle starts again, and any other stays at its end."""
        length = self.lengths[skill]
        return (phase - (phase / length).floor() * length).where(self.cyclic[skill], phase.minimum(length - 1))

    def rows(self, skill: Tensor, phase: Tensor) -> Tensor:
        """Return the last frames that are not after `phase` of `skill`."""
        return self.firsts[skill] + self.wrapped(skill, phase).long().minimum(self.lengths[skill] - 1)

    def phases(self, rows: Tensor) -> Tensor:
        return (rows - self.firsts[self.skill_of[rows]]).float()

    def exits(self, skill: Tensor, phase: Tensor, tempo: Tensor, earliest: Tensor) -> tuple[Tensor, Tensor]:
        """Return the waits `[n, W]` after which `skill` `[n]` may be left, and its keys `[n, W, D]` at those times."""
        waits = earliest[:, None] + self.waits[self.calm[skill].long()]
        left = (self.lengths[skill] - 1 - phase).clamp_min(1)[:, None]
        waits = waits.where(self.cyclic[skill, None], waits.minimum(left))
        return waits, pick(self.keys, self.rows(skill[:, None], phase[:, None] + tempo[:, None] * waits + 0.5))

    def forward(self, waits: Tensor, keys: Tensor, goal: Tensor) -> Jump:
        """Return the first jump of the cheapest way from one of the `exits` to the skills `goal` `[n]`."""
        entries = self._entries(goal)
        costs = [
            _squared(keys, pick(self.keys, entries)),
            _squared(keys, self.keys[self.hubs]) + self.to_go[goal, None],
        ]
        least, target = torch.cat(costs, 2).min(2)
        moment = (least + self.frame_cost * waits).argmin(1, keepdim=True)
        target = target.gather(1, moment)
        row = torch.cat([entries, self.hubs.expand(entries.shape[0], -1)], 1).gather(1, target)[:, 0]
        return Jump(waits.gather(1, moment)[:, 0], self.skill_of[row], self.phases(row), target[:, 0] < _ENTRIES)

    def nearest_get_up(self, key: Tensor) -> Tensor:
        """Return the frames `[n]` of any get-up that are nearest to `key` `[n, D]`."""
        return self.get_ups[_squared(key, self.keys[self.get_ups]).argmin(1)]

    def align(self, first: Tensor, second: Tensor) -> Tensor:
        """Return the share `[n]` of a cycle by which the gaits `second` `[n]` must lead to be in step with `first`."""
        steps = torch.arange(_PHASES, device=first.device)
        own, other = (
            pick(self.keys, self.rows(skill[:, None], self.lengths[skill, None] * steps / _PHASES))
            for skill in (first, second)
        )
        pairs = (steps * _PHASES + (steps + steps[:, None]) % _PHASES).flatten()
        return (own @ other.mT).flatten(1)[:, pairs].unflatten(1, (_PHASES, _PHASES)).sum(2).argmax(1) / _PHASES

    def _entries(self, skill: Tensor) -> Tensor:
        """Return the frames `[n, E]` at which skills may be entered. One that is no cycle plays from its start."""
        spread = torch.arange(_ENTRIES, device=skill.device) / _ENTRIES
        return self.firsts[skill, None] + ((self.lengths * self.cyclic)[skill, None] * spread).long()

    def _has_room(self, rows: Tensor) -> Tensor:
        skill = self.skill_of[rows]
        return self.cyclic[skill] | (self.phases(rows) + self.dwell < self.lengths[skill])

    def _costs_to_go(self) -> Tensor:
        own, ones = self.skill_of[self.hubs], self.keys.new_ones(len(self.hubs))
        waits, keys = self.exits(own, self.phases(self.hubs), ones, self.dwell * ones)
        tolls, keys = _HUB_COST + self.frame_cost * waits, keys.flatten(0, 1)

        def leaving(rows: Tensor) -> Tensor:
            """Return the cost `[H, n]` of playing on from each hub, and jumping to the best of `rows` `[n, E]`."""
            costs = _squared(keys, self.keys[rows.flatten()]).view(*tolls.shape, *rows.shape).amin(3)
            return (costs + tolls[..., None]).amin(1)

        between = leaving(self.hubs[:, None]).fill_diagonal_(0)
        for middle in range(len(between)):  # Floyd and Warshall's shortest paths
            between = between.minimum(between[:, middle, None] + between[middle])
        costs = self.keys.new_empty(len(self.lengths), len(self.hubs))
        for cyclic, entries in (True, _ENTRIES), (False, 1):
            for skills in (self.cyclic == cyclic).nonzero()[:, 0].split(32):
                direct = leaving(self._entries(skills)[:, :entries])
                costs[skills] = (between + direct.T[:, None]).amin(2)
        return costs

    def with_more_hubs(self, allowed: Tensor) -> Tensor:
        """Return the hubs and further ones, each farthest from the rest, among the skills that are `allowed` `[K]`.

        The first is the stance. Where there are hubs already, new ones lie no closer together than those do.
        """
        rows = torch.arange(len(self.keys), device=self.keys.device)
        hubs, most = (self.hubs, _MOST_HUBS) if len(self.hubs) else (rows[:1], _HUBS)
        rows = rows[(allowed[self.skill_of] & self._has_room(rows)) | (rows == 0)]
        rows, known = rows[:: 1 + len(rows) // _CANDIDATES], self.keys[hubs]
        spacing = _squared(known, known).fill_diagonal_(torch.inf).min() if len(hubs) > 1 else 0
        keys, chosen = self.keys[rows], list[int]()
        gaps = _squared(keys, known).amin(1)
        while len(hubs) + len(chosen) < most and gaps.max() > max(float(spacing), _HUB_COST / 4):
            chosen.append(int(gaps.argmax()))
            gaps = gaps.minimum((keys - keys[chosen[-1]]).square().sum(1))
        return torch.cat([hubs, rows[chosen]])


def _squared(first: Tensor, second: Tensor) -> Tensor:
    """Return the squared distances `[..., n, m]` between points `[..., n, D]` and `[..., m, D]`."""
    return first.square().sum(-1, keepdim=True) + second.square().sum(-1).unsqueeze(-2) - 2 * first @ second.mT
