"""`dsd-recipe export`: a policy as ONNX, or as a web page."""

import json
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dsd import InputError, SkillModel
from dsd.control import Controller, Tracker, export
from dsd.exporting.beyondmimic import export_beyondmimic
from dsd.exporting.own import export_tracker
from dsd.exporting.sensors import require_onboard
from dsd.motion import Clip, load_clips
from dsd.motion.standing import from_and_to_stand, off_stand
from dsd.settings import call, in_range
from dsd.skills.controller import FOLDER
from dsd.viz import export_web
from dsd_recipes.arguments import Config, command_line, printable
from dsd_recipes.joystick import export_joystick
from dsd_recipes.motor_reports import motor_summary
from dsd_recipes.runtime import run_with
from dsd_recipes.terrains import chosen_terrain
from dsd_recipes.trackers import TrackingSettings, fitting_tracker
from dsd_recipes.training.folder import RunFolder

_FORMATS = ("dsd", "beyondmimic", "unitree", "web")
_OF_TRACKERS = ("tracker", "character", "locked", "motions", "stand_seconds")
_OF_PAGES = ("terrain", "node_modules")
_USUAL_OUT = "policy.onnx"
_NEAR_STAND = 0.5  # radians


def run(config: Config) -> None:
    given = [key for key in _OF_TRACKERS if config.values[key]]
    if given and "skills" in config.typed:
        raise InputError(
            f"{given[0]}: exports a tracker, and skills= a model. For a model's tracker, give tracker=RUN."
        )
    if config.values["format"] == "unitree" and given:
        raise InputError(f"{given[0]}: format=unitree takes skills= alone, a run of hierarchical task=velocity.")
    if config.values["format"] == "web" and given:
        raise InputError(
            f"{given[0]}: format=web takes skills= alone. `pretrain method=dsd_tracked` makes them of clips."
        )
    if config.values["format"] != "web" and (own := [key for key in config.typed if key.startswith(_OF_PAGES)]):
        raise InputError(f"{own[0].removesuffix('.source')}: is a key of format=web.")
    if "samples" in config.typed and config.values["format"] != "unitree":
        warnings.warn("samples: used only by format=unitree.", stacklevel=2)
    run_with(_export, config)


def _export(
    skills: str,
    tracker: str | None,
    character: str | None,
    locked: Sequence[str] | None,
    motions: str | None,
    stand_seconds: float,
    format: str,
    samples: int,
    terrain: Mapping[str, Any],
    node_modules: str | None,
    out: str,
) -> None:
    path = Path(out).expanduser()
    if format not in _FORMATS:
        raise InputError(f"format={format}: choose from {', '.join(_FORMATS)}.")
    if format == "unitree":
        export_joystick(skills, samples, path.with_suffix("") if out == _USUAL_OUT else path)
        return
    if format == "web":
        model, ground, path = (
            SkillModel.load(skills),
            chosen_terrain(terrain, skills),
            Path("site") if out == _USUAL_OUT else path,
        )
        print("Converting the skills to ONNX, which takes up to a minute.", flush=True)
        export_web(model, path, ground, node_modules, Path(skills).expanduser().resolve().name)
        print(printable(f"Wrote {path}, for any web host. To try it here, run `python -m http.server` in that folder."))
        return
    if path.suffix.lower() != ".onnx":
        raise InputError(f"out={out}: must end in .onnx.")
    in_range(0, 10, stand_seconds=stand_seconds)
    if not motions and (format == "beyondmimic" or stand_seconds):
        raise InputError(f"{'stand_seconds' if stand_seconds else 'format=beyondmimic'}: needs a clip. Give motions=.")
    if not (tracker or character or locked or motions):
        model, controller = SkillModel.load(skills), _controller(skills)
        print("Converting the graphs to ONNX, which takes some seconds for each.", flush=True)
        _say(export(model, path, *controller))
        return
    player = fitting_tracker(tracker, call(TrackingSettings, {"character": character, "locked": locked}))
    if format == "beyondmimic":
        require_onboard(player, "format=beyondmimic")
    clips = load_clips(motions, player.character) if motions else []
    clips = [from_and_to_stand(clip, stand_seconds) for clip in clips] if stand_seconds else clips
    if format == "dsd":
        print("Converting the graphs to ONNX, which takes some seconds for each.", flush=True)
        _say(export_tracker(player, path, clips))
        return
    if len(clips) != 1:
        raise InputError(f"motions={motions}: has {len(clips)} clips, and format=beyondmimic holds one. Give one file.")
    if max(off_stand(clips[0])) > _NEAR_STAND:
        warnings.warn(
            f"{clips[0].name}: does not begin and end in a stand. On a real robot, add stand_seconds=1.5.", stacklevel=2
        )
    written = export_beyondmimic(player, clips[0], path)
    keys = {"tracker": tracker, "character": character, "locked": locked and json.dumps(list(locked))}
    _try(player, clips, {key: value for key, value in keys.items() if value} | {"motions": motions})
    _say(written)


def _controller(skills: str) -> tuple[Any, ...]:
    """Return the controller of a hierarchical run, with its task's settings. Other skills have none."""
    if not ((folder := Path(skills).expanduser()) / FOLDER).is_dir():
        return ()
    stored = RunFolder(folder).read_config("hierarchical") if (folder / "config.yaml").is_file() else {}
    return Controller.load(folder), stored.get("task")


def _try(tracker: Tracker, clips: Sequence[Clip], keys: Mapping[str, object]) -> None:
    (take,) = tracker.play(clips)
    print(motor_summary([take.trajectories]))
    if take.whole:
        print(f"In simulation the clip played whole, with a body error of {100 * take.error:.1f} cm.")
        return
    alive = take.trajectories.alive[0]
    how = "strays from it" if alive[-1] else f"falls at {alive.sum() / tracker.character.control_hz:.1f} s"
    train = command_line("track", **keys, mirror="false", samples=500_000, out="runs/tuned")
    print(printable(f"THE CLIP DID NOT PLAY WHOLE: in simulation the robot {how}. Do not run this file on a robot."))
    print(f"Fine-tune the tracker, and export again with tracker=runs/tuned:\n  {train}")


def _say(written: Sequence[Path]) -> None:
    print(f"Wrote {written[0]}, and beside it {', '.join(other.name for other in written[1:])}.")
