"""Choosing the tracker that a command starts from, and building its training."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dsd import InputError
from dsd.characters import Character, load_character
from dsd.envs.randomising import Ranges
from dsd.settings import call, checked
from dsd.sim import Physics
from dsd.sim.rates import timed
from dsd.skills.tracker import SHIPPED_TRACKERS, USUAL, Tracker
from dsd.skills.transfer import transferred


@dataclass
class _Sizes:
    hidden: Sequence[int]
    physics_hidden: Sequence[int]
    critic_hidden: Sequence[int]
    unobserved: Sequence[str] = ()
    like: str | None = None


@dataclass(kw_only=True)
class TrackingSettings:
    """The keys that `pretrain` and `track` share. A run from before a key existed goes on with the default here."""

    character: str | None
    key_bodies: Sequence[str] | None = None
    foot_bodies: Sequence[str] | None = None
    robot: bool | None = None
    control_hz: int | None = None
    sim_hz: int | None = None
    self_collision: bool = True
    randomise: bool | Mapping[str, float] = False
    tracker: str | None = None
    new: Mapping[str, Any] | None = None
    model: Mapping[str, Any] | None = None
    training: Mapping[str, Any] | None = None
    world_model: Mapping[str, Any] | None = None
    critic: Mapping[str, Any] | None = None
    cost: Mapping[str, Any] | None = None
    reference: Mapping[str, Any] | None = None

    def ranges(self) -> Ranges | None:
        if isinstance(self.randomise, Mapping):
            return call(Ranges, self.randomise, "randomise")
        return Ranges() if checked(self.randomise, bool, "randomise") else None

    def timed_character(self) -> tuple[Character, Physics]:
        """Return the character at its control rate, and its physics."""
        character = load_character(self.character or "humanoid", self.key_bodies, self.foot_bodies, robot=self.robot)
        return timed(character, self.control_hz, self.sim_hz, self.self_collision)

    def misfit(self, tracker: Tracker) -> str | None:
        """Return a key, with its value, that `tracker` was not made for. What was not given is the tracker's own."""
        character, physics = tracker.character, tracker.physics
        for key, allowed in ("control_hz", character.control_hz), ("sim_hz", physics.hz):
            if getattr(self, key) not in (None, allowed):
                return f"{key}={getattr(self, key)}"
        if physics.self_collision and not self.self_collision:
            return "self_collision=false"
        if not (self.character or self.key_bodies or self.foot_bodies or self.robot):
            return None
        name, bodies = self.character or "humanoid", (self.key_bodies, self.foot_bodies)
        own = load_character(name, *bodies, robot=self.robot, control_hz=character.control_hz)
        return None if own.xml == character.xml else f"character={name}"

    def shipped_tracker(self, typed: Iterable[str]) -> str | None:
        """Return the shipped tracker that fits. Another character than the humanoid gets none if `new` was typed."""
        names = ["humanoid"] if any(key.partition(".")[0] == "new" for key in typed) else SHIPPED_TRACKERS
        return next((name for name in names if not self.misfit(Tracker.load(name))), None)

    @property
    def from_nothing(self) -> bool:
        """Whether a run with no `init` began with untrained networks."""
        return self.tracker is None and not (self.new or {}).get("like")

    def starting_tracker(self, given: Tracker | None) -> tuple[Tracker, frozenset[str]]:
        """Return the tracker to train, which is new if none is `given`, and the names of its untrained parts."""
        parts = {key: own for key in ("world_model", "critic") if (own := getattr(self, key)) and own.get("_target_")}
        if given is None:
            sizes = vars(call(_Sizes, self.new or {}, "new"))
            character, physics = self.timed_character()
            if not (like := sizes.pop("like")):
                return Tracker(character, physics, **sizes, **parts), frozenset({"policy", "world_model", "critic"})
            try:
                given = transferred(Tracker.load(like), character, physics)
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


def require_fit(settings: TrackingSettings, tracker: Tracker, source: str, remedy: str) -> None:
    if key := settings.misfit(tracker):
        raise InputError(f"{key}: {source} is of another one. {remedy}")
