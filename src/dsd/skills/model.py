"""A trained low-level policy, apart from its trainer."""

import warnings
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import torch
from tensordict import TensorDictBase
from tensordict.nn import TensorDictModuleBase
from torch import Tensor

from dsd.characters.character import USUAL_HZ, Character
from dsd.errors import InputError
from dsd.features import JIDS, Features
from dsd.files import load_weights, stored_settings, write_settings, write_weights
from dsd.models import Discriminator, Policy, Senses, SkillEncoder, SkillPolicy, sample_latents
from dsd.models.loop_policy import LoopPolicy
from dsd.settings import class_name, find_class
from dsd.sim import MujocoSimulator, Physics, Simulator
from dsd.skills.storage import SHIPPED, read_meshes, store_character, stored_character
from dsd.terrain import Terrain

if TYPE_CHECKING:
    from dsd.skills.finding import Finder

FORMAT_VERSION = 3  # which added the policy's class. 2 added the `LoopPolicy`, robots, and rates other than 30 Hz
_SETTINGS, _WEIGHTS = "model.json", "model.safetensors"
_VERSIONS: dict[type, int] = {Policy: 1, LoopPolicy: 2}  # the classes that a file need not name
# A stored name does not depend on where the class is defined in this package.
_BUILT_IN = {"tracked": "dsd.skills.tracked.TrackedPolicy"}
_DEFAULTS = SkillPolicy()


