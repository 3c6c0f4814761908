"""The rounds of discovery."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from tensordict import TensorDictBase
from torch import Tensor

from dsd.discovery.choosing import Weights, best, beyond, gains, ranks, varied
from dsd.discovery.judging import Judge
from dsd.discovery.naming import Namer
from dsd.discovery.parents import SOURCES, Origin, Parents
from dsd.discovery.playing import Played, play, takes_of
from dsd.discovery.proposing import Proposal, Proposer
from dsd.discovery.sampling import SkillSampler
from dsd.discovery.sketch import LONGEST_SECONDS, Sketcher
from dsd.learners.tracked import TrackedLearner
from dsd.models.partition import Resizable
from dsd.references import SkillReference
from dsd.references.repertoire import Kind, Repertoire, Skill
from dsd.settings import call, in_range
from dsd.skills.trial import MOST_COST
from dsd.tasks import States, ZeroShotTask

_SECONDS, _HELD_SECONDS = LONGEST_SECONDS + 0.5, 10
_NOISE = 0.04  # radians, on the actions of a take's second replay
_HELPINGS, _FIRST_LESSONS = 3, 8
_MOST_PRACTISED = 160  # discoveries, in one round
_FEW = 20  # skills. With more, each is rehearsed less often, so the tracker takes smaller steps
_MOST_REPAIRS, _REPAIR_ROUNDS = 4, 2  # how often earlier skills are relearned at the end, and for how long


@dataclass
class Rules:
    """The keys of `rounds`, which conf/discover.yaml describes."""

    proposals: int
    shortlist: int
    keep: int
    most_cost: float
    most_replay_cost: float
    miss_cost: float
    near_misses: int
    practice: int
    from_clips: float
    generations: int
    most_alike: float
    like_with_like: float

    def __post_init__(self) -> None:
        in_range(1, 8192, **{f"rounds.{key}": getattr(self, key) for key in ("proposals", "shortlist", "keep")})
        in_range(0, **{f"rounds.{key}": value for key, value in vars(self).items()})
        in_range(
            0, 1, **{f"rounds.{key}": getattr(self, key) for key in ("from_clips", "most_alike", "like_with_like")}
        )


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
        parents: Sequence[str] | None = None,
    ) -> None:
        super().__init__()
        self.learner, self.judge, self.reference = learner, judge, learner.env.reference
        self.rules, self.weights = call(Rules, rounds, "rounds"), call(Weights, weights, "weights")
        self.task, self.goals = task, () if goals is None else goals
        self.sketcher = Sketcher(learner.tracker.physical)
        self.parents = Parents(self.reference, self.sketcher, self.rules.from_clips, self.rules.generations, parents)
        stance = self.sketcher.sketch(self.repertoire.skills(self.repertoire.of_kind(Kind.STANCE))[0])
        self.sampler = call(SkillSampler, sampler, "sampler", columns=stance.table().shape[1])
        self.proposer = call(Proposer, propose, "propose", sketcher=self.sketcher, sampler=self.sampler)
        own = self.repertoire.skills((self.repertoire.shares > 0) & ~self.repertoire.discovered())
        self.namer = Namer(self.sketcher, own)
        learner.head_start *= max(1, len(own) // _FEW)
        self.register_buffer("fitness", torch.empty(0, len(self.goals)))
        self.earlier = len(self.repertoire)
        """How many skills the repertoire had at first."""
        self.near_misses: list[Proposal] = []
        self.samples = 0
        """The control steps of the last round."""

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
        parents, odds = self.parents(self.fitness)
        figures: dict[str, Any] = {"sampler/loss_denoiser": self.sampler.fit([parent.sketch for parent in parents])}
        proposals = self.near_misses + self.proposer(parents, odds, rules.proposals)

        played = self._hold(*self._with([proposal.skill for proposal in proposals]), _SECONDS, standing=False)
        up, windows = played.upright[:, -1], self.judge.windows(played.frames)
        figures |= self.judge.contrast(windows[up] if up.any() else windows)
        merit = self._merit(windows, self._fitness(played), self.judge.score("prior", windows))
        close, kinds = up & (played.cost < rules.most_cost), [each.origin.edits[-1:] for each in proposals]
        shortlist = varied(best(merit, close, len(close)), kinds, rules.shortlist, 1 if self.task else rules.most_alike)
        takes = takes_of([proposals[at].skill for at in shortlist], played.frames[shortlist], self.learner.tracker)
        kept, unsteady = self._keep(
            [Proposal(take, proposals[at].origin) for take, at in zip(takes, shortlist, strict=True)], figures
        )

        fresh = torch.arange(len(proposals)) >= len(self.near_misses)
        missed = best(ranks(merit) + ranks(played.worst), up & fresh & (played.worst > rules.miss_cost), len(up))
        self.near_misses = [proposals[at] for at in missed[: rules.near_misses * bool(rules.practice)]]
        figures |= self._practise([proposal.skill for proposal in self.near_misses], unsteady, rules.practice)
        figures |= {f"kept/{source}": sum(each.source == source for each in kept) for source in SOURCES}
        figures |= {"proposals/upright": up.float().mean(), "proposals/close": close.float().mean()}
        figures |= {"retried": (~fresh[shortlist]).sum(), "unsteady": len(unsteady) / max(1, len(takes))}
        if self.task:
            first, new = self.fitness.tensor_split([self.earlier])
            figures |= {"fitness": self.fitness.amax(0).mean(), "first_fitness": first.amax(0).mean()}
            figures["new_fitness"] = new.amax(0).mean() if len(new) else 0.0
        return figures | {"skills": len(self.repertoire) - self.earlier}

    def finish(self) -> bool:
        """Relearn any earlier skill that practice has spoiled, and try them all. Return whether any was untried."""
        repertoire = self.repertoire
        at_risk = (
            (repertoire.usable & ~repertoire.tried & (repertoire.shares > 0))[: self.earlier].nonzero()[:, 0].cpu()
        )
        with torch.random.fork_rng([]):
            for _ in range(_MOST_REPAIRS * bool(len(at_risk) and self.rules.practice)):
                parts = at_risk.split(self.rules.proposals)
                steady = torch.cat([self._repeated(self.reference, rows, MOST_COST)[1] for rows in parts])
                if steady.all():
                    break
                spoiled = repertoire.skills(torch.isin(torch.arange(len(repertoire)), at_risk[~steady]))
                self._practise(spoiled, (), _REPAIR_ROUNDS * self.rules.practice)
        return self.learner.finish()

    def _begin(self) -> None:
        """Play the skills that there are, and show them to the judge and the sampler."""
        repertoire = self.repertoire
        rows = (repertoire.usable & (repertoire.shares > 0)).nonzero()[:, 0].cpu()
        parts = [self._hold(self.reference, part, _SECONDS) for part in rows.split(self.rules.proposals)]
        played = Played(*map(torch.cat, zip(*parts, strict=True)))
        self.judge.begin(played.frames, ~repertoire.discovered().cpu()[rows], _FIRST_LESSONS)
        self.fitness = self.fitness.new_zeros(len(repertoire), len(self.goals))
        self.fitness[rows] = self._fitness(played).to(self.fitness)
        sketches = [parent.sketch for parent in self.parents(self.fitness)[0]]
        for _ in range(_FIRST_LESSONS):
            self.sampler.fit(sketches)

    def _with(self, skills: Sequence[Skill]) -> tuple[SkillReference, Tensor]:
        """Return a reference of the earlier skills and `skills`, and the numbers `[n]` of the latter in it."""
        repertoire, share = self.repertoire.first(self.earlier), self._share()
        repertoire.extend(skills := [skill._replace(share=skill.share or share, names=()) for skill in skills])
        numbers = {number: at for at, number in enumerate(repertoire.ids.tolist())}
        return self.reference.like(repertoire), torch.tensor([numbers[skill.id] for skill in skills], dtype=torch.long)

    def _share(self) -> float:
        """Return a discovery's share of the random latents, which is that of an average skill."""
        return float(self.repertoire.shares[self.repertoire.shares > 0].mean())

    def _hold(self, reference: SkillReference, rows: Tensor, seconds: float, **options: Any) -> Played:
        played = play(self.learner.tracker, reference, self.learner.simulator, rows, seconds, **options)
        self.samples += played.upright.numel()
        return played

    def _repeated(self, reference: SkillReference, rows: Tensor, most_cost: float) -> tuple[Played, Tensor]:
        """Hold skills from standing. Return how that began, and which `[n]` stay up and close, also with noise."""
        count, frames = len(rows), self.sketcher.frames(_SECONDS)
        played = self._hold(reference, rows.repeat(2), _HELD_SECONDS, noise=_NOISE * (torch.arange(2 * count) >= count))
        steady = played.upright[:, -1].view(2, count).all(0) & (played.cost[:count] < most_cost)
        return Played(*(part[:count, :frames] if part.dim() > 1 else part[:count] for part in played)), steady

    def _fitness(self, played: Played) -> Tensor:
        """Return `[n, G]`."""
        if self.task is None:
            return torch.zeros(len(played.frames), 0)
        pose, velocity = self.judge.features.state(played.frames)
        states = States(self.sketcher.character, pose, velocity)
        return torch.stack([self.task.score(states, goal, played.upright) for goal in self.goals], 1).nan_to_num()

    def _merit(self, windows: TensorDictBase, fitness: Tensor, prior: Tensor) -> Tensor:
        """Return the weighted sum `[n]` of each candidate's ranks among the others, which go from 0 to 1."""
        novelty = beyond(self.judge.score("novelty", windows), self.judge.pace(windows), self.rules.like_with_like)
        merit = self.weights.novelty * novelty + self.weights.prior * ranks(prior)
        if self.task:
            merit += self.weights.task * ranks(gains(fitness, self.fitness.cpu(), self.earlier))
        return merit

    def _keep(self, takes: Sequence[Proposal], figures: dict[str, Any]) -> tuple[list[Origin], list[Skill]]:
        """Replay `takes` from standing, and keep the best that repeat. Return their origins, and those that do not."""
        if not takes:
            return [], []
        played, left = self._repeated(*self._with([take.skill for take in takes]), self.rules.most_replay_cost)
        unsteady = [take.skill for take, steady in zip(takes, left.tolist(), strict=True) if not steady]
        windows, fitness, kept = self.judge.windows(played.frames), self._fitness(played), list[Origin]()
        prior = self.judge.score("prior", windows)
        # In several helpings, between which the judge learns, so that one novelty is not kept many times.
        for helping in torch.arange(self.rules.keep).tensor_split(_HELPINGS):
            if len(chosen := best(self._merit(windows, fitness, prior), left, len(helping))):
                left[chosen] = False
                figures |= self.judge.keep(windows[chosen])
                kept += self._add([takes[at] for at in chosen], fitness[chosen])
        self.reference.refresh()
        return kept, unsteady

    def _add(self, takes: Sequence[Proposal], fitness: Tensor) -> list[Origin]:
        """Name `takes` and add those that the repertoire does not have. Return their origins."""
        repertoire, before, share = self.repertoire, len(self.repertoire), self._share()
        skills = [self.namer(take.skill, take.origin.parts)._replace(share=share) for take in takes]
        repertoire.extend(skills)
        labels, numbers = repertoire.labels, [skill.id for skill in skills]
        added = [numbers.index(number) for number in repertoire.ids[before:].tolist()]
        origins = {names[0]: takes[at].origin for (*_, names), at in zip(labels["skills"][before:], added, strict=True)}
        repertoire.labels = labels | {"origins": labels.get("origins", {}) | origins}
        self.fitness = torch.cat([self.fitness, fitness[added].to(self.fitness)])
        return list(origins.values())

    def _practise(self, hard: Sequence[Skill], others: Sequence[Skill], iterations: int) -> dict[str, Tensor]:
        """Train the tracker in equal parts on `hard` skills, on the earlier ones, and on discoveries and `others`."""
        if not iterations:
            return {}
        later = torch.arange(len(self.repertoire)) >= self.earlier
        later[self.earlier + torch.randperm(int(later.sum()))[_MOST_PRACTISED:]] = False
        reference, rows = self._with([*self.repertoire.skills(later), *others, *hard])
        weights, parts = reference.weights, torch.zeros_like(reference.weights, dtype=torch.long)
        parts[rows], parts[rows[len(rows) - len(hard) :]] = 1, 2
        weights.div_(weights.new_zeros(3).index_add_(0, parts, weights)[parts].clamp_min(1e-9))
        figures, samples = self.learner.practise(reference, iterations)
        self.samples += samples
        return figures

    def get_extra_state(self) -> dict[str, Any]:
        misses = [[int(skill.kind), skill.pose, origin.plain()] for skill, origin in self.near_misses]
        return {"earlier": self.earlier, "near_misses": misses}

    def set_extra_state(self, state: dict[str, Any]) -> None:
        self.earlier = state["earlier"]
        self.near_misses = [
            Proposal(Skill(Kind(kind), pose.cpu()), Origin.read(origin)) for kind, pose, origin in state["near_misses"]
        ]
