"""A cell of the sphere for each loop of motion."""

import copy
from collections import defaultdict

import torch
from torch import Tensor
from torch.nn.functional import normalize, pad

from dsd.errors import InputError
from dsd.layouts.base import Layout
from dsd.layouts.loops import Loops
from dsd.layouts.placing import place, secure_cells
from dsd.models.partition import CLOSED, PLACE, LatentPartition, Resizable, cell_centres, of_either
from dsd.motion import MotionLibrary
from dsd.motion.clip import skill_name
from dsd.motion.library import warn_of_changes
from dsd.settings import in_range

_PLAIN = 0.1  # the share of draws that have no style, as named latents have none
_REMEMBERED_STEPS = 3000  # of each loop, in its record of falls
_LEAST_FALLS = 4.0  # before a loop is judged
_WORSE = 2.0  # times the usual rate of falls, which a loop must pass
_GAP_SECONDS = 0.2  # parts of a clip that are set aside are named as one across so short a gap
_MOST_FOCUS = 4.0
_RISING = 0.1  # the share of starts from the data that are part of the way up from the floor


class LoopLayout(Layout, Resizable):
    """Cuts `motions` into at most `most_loops` loops, and gives each a cell of the sphere by its share of the data.

    A latent's first three coordinates place it, and the others are a style. A loop that falls in training more often
    than once in `fall_seconds`, while most do not, is set aside: it is still practised, but is left out of `usable`.
    Without `floor`, frames in which more than the feet touch it are left out.

    It has `latent_dim` coordinates in all.

    Examples:
        >>> names = list(LoopLayout(motions, latent_dim=8).named_latents())
    """

    record_of_falls: Tensor
    """`[L, 2]`: each loop's recent falls, and its recent steps."""

    def __init__(
        self,
        motions: MotionLibrary,
        latent_dim: int,
        most_loops: int = 2048,
        fall_seconds: float = 12.0,
        floor: bool = True,
    ) -> None:
        super().__init__(motions, latent_dim)
        if latent_dim <= PLACE:
            raise InputError(f"latent_dim={latent_dim}: give {PLACE + 1} or more, since {PLACE} place a skill.")
        in_range(0, **{"layout.fall_seconds": fall_seconds})
        self.loops, self.fall_seconds = Loops(motions, most_loops, floor), fall_seconds
        self._hz = motions.clips[0].character.control_hz
        self.gets_up = bool(self.loops.get_ups)
        self.on_floor = self.gets_up or bool((self.loops.touches & ~motions.clips[0].character.is_foot).any())
        self._clips, self._same_frames = self.loops.clips, True
        names = [self._clips[clip][1] for clip in self.loops.sources[: len(self.loops), 0].tolist()]
        numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
        self.atlas = place(self.loops.looks, self.loops.shares, torch.tensor([numbers[name] for name in names]))
        self.register_buffer("record_of_falls", torch.zeros(len(self.loops), 2))

    def draw(self, count: int, generator: torch.Generator | None = None, focus: float = 0.0) -> Tensor:
        latents = super().draw(2 * count if focus else count, generator)
        if focus:
            rates = self._rates()
            trouble = (rates / (rates @ self.loops.shares)).clamp_max(_MOST_FOCUS)
            odds = 1 - focus + focus * trouble[self.atlas(latents)[0][:, 0]]
            latents = latents[torch.multinomial(odds, count, True, generator=generator)]
        styled = torch.rand(count, 1, generator=generator, device=latents.device) >= _PLAIN
        return normalize(torch.cat([latents[:, :PLACE], latents[:, PLACE:] * styled], 1))

    def starts(self, latents: Tensor, generator: torch.Generator | None = None) -> Tensor | None:
        if not self._same_frames:
            return None
        loop = self.atlas(latents)[0][:, 0]
        if self.gets_up:
            share = torch.rand(loop.shape, generator=generator, device=loop.device) / _RISING
            loop = loop.where(share >= 1, len(self.loops) + (share * self.loops.get_ups).long())
        clip, first, last = self.loops.sources[loop].unbind(1)
        some = torch.randint(2**31, clip.shape, generator=generator, device=clip.device)
        return torch.searchsorted(self.motions.clip_index, clip.contiguous()) + first + some % (last - first + 1)

    def may_touch(self, latents: Tensor) -> Tensor:
        return of_either(self.loops.touches, *self.atlas(latents)).any(1)

    def record(self, latents: Tensor, fallen: Tensor) -> None:
        news = torch.stack([fallen, torch.ones_like(fallen)], 1).float()
        news = torch.zeros_like(self.record_of_falls).index_add_(0, self.atlas(latents)[0][:, 0], news)
        self.record_of_falls.mul_((-news[:, 1:] / _REMEMBERED_STEPS).exp()).add_(news)

    def refit(self) -> None:
        self._same_frames = warn_of_changes(self.loops.clips, self._clips)

    def get_extra_state(self) -> list[bool]:
        return [self.on_floor, self.gets_up]

    def set_extra_state(self, state: list[bool]) -> None:
        if state != self.get_extra_state():
            raise InputError(
                "motions: this run began with clips that differ from these in having motion on the floor or get-ups. "
                "Resume it with its own, or start a new run."
            )

    def _rates(self) -> Tensor:
        return (self.record_of_falls[:, 0] + 0.1) / (self.record_of_falls[:, 1] + 30)

    def failing(self) -> Tensor:
        """Return which loops `[L]` are set aside. They are never more than half of the sphere."""
        falls = self._rates() * self.fall_seconds * self._hz
        ranked, order = falls.sort()
        usual = ranked.gather(0, (self.loops.shares[order].cumsum(0) < 0.5).sum(0, keepdim=True))
        worse = (falls > 1) & (falls > _WORSE * usual) & (self.record_of_falls[:, 0] >= _LEAST_FALLS)
        return worse & (usual < _WORSE)  # while most still fall, none is to blame

    def usable(self) -> LatentPartition:
        """Return the cells with those that are set aside given to their neighbours."""
        atlas = copy.deepcopy(self.atlas)
        atlas.bias.masked_fill_(self.failing(), CLOSED)
        secure_cells(atlas)  # of a run that an earlier release began
        return atlas

    def set_aside(self) -> dict[str, str]:
        spans: dict[str, list[list[int]]] = defaultdict(list)
        for clip, first, last in sorted(self.loops.sources[: len(self.loops)][self.failing()].tolist()):
            own = spans[self.loops.clips[clip][0]]
            if own and own[-1][0] <= first <= own[-1][1] + _GAP_SECONDS * self._hz:
                own[-1][1] = max(own[-1][1], last)
            else:
                own.append([first, last])
        reasons = defaultdict(list)
        for name, share in self.loops.on_floor.items():
            reasons[name].append(f"more than its feet touch the floor for {share:.0%} of it")
        repeated = {clip.name for clip in self.motions.clips if clip.loop}  # their times are not those of the file
        for name, own in spans.items():
            parts = (f"{first / self._hz:.1f} to {last / self._hz:.1f} s" for first, last in own)
            reasons[name].append("it falls" if name in repeated else f"it falls in the part from {' and '.join(parts)}")
        return {name: ", and ".join(own) for name, own in reasons.items()}

    def named_latents(self) -> dict[str, Tensor]:
        """Name the main loop of each clip and group after it, and a clip's others `NAME.2`, `NAME.3` and so on."""
        loops, latents = self.loops, pad(cell_centres(self.usable()), (0, self.latent_dim - PLACE))
        liveliness = loops.looks.chunk(2, 1)[1].norm(dim=1)
        order = (loops.shares * (liveliness + 0.1)).argsort(descending=True, stable=True)
        own: dict[int, list[int]] = defaultdict(list)
        groups: dict[str, int] = {}
        for loop in order[~self.failing()[order]].tolist():
            own[clip := int(loops.sources[loop, 0])].append(loop)
            groups.setdefault(loops.clips[clip][1], loop)
        wanted = [(loops.clips[clip][0], own[clip][0]) for clip in sorted(own)]
        wanted += [(group, loop) for group, loop in groups.items() if group and group not in dict(wanted)]
        wanted += [(loops.clips[clip][0], loop) for clip in sorted(own) for loop in own[clip][1:]]
        named: dict[str, Tensor] = {}
        counts: dict[str, int] = defaultdict(int)
        for name, loop in wanted:
            name = unique = skill_name(name)
            while unique in named:
                counts[name] += 1
                unique = f"{name}.{counts[name] + 1}"
            named[unique] = latents[loop]
        return named
