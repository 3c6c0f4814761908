"""`dsd-recipe track`: play clips in physics, or train the tracker that does."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from dsd import InputError
from dsd.characters import load_character
from dsd.envs.following import Practice
from dsd.envs.script import Script
from dsd.learners.model_based import as_long_at
from dsd.learners.physics import LearnedPhysics, require_room_to_remember
from dsd.learners.tracker import Lessons, TrackerLearner
from dsd.motion import Clip, MotionLibrary, load_clips
from dsd.motion.clip import skill_name
from dsd.settings import call, checked, in_range
from dsd.sim import Simulator
from dsd.sim.rates import timed
from dsd.skills.tracker import FOLDER, Tracked, Tracker
from dsd_recipes.arguments import Config, command_line, printable
from dsd_recipes.outputs import writer
from dsd_recipes.runtime import find_device, make_simulator, run_with
from dsd_recipes.task_reports import as_table
from dsd_recipes.training.fit import fit
from dsd_recipes.training.recipe import Recipe

_PLAYING = ("seed", "threads", "motions", "tracker", "character", "seconds", "sim", "device", "out")
_BATCH, _STEPS = 144, 16  # of imagined rollouts at 30 Hz
_REPORTED_SECONDS = 20


@dataclass
class _New:
    sim_hz: int | None
    self_collision: bool
    hidden: Sequence[int]
    physics_hidden: Sequence[int]
    critic_hidden: Sequence[int]
    control_hz: int | None = None


@dataclass
class Settings:
    """The keys of `track` that training reads. conf/track.yaml describes them."""

    motions: str
    tracker: str | None
    character: str | None
    mirror: bool
    focus: float
    sim: Mapping[str, Any]
    num_envs: int
    new: Mapping[str, Any]
    model: Mapping[str, Any]
    training: Mapping[str, Any]


class Track(Recipe):
    """Trains a new tracker, or one that is given. With `resumed`, its shape is that of the one in that run folder."""

    COMMAND = "track"

    def __init__(self, resumed: str | None = None, seed: int = 0, threads: int | None = None, **settings: Any) -> None:
        super().__init__(seed, threads, settings)
        own = {key: value for key, value in settings.items() if key not in ("seconds", "device")}
        self.settings, self.resumed = call(Settings, own), resumed
        self.headlines = {"upright": "{:.0%} keep up for 10 s", "tracking/cost": "tracking cost {:.2f}"}

    def build(self, device: torch.device) -> None:
        settings = self.settings
        in_range(0, 1, focus=settings.focus)
        if source := self.resumed or settings.tracker:
            tracker = _load(source, None if self.resumed else settings.character, device)
        else:
            new = vars(call(_New, settings.new, "new"))
            rates = (new.pop(key) for key in ("control_hz", "sim_hz", "self_collision"))
            tracker = Tracker(*timed(load_character(settings.character or "humanoid"), *rates), **new)
        batch, steps = as_long_at(tracker.character.control_hz, _BATCH, _STEPS)
        given = {key: value for key, value in settings.training.items() if value is not None}
        lessons = call(Lessons, {"batch": batch, "steps": steps} | given, "training")
        self.clips = [clip for clip in load_clips(settings.motions, tracker.character.on_cpu()) if clip.weight]
        clips = MotionLibrary(self.clips, 1).clips
        clips += [clip.mirrored(strict=False) for clip in clips] * settings.mirror
        if all(len(clip.pose) < 2 for clip in clips):
            raise InputError("motions: no clip is two frames long, so there is nothing to follow.")
        weights = torch.cat([torch.full((len(clip.pose),), float(clip.weight)) for clip in clips])
        steps = checked(settings.model.get("memory"), int, "model.memory")
        require_room_to_remember(tracker.physical, settings.num_envs, steps, "model.memory", device)
        sim = make_simulator(settings.sim, [tracker.character], settings.num_envs, tracker.physics, device)
        physical = tracker.to(device).physical
        self.env = Practice(sim, Script(clips, physical, device), physical, weights, settings.focus)
        model = call(LearnedPhysics, settings.model, "model", physical=physical, hidden=tracker.sizes["physics_hidden"])
        self.learner = TrackerLearner(self.env, tracker, model, lessons, new=not settings.tracker)
        self.optimisers, self.samples_per_iteration = self.learner.optimisers, settings.num_envs * lessons.horizon

    def iterate(self) -> Mapping[str, Tensor]:
        before = (memory := self.learner.physics.memory).count
        figures = self.learner.iterate(self.iterations)
        self.samples_per_iteration = self.settings.num_envs * (memory.count - before)
        return figures

    def arrangement(self) -> list[Any]:
        return [*super().arrangement(), len(self.env.script.pose)]

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {"memory": self.learner.physics.memory.snapshot()}

    def restore(self, snapshot: dict[str, Any], episodes: bool) -> None:
        super().restore(snapshot, episodes)
        if episodes:
            self.learner.physics.memory.restore(snapshot["memory"], self.env.device)

    def export(self, folder: Path) -> None:
        self.learner.tracker.save(folder / FOLDER)

    def report(self, folder: Path, log: dict[str, list[float]]) -> str:
        played = _play(Tracker.load(folder, self.env.device), self.clips, _REPORTED_SECONDS, self.settings.sim)
        again = command_line("track", tracker=folder, motions=self.settings.motions)
        return f"{_summary(played)} That is for up to {_REPORTED_SECONDS} s of each. To see them all:\n  {again}"


def run(config: Config) -> None:
    values = config.values
    if all(values[key] is None for key in ("minutes", "samples", "resume")):
        if unused := [key for key in config.typed if key.partition(".")[0] not in _PLAYING]:
            warnings.warn(f"{', '.join(unused)}: used only in training, with minutes= or samples=.", stacklevel=2)
        run_with(_track, Config({key: values[key] for key in _PLAYING}, config.typed))
        return
    if unused := [key for key in ("seconds", "device") if key in config.typed]:
        raise InputError(f"{unused[0]}: is a key of playing. Training takes whole clips, on trainer.accelerator.")
    if "tracker" not in config.typed and values["character"] not in (None, "humanoid"):
        values["tracker"] = None
    resumed = checked(values["resume"], str | None, "resume")
    fit("track", lambda **settings: Track(resumed, **settings), config)


def _load(name: str, character: str | None, device: torch.device) -> Tracker:
    tracker = Tracker.load(name, device)
    if character and load_character(character, control_hz=tracker.character.control_hz).xml != tracker.character.xml:
        train = command_line("track", character=character, motions="MOCAP", minutes=30)
        raise InputError(f"character={character}: tracker={name} is of another one. Train a new tracker: {train}")
    return tracker


def _track(
    motions: str,
    tracker: str,
    character: str | None,
    seconds: float | None,
    sim: Mapping[str, Any],
    device: str,
    out: str | None,
) -> None:
    if out:
        writer(out)
    model = _load(tracker, character, find_device(device))
    played = _play(model, load_clips(motions, model.character.on_cpu()), seconds, sim)
    rows = [["clip", "seconds", "played", "body error cm", "root lag cm"], *map(_row, played)]
    print(f"{as_table(rows)}\n{_summary(played)}")
    if out:
        names = _file_names(Path(out), played)
        written = [writer(str(name))(each.trajectories) for name, each in zip(names, played, strict=True)]
        print(f"Wrote {written[0]}" + f" and {len(written) - 1} more beside it" * (len(written) > 1))


def _play(tracker: Tracker, clips: Sequence[Clip], seconds: float | None, sim: Mapping[str, Any]) -> list[Tracked]:
    def simulator(count: int) -> Simulator:
        return make_simulator(sim, [tracker.character], count, tracker.physics, tracker.device)

    return tracker.play(clips, seconds, simulator)


def _row(tracked: Tracked) -> list[str]:
    alive, hz = tracked.trajectories.alive[0], tracked.trajectories.character.control_hz
    verdict = "whole" if tracked.whole else "strays" if alive[-1] else f"falls at {alive.sum() / hz:.1f} s"
    figures = (f"{100 * metres:.1f}" for metres in (tracked.error, tracked.lag))
    return [printable(tracked.name), f"{(len(alive) - 1) / hz:.1f}", verdict, *figures]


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
