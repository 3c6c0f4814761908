"""Trying each skill in physics, to find those that the tracker can play."""

from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

import torch
from torch import Tensor

from dsd.envs.tracking import Follower
from dsd.envs.world import stepping
from dsd.losses import TrackingCost
from dsd.progress import counted
from dsd.references import SkillReference
from dsd.references.latents import Request
from dsd.references.repertoire import Kind
from dsd.sim import Simulator
from dsd.skills.tracker import Tracker

_HELD_SECONDS, _STYLED_SECONDS = 10, 6
_STYLES = ((1.0, 1.0), (1.0, -1.0), (-1.0, 0.0))  # speeds and turns, at the ends of a gait's range
MOST_COST = 2.5  # the mean tracking cost beyond which the character is doing something else
_SCENES = 256

MakeSimulator = Callable[[int], Simulator]


class _Trials(NamedTuple):
    skill: Tensor
    speed: Tensor
    turn: Tensor
    steps: Tensor


class Holder:
    """Has `follower` hold skills `[n]` at speeds and turns `[n]`, from `standing` or else from their first frames."""

    def __init__(self, follower: Follower, skill: Tensor, speed: Tensor, turn: Tensor, standing: bool) -> None:
        reference, zero = follower.reference, torch.zeros_like(speed)
        assert isinstance(reference, SkillReference)
        cursor = reference.placed(Request(skill.float(), speed, turn, zero, zero), zero)
        if standing:
            follower.place(reference.detach(cursor, zero == 0), follower.world.standing)
        else:
            follower.place(cursor, reference.frames(cursor))
        self._follower, self._skill, self._allowed = follower, skill, reference.touches[skill]
        self._cost = TrackingCost(reference.physical).to(zero.device)

    def step(self, act: Callable[..., Tensor]) -> tuple[Tensor, Tensor, Tensor]:
        """Return who `[n]` fell or touched the floor where it may not, who has reached its skill, and the cost."""
        drift, step = self._follower.drift, self._follower.step(act)
        fell = step.fell | (step.touching & ~self._allowed).any(1)
        return fell, step.condition[:, 0] == self._skill, self._cost.cost(step.state, step.cue.state, drift)


def find_routes(tracker: Tracker, reference: SkillReference, simulator: MakeSimulator) -> None:
    """Play each untried skill once from its own first frame, and route transitions through those that pass."""
    repertoire = reference.repertoire
    if len(new := (~repertoire.tried).nonzero()[:, 0]):
        plain = torch.zeros_like(new, dtype=torch.float32)
        repertoire.usable[new] = _passed(
            tracker, reference, simulator, _Trials(new, plain, plain, repertoire.lengths[new])
        )
        repertoire.hubs = repertoire.hubs[: None if repertoire.tried.any() else 0]
        reference.route(add_hubs=True)


def try_skills(tracker: Tracker, reference: SkillReference, simulator: MakeSimulator) -> None:
    """Try those of the reference's skills that have not been tried, and note in its repertoire how they fared.

    After `find_routes`, each is asked for from standing and held for 10 s, and each gait also at the ends of its range.
    To pass is neither to fall nor to stray.
    """
    repertoire = reference.repertoire
    if repertoire.tried.all():
        return
    find_routes(tracker, reference, simulator)
    asked = (~repertoire.tried & (repertoire.shares > 0)).nonzero()[:, 0]
    gaits = asked[repertoire.of_kind(Kind.GAIT)[asked]]
    plain = torch.zeros_like(asked, dtype=torch.float32)
    speed, turn = plain.new_tensor(_STYLES).repeat(len(gaits), 1).T
    skill = torch.cat([asked, gaits.repeat_interleave(len(_STYLES))])
    steps = (torch.cat([plain + _HELD_SECONDS, 0 * speed + _STYLED_SECONDS]) * reference.hz).long()
    trials = _Trials(skill, torch.cat([plain, speed]), torch.cat([plain, turn]), steps)
    held = _passed(tracker, reference, simulator, trials, standing=True)
    repertoire.usable[asked] = held[: len(asked)]
    repertoire.steerable[gaits] = held[len(asked) :].view(-1, len(_STYLES)).all(1)
    repertoire.tried.fill_(True)
    reference.route()


def _passed(
    tracker: Tracker, reference: SkillReference, simulator: MakeSimulator, trials: _Trials, standing: bool = False
) -> Tensor:
    """Return which of `trials` `[n]` pass. Those of like length run side by side."""
    order, results = trials.steps.argsort(stable=True), torch.ones_like(trials.skill, dtype=torch.bool)
    batches = order.tensor_split(-(-len(order) // _SCENES)) if len(order) else ()
    for rows in counted(batches, "Trying each skill from standing" if standing else "Playing each skill"):
        with closing(simulator(len(rows))) as sim:
            results[rows] = _play(
                tracker, Follower(sim, reference), _Trials(*(part[rows] for part in trials)), standing
            )
    return results


def _play(tracker: Tracker, follower: Follower, trials: _Trials, standing: bool) -> Tensor:
    """Return who `[n]` passes."""
    holder, zero = Holder(follower, trials.skill, trials.speed, trials.turn, standing), torch.zeros_like(trials.speed)
    upright, costs, counts = zero == 0, zero, zero
    with stepping(zero.device):
        for number in counted(range(int(trials.steps.max())), "Playing"):
            (fell, there, cost), going = holder.step(tracker.policy), number < trials.steps
            upright, there = upright & ~(going & fell), going & there
            costs, counts = costs + there * cost, counts + there
    return (upright & (counts > 0) & (costs < MOST_COST * counts)).clone()
