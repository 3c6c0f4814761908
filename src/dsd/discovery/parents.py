"""The skills that new ones are made from, and how each of those came about."""

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import normalize

from dsd.discovery.shaping import stands
from dsd.discovery.sketch import LONGEST_SECONDS, Sketch, Sketcher
from dsd.errors import InputError
from dsd.features.columns import Columns
from dsd.references import SkillReference

SOURCES = ("edits", "diffusion")
_SEQUENCES = {"spring", "steps", "lead"}  # edits whose result is a sequence, which further edits would muddle
_LEAST_UP = 0.2  # the cosine of the root's tilt, under which a skill has no heading to be edited in
_FAVOURITES = 3  # for each goal of a task
_STILL = 0.15  # radians: the most spread of a joint in a stance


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


def descent(name: str, origins: Mapping[str, Any]) -> list[str]:
    """Return the names of the first parents from a clip's own skill down to this one, which is the last."""
    parents = Origin.of(name, origins).parents
    return [*(descent(parents[0], origins) if parents else ()), name]


def ancestry(name: str, origins: Mapping[str, Any]) -> tuple[str, ...]:
    """Return all that was done on the way from a clip's own skill to this one: edits, and `diffusion`."""
    steps = (Origin.of(each, origins) for each in descent(name, origins)[1:])
    return tuple(done for step in steps for done in step.edits or [step.source])


class Parent(NamedTuple):
    name: str
    sketch: Sketch
    parts: tuple[Part, ...]
    edits: tuple[str, ...] = ()
    """Its `ancestry`. An edit is made once in a line of descent, or it would pile up into a contortion."""
    still: bool = False
    """Whether it is a stance, which a jump can set off from and some steps can end in."""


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
        self._sketches: dict[int, tuple[Sketch, bool]] = {}  # by a skill's id, with whether it is a stance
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
        on_feet = ~reference.character.has_fallen(reference.touches)
        fits = repertoire.lengths <= self.sketcher.frames(LONGEST_SECONDS)
        if not (chosen := repertoire.usable & (repertoire.shares > 0) & on_feet & fits & (up > _LEAST_UP)).any():
            raise InputError(f"skills: none is on its feet and under {LONGEST_SECONDS} s, so there is none to vary.")
        return chosen.cpu()

    def __call__(self, fitness: Tensor) -> tuple[list[Parent], Tensor]:
        """Return the parents and their odds `[n]`.

        If the skills have a `fitness` `[K, G]` for any goals, half of the odds go to each goal's best. Those may have
        any edit again, so that a search can climb.
        """
        chosen, repertoire, parents = self._editable(), self.reference.repertoire, list[Parent]()
        origins = repertoire.labels.get("origins", {})
        skills = repertoire.skills(chosen)
        wanted = torch.tensor([not self._only.isdisjoint(descent(skill.names[0], origins)) for skill in skills])
        fitness = fitness.cpu()[chosen].masked_fill(~wanted[:, None], -torch.inf)
        favourites = fitness.topk(min(_FAVOURITES, int(wanted.sum())), dim=0).indices.flatten()
        favour = favourites.bincount(minlength=len(skills)) / max(1, len(favourites))
        for number, skill in zip(repertoire.ids[chosen].tolist(), skills, strict=True):
            if number not in self._sketches:
                sketch = self.sketcher.sketch(skill)
                calm = bool(sketch.angles.std(0).max() < _STILL)
                self._sketches[number] = sketch, calm and stands(self.sketcher, sketch)
            name, (sketch, still) = skill.names[0], self._sketches[number]
            edits = () if favour[len(parents)] else ancestry(name, origins)
            parents.append(Parent(name, sketch, Origin.of(name, origins).parts, edits, still))
        found = repertoire.discovered().cpu()[chosen].float()
        young = torch.tensor(
            [len(each.edits) < self.generations and not _SEQUENCES & {*each.edits} for each in parents]
        )
        odds = normalize(wanted * found * young, 1, 0).lerp(normalize(wanted * (1 - found), 1, 0), self.from_clips)
        return parents, normalize(odds if odds.any() else wanted.float(), 1, 0) + favour
