"""Playing a script in physics, by a beam search over its steps."""

import math
import warnings
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor

from dsd.envs.world import World, stepping
from dsd.errors import InputError
from dsd.features.frames import Ground
from dsd.motion.formats.reading import GLTF
from dsd.motion.rigs.posing import poser_for
from dsd.progress import counted
from dsd.references.repertoire import Kind
from dsd.settings import in_range
from dsd.shots.cast import Cast
from dsd.shots.going import Go
from dsd.shots.moves import NOT_YET, Limp, Move, Play, Push, Result, Settle
from dsd.shots.outcomes import MARGINS, Measures, Outcome, outcome_of
from dsd.shots.script import LONGEST, Script, Step, read_script
from dsd.shots.tries import Moment, Record, Tries
from dsd.sim import Simulator
from dsd.skills.model import SkillModel
from dsd.skills.trajectories import Trajectories
from dsd.tasks.markers import arrow, on_ground, post

TRIES, _MOST_TRIES = 64, 1024
_ROUNDS, _KEPT, _GOOD = 4, 8, 0.7  # for a step; takes that go on; the share of each margin within which one is good
_CHANCES, _NEARBY, _NOISE = 12, 0.1, 0.04  # a try's random numbers; their spread about a good try's; radians a round
_AFTER_SECONDS = 0.7  # for which a try is watched once its step is over
_AWAITED = 0.75  # the share of the tries that a round waits for. The slowest are mostly those that fell
_FALL, _LATER_FALL, _MISS, _SECOND, _DELAY = 200.0, 30.0, 50.0, 0.3, 10.0  # costs, beside that of tracking


@dataclass(frozen=True, eq=False)
class Shot:
    """One take of a script: its `trajectories` of one episode, and an outcome for each of its `steps`.

    `save` puts it on the rig in the file `skeleton`, if there is one.

    Examples:
        >>> made = shot(skills, [{"do": "walk", "seconds": 1}], tries=2)
        >>> made.met
        True
    """

    trajectories: Trajectories
    steps: Sequence[Outcome]
    skeleton: str | Path | None = None

    @property
    def met(self) -> bool:
        """Whether every step did what the script asked."""
        return not any(step.problem for step in self.steps)

    def save(self, path: str | Path, skeleton: str | Path | None = None, in_place: bool = False) -> None:
        """Write motion or video, as `Trajectories.save` does. Motion goes on the shot's `skeleton` by default."""
        rigged = Path(path).suffix.lower() in (".bvh", ".fbx", *GLTF)
        self.trajectories.save(path, skeleton or (self.skeleton if rigged else None), in_place)

    def __str__(self) -> str:
        return "\n".join(f"{number:>2}  {step}" for number, step in enumerate(self.steps, 1))


class _Take(NamedTuple):
    """A way through the moves so far."""

    cost: float
    end: Moment
    pieces: tuple[Record, ...] = ()
    measures: tuple[Measures, ...] = ()


def shot(
    skills: SkillModel,
    script: Script,
    *,
    skeleton: str | Path | None = None,
    tries: int = TRIES,
    seed: int = 0,
    simulator: Callable[[int], Simulator] | None = None,
) -> Shot:
    """Play a script in physics, from standing at the origin and facing +X. Warn of any step that is not met.

    Each step is tried many times at once, from the best few takes of the steps before it, and again if none is good.

    Args:
        script: A YAML file, a line such as `"walk:3,kick"`, or a list of steps with the keys of that file. There,
            `do` may also be a latent, and `clip` a `Clip`.
        skeleton: The rig that it will be saved on. A smaller one takes shorter steps, so marks are then in the metres
            of its file, and the `trajectories` go further.
        tries: How many run at once.
        seed: Another gives another take.
        simulator: Makes so many scenes. By default it is `skills.simulator`.

    Example:
        >>> made = shot(SkillModel.load("acrobat"), [{"do": "jog", "to": [4, 2], "face": 90}, {"do": "backflip"}])
        >>> made.save("flip.glb")
    """
    in_range(2, _MOST_TRIES, tries=tries)
    steps = read_script(script, skills.named_latents)
    scale = poser_for(skeleton).scale(skills.character.on_cpu()) if skeleton else 1.0
    cast, generator = Cast(skills, steps, scale), torch.Generator().manual_seed(seed)
    moves = _moves(cast, steps)
    with closing((simulator or skills.simulator)(tries)) as sim:
        skills.check_simulator(sim)
        world = World(sim)
        first = cast.home if cast.tracked else next(filter(None, cast.roles), None)
        start = Moment.standing(cast, world, first.latent if first else skills.sample_latents(1, generator)[0])
        takes = [_Take(0.0, start)]
        with stepping(sim.device):
            for move in counted(moves, "Directing"):
                takes = _search(move, world, takes, generator)
    best = takes[0]
    outcomes = [
        outcome_of(step, [pair for pair in zip(moves, best.measures, strict=True) if pair[0].step is step])
        for step in steps
    ]
    for outcome in outcomes:
        if outcome.problem:
            warnings.warn(f"{outcome.where}: not met: {outcome.problem}.", stacklevel=2)
    return Shot(_joined(skills, world, best.pieces, moves), outcomes, skeleton)


