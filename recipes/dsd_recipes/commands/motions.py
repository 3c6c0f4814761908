"""`dsd-recipe motions`: check, convert and preview motion files."""

import functools
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
import yaml

from dsd import InputError
from dsd.characters import load_character
from dsd.files import atomic_write
from dsd.motion.checks import check
from dsd.motion.formats.npz import write_npz
from dsd.motion.loading import Imported, import_motions
from dsd.motion.overrides import Overrides
from dsd.motion.sources import LIST_VERSION
from dsd.viz.animation import MOST_EPISODES, animate
from dsd.viz.plain import Solid
from dsd.viz.saving import ENDINGS, Saver
from dsd.viz.video import FRAME_RATES, save_video
from dsd_recipes.arguments import Config, printable
from dsd_recipes.runtime import run_with

_PREVIEW_SECONDS = 20
_BESIDE = torch.tensor([0.5, 0.29, 0.0])  # towards the camera's right, as a share of the character's size
_SOURCE_COLOUR = (196, 84, 60)
_LIST = "motions.yaml"


def run(config: Config) -> None:
    run_with(_motions, config)


def _motions(
    motions: str,
    character: str,
    foot_bodies: Sequence[str] | None,
    robot: bool | None,
    locked: Sequence[str] | None,
    out: str | None,
    skeleton: str | None,
    in_place: bool,
    **overrides: Any,
) -> None:
    if not out and (skeleton or in_place):
        raise InputError("skeleton and in_place: are for the file that out= names. Give one, such as out=take.glb.")
    write = _writer(out, skeleton, in_place) if out else None
    target = load_character(character, foot_bodies=foot_bodies, robot=robot, locked=locked)
    left_out = dict[Path, InputError]()
    imported = import_motions(motions, target, Overrides.parse(overrides), left_out)
    lines = [*_checks(imported), "", *_fits(imported), *_solved(imported), "", *_guesses(imported), *_assumed(imported)]
    print("\n".join(map(printable, lines + _left_out(left_out))))
    if out and write:
        print(f"\nWrote {write(imported, Path(os.path.expanduser(out)))}")  # noqa: PTH111


def _checks(imported: Sequence[Imported]) -> list[str]:
    rows: list[Sequence[str]] = [
        ("clip", "seconds", "weight", "speed m/s", "ground offset cm", "foot slide cm/s", "fallen", "past limits")
    ]
    for clip in (item.clip for item in imported):
        found = check(clip)
        figures = f"{found.seconds:.2f} {clip.weight:.3g} {found.speed:.2f} {100 * found.ground_offset:z.1f}"
        figures += f" {100 * found.foot_slide:.1f} {_share(found.fallen)}"
        limits = (f"({found.worst_joint}) " if found.worst_joint else "") + _share(found.past_limits)
        rows.append((clip.name, *figures.split(), limits))
    minutes = sum(item.clip.seconds for item in imported) / 60
    return [*_table(rows), f"{len(imported)} clip{'s' * (len(imported) > 1)}, {minutes:.1f} minutes."]


def _share(share: float) -> str:
    return "<1%" if 0 < share < 0.01 else f"{share:.0%}"


def _fits(imported: Sequence[Imported]) -> list[str]:
    rows: list[Sequence[str]] = [("clip", "limbs degrees", "hips cm", "under floor cm", "jump cm", "fit")]
    for item in imported:
        fit = item.fit
        lengths = (f"{100 * metres:.1f}" for metres in (fit.hips, fit.depth, fit.jump))
        verdict = "poor" if fit.faults() else "in doubt" if fit.doubts else "good"
        rows.append((item.clip.name, f"{fit.direction:.1f}", *lengths, verdict))
    return ["The worst differences from each file, before any edit.", *_table(rows)]


def _solved(imported: Sequence[Imported]) -> list[str]:
    rows: list[Sequence[str]] = [("clip", "all limbs degrees", "planted feet cm/s", "joint step rad", "overlap cm")]
    for item in imported:
        if (fit := item.fit).solved:
            figures = f"{fit.mean_direction:.1f} {100 * fit.slide:.1f} {fit.turn:.2f} {100 * fit.inside:.1f}"
            rows.append((item.clip.name, *figures.split()))
    return ["", "Fitted by inverse kinematics.", *_table(rows)] if rows[1:] else []


def _guesses(imported: Sequence[Imported]) -> list[str]:
    rows: list[Sequence[str]] = [("clip", "joints", "up", "facing", "scale", "rest", "ground", "skip", "travel")]
    maps: dict[str, int] = {}
    for item in imported:
        used = item.guesses
        figures = f"{used.up} {used.facing} {used.scale:.4g} {used.rest} {used.ground:z.3f} {used.skip} {used.travel}"
        rows.append((item.clip.name, f"map {maps.setdefault(_flow(used.joints), len(maps) + 1)}", *figures.split()))
    heading = "Retargeted with these values. To change one, give it as a key here or in an entry of a YAML list."
    bodies = dict.fromkeys(f"bodies: {_flow(item.guesses.bodies)}" for item in imported if item.guesses.bodies)
    return [heading, *_table(rows), *(f"map {number}: {joints}" for joints, number in maps.items()), *bodies]


