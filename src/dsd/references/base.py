"""What a motion reference is."""

from typing import NamedTuple

import torch
from tensordict import TensorDictBase
from tensordict.nn import TensorDictModuleBase
from torch import Tensor

from dsd.features.columns import Columns
from dsd.features.physical import PhysicalState
from dsd.features.targets import Targets, drift_kept, targets_through
from dsd.features.twisting import trust
from dsd.models.tracking_policy import AHEAD

_FORGETTING = 3  # how many times faster than a lag an error in heading fades, while it cannot be followed


class Cue(NamedTuple):
    """What a tracker needs of its reference in one step, with any leading shape."""

    state: Tensor
    """The reference's own at present."""
    goal: Tensor
    """What the policy is shown of the frames to come."""
    action: Tensor
    """The PD targets that would play the step."""
    motion: Tensor
    """`[..., 4]`: the root's step, and from 0 to 1 how much its direction means. Upside down, it means nothing."""


class MotionReference(TensorDictModuleBase):
    """Says what characters should do, now and in the frames to come. It is mjlab's `MotionCommand`.

    It keeps no state. Each character has a `cursor` `[cursor_dim]` that says where it is in the motion. As a module, it
    reads `cursor` and the character's `state`, and writes `("next", "cursor")` and, under `reference`, the `state`,
    `goal`, `action` and `root_step` of this step.

    A subclass calls `tabulate`, sets `cursor_dim` and `weights`, and writes `draw`, `bins`, `rows`, `at`, `advance`,
    `remaining` and `allowed`. The other methods are for one that changes its course on the way.

    Args:
        physical: The layout of a state.

    Examples:
        >>> reference = ClipReference(Tracker.load().physical, motions.clips)  # a subclass
        >>> cue = reference.cue(reference.cursors(reference.firsts))  # what is asked for as each clip begins
    """

    cursor_dim: int
    gets_up = False
    """Whether it leads a fallen character to its feet."""
    weights: Tensor
    """`[bins]`: how often each part of the motion is practised, before adaptive sampling adds to the hard ones."""
    values: Tensor
    """`[M, ·]`: each frame's state, root step and action, side by side."""
    drift_limits: Tensor
    """`[3]`: the most that the root's drift is taken to be, ahead, to the left and in heading."""
    _poses: Tensor
    _neighbours: Tensor
    _times: Tensor

    def __init__(self, physical: PhysicalState) -> None:
        super().__init__()
        self.physical, self.features, self.character = physical, physical.features, physical.features.character
        self.in_keys = ["cursor", "state"]
        self.out_keys = [("next", "cursor"), *(("reference", key) for key in ("state", "goal", "action", "root_step"))]
        self.sizes = [physical.dim, 3, self.character.num_dofs]
        self.heading_kept = drift_kept(self.character)
        """The share of an error in heading that still counts a step later."""
        self._coarse = int(Columns.of(self.features).spin[-1]) + 1
        self.keep(_times=torch.tensor([0.0, 1, *AHEAD]), drift_limits=torch.full((3,), torch.inf))

    def keep(self, **tables: Tensor) -> None:
        """Hold tables that move with the module, and are not saved."""
        for name, table in tables.items():
            self.register_buffer(name, table.to(self.character.offsets.device), persistent=False)

    def tabulate(self, poses: Tensor, before: Tensor, rows: Tensor, after: Tensor) -> None:
        """Make `values` for `rows` `[M]` of `poses`, given the rows `before` and `after` each."""
        self.keep(_poses=poses, _neighbours=torch.stack([before, rows, after], 1))
        self.keep(values=torch.cat(targets_through(self.physical, self._poses, *self._neighbours.T), 1))

    @property
    def states(self) -> Tensor:
        """`[M, dim]`: those of all frames."""
        return self.values[:, : self.physical.dim]

    def draw(self, bins: Tensor, generator: torch.Generator | None = None) -> Tensor:
        """Draw a cursor `[n, cursor_dim]` within each of `bins` `[n]`, for reference state initialisation."""
        raise NotImplementedError

    def bins(self, cursor: Tensor) -> Tensor:
        """Return the bins `[n]` whose record a failure at `cursor` goes into."""
        raise NotImplementedError

    def rows(self, cursor: Tensor) -> Tensor:
        """Return the rows `[n]` of `values` that the cursors are at."""
        raise NotImplementedError

    def at(self, cursor: Tensor, times: Tensor) -> Tensor:
        """Return what `values` holds `[n, T, ·]` at `times` `[T]`, in steps from now."""
        raise NotImplementedError

    def advance(self, cursor: Tensor) -> Tensor:
        """Return the cursors a step later."""
        raise NotImplementedError

    def remaining(self, cursor: Tensor) -> Tensor:
        """Return for how many more steps `[n]` the motion is known."""
        raise NotImplementedError

    def allowed(self, cursor: Tensor) -> Tensor:
        """Return the bodies `[n, B]` that may touch the floor."""
        raise NotImplementedError

    def plan(self, cursor: Tensor, state: Tensor) -> Tensor:
        """Return the cursors with any plans made that are due, for characters in `state` `[n, dim]`."""
        return cursor

    def hurried(self, cursor: Tensor, share: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the cursors with any gait quickened by `share` `[n]` of what it can be, as for short steps on stairs.

        Second come those of a step later, which are at their own tempo again. Third is the factor `[n]` by which
        this lengthens the root's strides, and not the legs'.
        """
        return cursor, self.advance(cursor), 1 + 0 * share

    def request(self, cursor: Tensor, mask: Tensor, bins: Tensor, generator: torch.Generator | None = None) -> Tensor:
        """Ask those of `mask` `[n]` to go on to `bins` `[n]`, to practise the change."""
        return cursor

    def detach(self, cursor: Tensor, mask: Tensor) -> Tensor:
        """Have those of `mask` `[n]` find their way into the motion from whatever state they are in."""
        return cursor

    def lost(self, cursor: Tensor, features: Tensor, drift: Tensor, fell: Tensor) -> Tensor:
        """Return who `[n]` is so far from the motion that practice ends. `fell` says who touched the floor wrongly."""
        return fell

    def missed(self, cursor: Tensor, features: Tensor) -> Tensor:
        """Return who `[n]` falls so short, as in a kick, that this part needs more practice. The episode goes on."""
        return torch.zeros_like(cursor[:, 0], dtype=torch.bool)

    def blame(self, failure_rates: Tensor) -> Tensor:
        """Return how much starting in each bin is worth `[bins]`, given how often episodes fail in each."""
        return failure_rates

    def forward(self, batch: TensorDictBase) -> TensorDictBase:
        flat = batch.select(*self.in_keys).reshape(-1)
        cue = self.cue(cursor := self.plan(flat["cursor"], flat["state"]))
        results = self.advance(cursor), cue.state, cue.goal, cue.action, cue.motion[:, :3]
        for key, values in zip(self.out_keys, results, strict=True):
            batch[key] = values.reshape(*batch.shape, -1)
        return batch

    def pose(self, cursor: Tensor) -> Tensor:
        """Return the poses `[n, pose_dim]` at the cursors, as they are stored."""
        return self._poses[self._neighbours[self.rows(cursor), 1]]

    def frames(self, cursor: Tensor) -> Tensor:
        """Return frames `[n, ·]` to start from at the cursors, lifted out of the floor."""
        character, neighbours = self.character, self._neighbours[self.rows(cursor)]
        before, pose, after = self._poses[neighbours].unbind(1)
        seconds = (neighbours[:, 2:] - neighbours[:, :1]).clamp_min(1) / character.control_hz
        velocity, pose = character.velocity(before, after, seconds), pose.clone()
        pose[:, 2] -= character.clearance(character.kinematics(pose)).amin(1).clamp_max(0)
        return self.features.frame(pose, velocity)

    def cue(self, cursor: Tensor) -> Cue:
        """Return the cues `[n, ·]` of this step."""
        now, following, *later = self.at(cursor, self._times).unbind(1)
        return self.cue_of(now, following, later)

    def window(self, cursor: Tensor, steps: int) -> tuple[Cue, Targets]:
        """Return the cues `[steps + 1, n, ·]` from now on, and the same as `Targets`. No further plan is made."""
        times = torch.arange(steps + 1.0 + AHEAD[-1], device=cursor.device)
        values = self.at(cursor, times).transpose(0, 1)
        now, following, *later = (values[first : first + steps + 1] for first in (0, 1, *AHEAD))
        cue = self.cue_of(now, following, later)
        return cue, Targets(cue.state, cue.motion[:-1, :, :3], cue.action[:-1])

    def cue_of(self, now: Tensor, following: Tensor, later: list[Tensor]) -> Cue:
        """Return the cues, given what `values` holds now, a step on, and at each of the times `AHEAD`."""
        state, root_step, action = now.split(self.sizes, -1)
        goal = torch.cat([following[..., : self.features.dim], *(each[..., : self._coarse] for each in later)], -1)
        trusted = trust(now, self.features.vectors).minimum(trust(following, self.features.vectors))
        return Cue(state, goal, action, torch.cat([root_step, trusted], -1))

    def carriers(self, motion: Tensor) -> Tensor:
        """Return the matrices `[..., 3, 6]` for `drifted`, given a cue's `motion`. They are right to first order."""
        ahead, left, turned, trusted = motion.unbind(-1)
        cos, sin, zero, kept = turned.cos(), turned.sin(), torch.zeros_like(turned), drift_kept(self.character)
        rows = [
            [kept * cos, kept * sin, sin * ahead - cos * left, trusted * cos, trusted * sin, zero],
            [-kept * sin, kept * cos, cos * ahead + sin * left, -trusted * sin, trusted * cos, zero],
            [zero, zero, torch.where(trusted > 0, self.heading_kept, kept**_FORGETTING), zero, zero, trusted],
        ]
        return torch.stack([entry for row in rows for entry in row], -1).unflatten(-1, (3, 6))

    def drift(self, drift: Tensor, motion: Tensor, moved: Tensor) -> Tensor:
        """Return the drift `[n, 3]` after a real step, whose cue had `motion` and in which the root `moved`."""
        drift = drifted(drift, self.carriers(motion), motion[:, :3] - moved)
        return drift.minimum(self.drift_limits).maximum(-self.drift_limits)


def drifted(drift: Tensor, carrier: Tensor, shortfall: Tensor) -> Tensor:
    """Return where a reference's root is `[n, 3]` from the character's a step later: ahead, left and in heading.

    `shortfall` is the reference's root step less the character's. What is further past counts for less.
    """
    return (carrier * torch.cat([drift, shortfall], 1)[:, None]).sum(2)