def _moves(cast: Cast, steps: Sequence[Step]) -> list[Move]:
    """Return the moves of some steps, each of which knows how soon a later one needs it to end."""
    moves: list[Move] = []
    for step, role in zip(steps, cast.roles, strict=True):
        if step.push or step.limp:
            moves.append(Push(cast, step) if step.push else Limp(cast, step))
        elif role is None or (role.kind == Kind.GAIT and step.points):
            if step.at is not None and step.seconds is not None:
                raise InputError(f"{step.where}: at and seconds both say when to be on the mark. Give one of them.")
            moves.append(Go(cast, step, role or cast.walk, timed=True))
        else:
            if step.points or (step.face is not None and role.kind != Kind.GAIT):
                moves.append(Go(cast, step, cast.walk, timed=False))
            moves.append(Play(cast, step, role))
    last = moves[-1]
    if isinstance(last, Push) or (isinstance(last, Play) and last.once and _ends_upright(last)):
        moves.append(Settle(cast, last.step))
    latest, clock, place = NOT_YET, 0, torch.zeros(2)
    for move in moves:
        if isinstance(move, Go) and len(move.points):
            if not move.seconds:
                move.length += move.frames(float((move.points[0].cpu() - place).norm()) / move.own_speed)
            move.lead, place = move.length, move.points[-1].cpu()
        if (clock := max(clock, (move.at or 0) - move.lead) + move.length) > 1.2 * move.frames(LONGEST):
            raise InputError(
                f"{move.step.where}: would end after {clock / cast.hz:.0f} s or so, and the limit is {LONGEST} s."
            )
    for move in reversed(moves):
        move.latest = latest
        latest = latest - move.length if move.at is None else move.at - move.lead
    return moves


def _ends_upright(move: Play) -> bool:
    return bool(move.role.pose[-1, 2] > 0.75 * move.cast.home.pose[0, 2])


def _search(move: Move, world: World, takes: Sequence[_Take], generator: torch.Generator) -> list[_Take]:
    """Return the best takes that go on from `takes` with one more move."""
    cast, count, device = move.cast, len(world.frame), world.frame.device
    starts = Moment(*map(torch.cat, zip(*(take.end for take in takes), strict=True)))
    earlier, everyone = torch.tensor([take.cost for take in takes], device=device), torch.arange(count, device=device)
    parents, shift, found = everyone % len(takes), torch.zeros(count, device=device), list[_Take]()
    chance = torch.rand(count, _CHANCES, generator=generator).to(device)
    for effort in range(_ROUNDS):
        noise = _NOISE * effort * (2 * chance[:, -1] - 1).relu()
        tries = Tries(cast, world, Moment(*(part[parents] for part in starts)), chance, shift, effort, noise)
        move.begin(tries)
        through = tries.nobody
        while through.float().mean() < _AWAITED:
            move.steer(tries)
            tries.step(generator)
            through = tries.time >= move.end.minimum(move.limit) + move.frames(_AFTER_SECONDS)
        result = move.judge(tries, record := tries.record())
        cost, good, late = _costs(move, tries, record, result)
        cost = cost + earlier[parents]
        order = cost.argsort()
        order = order[through[order]]
        for index in _unlike(order.tolist(), cost.tolist(), parents.tolist()):
            take = takes[int(parents[index])]._replace(cost=float(cost[index]))
            found.append(_extended(take, move, record, result, index, world.ground))
        hopeless = effort and late[order[0]] > move.frames(1)
        if good[order[:_KEPT]].any() or hopeless:
            break
        # Half of the next tries are near the best of these, and make up for their lateness. The others are new.
        best, near = order[everyone % min(_KEPT, len(order))], everyone < count // 2
        fresh = torch.rand(count, _CHANCES, generator=generator).to(device)
        chance = (chance[best] + 2 * _NEARBY * (fresh - 0.5)).clamp(0, 1).where(near[:, None], fresh)
        shift = (shift[best] + late[best] * fresh[:, -1].lerp(torch.ones_like(late), 0.6)).where(
            near, (shift + late)[best].median()
        )
        parents = parents[best].where(near, everyone % len(takes))
    found.sort(key=lambda take: take.cost)
    return [take for take in found[:_KEPT] if take.cost < found[0].cost + _LATER_FALL]


