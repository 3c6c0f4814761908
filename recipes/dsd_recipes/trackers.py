"""Choosing the tracker that a command starts from, and building its training."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dsd import InputError
from dsd.characters import Character, load_character
from dsd.characters.mjcf import split_names, stated, with_control_hz
from dsd.envs.randomising import ONBOARD, Ranges
from dsd.settings import call, checked
from dsd.sim import Physics
from dsd.sim.rates import timed
from dsd.skills.bare import OtherRobot
from dsd.skills.tracker import SHIPPED_TRACKERS, USUAL, Tracker
from dsd.skills.transfer import transferred
from dsd_recipes.arguments import command_line

_BUILT_IN = ("humanoid", "sword_shield")


@dataclass
class _Sizes:
    hidden: Sequence[int]
    physics_hidden: Sequence[int]
    critic_hidden: Sequence[int]
    unobserved: Sequence[str] = ()
    like: str | None = None
    onboard: bool | None = False  # as in a run from before this key


@dataclass(kw_only=True)
class TrackingSettings:
    """The keys that `pretrain` and `track` share. A run from before a key existed goes on with the default here."""

    character: str | None
    key_bodies: Sequence[str] | None = None
    foot_bodies: Sequence[str] | None = None
    robot: bool | None = None
    gains: str | Mapping[str, Any] | None = None
    locked: Sequence[str] | None = None
    control_hz: int | None = None
    sim_hz: int | None = None
    self_collision: bool = True
    randomise: bool | Mapping[str, float] | None = False
    tracker: str | None = None
    new: Mapping[str, Any] | None = None
    model: Mapping[str, Any] | None = None
    training: Mapping[str, Any] | None = None
    world_model: Mapping[str, Any] | None = None
    critic: Mapping[str, Any] | None = None
    cost: Mapping[str, Any] | None = None
    reference: Mapping[str, Any] | None = None

    def ranges(self, tracker: Tracker | None = None) -> Ranges | None:
        """Return what is randomised. Unless told otherwise, only an onboard tracker trains so, in ranges of its own."""
        usual = ONBOARD if tracker and tracker.onboard else {}
        if isinstance(self.randomise, Mapping):
            return call(Ranges, {**usual, **self.randomise}, "randomise")
        wanted = checked(self.randomise, bool | None, "randomise")
        return Ranges(**usual) if wanted or (wanted is None and usual) else None

    def own_character(self, like: Character | None = None) -> Character:
        """Read the character. What was not given of a robot is as in `like`, if that is one too."""
        keys, feet, gains, locked = self.key_bodies, self.foot_bodies, self.gains, self.locked
        if like and like.is_robot:
            names = like.body_names
            keys = [names[body] for body in like.key_bodies] if keys is None else keys
            feet = split_names(stated(like, "foot_bodies")) if feet is None else feet
            gains, locked = gains or like.motors or None, list(like.locked) if locked is None else locked
        return load_character(self.character or "humanoid", keys, feet, None, self.robot, gains, locked)

    def timed_character(self) -> tuple[Character, Physics]:
        """Return the character at its control rate, and its physics."""
        return timed(self.own_character(), self.control_hz, self.sim_hz, self.self_collision)

    @property
    def _file(self) -> str | None:
        return None if self.character in _BUILT_IN else self.character

    def load(self, name: str) -> Tracker:
        """Read a tracker. If it holds no robot, that is the character."""
        return Tracker.load(name, robot=self._file, locked=self.locked)

    def misfit(self, tracker: Tracker) -> str | None:
        """Return a key, with its value, that `tracker` was not made for. What was not given is the tracker's own."""
        character, physics = tracker.character, tracker.physics
        for key, allowed in ("control_hz", character.control_hz), ("sim_hz", physics.hz):
            if getattr(self, key) not in (None, allowed):
                return f"{key}={getattr(self, key)}"
        if physics.self_collision and not self.self_collision:
            return "self_collision=false"
        if not (self.character or self.key_bodies or self.foot_bodies or self.robot or self.gains or self.locked):
            return None
        with warnings.catch_warnings(action="ignore"):  # of guesses about a character that may never be used
            try:
                own = self.own_character(character)
            except InputError:  # it is of another robot, unless this fails too
                own = self.own_character()
        if with_control_hz(own, character.control_hz).xml == character.xml:
            return None
        if own.body_names == character.body_names and (own.motors, own.locked) != (character.motors, character.locked):
            return "gains" if own.locked == character.locked else "locked"
        return f"character={self.character or 'humanoid'}"

    def shipped_tracker(self, typed: Iterable[str]) -> str | None:
        """Return the shipped tracker that fits. Another character than the humanoid gets none if `new` was typed."""
        new = any(key.partition(".")[0] == "new" for key in typed)
        for name in ["humanoid"] if new else SHIPPED_TRACKERS if self._file else _BUILT_IN:
            try:
                if not (key := self.misfit(self.load(name))):
                    return name
                if name not in _BUILT_IN:
                    warnings.warn(f"{key}: the shipped tracker {name} was not trained with this.", stacklevel=2)
            except InputError as error:
                if isinstance(error, OtherRobot) and error.akin:
                    warnings.warn(str(error), stacklevel=2)
        return None

    @property
    def from_nothing(self) -> bool:
        """Whether a run with no `init` began with untrained networks."""
        return self.tracker is None and not (self.new or {}).get("like")

    def starting_tracker(self, given: Tracker | None) -> tuple[Tracker, frozenset[str]]:
        """Return the tracker to train, which is new if none is `given`, and the names of its untrained parts."""
        parts = {key: own for key in ("world_model", "critic") if (own := getattr(self, key)) and own.get("_target_")}
        if given is None:
            sizes = vars(call(_Sizes, self.new or {}, "new"))
            if not (like := sizes.pop("like")):
                character = self.own_character()
                onboard = sizes["onboard"] = character.is_robot if sizes["onboard"] is None else sizes["onboard"]
                character, physics = timed(character, self.control_hz, self.sim_hz, self.self_collision, onboard)
                return Tracker(character, physics, **sizes, **parts), frozenset({"policy", "world_model", "critic"})
            try:
                model = self.load(like)
                character = self.own_character(model.character if model.onboard else None)
                rates = timed(character, self.control_hz, self.sim_hz, self.self_collision, model.onboard)
                given = transferred(model, *rates)
            except InputError as error:
                raise InputError(f"new.like={like}: {str(error).removeprefix(f'tracker={like}: ')}") from error
        replaced = frozenset(key for key, own in parts.items() if own != given.parts.get(key, USUAL[key]))
        if not replaced:
            return given, replaced
        settings = given.settings | {"parts": given.parts | parts}
        tracker = Tracker.from_settings(settings, given.character, given.physics)
        for key, name in ("policy", "policy"), ("world_model", "model"), ("critic", "critic"):
            if key not in replaced:
                setattr(tracker, name, getattr(given, name))
        return tracker, replaced


def resumed_tracker(folder: str | None) -> Tracker | None:
    """Return the tracker in a run folder, for its shape. If that is lost, the run's settings must give the shape."""
    try:
        return Tracker.load(folder) if folder else None
    except InputError:
        return None


def fitting_tracker(name: str | None, settings: TrackingSettings) -> Tracker:
    """Return the tracker to play with: the one that is named, or else the character's shipped one."""
    tracker = settings.load(name := name or settings.shipped_tracker(()) or "humanoid")
    train = command_line("track", character=settings.character or "humanoid", motions="MOCAP", minutes=30)
    require_fit(settings, tracker, f"tracker={name}", f"Train a new tracker: {train}")
    return tracker


def require_fit(settings: TrackingSettings, tracker: Tracker, source: str, remedy: str) -> None:
    if key := settings.misfit(tracker):
        raise InputError(f"{key}: {source} is of another one. {remedy}")
