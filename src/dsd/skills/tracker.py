"""A policy that plays any clip in physics."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from dsd.characters import Character
from dsd.envs.tracking import Follower
from dsd.envs.world import stepping
from dsd.errors import InputError
from dsd.features import Features
from dsd.features.columns import size_of
from dsd.features.frames import Ground, levelled
from dsd.features.onboard import OnboardState
from dsd.features.physical import PhysicalState
from dsd.features.targets import drift_kept
from dsd.files import load_weights, stored_settings, write_settings, write_weights
from dsd.geometry import conjugate, multiply, turn
from dsd.geometry.heading import twist, wrapped
from dsd.models.critic import Critic
from dsd.models.tracking_policy import TrackingPolicy
from dsd.models.world_model import WorldModel
from dsd.motion import Clip, load_clips
from dsd.progress import counted
from dsd.references import ClipReference
from dsd.references.uneven import footing_for
from dsd.settings import build, in_range
from dsd.sim import MujocoSimulator, Physics, Simulator
from dsd.skills.bare import describe, matching_robot
from dsd.skills.carrying import Parts, carry
from dsd.skills.search import search
from dsd.skills.storage import SHIPPED, read_meshes, store_character, stored_character
from dsd.skills.trajectories import Trajectories, frame_count

FORMAT_VERSION = 2  # which added `parts`, and a robot's meshes and joint mapping
FOLDER = "tracker"
SHIPPED_TRACKERS = {"humanoid": SHIPPED / "tracker"}
SHIPPED_TRACKERS |= {name: SHIPPED / f"{name}_tracker" for name in ("sword_shield", "unitree_g1")}
_SETTINGS, _WEIGHTS = "tracker.json", "tracker.safetensors"
_MOST_ERROR, _MOST_LAG = 0.15, 0.25  # metres, for a character of a human's size
_SCENES, _ALIKE = 128, 0.6  # clips play side by side if they are at least this share as long as the longest
_MOST_TRIES = 4096
USUAL = {"world_model": {"_target_": "dsd.models.WorldModel"}, "critic": {"_target_": "dsd.models.Critic"}}


class Tracked(NamedTuple):
    """A clip as it went in physics.

    It has the `name` of its clip.

    Examples:
        >>> (tracked,) = Tracker.load().play(clips[:1], seconds=0.5)
        >>> tracked.whole
        True
    """

    name: str
    trajectories: Trajectories
    """One episode, with a frame for each of the clip's at the control rate, and latents of no size."""
    error: float
    """The bodies' mean distance in metres from the clip's, once the two roots are put together over the ground."""
    lag: float
    """The root's mean distance in metres from the clip's, in which each shortfall fades by 5% a 30th of a second."""
    whole: bool
    """There was no fall, `error` is under 15 cm and `lag` under 25 cm. Both limits scale with the character."""

    def or_better(self, other: "Tracked") -> "Tracked":
        """Return the take that is whole, or else the one with less error."""
        return min(self, other, key=lambda take: (not take.whole, take.error))