class SkillModel(TensorDictModuleBase):
    """A policy with the character and physics that it was trained for.

    Where its method had them, it also keeps the skill encoder, with the filter that this saw through, and the
    discriminator. `named_latents` has latents `[latent_dim]` that someone has put a name to, and is saved with it.

    As a TorchRL policy, it reads `observation` and `latent`, and writes the mean `action`. One with a `state_dim` also
    reads `pose`, `velocity` and `policy_state`, and writes `("next", "policy_state")`, if the batch has the first two.

    Use `load` to get one. `backend` names the simulator that it was trained on, and `jids` is the `encoder`'s filter.

    Examples:
        >>> skills = SkillModel.load("humanoid")
        >>> skills.act(skills.observe(*skills.simulator(4).read()), skills.sample_latents(4)).shape
        torch.Size([4, 28])
    """

    def __init__(
        self,
        character: Character,
        policy: SkillPolicy,
        physics: Physics,
        backend: str = "mujoco",
        encoder: SkillEncoder | None = None,
        jids: JIDS | None = None,
        discriminator: Discriminator | None = None,
    ) -> None:
        super().__init__()
        self.character, self.features = character, Features(character)
        self.policy: Any = policy
        self.physics, self.backend = physics, backend
        self.encoder, self.jids, self.discriminator = encoder, jids, discriminator
        self.named_latents: dict[str, Tensor] = {}
        self.captions: dict[str, str] = {}
        """What some of the named skills are, in words."""
        self._finder: Finder | None = None
        self.in_keys, self.out_keys = ["observation", "latent"], ["action"]

    @property
    def latent_dim(self) -> int:
        return self.policy.latent_dim

    @property
    def observation_dim(self) -> int:
        return self.features.dim

    @property
    def device(self) -> torch.device:
        return self.character.offsets.device

    @property
    def state_dim(self) -> int:
        """The size of the state that `step` carries. If it is 0, `act` does as well."""
        return self._protocol.state_dim

    @property
    def _protocol(self) -> SkillPolicy:
        """The policy, or if that is any other module of an observation and a latent, the protocol's defaults."""
        return self.policy if isinstance(self.policy, SkillPolicy) else _DEFAULTS

    @property
    def gets_up(self) -> bool:
        """Whether a fallen character rises by itself."""
        return self._protocol.gets_up

    @property
    def onboard(self) -> bool:
        """Whether the policy needs only what a robot's own sensors measure."""
        return bool(getattr(getattr(self.policy, "tracker", None), "onboard", False))

    def find(self, text: str) -> str:
        """Return the key of `named_latents` that `text` names or describes, as in `find("sneak backwards")`.

        If no skill fits, the `InputError` names the nearest.
        """
        return self._finding(text)

    @property
    def _finding(self) -> "Finder":
        from dsd.skills.finding import Finder  # which runs a model, and so cannot be imported before it

        if self._finder is None or not self._finder.is_current():
            self._finder = Finder(self)
        return self._finder

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_finder": None}

    def may_touch(self, latents: Tensor) -> Tensor:
        """Return the bodies `[n, B]` that the skills `latents` `[n, latent_dim]` put on the floor on purpose."""
        bodies = self._protocol.may_touch(latents)
        return self.character.is_foot.expand(len(latents), -1) if bodies is None else bodies

    def repertoire(self) -> Tensor | None:
        """Return a latent `[K, latent_dim]` for each skill, or None if they are not a finite set."""
        return self._protocol.repertoire()

    def styled(self, latents: Tensor, speed: float | None = None, turn: float | None = None) -> Tensor:
        """Return latents `[..., latent_dim]` that ask the same gaits for a `speed` in m/s and a `turn` in rad/s.

        Turning is to the left. What lies outside a gait's range is refused, with that range.
        """
        flat = latents.reshape(-1, self.latent_dim).to(self.device)
        return self._protocol.styled(flat, speed, turn).view(latents.shape).to(latents.device)

    def initial_state(self, count: int, once: bool = False) -> Tensor:
        """Return the state `[count, state_dim]` in which episodes begin.

        With `once`, a one-shot skill does not repeat. It ends in the gait that came before it, or else in a stance.
        """
        state = torch.zeros(count, self.state_dim, device=self.device)
        return (
            self._protocol.play_once(state, torch.ones(count, dtype=torch.bool, device=self.device)) if once else state
        )

    @torch.no_grad()
    def step(self, senses: Senses, latent: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """Return PD targets `[n, num_dofs]` and the next state, for any policy. `sense` gives the first argument."""
        if not self.state_dim:
            return self.act(senses.observation, latent), state
        self._check(latent=(latent, self.latent_dim), state=(state, self.state_dim))
        return self.policy.step(senses, latent.float().expand(len(state), -1), state)

    def sense(self, pose: Tensor, velocity: Tensor) -> Senses:
        """Return what `step` reads of states `[n, ·]`: MuJoCo's `qpos` and `qvel`."""
        frame = self.features.frame(pose.float(), velocity.float())
        return Senses(self.features(frame), frame)

    def sample_latents(self, count: int, generator: torch.Generator | None = None) -> Tensor:
        """Draw random skills `[count, latent_dim]`."""
        return sample_latents(count, self.latent_dim, generator).to(self.device)

    def observe(self, pose: Tensor, velocity: Tensor) -> Tensor:
        """Return the observation `[..., observation_dim]` of a state: MuJoCo's `qpos` and `qvel`."""
        return self.features(self.features.frame(pose, velocity))

    @torch.no_grad()
    def act(self, observation: Tensor, latent: Tensor) -> Tensor:
        """Return the policy's mean PD targets `[..., num_dofs]`, in radians. The leading shapes broadcast."""
        self._check(observation=(observation, self.observation_dim), latent=(latent, self.latent_dim))
        shape = torch.broadcast_shapes(observation.shape[:-1], latent.shape[:-1])
        return self.policy(observation.float().expand(*shape, -1), latent.float().expand(*shape, -1))

    @staticmethod
    def _check(**given: tuple[Tensor, int]) -> None:
        for name, (values, size) in given.items():
            if values.shape[-1:] != (size,):
                raise InputError(f"The {name} has the shape {list(values.shape)}; this model takes [..., {size}].")

    def forward(self, tensordict: TensorDictBase) -> TensorDictBase:
        if not (self.state_dim and {"pose", "velocity"} <= set(tensordict.keys())):
            return tensordict.set(self.out_keys[0], self.act(*(tensordict[key] for key in self.in_keys)))
        flat = tensordict.reshape(-1)
        state = flat.get("policy_state", self.initial_state(len(flat)))
        results = self.step(self.sense(flat["pose"], flat["velocity"]), flat[self.in_keys[1]], state)
        for key, values in zip((self.out_keys[0], ("next", "policy_state")), results, strict=True):
            tensordict[key] = values.view(*tensordict.shape, -1)
        return tensordict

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

    def simulator(self, num_envs: int, hz: int | None = None, terrain: Terrain | None = None) -> Simulator:
        """Return MuJoCo scenes of the character, with the physics of training unless `hz` says otherwise."""
        physics = self.physics if hz is None else replace(self.physics, hz=hz)
        return MujocoSimulator([self.character], num_envs, physics, self.device, terrain)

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
        character, kind = self.character, self._stored_class()
        needed = (
            3 if character.motors or character.locked else 1 + (character.control_hz != USUAL_HZ or character.is_robot)
        )
        name = next((public for public, own in _BUILT_IN.items() if own == class_name(kind)), class_name(kind))
        settings = {
            "format_version": max(_VERSIONS.get(kind, FORMAT_VERSION), needed),  # the oldest that holds it
            "character": store_character(character, Path(folder)),
            "physics": self.physics.stored(),
            "backend": self.backend,
            "jids": asdict(self.jids) if self.jids else None,
            "policy": self.policy.settings | ({} if kind in _VERSIONS else {"_target_": name}),
            "encoder": self.encoder.settings if self.encoder else None,
            "discriminator": self.discriminator.settings if self.discriminator else None,
            "named_latents": {name: latent.tolist() for name, latent in self.named_latents.items()},
        } | ({"captions": self.captions} if self.captions else {})
        write_weights(Path(folder) / _WEIGHTS, self.state_dict())
        write_settings(Path(folder) / _SETTINGS, settings)

    def _stored_class(self) -> type:
        """Return the policy's class, or with a warning the built-in one that it comes back as."""
        own = type(self.policy)
        if own in _VERSIONS or class_name(own) in _BUILT_IN.values():
            return own
        try:
            with torch.random.fork_rng(devices=[]):
                copy = self._protocol.from_settings(self.policy.settings, self.character, self.physics)
            copy.load_state_dict(self.policy.state_dict())
        except (AttributeError, KeyError, RuntimeError, TypeError, ValueError):
            base = next((kind for kind in own.__mro__ if kind in _VERSIONS), Policy)
            warnings.warn(
                f"The policy's class, {own.__name__}, cannot be built again from its settings, so it will load as "
                f"{base.__name__} if at all. Derive it from dsd.models.SkillPolicy, with its arguments in `settings`.",
                stacklevel=3,
            )
            return base
        return own

    @classmethod
    def load(cls, path: str | Path, device: torch.device | str = "cpu") -> "SkillModel":
        """Read a model folder, the one in a run folder, or a shipped model by its name."""
        folder = _find(Path(path).expanduser())
        # Loading a model draws nothing from the caller's seed.
        with stored_settings(folder / _SETTINGS, FORMAT_VERSION) as settings, torch.random.fork_rng(devices=[]):
            model = cls._from_settings(settings)
        load_weights(model, folder / _WEIGHTS, "model")
        read_meshes(model.character, settings["character"], folder)
        return model.to(device).requires_grad_(False)

    @classmethod
    def _from_settings(cls, settings: dict[str, Any]) -> "SkillModel":
        character, policy = stored_character(settings["character"]), dict(settings["policy"])
        physics, name = Physics.of(character, **settings["physics"]), policy.pop("_target_", None)
        kind: Any = LoopPolicy if "loops" in policy else Policy
        kind = kind if name is None else find_class(_BUILT_IN.get(name, name), "policy", SkillPolicy)
        model = cls(
            character,
            kind.from_settings(policy, character, physics),
            physics,
            settings["backend"],
            settings["encoder"] and SkillEncoder(**settings["encoder"]),
            settings["jids"] and JIDS(**settings["jids"]),
            settings["discriminator"] and Discriminator(**settings["discriminator"]),
        )
        for name, values in settings.get("named_latents", {}).items():
            model.named_latents[name] = torch.tensor([float(value) for value in values])
            if len(values) != model.latent_dim or not model.named_latents[name].isfinite().all():
                raise ValueError(f"the latent {name} needs {model.latent_dim} numbers")
        model.captions = {name: str(caption) for name, caption in settings.get("captions", {}).items()}
        return model


def _find(path: Path) -> Path:
    shipped = {folder.parent.name: folder.parent for folder in sorted(SHIPPED.glob(f"*/{_SETTINGS}"))}
    for folder in path, path / "skills", shipped.get(str(path), path):
        if (folder / _SETTINGS).is_file():
            return folder
    problem = f"holds no {_SETTINGS}" if path.is_dir() else "no such folder"
    raise InputError(f"skills={path}: {problem}. Give a run folder, a model folder or one of: {', '.join(shipped)}.")
