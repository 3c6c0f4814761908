"""The pool: one trajectory for each of many latents, to choose from."""

import hashlib
import math
import zipfile
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from dsd.characters import Character
from dsd.errors import InputError
from dsd.files import atomic_write, check_version
from dsd.memory import require_room
from dsd.progress import counted
from dsd.sim import Simulator
from dsd.skills.model import SkillModel
from dsd.skills.trajectories import episode_bytes, frame_count, rollout
from dsd.tasks import States, ZeroShotTask

FORMAT_VERSION = 1
SIZE, SECONDS = 2048, 5.0
_ARRAYS = ("latents", "pose", "velocity", "alive")
_SCENES = {"cpu": 1024}  # simulated at once, or else `_GPU_SCENES`
_GPU_SCENES = 8192
_PART_FRAMES = 2**17  # scored at once: few enough that a reward's intermediate results stay in the processor's cache
_NOTHING = 1e-6  # a fitness below this says nothing about which trajectory is better

MakeSimulator = Callable[[int], Simulator]
"""Makes a given number of scenes of the character."""


def fingerprint(skills: SkillModel) -> str:
    """Return a digest of all that decides what a latent does: the character, the physics and the policy."""
    digest = hashlib.sha256(f"{skills.character.xml}{skills.physics.hz}{skills.physics.self_collision}".encode())
    for _, values in sorted(skills.policy.state_dict().items()):
        digest.update(values.cpu().numpy().tobytes())
    return digest.hexdigest()


def pool_bytes(skills: SkillModel, size: int, seconds: float) -> float:
    """Return about how much memory it takes to collect a pool and to score it."""
    floats = 2 * (skills.character.pose_dim + 6 + skills.character.num_dofs)
    frames = size * frame_count(seconds, skills.character)
    return 4 * floats * frames + episode_bytes(skills, min(size, _SCENES["cpu"]), seconds)


