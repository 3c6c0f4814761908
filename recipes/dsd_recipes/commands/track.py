"""`dsd-recipe track`: play clips in physics, or train the tracker that does."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from dsd import InputError
from dsd.envs.tracking import TrackingEnv
from dsd.learners.tracker import TrackerLearner
from dsd.memory import require_room
from dsd.motion import Clip, MotionLibrary, load_clips
from dsd.motion.clip import skill_name
from dsd.references import MotionReference
from dsd.settings import build, call, checked
from dsd.sim import Simulator
from dsd.skills.tracker import FOLDER, Tracked, Tracker
from dsd.terrain import Terrain
from dsd.viz.saving import Saver
from dsd_recipes.arguments import Config, command_line, printable
from dsd_recipes.motor_reports import motor_summary
from dsd_recipes.runtime import find_device, make_simulator, run_with
from dsd_recipes.task_reports import as_table
from dsd_recipes.terrains import chosen_terrain
from dsd_recipes.trackers import TrackingSettings, fitting_tracker, resumed_tracker
from dsd_recipes.training.fit import fit
from dsd_recipes.training.migration import track_snapshot
from dsd_recipes.training.recipe import Recipe

_CHARACTER = ("character", "key_bodies", "foot_bodies", "robot", "gains", "locked", "control_hz")
_WRITING = ("skeleton", "in_place")
_ONLY_PLAYING = ("seconds", "tries", "device", *_WRITING)
_PLAYING = ("seed", "threads", "motions", "tracker", "sim", "terrain", "out", *_ONLY_PLAYING, *_CHARACTER)
_RATES = ("control_hz", "sim_hz", "self_collision")  # which this command has under `new`
_REPORTED_SECONDS = 20
_ENV_BYTES = 20_000  # at the least, before the learner counts its replay buffer
# For a run from before these keys:
_CLIPS, _COST = {"_target_": "dsd.references.ClipReference"}, {"_target_": "dsd.losses.TrackingCost"}


@dataclass(kw_only=True)
class Settings(TrackingSettings):
    """The keys of `track` that training reads. conf/track.yaml describes them."""

    motions: str
    mirror: bool
    focus: float
    sim: Mapping[str, Any]
    num_envs: int
    terrain: Mapping[str, Any] | None = None


class Track(Recipe):
    """Trains a new tracker, or one that is given. With `resumed`, its shape is that of the one in that run folder."""

    COMMAND = "track"

    def __init__(self, resumed: str | None = None, seed: int = 0, threads: int | None = None, **settings: Any) -> None:
        super().__init__(seed, threads, settings)
        own = {key: value for key, value in settings.items() if key not in _ONLY_PLAYING}
        own["new"] = new = dict(checked(own.get("new"), dict[str, Any], "new"))
        rates = {key: value for key in _RATES if (value := new.pop(key, None)) is not None}
        self.settings, self.resumed = call(Settings, own | (rates if own.get("tracker") is None else {})), resumed
        self.terrain = chosen_terrain(self.settings.terrain)
        self.headlines = TrackerLearner.HEADLINES

    @classmethod
    def settled(cls, config: Config) -> Config:
        """A character gets its own shipped tracker, or else a new one."""
        values = config.values
        if "tracker" in config.typed or values.get("resume") is not None:
            return config
        character = call(TrackingSettings, {key: values[key] for key in _CHARACTER})
        return replace(config, values=values | {"tracker": character.shipped_tracker(config.typed)})

    def build(self, device: torch.device) -> None:
        settings, given = self.settings, resumed_tracker(self.resumed)
        if given is None and settings.tracker:
            given = fitting_tracker(settings.tracker, settings)
        tracker, untrained = settings.starting_tracker(given)
        untrained = frozenset({"policy", "world_model"}) if settings.from_nothing else untrained
        self.clips = [clip for clip in load_clips(settings.motions, tracker.character.on_cpu()) if clip.weight]
        clips = MotionLibrary(self.clips, 1).clips
        clips += [clip.mirrored(strict=False) for clip in clips] * settings.mirror
        if all(len(clip.pose) < 2 for clip in clips):
            raise InputError("motions: no clip is two frames long, so there is nothing to follow.")
        self._frames, chosen = sum(len(clip.pose) for clip in clips), settings.reference or _CLIPS
        reference = build(chosen, "reference", MotionReference, physical=tracker.physical, clips=clips).to(device)
        require_room(_ENV_BYTES * settings.num_envs, device, num_envs=settings.num_envs)
        sim = make_simulator(
            settings.sim, [tracker.character], settings.num_envs, tracker.physics, device, self.terrain
        )
        self.env = TrackingEnv(sim, reference, focus=settings.focus, randomise=settings.ranges(tracker))
        parts = settings.cost or _COST, settings.training or {}, settings.model or {}
        self.learner = TrackerLearner(self.env, tracker, *parts, untrained)
        self.optimisers, self.samples_per_iteration = self.learner.optimisers, self.learner.samples_per_iteration

    def iterate(self) -> Mapping[str, Tensor]:
        figures = self.learner.iterate()
        self.samples_per_iteration = self.learner.samples_per_iteration
        return figures

    def arrangement(self) -> list[Any]:
        return [*super().arrangement(), self._frames]

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {"memory": self.learner.snapshot()}

    def restore(self, snapshot: dict[str, Any], episodes: bool) -> None:
        super().restore(track_snapshot(snapshot), episodes)
        if episodes:
            self.learner.restore(snapshot["memory"])

    def export(self, folder: Path) -> None:
        self.learner.tracker.save(folder / FOLDER)

    def report(self, folder: Path, log: dict[str, list[float]]) -> str:
        played = _play(
            Tracker.load(folder, self.env.device), self.clips, _REPORTED_SECONDS, self.settings.sim, self.terrain
        )
        again = command_line("track", tracker=folder, motions=self.settings.motions)
        summary = f"{_motors(played)}{_summary(played)} That is for up to {_REPORTED_SECONDS} s of each."
        return f"{summary} To see them all:\n  {again}"


def run(config: Config) -> None:
    values = config.values
    if all(values[key] is None for key in ("minutes", "samples", "resume")):
        if unused := [key for key in config.typed if key.partition(".")[0] not in _PLAYING]:
            warnings.warn(f"{', '.join(unused)}: used only in training, with minutes= or samples=.", stacklevel=2)
        values = values | {"tracker": Track.settled(config).values["tracker"] or values["tracker"]}
        run_with(_track, Config({key: values[key] for key in _PLAYING}, config.typed))
        return
    if unused := [key for key in _ONLY_PLAYING if key in config.typed]:
        raise InputError(f"{unused[0]}: is a key of playing. Training takes whole clips, on trainer.accelerator.")
    resumed = checked(values["resume"], str | None, "resume")
    fit("track", lambda **settings: Track(resumed, **settings), Track.settled(config))


def _track(
    motions: str,
    tracker: str,
    seconds: float | None,
    tries: int,
    sim: Mapping[str, Any],
    terrain: Mapping[str, Any],
    device: str,
    out: str | None,
    skeleton: str | None,
    in_place: bool,
    **character: Any,
) -> None:
    if not out and (skeleton or in_place):
        raise InputError("skeleton and in_place: are for the file that out= names. Give one, such as out=take.glb.")
    write = Saver(out, skeleton, in_place) if out else None
    ground = chosen_terrain(terrain)
    model = fitting_tracker(tracker, call(TrackingSettings, character)).to(find_device(device))
    played = _play(model, load_clips(motions, model.character.on_cpu()), seconds, sim, ground, tries)
    rows = [["clip", "seconds", "played", "body error cm", "root lag cm"], *map(_row, played)]
    print(f"{as_table(rows)}\n{_motors(played)}{_summary(played)}")
    if write:
        names = _file_names(write.path, played)
        written = [write(each.trajectories, name) for name, each in zip(names, played, strict=True)]
        print(f"Wrote {written[0]}" + f" and {len(written) - 1} more beside it" * (len(written) > 1))


def _play(
    tracker: Tracker,
    clips: Sequence[Clip],
    seconds: float | None,
    sim: Mapping[str, Any],
    terrain: Terrain | None,
    tries: int = 1,
) -> list[Tracked]:
    def simulator(count: int) -> Simulator:
        return make_simulator(sim, [tracker.character], count, tracker.physics, tracker.device, terrain)

    return tracker.play(clips, seconds, simulator, tries)


def _row(tracked: Tracked) -> list[str]:
    alive, hz = tracked.trajectories.alive[0], tracked.trajectories.character.control_hz
    verdict = "whole" if tracked.whole else "strays" if alive[-1] else f"falls at {alive.sum() / hz:.1f} s"
    figures = (f"{100 * metres:.1f}" for metres in (tracked.error, tracked.lag))
    return [printable(tracked.name), f"{(len(alive) - 1) / hz:.1f}", verdict, *figures]


def _motors(played: Sequence[Tracked]) -> str:
    takes = [tracked.trajectories for tracked in played]
    return f"{motor_summary(takes)}\n" if takes[0].character.is_robot else ""


def _summary(played: Sequence[Tracked]) -> str:
    errors = [tracked.error for tracked in played if tracked.whole]
    close = f", with a body error of {100 * sum(errors) / len(errors):.1f} cm" if errors else ""
    return f"Played whole: {len(errors)} of {len(played)}{close}."


def _file_names(out: Path, played: Sequence[Tracked]) -> list[Path]:
    """Return `out` for one clip. Several are told apart by their names, and by numbers too if those do not differ."""
    names = [skill_name(tracked.name) for tracked in played]
    if len({name.casefold() for name in names}) < len(names):
        names = [f"{index}_{name}" for index, name in enumerate(names)]
    return [out] if len(played) == 1 else [out.with_name(f"{out.stem}_{name}{out.suffix}") for name in names]
