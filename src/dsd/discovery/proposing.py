"""Drawing new skills from known ones."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from dsd.discovery import edits as single
from dsd.discovery import sequences
from dsd.discovery.parents import Origin, Parent
from dsd.discovery.sampling import SkillSampler
from dsd.discovery.shaping import between
from dsd.discovery.sketch import LONGEST_SECONDS, Sketch, Sketcher
from dsd.errors import InputError
from dsd.references.repertoire import Skill
from dsd.settings import in_range

EDITS: dict[str, Callable[[Sketcher, Sketch, Sketch], Sketch | None]] = {
    "blend": single.blend,
    "speed": single.speed,
    "stride": single.stride,
    "direction": single.direction,
    "turn": single.turning,
    "height": single.height,
    "reach": single.reach,
    "arms": single.arms,
    "sway": single.sway,
    "spring": sequences.spring,
    "steps": sequences.steps,
    "lead": sequences.lead,
}
"""In the order in which a proposal gets them."""
_ATTEMPTS = 12  # to find parents that suit an edit
_OF_GAITS, _ELSEWHERE = ("stride", "direction", "turn"), 0.3  # edits that suit cycles best, and their odds on others
_OF_TWO = ("blend", "arms", "steps", "lead")


class Proposal(NamedTuple):
    skill: Skill
    origin: Origin


def _drawn(parents: Sequence[Parent], odds: Tensor) -> Iterator[Parent]:
    while True:
        yield from (parents[at] for at in torch.multinomial(odds, 256, True).tolist())


class Proposer:
    """Makes each proposal by the `sampler` or by up to `most_edits` of the `edits`, which are drawn by their weights.

    `sampled` is the sampler's share.
    """

    def __init__(
        self, sketcher: Sketcher, sampler: SkillSampler, edits: Mapping[str, float], most_edits: int, sampled: float
    ) -> None:
        if unknown := [name for name in edits if name not in EDITS]:
            raise InputError(f"propose.edits.{unknown[0]}: no such edit. There are: {', '.join(EDITS)}.")
        in_range(0, **{f"propose.edits.{name}": weight for name, weight in edits.items()})
        in_range(0, 1, **{"propose.sampled": sampled})
        in_range(1, 10, **{"propose.most_edits": most_edits})
        self.sketcher, self.sampler, self.most_edits = sketcher, sampler, most_edits
        self.names, self.weights = list(edits), torch.tensor([float(weight) for weight in edits.values()])
        self.sampled = sampled if self.weights.any() else 1.0

    def __call__(self, parents: Sequence[Parent], odds: Tensor, count: int) -> list[Proposal]:
        """Return up to `count` proposals from `parents`, which are drawn by their `odds`."""
        still = torch.tensor([float(each.still) for each in parents])
        # Steps need a stance to end in, even where none is among the skills that are to be varied.
        draws, stances = _drawn(parents, odds), _drawn(parents, next(filter(Tensor.any, (odds * still, still, odds))))
        chosen = [next(draws) for _ in range(round(self.sampled * count))]
        sketches = self.sampler.sample([parent.sketch for parent in chosen]) if chosen else []
        origins = [Origin("diffusion", (), (parent.name,), parent.parts) for parent in chosen]
        for _ in range(count - len(chosen)):
            if edited := self._edited(draws, stances):
                sketches.append(edited[0])
                origins.append(edited[1])
        return list(map(Proposal, self.sketcher.skills(sketches), origins)) if sketches else []

    def _edited(self, draws: Iterator[Parent], stances: Iterator[Parent]) -> tuple[Sketch, Origin] | None:
        """Draw some edits, and then parents that suit them."""
        count = min(int(between(0, self.most_edits)) + 1, int(self.weights.count_nonzero()))
        drawn = {self.names[at] for at in torch.multinomial(self.weights, count)}
        made: Parent | None = None
        edits, parents = list[str](), list[str]()
        for name in (name for name in EDITS if name in drawn):
            for _ in range(_ATTEMPTS):
                parent = made or next(stances if name == "spring" else draws)
                other = next(stances if name == "steps" else draws)
                if edited := self._edit(name, parent, other):
                    made, edits, parents = edited, [*edits, name], parents or [parent.name]
                    parents += [other.name] * (name in _OF_TWO)
                    break
        return (made.sketch, Origin("edits", tuple(edits), tuple(parents), made.parts)) if made else None

    def _edit(self, name: str, parent: Parent, other: Parent) -> Parent | None:
        if name in parent.edits or (name == "lead" and len(parent.parts) + len(other.parts) > 2):
            return None
        if name in _OF_GAITS and not parent.sketch.cyclic and between(0, 1) > _ELSEWHERE:
            return None
        sketch, parts = EDITS[name](self.sketcher, parent.sketch, other.sketch), parent.parts
        if sketch is None or len(sketch) > self.sketcher.frames(LONGEST_SECONDS):
            return None
        if name == "arms":
            parts = tuple(part._replace(arms=other.parts[0].arms) for part in parts)
        elif name == "lead":
            share = round(sketch.joint / len(sketch), 2)
            parts = parts[0]._replace(share=share), other.parts[0]._replace(share=1 - share)
        return parent._replace(sketch=sketch, parts=parts)
