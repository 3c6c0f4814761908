"""Finding a model's skills by their names or by phrases."""

import re
import warnings
from functools import cached_property

import torch
from torch import Tensor

from dsd.errors import InputError
from dsd.features.columns import size_of
from dsd.motion.clip import find_name
from dsd.motion.traits import Traits
from dsd.references.repertoire import Kind
from dsd.skills.model import SkillModel
from dsd.skills.tracked import TrackedPolicy
from dsd.skills.trajectories import rollout
from dsd.words.encoder import find_encoder
from dsd.words.matching import Entry, Matcher, Ranked

_SETTLING_SECONDS, _SECONDS = 1, 4  # of the episode in which a skill without a reference motion is measured
_STEADY = 0.2  # metres in every second, with which such a skill is taken for a gait
_NEAREST, _ALL_LISTED, _LONGEST = 5, 20, 300


class Finder:
    """Knows a model's named skills as they are now. The first phrase takes a few seconds, to measure them all."""

    def __init__(self, skills: SkillModel) -> None:
        self._skills, self._latents, self._captions = skills, dict(skills.named_latents), dict(skills.captions)

    def is_current(self) -> bool:
        now = self._skills.named_latents
        same = now.keys() == self._latents.keys() and all(now[name] is own for name, own in self._latents.items())
        return same and self._skills.captions == self._captions

    def __call__(self, text: str) -> str:
        """Return the name of the skill that `text` names or describes. If none fits, name the nearest in an error."""
        if name := find_name(text.strip(), self._latents):
            return name
        if not self._latents:
            raise InputError(f'there is no skill "{text[:60]}": this model has no named skills.')
        if len(text) > _LONGEST:
            raise InputError(f"a phrase is limited to {_LONGEST} characters.")
        if (ranked := self.rank(text))[0].fits:
            return ranked[0].name
        names = [own.name for own in ranked[: _NEAREST if len(ranked) > _ALL_LISTED else None]]
        hint = " With dsd's extra `words`, phrases also match by meaning." * (self._matcher.encoder is None)
        raise InputError(f'no skill fits "{text}". The nearest are: {", ".join(names)}.{hint}')

    def rank(self, text: str) -> list[Ranked]:
        """Return all skills, the best for `text` first. One that it names comes before any that it describes."""
        ranked = self._matcher(text[:_LONGEST]) if self._latents else []
        folded = {name.casefold(): name for name in self._latents}
        name = find_name(text.strip(), self._latents) or folded.get(find_name(text.strip().casefold(), folded) or "")
        return [Ranked(name, True), *(own for own in ranked if own.name != name)] if name else ranked

    @cached_property
    def _matcher(self) -> Matcher:
        policy = self._skills.policy
        found = policy.reference.repertoire.labels.get("origins", ()) if isinstance(policy, TrackedPolicy) else ()
        measured = measure(self._skills, torch.stack([own.cpu() for own in self._latents.values()]))
        entries = [
            Entry(name, self._captions.get(name, ""), traits, name in found or bool(re.search(r"\.\d+$", name)))
            for name, traits in zip(self._latents, measured, strict=True)
        ]
        return Matcher(entries, find_encoder())


def measure(skills: SkillModel, latents: Tensor) -> list[Traits]:
    """Return what each of `latents` `[n, latent_dim]` does: by its reference motion, or else by an episode of it."""
    character, size, hz = skills.character.on_cpu(), size_of(skills.features), skills.character.control_hz
    if isinstance(skills.policy, TrackedPolicy):
        repertoire = skills.policy.reference.repertoire
        own = repertoire.skills(torch.ones_like(repertoire.usable))
        rows = skills.policy.reference.map(latents.to(skills.device)).skill.long().tolist()
        return [Traits.of(character, own[row].pose[1:], hz, size, own[row].kind < Kind.ONE_SHOT) for row in rows]
    with warnings.catch_warnings(action="ignore"):  # of another back end
        poses = rollout(skills, latents, _SETTLING_SECONDS + _SECONDS).pose[:, _SETTLING_SECONDS * hz :]
    steady = (poses[:, hz:, :2] - poses[:, :-hz, :2]).norm(dim=2).amin(1) > _STEADY * size
    return [Traits.of(character, pose, hz, size, cyclic) for pose, cyclic in zip(poses, steady.tolist(), strict=True)]
