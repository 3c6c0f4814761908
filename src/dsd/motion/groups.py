"""Sorting a library's frames into groups of like motion, and drawing from one group."""

import warnings

import torch
from torch import Tensor, nn

from dsd.motion.clip import Clip
from dsd.motion.describing import describe
from dsd.motion.library import TICKETS, MotionLibrary

_PIECE_SECONDS = 2  # a long clip is clustered in pieces of about this length
_SCALES = (0.1, 0.15, 0.7, 1.5)  # for `describe`
_RESTARTS = 5


class Groups(nn.Module):
    """A clip with a `group` belongs to that. The others are cut into pieces, which k-means sorts into `clusters`.

    A group's share of the draws is its clips' share of the weights. Groups with no weight are left out.

    The clips are those of `motions`.

    Examples:
        >>> layout = GroupLayout(motions, latent_dim=12, groups=Groups(motions, clusters=2))
    """

    shares: Tensor
    """`[G]`, in the order of `names`."""
    _frames: Tensor
    _tickets: Tensor
    _spans: Tensor

    def __init__(self, motions: MotionLibrary, clusters: int = 8) -> None:
        super().__init__()
        drawn = [clip for clip in motions.clips if clip.weight > 0]
        self.names = list(dict.fromkeys(clip.group for clip in drawn if clip.group is not None))
        found = iter(_cluster([clip for clip in drawn if clip.group is None], clusters))
        labels = []
        for clip in motions.clips:
            if clip.group is None and clip.weight > 0:
                labels.append(len(self.names) + next(found))
            else:
                label = self.names.index(clip.group) if clip.group in self.names else 0
                labels.append(torch.full((len(clip.pose),), label))
        index = torch.cat(labels)
        further = (f"cluster_{n}" for n in range(1, 2 + int(index.max())) if f"cluster_{n}" not in self.names)
        self.names += list(further)[: 1 + int(index.max()) - len(self.names)]

        # The library's two tables of odds, with the frames put in the order of their groups.
        odds, frames = motions.odds().cpu(), index.argsort(stable=True)
        mass = odds.new_zeros(2, len(self.names)).index_add_(1, index, odds)
        spans = torch.stack([mass.cumsum(1) - mass, mass], -1)
        spans[mass == 0] = torch.tensor([0, TICKETS])  # a group that is never upright starts from the others' frames
        tables = {"shares": (mass[0] / mass[0].sum()).float(), "_frames": frames, "_spans": spans}
        for name, table in (tables | {"_tickets": odds[:, frames].cumsum(1)}).items():
            self.register_buffer(name, table, persistent=False)

    def sample(self, groups: Tensor, generator: torch.Generator | None = None) -> Tensor:
        """Draw, from each of `groups` `[n]`, a frame of the library at which a window ends."""
        return self._draw(0, groups, generator)

    def sample_starts(self, groups: Tensor, generator: torch.Generator | None = None) -> Tensor:
        """Draw as `sample` does, but never a frame at which the fall rule would end an episode."""
        return self._draw(1, groups, generator)

    def _draw(self, table: int, groups: Tensor, generator: torch.Generator | None) -> Tensor:
        first, count = self._spans[table][groups].unbind(-1)
        tickets = first + torch.randint(2**62, groups.shape, generator=generator, device=groups.device) % count
        return self._frames[torch.searchsorted(self._tickets[table], tickets, right=True)]


def _cluster(clips: list[Clip], count: int) -> list[Tensor]:
    """Return the cluster `[T]` of each clip's frames. Clusters are numbered from 0, as they first appear."""
    if not clips:
        return []
    from scipy.cluster.vq import kmeans2

    pieces = [
        describe(clip.pose, clip.velocity(), clip.bodies().pos, _SCALES).tensor_split(
            1 if clip.loop else len(clip.pose) // (_PIECE_SECONDS * clip.character.control_hz) or 1
        )
        for clip in clips
    ]
    points = torch.stack([torch.cat(torch.std_mean(piece, 0, correction=0)) for own in pieces for piece in own])
    data, count = points.double().numpy(), min(count, len(points.unique(dim=0)))
    with warnings.catch_warnings(action="ignore"):  # of an empty cluster, which is then left out
        tries = [kmeans2(data, count, minit="++", rng=seed) for seed in range(_RESTARTS)]
    found = min(tries, key=lambda result: ((data - result[0][result[1]]) ** 2).sum())[1].tolist()
    numbers = iter(map(list(dict.fromkeys(found)).index, found))
    return [torch.cat([torch.full((len(piece),), next(numbers)) for piece in own]) for own in pieces]
