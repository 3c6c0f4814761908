"""Gymnasium environments. Importing this registers `dsd/Character-v0`, and `dsd/Steering-v0` and so on for tasks."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from tensordict import TensorDict, TensorDictBase
from torch import Tensor

from dsd.characters import Character, load_character
from dsd.characters.servos import TargetLimiter
from dsd.envs import TaskEnv
from dsd.envs.task import HOLD_STEPS
from dsd.envs.world import stepping
from dsd.errors import InputError
from dsd.sim import MujocoSimulator, Physics
from dsd.skills.model import SkillModel
from dsd.skills.trajectories import Trajectories
from dsd.tasks import HierarchicalTask, States, hierarchical
from dsd.viz.episodes import animate_episodes

try:
    import gymnasium
    from gymnasium.spaces import Box
    from gymnasium.vector import AutoresetMode
    from gymnasium.vector.utils import batch_space
except ImportError as error:
    raise InputError(f"dsd.gym needs Gymnasium ({error}). Install it with: pip install gymnasium") from error

__all__ = ["Env", "VectorEnv"]

_DEFAULT_SKILLS = {
    "Steering": "humanoid",
    "Velocity": "humanoid",
    "Location": "humanoid",
    "Dodging": "humanoid",
    "Backflip": "backflip",
    "ShieldBash": "sword_shield",
    "BeatSaber": "sword_shield",
}


class _Upright(HierarchicalTask):
    def draw(self, states: States, generator: torch.Generator) -> hierarchical.Goal:
        return {}

    def observe(self, states: States, goal: hierarchical.Goal) -> Tensor:
        return states.root[..., :0]

    def reward(self, states: States, goal: hierarchical.Goal) -> Tensor:
        return torch.ones_like(states.heading)


class _NoSkills:
    latent_dim, discriminator = 0, None


class VectorEnv(gymnasium.vector.VectorEnv):
    """`num_envs` characters in one MuJoCo simulator. An episode starts from standing, and a fall terminates it.

    With `skills` and a `task`, or the name of one, an action is a latent and the rest is as in `TaskEnv`. With a
    `character` alone, an action is PD targets in radians, and each step earns 1. The observation is the character's
    features and then the task's goal. An episode is truncated after `episode_seconds` or `max_episode_steps`.

    TorchRL's `GymWrapper` takes it with `autoreset_mode="SameStep"`.

    `style_weight` is as in `TaskEnv`. With `render_mode="rgb_array"`, `render` gives a picture of each character.

    Examples:
        >>> envs = VectorEnv(4, character="humanoid")
        >>> observations, info = envs.reset(seed=0)
    """

    metadata: dict[str, Any] = {"render_modes": ["rgb_array"], "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int,
        *,
        task: HierarchicalTask | str | None = None,
        skills: SkillModel | str | Path | None = None,
        character: Character | str | Path | None = None,
        episode_seconds: float = 10.0,
        style_weight: float = 0.1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
    ) -> None:
        if max_episode_steps is not None and not max_episode_steps >= 1:
            raise InputError(f"max_episode_steps={max_episode_steps}: must be 1 or more.")
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise InputError(f"render_mode={render_mode}: choose rgb_array or None.")
        if isinstance(task, str):
            if task not in _DEFAULT_SKILLS:
                raise InputError(f"task={task}: give a HierarchicalTask, or one of: {', '.join(_DEFAULT_SKILLS)}.")
            task = getattr(hierarchical, task)()
        model: Any = _NoSkills()
        if skills is None:
            own = character if isinstance(character, Character) else load_character(character or "humanoid")
            physics = Physics.of(own)
        elif character is None:
            model = skills if isinstance(skills, SkillModel) else SkillModel.load(skills)
            own, physics = model.character, model.physics
        else:
            raise InputError("character: skills bring their own. Give one or the other.")
        played = task if isinstance(task, HierarchicalTask) else _Upright()
        sim = MujocoSimulator([own, *played.actors], num_envs, physics)
        if max_episode_steps:
            seconds = max_episode_steps * (HOLD_STEPS if model.latent_dim else 1) / own.control_hz
            episode_seconds = min(episode_seconds, seconds)
        self.env = TaskEnv(sim, model, played, episode_seconds=episode_seconds, style_weight=style_weight)
        self.num_envs, self.render_mode, self.autoreset_mode = num_envs, render_mode, AutoresetMode(autoreset_mode)
        self.metadata = self.metadata | {
            "autoreset_mode": self.autoreset_mode,
            "render_fps": own.control_hz / self.env.hold,
        }
        size = sum(self.env.observation_spec[key].shape[-1] for key in ("observation", "goal"))
        limits = TargetLimiter(own)
        self.single_observation_space = Box(-np.inf, np.inf, (size,))
        self.single_action_space = (
            Box(-1, 1, (model.latent_dim,)) if model.latent_dim else Box(limits.lower.numpy(), limits.upper.numpy())
        )
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._ended = np.zeros(num_envs, bool)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        self.env.set_seed(int(self.np_random.integers(2**31)))
        mask = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs)), bool)
        self._ended &= ~mask
        return self._restart(mask), {}

    def _restart(self, mask: np.ndarray) -> np.ndarray:
        with stepping(self.env.device):
            return _vector(self.env._reset(TensorDict(_reset=torch.from_numpy(mask), batch_size=[self.num_envs])))

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        action = torch.tensor(np.asarray(actions), dtype=torch.float32)
        if action.shape != self.action_space.shape:
            raise InputError(f"The actions have the shape {list(action.shape)}, not {self.action_space.shape}.")
        with stepping(self.env.device):
            after = self.env._step(TensorDict(action=action, batch_size=[self.num_envs]))
        observation, info = _vector(after), dict[str, Any]()
        reward, terminated, truncated = (
            after[key][:, 0].numpy().copy() for key in ("reward", "terminated", "truncated")
        )
        if self.autoreset_mode is AutoresetMode.NEXT_STEP and (ended := self._ended).any():
            observation = self._restart(ended)
            reward[ended] = terminated[ended] = truncated[ended] = 0
        self._ended = terminated | truncated
        if self.autoreset_mode is AutoresetMode.SAME_STEP and self._ended.any():
            for index in np.flatnonzero(self._ended):
                info = self._add_info(info, {"final_obs": observation[index], "final_info": {}}, int(index))
            observation = self._restart(self._ended)
        return observation, reward, terminated, truncated, info

    def render(self) -> Any:
        """Return a picture `[480, 480, 3]` of each character, or None without a `render_mode`."""
        if self.render_mode is None:
            return None
        arena, pictures = self.env.arena, []
        markers = arena.task.markers(arena.states, arena.goal)
        for index, (pose, velocity) in enumerate(zip(*arena.world.state, strict=True)):
            frame = (part[None, None] for part in (pose, velocity, torch.tensor(True), torch.empty(0)))
            own = [marker._replace(points=marker.points[index][None, None]) for marker in markers]
            shown = Trajectories(arena.world.character, *frame, markers=own)  # type: ignore[misc, arg-type]
            pictures.append(np.array(next(animate_episodes(shown))))
        return tuple(pictures)

    def close_extras(self, **_: Any) -> None:
        self.env.close()


def _vector(step: TensorDictBase) -> np.ndarray:
    return torch.cat([step["observation"], step["goal"]], 1).numpy()


class Env(gymnasium.Env):
    """One environment of a `VectorEnv`, which is given `render_mode` and the other `options`.

    Examples:
        >>> observation, info = Env(task="Steering", skills="humanoid").reset(seed=0)
    """

    metadata: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 30}  # noqa: RUF012

    def __init__(self, render_mode: str | None = None, **options: Any) -> None:
        self.vector = VectorEnv(1, autoreset_mode=AutoresetMode.DISABLED, render_mode=render_mode, **options)
        self.observation_space = self.vector.single_observation_space
        self.action_space, self.render_mode = self.vector.single_action_space, render_mode
        self.metadata = self.metadata | {"render_fps": self.vector.metadata["render_fps"]}

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        self.vector.np_random = self.np_random
        return self.vector.reset()[0][0], {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, _ = self.vector.step(np.asarray(action)[None])
        return observation[0], float(reward[0]), bool(terminated[0]), bool(truncated[0]), {}

    def render(self) -> Any:
        return (self.vector.render() or [None])[0]

    def close(self) -> None:
        self.vector.close()


_TASK_ARGUMENTS = {task: {"task": task, "skills": skills} for task, skills in _DEFAULT_SKILLS.items()}
for _name, _arguments in {"Character": {}, **_TASK_ARGUMENTS}.items():
    gymnasium.register(f"dsd/{_name}-v0", "dsd.gym:Env", kwargs=_arguments, vector_entry_point="dsd.gym:VectorEnv")
