"""The skills that a script asks for, with any clips of its own."""

import copy
import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import normalize

from dsd.errors import InputError
from dsd.features.columns import size_of
from dsd.motion import Clip, load_clips
from dsd.references import SkillReference
from dsd.references.cutting import cut_clips
from dsd.references.latents import Request
from dsd.references.repertoire import Kind, Skill
from dsd.shots.script import Step
from dsd.shots.stepping import stepping_cycle, swing_phase
from dsd.skills.model import SkillModel
from dsd.skills.tracked import TrackedPolicy

_WALKING = 1.3  # m/s


class Role(NamedTuple):
    """A skill as a step uses it. Only a tracked one has a `request` `[5]`, and its reference's `pose` `[T + 2, ·]`."""

    name: str
    latent: Tensor
    kind: Kind = Kind.CYCLE
    request: Tensor | None = None
    pose: Tensor = torch.empty(0)

    @property
    def row(self) -> int:
        """Its number in the repertoire."""
        assert self.request is not None
        return int(self.request[0])


class Cast:
    """`roles` has each step's skill, or None. `skills` is the model, with the steps' clips among its skills.

    `scale` is the script's metres for each of the character's.
    """

    def __init__(self, skills: SkillModel, steps: Sequence[Step], scale: float = 1.0) -> None:
        self.scale = scale
        self.skills, self.size, self.hz = skills, size_of(skills.features), skills.character.control_hz
        self.tracked = isinstance(skills.policy, TrackedPolicy)
        chosen: list[tuple[str, Tensor] | Skill | None] = []
        for step in steps:
            try:
                chosen.append(self._choose(step))
            except InputError as error:
                raise InputError(f"{step.where}: {error}") from error
        added = [each for each in chosen if isinstance(each, Skill)]
        if self.tracked:
            self.home = self._tracked("", self.reference.home)
            if any(step.points or step.face is not None for step in steps):
                added.append(own := Skill(Kind.GAIT, stepping_cycle(self.reference.physical, self.home.pose[0])))
                self._stepping = own
            self._add(added)
        self.roles = [None if each is None else self._role(each) for each in chosen]

    @property
    def reference(self) -> SkillReference:
        return self.skills.policy.reference

    def _choose(self, step: Step) -> tuple[str, Tensor] | Skill | None:
        needs = [key for key in ("to", "path", "face", "clip") if getattr(step, key) not in (None, ())]
        if needs and not self.tracked:
            raise InputError(f"{needs[0]}: needs tracked skills, such as acrobat or a run of method=dsd_tracked.")
        if step.clip is not None:
            return self._of_clip(step.clip if isinstance(step.clip, Clip) else self._load(step))
        if isinstance(step.do, Tensor):
            if step.do.shape != (self.skills.latent_dim,) or not 0 < float(step.do.float().norm()) < math.inf:
                raise InputError(f"do: a latent must have {self.skills.latent_dim} finite numbers, not all zero.")
            return "a latent", normalize(step.do.float(), dim=0)
        return None if step.do is None else ((name := self.skills.find(step.do)), self.skills.named_latents[name])

    def _load(self, step: Step) -> Clip:
        clips = load_clips(str(step.clip), self.skills.character.on_cpu())
        if len(clips) > 1:
            raise InputError(
                f"clip: {step.clip} has {len(clips)} clips. Choose one in a list of motions, with `takes`."
            )
        return clips[0]

    def _of_clip(self, clip: Clip) -> Skill:
        if clip.character.body_names != self.skills.character.body_names:
            raise InputError(f"clip: {clip.name} is of another character. Use load_clips(path, skills.character).")
        whole = Clip(clip.name, clip.character, clip.pose, clip.fps, clip.loop)
        return cut_clips([whole], whole=True)[0]._replace(share=0.0, names=())

    def _add(self, added: Sequence[Skill]) -> None:
        if added:
            repertoire, model = copy.deepcopy(self.reference.repertoire), self.skills
            repertoire.extend(added)
            policy = TrackedPolicy(model.policy.tracker, self.reference.like(repertoire))
            self.skills = SkillModel(model.character, policy, model.physics, model.backend)
            self.skills.named_latents = model.named_latents

    def _role(self, chosen: tuple[str, Tensor] | Skill) -> Role:
        if isinstance(chosen, Skill):
            return self._plain(chosen.clip, self.reference.repertoire.ids.tolist().index(chosen.id))
        name, latent = chosen[0], chosen[1].to(self.skills.device)
        if not self.tracked:
            return Role(name, latent)
        return self._tracked(name, torch.cat(self.skills.policy.request(latent[None])))._replace(latent=latent)

    def _plain(self, name: str, index: int) -> Role:
        return self._tracked(name, self.reference.home.new_tensor([index, *[0] * (len(Request._fields) - 1)]))

    def _tracked(self, name: str, request: Tensor) -> Role:
        repertoire, index = self.reference.repertoire, int(request[0])
        (skill,) = repertoire.skills(torch.arange(len(repertoire)) == index)
        name = name or next(iter(skill.names), "the stance")
        return Role(name, self.reference.map.latents()[index], skill.kind, request, skill.pose)

    @cached_property
    def stepping(self) -> Role:
        """Stepping on the spot. It is there if a step has a mark."""
        return self._role(self._stepping)._replace(name="small steps")

    @cached_property
    def walk(self) -> Role:
        """The gait for a step that names none: `walk`, or else the most like a plain walk, or else small steps."""
        reference, repertoire = self.reference, self.reference.repertoire
        if "walk" in self.skills.named_latents:
            role = self._role(("walk", self.skills.named_latents["walk"]))
            if role.kind == Kind.GAIT:
                return role
        unlike = (reference.travel - reference.travel.new_tensor([_WALKING * self.size, 0, 0])).norm(dim=1)
        upright = ~reference.character.has_fallen(reference.touches)
        offered = repertoire.of_kind(Kind.GAIT) & repertoire.usable & (repertoire.shares > 0) & upright
        roles = (self._plain("", index) for index in unlike.argsort().tolist() if offered[index])
        return next((role for role in roles if swing_phase(reference.physical, role.pose) is not None), self.stepping)