class Tracker(nn.Module):
    """A tracking policy with its character and physics, and the world model and critic that train it further.

    `world_model` and `critic` may name subclasses by their `_target_`, beside any further arguments. The policy is not
    shown the `unobserved` parts of its state: any of `height`, `velocity`, `contacts` and `drift`. An `onboard`
    policy is shown only what a robot's inertial sensor and encoders give, and its last action. It stays on its feet.

    Use `load` to get a trained one. `hidden`, `physics_hidden` and `critic_hidden` are the layer widths of the policy,
    the world model and the critic. `terrain` lists those of `policy` and `model` that have layers for uneven ground.

    Examples:
        >>> played = Tracker.load("humanoid").play(clips, seconds=0.5)
        >>> errors = {tracked.name: tracked.error for tracked in played}
    """

    def __init__(
        self,
        character: Character,
        physics: Physics,
        hidden: Sequence[int],
        physics_hidden: Sequence[int],
        critic_hidden: Sequence[int],
        *,
        world_model: Mapping[str, Any] | None = None,
        critic: Mapping[str, Any] | None = None,
        unobserved: Sequence[str] = (),
        onboard: bool = False,
        terrain: Sequence[str] = (),
    ) -> None:
        super().__init__()
        if onboard and not character.is_robot:
            raise InputError(f"new.onboard: is for a robot, whose joints are all hinges, and not for {character.name}.")
        self.character, self.physics, self.onboard = character, physics, onboard
        self.sizes = {"hidden": hidden, "physics_hidden": physics_hidden, "critic_hidden": critic_hidden}
        self.physical = OnboardState(Features(character)) if onboard else PhysicalState(Features(character), floor=True)
        self.policy = TrackingPolicy(self.physical, hidden, unobserved)
        self.parts: dict[str, Any] = {"unobserved": list(unobserved)} if unobserved else {}
        """Those of the last five arguments that were given."""
        self.parts |= {"onboard": True} if onboard else {}
        chosen = {"world_model": world_model, "critic": critic}
        self.parts |= {key: dict(settings) for key, settings in chosen.items() if settings}
        self.model: WorldModel = build(
            world_model or USUAL["world_model"],
            "world_model",
            WorldModel,
            physical=self.physical,
            hidden=physics_hidden,
        )
        self.critic: Critic = build(
            critic or USUAL["critic"], "critic", Critic, inputs=self.policy.inputs, hidden=critic_hidden
        )
        self.add_terrain(terrain)

    def add_terrain(self, names: Sequence[str]) -> None:
        """Give layers for a terrain to those of `policy` and `model` that are named, and have none yet."""
        networks: dict[str, TrackingPolicy | WorldModel] = {"policy": self.policy, "model": self.model}
        for name in [name for name in names if name not in self.parts.get("terrain", ())]:
            networks[name].add_terrain(footing_for(self.physical).relief_dim)
            self.parts["terrain"] = [*self.parts.get("terrain", ()), name]

    @property
    def settings(self) -> dict[str, Any]:
        """The plain values from which `from_settings` builds it again."""
        sizes = {key: list(sizes) for key, sizes in self.sizes.items()}
        return {"sizes": sizes} | ({"parts": self.parts} if self.parts else {})

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any], character: Character, physics: Physics) -> "Tracker":
        return cls(character, physics, **settings["sizes"], **settings.get("parts", {}))

    @property
    def device(self) -> torch.device:
        return self.policy.columns.device

    def play(
        self,
        clips: Sequence[Clip],
        seconds: float | None = None,
        simulator: Callable[[int], Simulator] | None = None,
        tries: int = 1,
    ) -> list[Tracked]:
        """Play each clip from its first frame, to its end or for `seconds`. `simulator(n)` is MuJoCo by default.

        With more `tries`, a clip that is not played whole is played again, by a search among so many at a time.
        """
        in_range(1, _MOST_TRIES, tries=tries)
        for clip in clips:
            if (clip.character.body_names, clip.pose.shape[1]) != (self.character.body_names, self.character.pose_dim):
                raise InputError(f"{clip.name}: is of another character. Use load_clips(path, tracker.character).")
        most = None if seconds is None else 1 + frame_count(seconds, self.character)
        clips = [replace(own := clip.resampled(self.character.control_hz), pose=own.pose[:most]) for clip in clips]
        lengths, played = [len(clip.pose) for clip in clips], dict[int, Tracked]()
        groups: list[list[int]] = []
        for index in sorted(range(len(clips)), key=lambda index: -lengths[index]):
            if not groups or len(groups[-1]) == _SCENES or lengths[index] < _ALIKE * lengths[groups[-1][0]]:
                groups.append([])
            groups[-1].append(index)
        for group in counted(groups, "Playing the clips"):
            with closing((simulator or self._mujoco)(len(group))) as sim:
                played |= zip(group, self._play([clips[index] for index in group], sim), strict=True)
        for index in [index for index, own in played.items() if not own.whole and tries > 1]:
            played[index] = played[index].or_better(self.search(clips[index], tries, simulator))
        return [played[index] for index in range(len(clips))]

    def search(self, clip: Clip, tries: int, simulator: Callable[[int], Simulator] | None = None) -> Tracked:
        """Play a clip by a beam search in physics, among `tries` variations of the policy's actions at a time."""
        clip = clip.resampled(self.character.control_hz)
        with closing((simulator or self._mujoco)(tries)) as sim:
            take = search(follower := self._follower([clip], sim), self.policy, self.critic, len(clip.pose) - 1)
            return self._judged(follower.world.cpu_ground, clip, *take)

    def _mujoco(self, count: int) -> Simulator:
        return MujocoSimulator([self.character], count, self.physics, self.device)

    def _follower(self, clips: list[Clip], sim: Simulator) -> Follower:
        """Return characters at the start of a clip each, or all of the only one."""
        reference = ClipReference(self.physical, clips)
        follower = Follower(sim, reference)
        frames = reference.frames(cursor := reference.cursors(reference.firsts.expand(sim.num_envs)))
        if follower.world.ground:  # which begins at the origin, and goes on along +X
            frames = follower.on_ground(cursor, follower.world.moved(frames, 0 * frames[:, :2], 0 * frames[:, 0]))
        follower.place(cursor, frames)
        return follower

    def _play(self, clips: list[Clip], sim: Simulator) -> Iterator[Tracked]:
        follower = self._follower(clips, sim)
        frames, alive = [follower.world.frame], [torch.ones(len(clips), dtype=torch.bool, device=sim.device)]
        targets = [follower.world.targets]
        with stepping(sim.device):
            for _ in counted(range(len(clips[0].pose) - 1), "Playing"):
                alive.append(alive[-1] & ~follower.step(self.policy).fell)
                frames.append(follower.world.frame)
                targets.append(follower.world.targets)
        judge = partial(self._judged, follower.world.cpu_ground)
        return map(judge, clips, *(torch.stack(part, 1).cpu() for part in (frames, alive, targets)))

    def _judged(self, ground: Ground | None, clip: Clip, frames: Tensor, alive: Tensor, targets: Tensor) -> Tracked:
        """Judge a take, given for each frame the PD targets that led to it."""
        character, size, count = self.character.on_cpu(), size_of(self.physical.features), len(clip.pose)
        (pose, velocity), up = self.physical.features.state(frames[:count].cpu().clone()), alive[:count].cpu()
        error, lag = closeness(character, levelled(pose, ground), clip.pose)
        extras = {"targets": targets[None, 1:count].cpu().clone()} if character.is_robot else {}
        parts = pose[None], velocity[None], up[None], torch.zeros(1, count, 0)
        made = Trajectories(character, *parts, extras=extras, ground=ground)
        whole = bool(up[-1]) and error < _MOST_ERROR * size and lag < _MOST_LAG * size
        return Tracked(clip.name, made, error, lag, whole)

    def save(self, folder: str | Path, bare: bool = False) -> None:
        """Write a folder that needs no other file. A `bare` one leaves out the robot, whose file `load` then needs."""
        if bare and (not self.onboard or self.character.locked):
            raise InputError("bare: is for an onboard tracker of a robot with no locked joints.")
        about = describe(self.physical) if bare else store_character(self.character, Path(folder))
        plain = not (self.parts or self.character.motors or self.character.locked or about.keys() - {"name", "mjcf"})
        settings = {"format_version": 1 if plain else FORMAT_VERSION, "robot" if bare else "character": about}
        settings |= {"physics": self.physics.stored()} | self.settings
        write_weights(Path(folder) / _WEIGHTS, self.state_dict())
        write_settings(Path(folder) / _SETTINGS, settings)

    @classmethod
    def load(
        cls,
        path: str | Path = "humanoid",
        device: torch.device | str = "cpu",
        robot: str | Path | None = None,
        locked: Sequence[str] | None = None,
    ) -> "Tracker":
        """Read a tracker's folder, the one in a run folder, or a shipped one by its character's name.

        One that was stored without its robot, as `unitree_g1` is, needs that robot's MJCF or URDF file as `robot`. It
        then does without any joints that are `locked`.
        """
        own = Path(path).expanduser()
        places = [own, own / FOLDER, *([SHIPPED_TRACKERS[path]] if path in SHIPPED_TRACKERS else [])]
        if not (folder := next((place for place in places if (place / _SETTINGS).is_file()), None)):
            problem = f"holds no {_SETTINGS}" if own.is_dir() else "no such folder"
            known = ", ".join(SHIPPED_TRACKERS)
            raise InputError(f"tracker={path}: {problem}. Give a run folder of `dsd-recipe track`, or one of: {known}.")
        with stored_settings(folder / _SETTINGS, FORMAT_VERSION) as settings:
            bare = Parts(**settings["robot"]["parts"]) if "robot" in settings else None
        if bare and robot is None:
            raise InputError(f"tracker={path}: holds no robot. Give the robot's MJCF or URDF file as character=.")
        character = matching_robot(settings["robot"], robot, str(path), locked) if bare and robot else None
        with stored_settings(folder / _SETTINGS, FORMAT_VERSION) as settings, torch.random.fork_rng(devices=[]):
            character = character or stored_character(settings["character"])
            tracker = cls.from_settings(settings, character, Physics.of(character, **settings["physics"]))
        if bare:  # the file may have its joints in another order
            adapt = partial(carry, tracker.state_dict(), Parts.of(tracker.physical), given_parts=bare)
            load_weights(tracker, folder / _WEIGHTS, "tracker", adapt)
        else:
            load_weights(tracker, folder / _WEIGHTS, "tracker")
            read_meshes(character, settings["character"], folder)
        return tracker.to(device).requires_grad_(False)