def _flow(names: Mapping[str, str] | None) -> str:
    return yaml.safe_dump(names, default_flow_style=True, sort_keys=False, width=10**6, allow_unicode=True).strip()


def _assumed(imported: Sequence[Imported]) -> list[str]:
    lines = [f"{item.clip.name}: {', '.join(item.fit.assumed)}" for item in imported if item.fit.assumed]
    return ["", "Assumed, where a file does not say:", *lines] if lines else []


def _left_out(files: Mapping[Path, InputError]) -> list[str]:
    """Name the files, and under those that share one, the reason."""
    reasons: dict[str, list[str]] = {}
    for path, error in sorted(files.items()):
        reasons.setdefault(str(error).partition("\n")[0], []).append(str(path))
    lines = [line for reason, paths in reasons.items() for line in (*paths, f"    {reason}")]
    return ["", f"Left out {len(files)} file{'s' * (len(files) > 1)}:", *lines] if files else []


def _table(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]


def _writer(out: str, skeleton: str | None, in_place: bool) -> Callable[[Sequence[Imported], Path], str]:
    """Return the function that writes to `out`, before the work, so that a wrong name costs none."""
    path = os.path.expanduser(out)  # noqa: PTH111
    suffix = Path(out).suffix.lower()
    if (os.path.isdir(path) or out.endswith(("/", os.sep)) or not suffix) and not (skeleton or in_place):  # noqa: PTH112
        return _write_folder
    if suffix not in ENDINGS and not (skeleton or in_place):
        raise InputError(f"out={out}: must end in one of {', '.join(ENDINGS)}, or be a folder (end it with /).")
    saver = Saver(out, skeleton, in_place)
    return _write_preview if suffix in FRAME_RATES else functools.partial(_write_clip, saver)


def _spare_sources(imported: Sequence[Imported], paths: Sequence[Path]) -> None:
    sources = {item.path.resolve() for item in imported}
    if lost := [path for path in paths if path.resolve() in sources]:
        raise InputError(f"out: would overwrite {lost[0]}, which is being read. Choose another place.")


def _write_clip(saver: Saver, imported: Sequence[Imported], path: Path) -> str:
    if len(imported) > 1:
        raise InputError(
            f"out={path}: holds one clip, and there are {len(imported)}. Give a folder, or one motion file."
        )
    _spare_sources(imported, [path])
    saver.clip(imported[0].clip, path)
    return str(path)


def _write_folder(imported: Sequence[Imported], folder: Path) -> str:
    """Write each clip, and a list that keeps their weights and groups."""
    files: dict[str, Path] = {}  # by a name without case, as some file systems have them
    for item in imported:
        name, copy = item.clip.name, 1
        while name.casefold() in files:
            name = f"{item.clip.name}-{(copy := copy + 1)}"
        files[name.casefold()] = folder / f"{name}.npz"
    _spare_sources(imported, list(files.values()))
    listing = folder / _LIST
    if os.path.isfile(listing) and not listing.read_bytes().startswith(b"format_version"):  # noqa: PTH113
        raise InputError(f"out={folder}: has a {_LIST} that dsd did not write. Choose another folder.")
    entries = []
    for item, path in zip(imported, files.values(), strict=True):
        write_npz(item.clip, path)
        group = {"group": item.clip.group} if item.clip.group else {}
        entries.append({"file": path.name, "weight": item.clip.weight} | group)
    with atomic_write(listing) as file:
        yaml.safe_dump({"format_version": LIST_VERSION, "motions": entries}, file, encoding="utf-8", allow_unicode=True)
    return f"{len(entries)} clip{'s' * (len(entries) > 1)} and their list, {listing}"


def _write_preview(imported: Sequence[Imported], path: Path) -> str:
    """Draw the start of the first clips, each beside its source's skeleton. Shorter clips play again."""
    shown, character = imported[:MOST_EPISODES], imported[0].clip.character
    seconds = min(_PREVIEW_SECONDS, max(item.clip.seconds for item in shown))
    reach = float(character.kinematics(character.standing_pose).pos.norm(dim=-1).max())
    poses, alive, extras = [], [], []
    for item in shown:
        times = torch.arange(int(seconds * character.control_hz) + 1) / character.control_hz
        frames = (times * item.clip.fps).round().long() % len(item.clip.pose)
        clip = replace(item.clip, pose=item.clip.pose[frames])
        bones = () if item.edited else item.source_bones(frames) + _BESIDE * reach
        poses.append(clip.pose)
        alive.append(~clip.fallen())
        extras.append([Solid(bone.numpy(), 0.01 * reach, _SOURCE_COLOUR) for bone in bones])
    labels = [item.clip.name.encode("latin-1", "replace").decode("latin-1") for item in shown]
    fps, options = FRAME_RATES[path.suffix.lower()], {"labels": labels, "extras": extras, "metres": 2.2 * reach}
    save_video(animate(character, torch.stack(poses), torch.stack(alive), fps=fps, shaded=True, **options), path, fps)  # type: ignore[arg-type]
    return f"{path}: {seconds:.1f} s of {len(shown)} of {len(imported)} clips"
