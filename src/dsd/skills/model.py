"""A trained low-level policy, apart from its trainer."""

import warnings
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import torch
from tensordict import TensorDictBase
from tensordict.nn import TensorDictModuleBase
from torch import Tensor

from dsd.characters.appearance import read_appearance, write_appearance
from dsd.characters.character import USUAL_HZ, Character
from dsd.characters.mjcf import parse_character
from dsd.characters.original import Original
from dsd.errors import InputError
from dsd.features import JIDS, Features
from dsd.files import load_weights, stored_settings, write_settings, write_weights
from dsd.models import Discriminator, Policy, SkillEncoder, sample_latents
from dsd.models.loop_policy import LoopPolicy
from dsd.sim import MujocoSimulator, Physics, Simulator

FORMAT_VERSION = 2  # which added the `LoopPolicy`, robots, and control rates other than 30 Hz
_SETTINGS, _WEIGHTS, _APPEARANCE = "model.json", "model.safetensors", "appearance.safetensors"
SHIPPED = Path(__file__).parents[1] / "shipped"


class SkillModel(TensorDictModuleBase):
    """A policy with the character and physics that it was trained for.

    Where its method had them, it also keeps the skill encoder, with the filter that this saw through, and the
    discriminator. `named_latents` has latents `[latent_dim]` that someone has put a name to, and is saved with it.

    As a TorchRL policy, it reads `observation` and `latent`, and writes the mean `action`.
    """

    def __init__(
        self,
        character: Character,
        policy: Policy | LoopPolicy,
        physics: Physics,
        backend: str = "mujoco",
        encoder: SkillEncoder | None = None,
        jids: JIDS | None = None,
        discriminator: Discriminator | None = None,
    ) -> None:
        super().__init__()
        self.character, self.features, self.policy = character, Features(character), policy
        self.physics, self.backend = physics, backend
        self.encoder, self.jids, self.discriminator = encoder, jids, discriminator
        self.named_latents: dict[str, Tensor] = {}
        self.in_keys, self.out_keys = ["observation", "latent"], ["action"]

    @property
    def latent_dim(self) -> int:
        return self.policy.latent_dim

    @property
    def observation_dim(self) -> int:
        return self.features.dim

    @property
    def device(self) -> torch.device:
        return self.policy.centre.device

    @property
    def gets_up(self) -> bool:
        """Whether a fallen character rises by itself."""
        return isinstance(self.policy, LoopPolicy) and self.policy.rises > 0

    def may_touch(self, latents: Tensor) -> Tensor:
        """Return the bodies `[n, B]` that the skills `latents` `[n, latent_dim]` put on the floor on purpose."""
        if isinstance(self.policy, LoopPolicy):
            return self.policy.may_touch(latents)
        return self.character.is_foot.expand(len(latents), -1)

    def sample_latents(self, count: int, generator: torch.Generator | None = None) -> Tensor:
        """Draw random skills `[count, latent_dim]`."""
        return sample_latents(count, self.latent_dim, generator).to(self.device)

    def observe(self, pose: Tensor, velocity: Tensor) -> Tensor:
        """Return the observation `[..., observation_dim]` of a state: MuJoCo's `qpos` and `qvel`."""
        return self.features(self.features.frame(pose, velocity))

    @torch.no_grad()
    def act(self, observation: Tensor, latent: Tensor) -> Tensor:
        """Return the policy's mean PD targets `[..., num_dofs]`, in radians. The leading shapes broadcast."""
        for name, values, size in (
            ("observation", observation, self.observation_dim),
            ("latent", latent, self.latent_dim),
        ):
            if values.shape[-1:] != (size,):
                raise InputError(f"The {name} has the shape {list(values.shape)}; this model takes [..., {size}].")
        shape = torch.broadcast_shapes(observation.shape[:-1], latent.shape[:-1])
        return self.policy(observation.float().expand(*shape, -1), latent.float().expand(*shape, -1))

    def forward(self, tensordict: TensorDictBase) -> TensorDictBase:
        return tensordict.set(self.out_keys[0], self.act(*(tensordict[key] for key in self.in_keys)))

    @torch.no_grad()
    def encode(self, pose: Tensor, velocity: Tensor) -> Tensor:
        """Return latents `[..., n, latent_dim]` that the encoder reads from frames `[..., T, ·]` at the control rate.

        There is one for each whole window, the last ending at the last frame. Too short a motion is padded in front.
        """
        if self.encoder is None:
            raise InputError("This model has no skill encoder: its method did not train one.")
        history = self.encoder.input.shape[0]
        needed, frames = history + (self.jids.window - 1 if self.jids else 0), self.features.frame(pose, velocity)
        frames = frames[..., torch.arange(min(0, frames.shape[-2] - needed), frames.shape[-2]).clamp_min(0), :]
        if self.jids:
            frames = self.jids(frames, self.character.quat_columns, self.character.control_hz)
        return self.encoder(self.features(frames).unfold(-2, history, 1).transpose(-1, -2))

    def simulator(self, num_envs: int, hz: int | None = None) -> Simulator:
        """Return MuJoCo scenes of the character, with the physics of training unless `hz` says otherwise."""
        physics = self.physics if hz is None else replace(self.physics, hz=hz)
        return MujocoSimulator([self.character], num_envs, physics, self.device)

    def check_simulator(self, sim: Simulator) -> None:
        """Warn if `sim` is not what the policy was trained on."""
        if (sim.name, sim.physics) != (self.backend, self.physics):
            warnings.warn(
                f"These skills were trained on {self.backend} with {self.physics}, and now run on {sim.name} with "
                f"{sim.physics}. They may fall more often.",
                stacklevel=2,
            )

    def save(self, folder: str | Path) -> None:
        """Write a model folder, which needs no other file."""
        character = self.character
        newer = isinstance(self.policy, LoopPolicy) or character.control_hz != USUAL_HZ or character.is_robot
        about: dict[str, Any] = {"name": character.name, "mjcf": character.xml}
        if character.original:
            about["original"] = asdict(character.original)
        if character.appearance:
            about["appearance"] = True
            write_appearance(Path(folder) / _APPEARANCE, character.appearance)
        settings = {
            "format_version": FORMAT_VERSION if newer else 1,  # the oldest that holds it
            "character": about,
            "physics": self.physics.stored(),
            "backend": self.backend,
            "jids": asdict(self.jids) if self.jids else None,
            "policy": self.policy.settings,
            "encoder": self.encoder.settings if self.encoder else None,
            "discriminator": self.discriminator.settings if self.discriminator else None,
            "named_latents": {name: latent.tolist() for name, latent in self.named_latents.items()},
        }
        write_weights(Path(folder) / _WEIGHTS, self.state_dict())
        write_settings(Path(folder) / _SETTINGS, settings)

    @classmethod
    def load(cls, path: str | Path, device: torch.device | str = "cpu") -> "SkillModel":
        """Read a model folder, the one in a run folder, or a shipped model by its name."""
        folder = _find(Path(path).expanduser())
        # Loading a model draws nothing from the caller's seed.
        with stored_settings(folder / _SETTINGS, FORMAT_VERSION) as settings, torch.random.fork_rng(devices=[]):
            model = cls._from_settings(settings)
        load_weights(model, folder / _WEIGHTS, "model")
        if settings["character"].get("appearance"):
            model.character.appearance = read_appearance(folder / _APPEARANCE, len(model.character.bodies))
        return model.to(device).requires_grad_(False)

    @classmethod
    def _from_settings(cls, settings: dict[str, Any]) -> "SkillModel":
        character = parse_character(settings["character"]["mjcf"], settings["character"]["name"])
        if original := settings["character"].get("original"):
            character.original = Original.from_stored(original, character.num_dofs)
        model = cls(
            character,
            (LoopPolicy if "loops" in settings["policy"] else Policy)(**settings["policy"]),
            Physics.of(character, **settings["physics"]),
            settings["backend"],
            settings["encoder"] and SkillEncoder(**settings["encoder"]),
            settings["jids"] and JIDS(**settings["jids"]),
            settings["discriminator"] and Discriminator(**settings["discriminator"]),
        )
        for name, values in settings.get("named_latents", {}).items():
            model.named_latents[name] = torch.tensor([float(value) for value in values])
            if len(values) != model.latent_dim or not model.named_latents[name].isfinite().all():
                raise ValueError(f"the latent {name} needs {model.latent_dim} numbers")
        return model


def _find(path: Path) -> Path:
    shipped = {folder.parent.name: folder.parent for folder in sorted(SHIPPED.glob(f"*/{_SETTINGS}"))}
    for folder in path, path / "skills", shipped.get(str(path), path):
        if (folder / _SETTINGS).is_file():
            return folder
    problem = f"holds no {_SETTINGS}" if path.is_dir() else "no such folder"
    raise InputError(f"skills={path}: {problem}. Give a run folder, a model folder or one of: {', '.join(shipped)}.")
