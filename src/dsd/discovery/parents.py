"""The skills that new ones are made from, and how each of those came about."""

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import normalize

from dsd.discovery.sketch import LONGEST_SECONDS, Sketch, Sketcher
from dsd.errors import InputError
from dsd.features.columns import Columns
from dsd.references import SkillReference

SOURCES = ("edits", "diffusion")
_SEQUENCES = {"spring", "steps", "lead"}  # edits whose result is a sequence, which further edits would muddle
_LEAST_UP = 0.2  # the cosine of the root's tilt, under which a skill has no heading to be edited in
_FAVOURITES = 3  # for each goal of a task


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
        return cls.read(origins.get(name, ("", (), (), [(name, name)])))

    @classmethod
    def read(cls, stored: Sequence[Any]) -> "Origin":
        source, edits, parents, parts = stored
        return cls(source, tuple(edits), tuple(parents), tuple(Part(*part) for part in parts))

    def plain(self) -> list[Any]:
        return [*self[:3], [list(part) for part in self.parts]]


def ancestry(name: str, origins: Mapping[str, Any]) -> tuple[str, ...]:
    """Return all that was done on the way from a clip's own skill to this one: edits, and `diffusion`."""
    source, edits, parents, _ = Origin.of(name, origins)
    return (*ancestry(parents[0], origins), *(edits or [source])) if parents else ()


class Parent(NamedTuple):
    name: str
    sketch: Sketch
    parts: tuple[Part, ...]
    edits: tuple[str, ...] = ()
    """Its `ancestry`. An edit is made once in a line of descent, or it would pile up into a contortion."""


class Parents:
    """The skills of `reference` that can be varied, as it grows.

    A clip's own are drawn with the chance `from_clips`, and otherwise discoveries of under `generations` edits.
    With `only`, which has names or patterns such as `*kick*`, it is those and their descendants that are drawn.
    """

    def __init__(
        self,
        reference: SkillReference,
        sketcher: Sketcher,
        from_clips: float,
        generations: int,
        only: Sequence[str] | None = None,
    ) -> None:
        self.reference, self.sketcher, self.from_clips, self.generations = reference, sketcher, from_clips, generations
        self._sketches: dict[int, Sketch] = {}
        names, self._only = [skill.names[0] for skill in reference.repertoire.skills(self._editable())], set[str]()
        for pattern in only or ["*"]:
            if not (found := [name for name in names if name == pattern or fnmatchcase(name.lower(), pattern.lower())]):
                raise InputError(
                    f"parents={pattern}: fits no skill that can be varied, such as {', '.join(names[:5])}."
                )
            self._only.update(found)

    def _editable(self) -> Tensor:
        """Return which skills `[K]` can be parents: those that work, on their feet and the right way up."""
        reference, repertoire = self.reference, self.reference.repertoire
        up = reference.states[:, Columns.of(reference.features).up[2]]
        up = torch.ones_like(repertoire.shares).scatter_reduce_(0, reference.planner.skill_of, up, "amin")
        on_feet = ~(reference.touches & ~reference.character.is_foot).any(1)
        fits = repertoire.lengths <= self.sketcher.frames(LONGEST_SECONDS)
        if not (chosen := repertoire.usable & (repertoire.shares > 0) & on_feet & fits & (up > _LEAST_UP)).any():
            raise InputError(f"skills: none is on its feet and under {LONGEST_SECONDS} s, so there is none to vary.")
        return chosen.cpu()

    def _wanted(self, name: str, origins: Mapping[str, Any]) -> bool:
        return name in self._only or any(self._wanted(each, origins) for each in Origin.of(name, origins).parents[:1])

    def __call__(self, fitness: Tensor) -> tuple[list[Parent], Tensor]:
        """Return the parents and their odds `[n]`.

        If the skills have a `fitness` `[K, G]` for any goals, half of the odds go to each goal's best. Those may have
        any edit again, so that a search can climb.
        """
        chosen, repertoire, parents = self._editable(), self.reference.repertoire, list[Parent]()
        origins = repertoire.labels.get("origins", {})
        skills = repertoire.skills(chosen)
        wanted = torch.tensor([self._wanted(skill.names[0], origins) for skill in skills])
        fitness = fitness.cpu()[chosen].masked_fill(~wanted[:, None], -torch.inf)
        favourites = fitness.topk(min(_FAVOURITES, int(wanted.sum())), dim=0).indices.flatten()
        favour = favourites.bincount(minlength=len(skills)) / max(1, len(favourites))
        for number, skill in zip(repertoire.ids[chosen].tolist(), skills, strict=True):
            if number not in self._sketches:
                self._sketches[number] = self.sketcher.sketch(skill)
            name = skill.names[0]
            edits = () if favour[len(parents)] else ancestry(name, origins)
            parents.append(Parent(name, self._sketches[number], Origin.of(name, origins).parts, edits))
        found = repertoire.discovered().cpu()[chosen].float()
        young = torch.tensor(
            [len(each.edits) < self.generations and not _SEQUENCES & {*each.edits} for each in parents]
        )
        odds = normalize(wanted * found * young, 1, 0).lerp(normalize(wanted * (1 - found), 1, 0), self.from_clips)
        return parents, normalize(odds + 1e-3 * wanted * ~odds.any(), 1, 0) + favour + 1e-7
