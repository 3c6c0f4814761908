"""What a learner is."""

from collections.abc import Mapping
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from dsd.envs import SkillEnv
from dsd.learners.reward_trainer import RewardTrainer
from dsd.models import SkillPolicy


class Learner(nn.Module):
    """Trains a policy of its own making in `env`. A subclass sets `policy` and `optimisers`, and writes `iterate`.

    Every process builds it from the same seed, on `env.device`, and is then seeded apart and has `env` reset. Its
    parameters, buffers and `optimisers` are saved with a run.

    `samples_per_iteration` is how many control steps `iterate` takes, which count towards a run's budget.

    Examples:
        >>> class Watching(Learner):
        ...     def iterate(self):
        ...         steps = self.env.transitions(self.policy, 8)
        ...         return self.describe(steps.observation, steps.action, steps.fallen, steps.failed)
        >>> learner = Watching(env, samples_per_iteration=32)
        >>> learner.policy, learner.optimisers = skills.policy, {}
        >>> figures = learner.iterate()
    """

    HEADLINES: ClassVar[dict[str, str]] = {"upright": "{:.0%} upright", "encoder/cosine": "latent recovery {:.2f}"}
    """The figures that the progress bar shows if they are logged, each with its format."""
    env: SkillEnv
    policy: Any

    def __init__(self, env: SkillEnv, samples_per_iteration: int) -> None:
        super().__init__()
        self.env = env
        self.samples_per_iteration = samples_per_iteration
        """Control steps on one process. It is read after each iteration."""
        self.optimisers: dict[str, torch.optim.Optimizer] = {}
        self.rewards: RewardTrainer | None = None
        """The learned rewards, if it uses any. Their optimisers are saved with its own."""

    def __setattr__(self, name: str, value: Any) -> None:
        # The environment is a torch module, but is neither moved nor saved with this one.
        (object.__setattr__ if name == "env" else nn.Module.__setattr__)(self, name, value)

    def iterate(self) -> Mapping[str, Tensor | float]:
        """Collect experience and learn from it. Return scalars for the log, under the same names every time."""
        raise NotImplementedError

    def finish(self) -> bool:
        """Do what the final model needs and a checkpoint does not. Return whether there was anything left to do."""
        return False

    def saved_policy(self) -> SkillPolicy:
        """Return the policy that goes into the `SkillModel`."""
        return self.policy

    def kept(self) -> dict[str, Any]:
        """Return the further arguments of the `SkillModel`: its encoder, filter and discriminator, if it has them."""
        return {} if self.rewards is None else self.rewards.kept()

    def snapshot(self) -> dict[str, Any]:
        """Return tensors and plain values that belong to this process's running episodes, such as recent steps."""
        return {}

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Take up a `snapshot`, from the CPU. A run that resumes with other environments or processes skips this."""

    def describe(self, observation: Tensor, action: Tensor, fallen: Tensor, failed: Tensor) -> dict[str, Tensor]:
        """Return figures on the steps `[N, T, ...]` of a rollout, which tell a frozen policy from a varied one."""
        speed = self.env.world.features.root_velocity(observation)[..., :2].mean(1).norm(dim=-1)
        return {
            "upright": (1 - fallen.float().mean()) ** (10 * self.env.world.hz),
            "speed": speed.mean(),
            "speed_spread": speed.std(correction=0),
            "pose_spread": action.mean(1).std(0, correction=0).mean(),
            "physics_failures": failed.sum(),
        }
