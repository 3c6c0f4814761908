"""The rounds of discovery."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from tensordict import TensorDictBase
from torch import Tensor

from dsd.discovery.edits import LONGEST_SECONDS
from dsd.discovery.judging import Judge
from dsd.discovery.naming import named
from dsd.discovery.playing import Played, play, takes_of
from dsd.discovery.proposing import SOURCES, Origin, Parent, Proposal, Proposer
from dsd.discovery.sampling import SkillSampler
from dsd.discovery.sketch import Sketch, Sketcher
from dsd.errors import InputError
from dsd.features.columns import Columns
from dsd.learners.tracked import TrackedLearner
from dsd.models.partition import Resizable
from dsd.references import SkillReference
from dsd.references.repertoire import Kind, Repertoire, Skill
from dsd.settings import call, in_range
from dsd.tasks import States, ZeroShotTask

_SECONDS, _HELD_SECONDS = LONGEST_SECONDS + 0.5, 10
_NOISE = 0.04  # radians, on the actions of a take's second replay
_HELPINGS, _FIRST_LESSONS = 3, 8
_LEAST_UP = 0.2  # the cosine of the root's tilt, under which a skill has no heading to be edited in
_MOST_PRACTISED = 160  # discoveries, in one round


@dataclass
class Rules:
    """The keys of `rounds`, which conf/discover.yaml describes."""

    proposals: int
    shortlist: int
    keep: int
    most_cost: float
    most_replay_cost: float
    near_misses: int
    practice: int
    from_clips: float
    like_with_like: bool

    def __post_init__(self) -> None:
        in_range(1, 8192, **{f"rounds.{key}": getattr(self, key) for key in ("proposals", "shortlist", "keep")})
        in_range(0, **{f"rounds.{key}": value for key, value in vars(self).items()})
        in_range(0, 1, **{"rounds.from_clips": self.from_clips})


@dataclass
class Weights:
    novelty: float
    prior: float
    task: float


class Discovery(Resizable):
    """Adds skills to the reference of `learner`, and has it practise those that nearly worked.

    With a `task`, its fitness for `goals` `[G, ·]` joins the choice. conf/discover.yaml describes the settings.
    """

    fitness: Tensor
    """`[K, G]`: of each skill for each goal."""

    def __init__(
        self,
        learner: TrackedLearner,
        judge: Judge,
        propose: Mapping[str, Any],
        sampler: Mapping[str, Any],
        rounds: Mapping[str, Any],
        weights: Mapping[str, float],
        task: ZeroShotTask | None = None,
        goals: Tensor | None = None,
    ) -> None:
        super().__init__()
        self.learner, self.judge, self.reference = learner, judge, learner.env.reference
        self.rules, self.weights = call(Rules, rounds, "rounds"), call(Weights, weights, "weights")
        self.task, self.goals = task, () if goals is None else goals
        self.sketcher = Sketcher(learner.tracker.physical)
        stance = self.sketcher.sketch(self.repertoire.skills(self.repertoire.of_kind(Kind.STANCE))[0])
        self.sampler = call(SkillSampler, sampler, "sampler", columns=stance.table().shape[1])
        self.proposer = call(Proposer, propose, "propose", sketcher=self.sketcher, sampler=self.sampler)
        self.register_buffer("fitness", torch.empty(0, len(self.goals)))
        self.earlier = len(self.repertoire)
        """How many skills the repertoire had at first."""
        self.near_misses: list[Proposal] = []
        self.samples = 0
        """The control steps of the last round."""
        self._sketches: dict[int, Sketch] = {}

    @property
    def repertoire(self) -> Repertoire:
        return self.reference.repertoire

    @property
    def optimisers(self) -> dict[str, torch.optim.Optimizer]:
        return self.learner.optimisers | self.judge.optimisers | {"sampler": self.sampler.optimiser}

    def iterate(self) -> dict[str, Tensor | float]:
        """Propose, play, keep and practise."""
        rules, self.samples = self.rules, 0
        if not len(self.fitness):
            self._begin()
        rows, parents = self._parents()
        figures: dict[str, Any] = {"sampler/loss_denoiser": self.sampler.fit([parent.sketch for parent in parents])}
        proposals = self.near_misses + self.proposer(parents, self._odds(rows), rules.proposals)

        played = self._hold(*self._with([proposal.skill for proposal in proposals]), _SECONDS, standing=False)
        up, windows = played.upright[:, -1], self.judge.windows(played.frames)
        figures |= self.judge.contrast(windows[up] if up.any() else windows)
        merit = self._merit(windows, self._fitness(played)).masked_fill(~up, -torch.inf)
        close = up & (played.cost < rules.most_cost)
        shortlist = _best(merit, close, rules.shortlist)
        takes = takes_of([proposals[at].skill for at in shortlist], played.frames[shortlist], self.learner.tracker)
        kept, unsteady = self._keep(
            [Proposal(take, proposals[at].origin) for take, at in zip(takes, shortlist, strict=True)], figures
        )

        fresh = torch.arange(len(proposals)) >= len(self.near_misses)
        retried = int((shortlist < len(self.near_misses)).sum())
        self.near_misses = [proposals[at] for at in _best(merit, up & ~close & fresh, rules.near_misses)]
        figures |= self._practise([proposal.skill for proposal in self.near_misses + unsteady])
        figures |= {f"kept/{source}": sum(each.source == source for each in kept) for source in SOURCES}
        figures |= {"proposals/upright": up.float().mean(), "proposals/close": close.float().mean(), "retried": retried}
        figures |= {"skills": len(self.repertoire) - self.earlier, "unsteady": len(unsteady) / max(1, len(takes))}
        if self.task:
            figures |= {
                "fitness": self.fitness.amax(0).mean(),
                "first_fitness": self.fitness[: self.earlier].amax(0).mean(),
            }
        return figures

    def _begin(self) -> None:
        """Play the skills that there are, and show them to the judge and the sampler."""
        repertoire = self.repertoire
        rows = (repertoire.usable & (repertoire.shares > 0)).nonzero()[:, 0].cpu()
        parts = [self._hold(self.reference, part, _SECONDS) for part in rows.split(self.rules.proposals)]
        played = Played(*map(torch.cat, zip(*parts, strict=True)))
        self.judge.begin(played.frames, ~repertoire.discovered().cpu()[rows], _FIRST_LESSONS)
        self.fitness = self.fitness.new_zeros(len(repertoire), len(self.goals))
        self.fitness[rows] = self._fitness(played).to(self.fitness)
        sketches = [parent.sketch for parent in self._parents()[1]]
        for _ in range(_FIRST_LESSONS):
            self.sampler.fit(sketches)

    def editable(self) -> Tensor:
        """Return which skills `[K]` can be parents: those that work, on their feet and the right way up."""
        reference, repertoire = self.reference, self.repertoire
        up = reference.states[:, Columns.of(reference.features).up[2]]
        up = torch.ones_like(repertoire.shares).scatter_reduce_(0, reference.planner.skill_of, up, "amin")
        on_feet = ~(reference.touches & ~reference.character.is_foot).any(1)
        fits = repertoire.lengths <= self.sketcher.frames(LONGEST_SECONDS)
        if not (chosen := repertoire.usable & (repertoire.shares > 0) & on_feet & fits & (up > _LEAST_UP)).any():
            raise InputError(f"skills: none is on its feet and under {LONGEST_SECONDS} s, so there is none to vary.")
        return chosen.cpu()

    def _parents(self) -> tuple[Tensor, list[Parent]]:
        chosen, origins, parents = self.editable(), self.repertoire.labels.get("origins", {}), []
        for number, skill in zip(self.repertoire.ids[chosen].tolist(), self.repertoire.skills(chosen), strict=True):
            if number not in self._sketches:
                self._sketches[number] = self.sketcher.sketch(skill)
            parents.append(Parent(skill.names[0], self._sketches[number], Origin.of(skill.names[0], origins).parts))
        return chosen.nonzero()[:, 0], parents

    def _odds(self, rows: Tensor) -> Tensor:
        """Return how often each of the skills `rows` is a parent. With a task, half of the time it is a goal's best."""
        found = self.repertoire.discovered().cpu()[rows].float()
        odds = (found / found.sum().clamp_min(1)).lerp(
            (1 - found) / (1 - found).sum().clamp_min(1), self.rules.from_clips
        )
        if self.task:
            best = self.fitness.cpu()[rows].topk(min(3, len(rows)), dim=0).indices.flatten()
            odds = odds / odds.sum().clamp_min(1e-6) + best.bincount(minlength=len(rows)) / len(best)
        return odds + 1e-9

    def _with(self, skills: Sequence[Skill]) -> tuple[SkillReference, Tensor]:
        """Return a reference of the earlier skills and `skills`, and the numbers `[n]` of the latter in it."""
        repertoire = self.repertoire.first(self.earlier)
        share = float(repertoire.shares[repertoire.shares > 0].mean())
        repertoire.extend(skills := [skill._replace(share=skill.share or share, names=()) for skill in skills])
        numbers = {number: at for at, number in enumerate(repertoire.ids.tolist())}
        return self.reference.like(repertoire), torch.tensor([numbers[skill.id] for skill in skills], dtype=torch.long)

    def _hold(self, reference: SkillReference, rows: Tensor, seconds: float, **options: Any) -> Played:
        played = play(self.learner.tracker, reference, self.learner.simulator, rows, seconds, **options)
        self.samples += played.upright.numel()
        return played

    def _fitness(self, played: Played) -> Tensor:
        """Return `[n, G]`."""
        if self.task is None:
            return torch.zeros(len(played.frames), 0)
        pose, velocity = self.judge.features.state(played.frames)
        states = States(self.sketcher.character, pose, velocity)
        return torch.stack([self.task.score(states, goal, played.upright) for goal in self.goals], 1).nan_to_num()

    def _merit(self, windows: TensorDictBase, fitness: Tensor, prior: Tensor | None = None) -> Tensor:
        """Return the weighted sum `[n]` of each candidate's ranks among the others, which go from 0 to 1."""
        prior = self.judge.score("prior", windows) if prior is None else prior
        novelty = _ranks(self.judge.score("novelty", windows))
        if self.rules.like_with_like:
            pace = _ranks(self.judge.pace(windows)) - 0.5
            novelty = _ranks(novelty - pace * (pace @ (novelty - novelty.mean())) / (pace @ pace))
        merit = self.weights.novelty * novelty + self.weights.prior * _ranks(prior)
        if self.task:  # by how far it passes the best so far at any goal, or else by how near it comes
            gains = fitness - self.fitness.amax(0).cpu()
            merit += self.weights.task * _ranks(gains.relu().sum(1) + gains.amax(1).clamp_max(0))
        return merit

    def _keep(self, takes: Sequence[Proposal], figures: dict[str, Any]) -> tuple[list[Origin], list[Proposal]]:
        """Replay `takes` from standing, and keep the best that repeat. Return their origins, and those that do not."""
        if not takes:
            return [], []
        rules, count = self.rules, len(takes)
        reference, rows = self._with([take.skill for take in takes])
        noise = torch.tensor([0, _NOISE]).repeat_interleave(count)
        played = self._hold(reference, rows.repeat(2), _HELD_SECONDS, noise=noise)
        left = played.upright[:, -1].view(2, count).all(0) & (played.cost[:count] < rules.most_replay_cost)
        unsteady = [take for take, steady in zip(takes, left.tolist(), strict=True) if not steady]
        frames = self.sketcher.frames(_SECONDS)
        played = Played(played.frames[:count, :frames], played.upright[:count, :frames], played.cost[:count])
        windows, fitness, kept = self.judge.windows(played.frames), self._fitness(played), list[Origin]()
        prior = self.judge.score("prior", windows)
        # In several helpings, between which the judge learns, so that one novelty is not kept many times.
        for helping in torch.arange(rules.keep).tensor_split(_HELPINGS):
            if len(chosen := _best(self._merit(windows, fitness, prior), left, len(helping))):
                left[chosen] = False
                figures |= self.judge.keep(windows[chosen])
                for at in chosen.tolist():
                    kept += [takes[at].origin] * self._add(takes[at], fitness[at])
        self.reference.refresh()
        return kept, unsteady

    def _add(self, take: Proposal, fitness: Tensor) -> bool:
        repertoire, labels, before = self.repertoire, self.repertoire.labels, len(self.repertoire)
        numbers = {name: at for at, (*_, names) in enumerate(labels["skills"]) for name in names}
        sources = [repertoire.skills(torch.arange(before) == numbers[part.legs])[0] for part in take.origin.parts]
        sketch, *parents = map(self.sketcher.sketch, [take.skill, *sources])
        name, caption = named(self.sketcher, sketch, take.origin.parts, parents)
        clip, share = sources[0].clip, repertoire.shares[repertoire.shares > 0].mean()
        skill = take.skill._replace(clip=clip, share=float(share), names=(name,), caption=caption)
        name = repertoire.extend([skill]).get(name, name)
        if added := len(repertoire) > before:
            repertoire.labels = repertoire.labels | {"origins": labels.get("origins", {}) | {name: take.origin}}
            self.fitness = torch.cat([self.fitness, fitness[None].to(self.fitness)])
        return added

    def _practise(self, hard: Sequence[Skill]) -> dict[str, Tensor]:
        """Train the tracker on `hard` skills, and on the known ones so that it does not forget them."""
        if not self.rules.practice:
            return {}
        later = torch.arange(len(self.repertoire)) >= self.earlier
        later[self.earlier + torch.randperm(int(later.sum()))[_MOST_PRACTISED:]] = False
        reference, rows = self._with([*self.repertoire.skills(later), *hard])
        if hard:
            reference.weights[rows[-len(hard) :]] = reference.weights.sum() / (2 * len(hard))
        figures, samples = self.learner.practise(reference, self.rules.practice)
        self.samples += samples
        return figures

    def get_extra_state(self) -> dict[str, Any]:
        misses = [[int(skill.kind), skill.pose, _plain(origin)] for skill, origin in self.near_misses]
        return {"earlier": self.earlier, "near_misses": misses}

    def set_extra_state(self, state: dict[str, Any]) -> None:
        self.earlier = state["earlier"]
        self.near_misses = [
            Proposal(Skill(Kind(kind), pose.cpu()), Origin.of("", {"": origin}))
            for kind, pose, origin in state["near_misses"]
        ]


def _plain(origin: Origin) -> list[Any]:
    return [*origin[:3], [list(part) for part in origin.parts]]


def _ranks(values: Tensor) -> Tensor:
    return (values[:, None] > values).float().mean(1)


def _best(merit: Tensor, allowed: Tensor, count: int) -> Tensor:
    order = merit.argsort(descending=True, stable=True)
    return order[allowed[order]][:count]
