"""Drawing new skills from known ones."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from dsd.discovery.edits import EDITS, LONGEST_SECONDS, between
from dsd.discovery.sampling import SkillSampler
from dsd.discovery.sketch import Sketch, Sketcher
from dsd.errors import InputError
from dsd.references.repertoire import Skill
from dsd.settings import in_range

SOURCES = ("edits", "diffusion")
_ATTEMPTS = 4  # for each proposal that is wanted


class Part(NamedTuple):
    """A stretch of a skill, by the names of the clips' skills that it goes back to."""

    legs: str
    arms: str
    share: float = 1.0
    """Of the skill's time."""


class Origin(NamedTuple):
    """How a skill was made. It is stored as JSON."""

    source: str
    """One of `SOURCES`, or empty for a clip's own skill."""
    edits: tuple[str, ...]
    parents: tuple[str, ...]
    parts: tuple[Part, ...]

    @classmethod
    def of(cls, name: str, origins: Mapping[str, Any]) -> "Origin":
        source, edits, parents, parts = origins.get(name, ("", (), (), [(name, name)]))
        return cls(source, tuple(edits), tuple(parents), tuple(Part(*part) for part in parts))


class Parent(NamedTuple):
    name: str
    sketch: Sketch
    parts: tuple[Part, ...]


class Proposal(NamedTuple):
    skill: Skill
    origin: Origin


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
        draws = iter([parents[at] for at in torch.multinomial(odds, 2 * self.most_edits * _ATTEMPTS * count, True)])
        chosen = [next(draws) for _ in range(round(self.sampled * count))]
        sketches = self.sampler.sample([parent.sketch for parent in chosen]) if chosen else []
        origins = [Origin("diffusion", (), (parent.name,), parent.parts) for parent in chosen]
        for _ in range(_ATTEMPTS * (count - len(chosen))):
            if len(sketches) == count:
                break
            sketch, origin = self._edited(
                next(draws), [next(draws) for _ in range(int(between(0, self.most_edits)) + 1)]
            )
            if origin.edits:
                sketches.append(sketch)
                origins.append(origin)
        return list(map(Proposal, self.sketcher.skills(sketches), origins)) if sketches else []

    def _edited(self, parent: Parent, others: Sequence[Parent]) -> tuple[Sketch, Origin]:
        sketch, parts, edits, parents = parent.sketch, parent.parts, list[str](), [parent.name]
        for other in others:
            name = self.names[int(torch.multinomial(self.weights, 1))]
            if name == "lead" and len(parts) + len(other.parts) > 2:
                continue
            edited = EDITS[name](self.sketcher, sketch, other.sketch)
            if edited is None or len(edited) > self.sketcher.frames(LONGEST_SECONDS):
                continue
            if name == "arms":
                parts = tuple(part._replace(arms=other.parts[0].arms) for part in parts)
            elif name == "lead":
                share = round(edited.joint / len(edited), 2)
                parts = parts[0]._replace(share=share), other.parts[0]._replace(share=1 - share)
            sketch, edits, parents = edited, [*edits, name], parents + [other.name] * (name in ("arms", "lead"))
        return sketch, Origin("edits", tuple(edits), tuple(parents), parts)
