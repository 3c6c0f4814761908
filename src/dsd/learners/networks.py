"""The paper's policy and value function, sized and standardised for an environment."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from dsd.envs import SkillEnv
from dsd.models import Policy, Value
from dsd.settings import call, in_range

_STATISTICS_FRAMES = 8192


def networks(env: SkillEnv, policy: Mapping[str, Any], value: Mapping[str, Any]) -> tuple[Policy, Value]:
    character, motions = env.world.character, env.motions
    sizes = {"observation_dim": env.world.features.dim, "action_dim": character.num_dofs}
    actor: Any = env.layout.network(partial(call, Policy, policy, "policy", **sizes)).to(env.device)
    critic: Any = env.layout.network(partial(call, Value, value, "value", **sizes)).to(env.device)
    in_range(1e-6, **{"policy.std": actor.std})
    # The data's statistics, fixed from here on, so that they cannot move between a rollout and its update.
    observations = env.reference(_STATISTICS_FRAMES)[:, -1]
    actor.normalizer.update(observations)
    critic.normalizer.update(observations)
    actor.centre.copy_(character.angles(motions.pose[motions.sample_starts(_STATISTICS_FRAMES)]).mean(0))
    return actor, critic
