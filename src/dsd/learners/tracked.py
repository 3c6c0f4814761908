"""Skills that a tracker plays: fine-tuning it on them, and finding which of them it can do."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor

from dsd.envs.tracking import TrackingEnv
from dsd.errors import InputError
from dsd.learners.tracker import TrackerLearner
from dsd.references import SkillReference
from dsd.sim import Simulator
from dsd.skills.tracked import TrackedPolicy
from dsd.skills.tracker import Tracker
from dsd.skills.trial import find_routes, try_skills


class TrackedLearner(TrackerLearner):
    """Fine-tunes `tracker` on the skills of a `SkillReference` and on the transitions between them, if it is iterated.

    `simulator(n)` makes the scenes in which the skills are tried. conf/tracking.yaml describes the settings.

    An iteration takes `horizon` steps of each scene of `env`. `cost`, `training` and `model` are the groups of keys in
    that file. `untrained` names the parts that begin from nothing: `policy` and `world_model`.

    Examples:
        >>> recipe = Pretrain.from_keys("method=dsd_tracked", "training.lr=5e-4")  # builds one when it is fitted
    """

    def __init__(
        self,
        env: TrackingEnv,
        tracker: Tracker,
        simulator: Callable[[int], Simulator],
        horizon: int,
        *,
        cost: Mapping[str, Any],
        training: Mapping[str, Any],
        model: Mapping[str, Any],
        untrained: frozenset[str] = frozenset(),
    ) -> None:
        if not isinstance(getattr(env, "reference", None), SkillReference):
            raise InputError("layout: the tracked learner plays reference motions, so it needs layout=references.")
        training = {**training, "horizon": training.get("horizon") or horizon}
        super().__init__(env, tracker, cost, training, model, untrained)
        self.simulator = simulator

    @property
    def _reference(self) -> SkillReference:
        return self.env.reference

    def _prepare(self) -> None:
        """Route transitions through what the tracker can already play. One that is untrained can play nothing."""
        if self.head_start:
            find_routes(self.tracker, self._reference, self.simulator)

    def _conclude(self) -> dict[str, Any]:
        self._reference.repertoire.tried.fill_(False)  # by the tracker as it is now
        return super()._conclude()

    def practise(self, reference: SkillReference, iterations: int) -> tuple[dict[str, Tensor], int]:
        """Train on another reference, with new episodes. Return figures, and the samples."""
        own, samples, figures = self._reference, 0, dict[str, Tensor]()
        own.repertoire.tried.fill_(False)
        reference.repertoire.tried.fill_(True)
        self.env.follow(reference)
        self.replay.cut()
        self._begun = False
        try:
            for _ in range(iterations):
                figures = self.iterate()
                samples += self.samples_per_iteration
        finally:
            self.env.follow(own)
        return figures, samples

    def finish(self) -> bool:
        """Try the skills that the tracker has not tried as it is now. Earlier names stay, even if they fail."""
        reference, repertoire = self._reference, self._reference.repertoire
        untried = ~repertoire.tried
        try_skills(self.tracker, reference, self.simulator)
        if len(repertoire.earlier_latents):
            skills = torch.cat([reference.map(part).skill.long() for part in repertoire.earlier_latents.split(1024)])
            failing = (untried & ~repertoire.usable)[skills].tolist()
            if names := [
                name for name, fails in zip(repertoire.labels["earlier_names"], failing, strict=True) if fails
            ]:
                more = f" and {len(names) - 5} more" * (len(names) > 5)
                warnings.warn(f"{', '.join(names[:5])}{more}: failed in physics now, but kept by name.", stacklevel=2)
        return bool(untried.any())

    def saved_policy(self) -> TrackedPolicy:
        return TrackedPolicy(self.tracker, self._reference)