class Pool:
    """`latents` `[E, Z]`, and the `pose`, `velocity` and `alive` `[E, T, ·]` of holding each from standing.

    Use `collect` or `load` to get one. `model` is a fingerprint of the skills that played it on `character`.

    Examples:
        >>> Pool.collect(skills, size=8, seconds=1).alive.shape
        torch.Size([8, 30])
    """

    def __init__(
        self, model: str, character: Character, latents: Tensor, pose: Tensor, velocity: Tensor, alive: Tensor
    ) -> None:
        self.model, self.character = model, character
        self.latents, self.pose, self.velocity, self.alive = latents, pose, velocity, alive
        rows = max(1, _PART_FRAMES // alive.shape[1])
        self._parts = [
            (States(character, pose, velocity), None if alive.all() else alive)
            for pose, velocity, alive in zip(pose.split(rows), velocity.split(rows), alive.split(rows), strict=True)
        ]

    def __len__(self) -> int:
        return len(self.latents)

    @property
    def seconds(self) -> float:
        return self.alive.shape[1] / self.character.control_hz

    @classmethod
    def collect(
        cls,
        skills: SkillModel,
        size: int = SIZE,
        seconds: float = SECONDS,
        *,
        seed: int = 0,
        simulator: MakeSimulator | None = None,
    ) -> "Pool":
        """Simulate `size` random latents. The paper's pool is 8192 of 5 s."""
        if not skills.latent_dim:
            raise InputError("These skills have no latent to choose. Fine-tune them with `dsd-recipe hierarchical`.")
        if size < 1:
            raise InputError(f"size={size}: a pool needs at least one trajectory.")
        require_room(pool_bytes(skills, size, seconds), size=size, seconds=seconds)
        pool = cls.of(skills, skills.sample_latents(size, torch.Generator().manual_seed(seed)), seconds, simulator)
        # The longest-lived come first: they win ties, and most parts then need no mask.
        return pool.part(pool.alive.sum(1).argsort(descending=True, stable=True))

    @classmethod
    def of(cls, skills: SkillModel, latents: Tensor, seconds: float, simulator: MakeSimulator | None = None) -> "Pool":
        """Simulate the given latents `[E, Z]`."""
        shape, character = (len(latents), frame_count(seconds, skills.character)), skills.character.on_cpu()
        pose, velocity = torch.empty(*shape, character.pose_dim), torch.empty(*shape, 6 + character.num_dofs)
        alive, scenes = torch.empty(shape, dtype=torch.bool), _SCENES.get(skills.device.type, _GPU_SCENES)
        for start in counted(range(0, len(latents), scenes), "Collecting a pool"):
            rows = slice(start, start + scenes)
            with closing((simulator or skills.simulator)(len(latents[rows]))) as sim:
                made = rollout(skills, latents[rows], seconds, sim)
            pose[rows], velocity[rows], alive[rows] = made.states.pose, made.velocity, made.alive
        return cls(fingerprint(skills), character, latents.cpu(), pose, velocity, alive)

    def part(self, rows: Tensor | slice) -> "Pool":
        """Return a pool of some of the trajectories."""
        return Pool(self.model, self.character, *(getattr(self, name)[rows] for name in _ARRAYS))

    def check(self, skills: SkillModel) -> None:
        if self.model != fingerprint(skills):
            raise InputError("This pool was made by another model. Collect one with Pool.collect(skills).")

    def score(self, task: ZeroShotTask, goal: Tensor | Sequence[float] | float = ()) -> Tensor:
        """Return each trajectory's fitness, `[E]`."""
        task.check(self.character)
        goal = task.read_goal(goal)
        with torch.no_grad():
            return torch.cat([task.score(states, goal, alive) for states, alive in self._parts])

    def best(self, task: ZeroShotTask, goal: Tensor, count: int = 1) -> tuple[Tensor, Tensor]:
        """Return the merit `[count]` and latents `[count, Z]` of the fittest, best first.

        Merit is fitness, except that those which score nothing are ranked by how near they came.
        """
        merit = self.score(task, goal)
        if merit.isnan().all():
            raise InputError(f"The reward of {type(task).__name__} is NaN somewhere in every trajectory.")
        merit = merit.nan_to_num(-math.inf)
        blank = (merit >= 0) & (merit < _NOTHING)
        if (merit >= _NOTHING).sum() < count and blank.any():
            merit = torch.where(blank, _NOTHING / (2 + self._nearest(task, goal)), merit)
        rows = merit.argmax()[None] if count == 1 else merit.argsort(descending=True, stable=True)[:count]
        return merit[rows], self.latents[rows]

    def _nearest(self, task: ZeroShotTask, goal: Tensor) -> Tensor:
        nearest = []
        for states, alive in self._parts:
            if (distance := task.distance(states, goal)) is None:
                return torch.zeros(len(self))
            nearest.append((distance if alive is None else distance.masked_fill(~alive, math.inf)).amin(-1))
        return torch.cat(nearest)

    def save(self, path: str | Path) -> None:
        """Write one `.npz` file, with `latents`, `pose`, `velocity`, `alive` and a digest of the `model`."""
        arrays = {name: getattr(self, name).numpy() for name in _ARRAYS}
        with atomic_write(Path(path).expanduser()) as file:
            np.savez(file, allow_pickle=False, format_version=FORMAT_VERSION, model=self.model, **arrays)

    @classmethod
    def load(cls, path: str | Path, skills: SkillModel) -> "Pool":
        """Read a pool, which must have been made by `skills`."""
        if not Path(path).expanduser().is_file():
            problem = "is a folder" if Path(path).expanduser().is_dir() else "no such file"
            raise InputError(f"pool={path}: {problem}. A pool is one file, such as pool.npz.")
        try:
            with Path(path).expanduser().open("rb") as handle, np.load(handle, allow_pickle=False) as file:
                check_version(path, file["format_version"].item(), FORMAT_VERSION)
                if (model := str(file["model"])) != fingerprint(skills):
                    raise InputError(f"pool={path}: was made by another model. Give a new file name to collect one.")
                latents, pose, velocity, alive = (torch.from_numpy(file[name]) for name in _ARRAYS)
            (size, frames), character = alive.shape, skills.character.on_cpu()
            wanted = (
                (size, skills.latent_dim),
                (size, frames, character.pose_dim),
                (size, frames, 6 + character.num_dofs),
            )
            if (latents.shape, pose.shape, velocity.shape) != wanted or not alive.numel():
                raise ValueError("its arrays do not fit together")
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(
                f"pool={path}: is damaged, or is not a pool. Give a new file name to collect one."
            ) from error
        return cls(model, character, latents.float(), pose.float(), velocity.float(), alive.bool())
