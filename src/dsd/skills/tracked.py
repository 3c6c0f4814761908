"""A tracker and a set of reference motions, together as the policy of a `SkillModel`."""

import math
import warnings
from collections.abc import Mapping
from typing import Any, Self

import torch
from torch import Tensor

from dsd.characters import Character
from dsd.errors import InputError
from dsd.features import Normalizer
from dsd.features.frames import Ground
from dsd.features.physical import root_step
from dsd.geometry.heading import twist
from dsd.models import Senses, SkillPolicy
from dsd.models.partition import PLACE
from dsd.references import SkillReference
from dsd.references.cursor import Cursor, update_where
from dsd.references.latents import FULL_STYLE, STYLE, Request
from dsd.references.repertoire import LATENT_DIM, Kind
from dsd.references.skills import SPEED_RANGE, STRIDE, TEMPO, TURN
from dsd.references.uneven import footing_for
from dsd.settings import build
from dsd.sim import Physics
from dsd.skills.tracker import Tracker

_ROOT = 7  # the numbers of a pose that place the root


class TrackedPolicy(SkillPolicy):
    """Has `tracker` play the skill of `reference` that a latent asks for.

    Its state holds the reference's cursor, the last latent, the root's drift, and what is needed to carry that on: the
    reference's last step, where the root was, and the bearing that outlasts a flip. An onboard tracker's has its last
    action too. Last comes the memory of the `Footing`.
    """

    latent_dim = LATENT_DIM

    def __init__(self, tracker: Tracker, reference: SkillReference) -> None:
        super().__init__()
        self.tracker, self.reference = tracker, reference
        self.footing, last = footing_for(reference.physical), tracker.character.num_dofs * tracker.onboard
        self._sizes = [reference.cursor_dim, LATENT_DIM, 3, 4, _ROOT, 2, last, self.footing.memory_dim]
        self.state_dim, self.settings = sum(self._sizes), tracker.settings | {"reference": reference.settings}

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any], character: Character, physics: Physics) -> Self:
        tracker = Tracker.from_settings(settings, character, physics)
        reference = build(settings["reference"], "reference", SkillReference, physical=tracker.physical)
        reference.settings = settings["reference"]
        return cls(tracker, reference)

    def step(self, senses: Senses, latent: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        reference, root = self.reference, senses.frame[:, :_ROOT]
        with torch.autocast(latent.device.type, enabled=False):
            cursor, earlier, drift, motion, before, bearing, last, memory = state.split(self._sizes, 1)
            cursor = update_where((latent != earlier).any(1), self._ask, cursor, latent)
            drift = reference.drift(drift, motion, root_step(before, root))
            guide = self.footing(reference, cursor, drift, senses.frame, senses.ground, memory, last)
            cursor, cue = guide.cursor, guide.cue
            drift, bearing = self._through_flips(cursor, root, drift, bearing, motion[:, 3:] < 1, cue.motion[:, 3:] < 1)
            action = cue.action + guide.action + self.tracker.policy(guide.state, cue.goal, drift, guide.relief)
            motion = torch.cat([cue.motion[:, :3] + guide.root_step, cue.motion[:, 3:]], 1)
            kept = [guide.following, latent, drift, motion, root, bearing, *[action] * self.tracker.onboard]
            return action, torch.cat([*kept, guide.memory], 1)

    def _through_flips(
        self, cursor: Tensor, root: Tensor, drift: Tensor, bearing: Tensor, was_inverted: Tensor, inverted: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return the drift and the bearing. Upside down, drift in heading is not counted, so it is made up after.

        The bearing `[n, 2]` is from when the reference was last upright: the skill's number plus one, and the angle
        from the heading that the character should have to the one in the skill's own frames.
        """
        reference, skill = self.reference, cursor[:, :1] + 1
        gap = (twist(reference.pose(cursor)[:, 3:_ROOT]) - twist(root[:, 3:]))[:, None]
        off, most = gap - bearing[:, 1:], reference.drift_limits[2]
        off = (off - math.tau * (off / math.tau).round()).minimum(most).maximum(-most)
        heading = off.where(was_inverted & ~inverted & (bearing[:, :1] == skill), drift[:, 2:])
        bearing = bearing.where(was_inverted & inverted, torch.cat([skill, gap - heading], 1))
        return torch.cat([drift[:, :2], heading], 1), bearing

    def level(self, state: Tensor, ground: Ground | None) -> Ground | None:
        """Return the ground that the roots' heights count from, for characters in `state`."""
        return self.footing.level(state.split(self._sizes, 1)[-1], ground)

    def request(self, latent: Tensor) -> Request:
        """Return what latents `[n, latent_dim]` ask for. A gait that fell with a style in its trial gets none."""
        request = self.reference.map(latent)
        free = self.reference.repertoire.steerable[request.skill.long()]
        return request._replace(speed=request.speed * free, turn=request.turn * free)

    def _ask(self, cursor: Tensor, latent: Tensor) -> Tensor:
        return self.reference.ask(cursor, self.request(latent))

    def forward(self, observation: Tensor, latent: Tensor) -> Tensor:
        """Act as if an episode began now. With no clock, a gait goes on, but a one-shot skill never gets going."""
        warnings.warn(
            "These skills keep a clock in their state, which act() does not carry, so they may stall. Use step().",
            stacklevel=2,
        )
        features, flat = self.reference.features, observation.reshape(-1, observation.shape[-1])
        senses, state = Senses(flat, features.frame(*features.invert(flat))), flat.new_zeros(len(flat), self.state_dim)
        return self.step(senses, latent.reshape(-1, LATENT_DIM), state)[0].view(*observation.shape[:-1], -1)

    def play_once(self, state: Tensor, mask: Tensor) -> Tensor:
        cursor, rest = state.tensor_split([self._sizes[0]], 1)
        return torch.cat([Cursor.of(cursor)._replace(once=mask[:, None].float()).packed(), rest], 1)

    @property
    def normalizer(self) -> Normalizer:
        """Standardises the features as the tracker does."""
        own, normalizer = self.tracker.policy.normalizer, Normalizer(self.reference.features.dim)
        cut = {
            name: values[: len(normalizer.mean)] if values.dim() else values
            for name, values in own.state_dict().items()
        }
        normalizer.load_state_dict(cut)
        return normalizer.to(own.mean.device)

    @property
    def gets_up(self) -> bool:
        return self.reference.gets_up

    def may_touch(self, latent: Tensor) -> Tensor:
        return self.reference.touches[self.reference.map(latent).skill.long()]

    def repertoire(self) -> Tensor:
        repertoire = self.reference.repertoire
        offered = repertoire.usable & (repertoire.shares > 0)
        return self.reference.map.latents()[offered | (repertoire.of_kind(Kind.STANCE) & ~offered.any())]

    def styled(self, latent: Tensor, speed: float | None, turn: float | None) -> Tensor:
        reference, skill = self.reference, self.reference.map(latent).skill.long()
        if not reference.repertoire.steerable[skill].all():
            raise InputError(
                "speed and turn: only a gait takes them, and only one that stayed up with them in its trial."
            )
        own_speed, own_turn = reference.travel[skill, :2].norm(dim=1), reference.travel[skill, 2]
        style = (latent[:, PLACE : PLACE + STYLE] / FULL_STYLE).clamp(-1, 1)
        if speed is not None:
            _within("speed", speed, own_speed * SPEED_RANGE[0], own_speed * SPEED_RANGE[1], "m/s")
            # The root of (1 + TEMPO·s)(1 + STRIDE·s) = speed / own_speed.
            total, product = TEMPO + STRIDE, TEMPO * STRIDE
            style[:, 0] = ((total**2 + 4 * product * (speed / own_speed - 1)).sqrt() - total) / (2 * product)
        if turn is not None:
            own_turn = own_turn * (1 + TEMPO * style[:, 0])
            _within("turn", turn, own_turn - TURN, own_turn + TURN, "rad/s")
            style[:, 1] = (turn - own_turn) / TURN
        rest, style = latent.clone(), FULL_STYLE * style
        rest[:, PLACE : PLACE + STYLE] = 0
        rest *= (1 - style.square().sum(1, keepdim=True)).sqrt() / rest.norm(dim=1, keepdim=True)
        rest[:, PLACE : PLACE + STYLE] = style
        return rest


def _within(key: str, value: float, low: Tensor, high: Tensor, unit: str) -> None:
    for least, most in zip(low.tolist(), high.tolist(), strict=True):
        if not least - 0.005 <= value <= most + 0.005:
            raise InputError(f"{key}={value}: this skill's range is {least:.2f} to {most:.2f} {unit}.")
