"""Skills as reference motions, from clips and from an earlier model."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from dsd.errors import InputError
from dsd.features.physical import PhysicalState
from dsd.layouts import Layout
from dsd.memory import require_room
from dsd.models import sample_latents
from dsd.motion import Clip, MotionLibrary
from dsd.motion.clip import skill_name
from dsd.motion.library import outline, warn_of_changes
from dsd.references.cutting import cut_clips, stance
from dsd.references.repertoire import LATENT_DIM, Kind, Repertoire, Skill
from dsd.references.skills import SkillReference
from dsd.settings import build

_MOST_BYTES_A_FRAME = 4000  # of the tables, while they are made


class ReferenceLayout(Layout):
    """Cuts `motions` into skills for a tracker to play, and holds them in a `SkillReference`.

    Args:
        latent_dim: The size of a latent.
        physical: The layout of the tracker's state.
        reference: The `_target_` of the reference's class, and any further arguments.
        earlier: Another model's skills, which are all kept. `motions` may then be None.
        earlier_names: That model's named latents.
        spare_get_ups: Clips whose get-ups are used if no other has one.
        get_ups: Whether they are.
        cut: If not, each clip is one skill as it is.
        played: Whether the new skills are replaced by what `play` makes of them: their takes in physics.
        routes: The names of the only skills that a change may lead through, beside get-ups. By default, any may serve.

    Examples:
        >>> chosen = {"_target_": "dsd.references.SkillReference"}
        >>> layout = ReferenceLayout(motions, 64, Tracker.load().physical, chosen)
    """

    def __init__(
        self,
        motions: MotionLibrary | None,
        latent_dim: int,
        physical: PhysicalState,
        reference: Mapping[str, Any],
        earlier: Repertoire | None = None,
        earlier_names: Mapping[str, Tensor] | None = None,
        spare_get_ups: Sequence[Clip] = (),
        get_ups: bool = True,
        cut: bool = True,
        played: bool = False,
        play: Callable[[list[Skill]], list[Skill]] = list,
        routes: Sequence[str] | None = None,
    ) -> None:
        super().__init__(motions, latent_dim)  # type: ignore[arg-type]
        if latent_dim != LATENT_DIM:
            raise InputError(f"latent_dim={latent_dim}: these skills have {LATENT_DIM} coordinates, to hold their ids.")
        character, clips = physical.features.character.on_cpu(), motions.clips if motions else []
        repertoire = Repertoire(character.pose_dim) if earlier is None else earlier
        self._outlines = [outline(clip) for clip in clips]
        repertoire.labels = repertoire.labels | {"earlier_names": list(earlier_names or {}), "clips": self._outlines}
        if earlier_names:
            repertoire.earlier_latents = torch.stack(list(earlier_names.values())).to(repertoire.pose)
        skills = cut_clips(clips if cut or not motions else motions.originals, whole=not cut)
        renamed = repertoire.extend([stance(character), *(play(skills) if played else skills)])
        if earlier is not None and renamed:
            old, new = next(iter(renamed.items()))
            warnings.warn(f"{old}: keeps its earlier motion, so the new skill of that name is {new}.", stacklevel=2)
        if get_ups and not repertoire.of_kind(Kind.GET_UP).any():
            repertoire.extend([skill for skill in cut_clips(spare_get_ups) if not skill.share])
        if routes and (motions or earlier is not None):  # otherwise a checkpoint is about to bring the skills
            known = {name for *_, names in repertoire.labels["skills"] for name in names}
            if unknown := [name for name in routes if name not in known]:
                warnings.warn(f"layout.routes: there is no skill {unknown[0]}.", stacklevel=2)
            repertoire.labels, repertoire.hubs = repertoire.labels | {"routes": list(routes)}, repertoire.hubs[:0]
        require_room(_MOST_BYTES_A_FRAME * len(repertoire.pose), motions=f"{len(repertoire.pose):,} frames")
        self.reference: SkillReference = build(
            reference, "reference", SkillReference, physical=physical, repertoire=repertoire
        )
        self.reference.settings = dict(reference)

    def draw(self, count: int, generator: torch.Generator | None = None, focus: float = 0.0) -> Tensor:
        return sample_latents(count, LATENT_DIM, generator, self.reference.values.device)

    def may_touch(self, latents: Tensor) -> Tensor:
        return self.reference.touches[self.reference.map(latents).skill.long()]

    def refit(self) -> None:
        warn_of_changes(self.reference.repertoire.labels["clips"], self._outlines, " To add skills, use init=.")

    def named_latents(self) -> dict[str, Tensor]:
        """Return the earlier model's, then each clip's main skill, and then the clips' other skills."""
        repertoire, latents = self.reference.repertoire, self.reference.map.latents().cpu()
        labels, named = repertoire.labels, list[tuple[bool, str, Tensor]]()
        for (clip, _, names), latent, usable in zip(labels["skills"], latents, repertoire.usable.tolist(), strict=True):
            named += [(name.startswith(f"{skill_name(clip)}."), name, latent) for name in names if usable]
        earlier = dict(zip(labels["earlier_names"], repertoire.earlier_latents.cpu(), strict=True))
        return earlier | {
            name: latent for _, name, latent in sorted(named, key=lambda row: row[0]) if name not in earlier
        }

    def captions(self) -> dict[str, str]:
        return self.reference.repertoire.labels.get("captions", {})

    def set_aside(self) -> dict[str, str]:
        repertoire, parts = self.reference.repertoire, defaultdict(list)
        for skill in repertoire.skills(~repertoire.usable & (repertoire.shares > 0)):
            parts[skill.clip].append(
                skill.names[0] + (" ({:.1f} to {:.1f} s)".format(*skill.seconds) if skill.seconds else "")
            )
        return {clip: ", ".join(own) for clip, own in parts.items()}