def _unlike(order: list[int], costs: list[float], parents: list[int]) -> list[int]:
    """Return the first few of `order`, without repeats and with no more than half from one take."""
    chosen: list[int] = []
    for index in order:
        siblings = [other for other in chosen if parents[other] == parents[index]]
        if all(abs(costs[other] - costs[index]) > 1e-4 for other in siblings) and (
            len(siblings) < _KEPT // 2 or len(set(parents)) == 1
        ):
            chosen.append(index)
    return chosen[:_KEPT]


def _costs(move: Move, tries: Tries, record: Record, result: Result) -> tuple[Tensor, Tensor, Tensor]:
    """Return each try's cost `[n]`, whether it is good, and by how many frames it was late."""
    hz, times = move.cast.hz, record.moments.time
    within, after = times <= result.end, times <= result.end + move.frames(_AFTER_SECONDS)
    fell, later = (record.fell & within).any(0), (record.fell & after).any(0)
    late = 0 * result.end if result.due is None or result.time is None else (result.time - result.due) * result.reached
    errors = {"distance": result.distance, "aside": result.aside, "angle": result.angle, "time": late.abs() / hz}
    shares = torch.stack([error / MARGINS[key] for key, error in errors.items() if error is not None])
    cost = (record.cost * after).sum(0) / after.sum(0) * 3 + _SECOND * (result.end - tries.start.time) / hz
    cost = cost + (3 * shares.square().minimum(shares.sqrt()) + _MISS / 5 * (shares > 1)).sum(0)
    overdue = (result.end - move.latest).relu() / hz
    cost = cost + _FALL * fell + _LATER_FALL * later + _MISS * ~result.reached + _DELAY * overdue
    return cost, result.reached & ~later & (shares < _GOOD).all(0), late.float()


def _extended(take: _Take, move: Move, record: Record, result: Result, index: int, ground: Ground | None) -> _Take:
    """Return a take with one more piece: the try `index`, as far as its step's end."""
    last = int(result.end[index] - record.moments.time[0, index])
    moments = Moment(*(part[: last + 1, index].clone() for part in record.moments))
    piece = Record(moments, *(part[: last + 1, index].clone() for part in record[1:]))
    end = Moment(*(part[-1:] for part in moments))
    measures = Measures.of(move, piece, result, index, ground)
    return _Take(take.cost, end, (*take.pieces, piece), (*take.measures, measures))


def _joined(skills: SkillModel, world: World, pieces: Sequence[Record], moves: Sequence[Move]) -> Trajectories:
    def whole(parts: Sequence[Tensor]) -> Tensor:
        return torch.cat([parts[0][:1], *(part[1:] for part in parts)])[None].cpu().clone()

    pose, velocity = world.features.state(whole([piece.moments.frame for piece in pieces]))
    alive, latent = (
        whole([piece.fell for piece in pieces]).cumsum(1) == 0,
        whole([piece.moments.latent for piece in pieces]),
    )
    markers = []
    for step, points in ((move.step, move.points.cpu()) for move in moves if isinstance(move, Go)):
        places = points.expand(*alive.shape, -1, 2).unbind(2)
        markers += [post(place, 0.04, 0.02) for place in places[: -1 : 1 + len(places) // 20]]
        if places:
            markers.append(post(places[-1], 0.1))
        if places and step.face is not None:
            way = torch.tensor([math.cos(math.radians(step.face)), math.sin(math.radians(step.face))])
            markers += arrow(places[-1], way.expand_as(places[-1]))
    extras = {"targets": whole([piece.targets for piece in pieces])[:, 1:]} if world.character.is_robot else {}
    followed = torch.cat([latent[:, 1:], latent[:, -1:]], 1)
    markers = on_ground(markers, ground := world.cpu_ground)
    return Trajectories(skills.character.on_cpu(), pose, velocity, alive, followed, markers, extras, ground)
