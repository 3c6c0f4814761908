"""The model that a recipe's parts make together."""

import copy
from collections.abc import Mapping
from typing import Any

from dsd import SkillModel
from dsd.learners import Learner
from dsd.sim import Simulator


def skill_model(sim: Simulator, learner: Learner, layout: Any) -> SkillModel:
    """Return the policy of `learner`, with the names and captions of `layout`. It may share the learner's networks."""
    character = copy.deepcopy(sim.actors[0])  # after a fit, Lightning moves the networks, but not the simulator
    skills = SkillModel(character, learner.saved_policy(), sim.physics, sim.name, **learner.kept())
    skills.named_latents = {name: latent.detach().cpu() for name, latent in layout.named_latents().items()}
    captions: Mapping[str, str] = getattr(layout, "captions", dict)()  # not every layout derives from `Layout`
    skills.captions = {name: captions[name] for name in skills.named_latents if name in captions}
    return skills