def shipped_get_ups(character: Character) -> list[Clip]:
    """Return the get-ups that come with a shipped tracker, as it played them. Another character has none."""
    paths = []
    for folder in SHIPPED_TRACKERS.values():
        with stored_settings(folder / _SETTINGS, FORMAT_VERSION) as settings:
            paths += [own for own in sorted(folder.glob("get_up_*")) if settings["character"]["mjcf"] == character.xml]
    return [clip for path in paths for clip in load_clips(path, character)]


def closeness(character: Character, pose: Tensor, wanted: Tensor) -> tuple[float, float]:
    """Return the `error` and the `lag` of `Tracked`, for poses `[T, pose_dim]` beside those that were `wanted`."""
    # By how much one root is turned from the other. Unlike two headings, that holds on the floor and upside down.
    turned = twist(multiply(pose[:, 3:7], conjugate(wanted[:, 3:7])))
    own, other = (
        character.kinematics(each).pos - nn.functional.pad(each[:, None, :2], (0, 1)) for each in (pose, wanted)
    )
    error = (own - turn(other, turned[:, None])).norm(dim=-1).mean()
    # The clip's steps are taken in a direction that yields to the character's as slowly as the lag fades.
    kept = drift_kept(character)
    behind = _fading(wrapped(turned.diff()), kept)
    shortfall = turn(wanted[:, :2].diff(dim=0), (turned - behind)[:-1]) - pose[:, :2].diff(dim=0)
    return float(error), float(_fading(shortfall, kept).norm(dim=1).mean())


def _fading(steps: Tensor, kept: float) -> Tensor:
    """Return the running sums `[T + 1, ...]` of `steps` `[T, ...]`, from 0, of which the share `kept` lasts a step."""
    sums = [steps.new_zeros(steps.shape[1:])]
    for step in steps:
        sums.append(kept * sums[-1] + step)
    return torch.stack(sums)
