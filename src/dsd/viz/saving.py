"""Writing motion to the kind of file that its name asks for."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

from dsd.errors import InputError
from dsd.features.frames import Ground, levelled
from dsd.memory import require_room
from dsd.motion import Clip
from dsd.motion.formats.bvh import write_bvh, write_take
from dsd.motion.formats.npz import write_npz
from dsd.motion.formats.robots import write_csv
from dsd.motion.rigs.fbx_writing import write_fbx
from dsd.motion.rigs.gltf_writing import document_of
from dsd.motion.rigs.posing import poser_for
from dsd.motion.rigs.rig import on_its_own_skeleton
from dsd.motion.rigs.travel import without_travel
from dsd.skills.trajectories import Trajectories
from dsd.terrain import Terrain
from dsd.viz.episodes import animate_episodes
from dsd.viz.gltf import write_gltf
from dsd.viz.ground import add_terrain, triangles
from dsd.viz.video import FRAME_RATES, save_video

RIGGED = (".bvh", ".glb", ".gltf", ".fbx")
"""The files that can have a user's skeleton."""
ENDINGS = (".npz", *RIGGED, ".csv", *FRAME_RATES)
_AROUND = 15.0  # metres of terrain about the way
_GIF_BYTES = (17e6, 70e6)  # for each second, of one episode and of several


class Saver:
    """Writes motion to files that end as `out` does. Make it before the work, so that a mistake costs none.

    `skeleton` is a BVH, glTF or FBX file whose rig the motion is put on. With `in_place`, the root does not travel.
    """

    def __init__(self, out: str | Path, skeleton: str | Path | None = None, in_place: bool = False) -> None:
        self.path, self.in_place = Path(out).expanduser(), in_place
        self.ending, self.poser = self.path.suffix.lower(), None
        if self.ending not in ENDINGS:
            raise InputError(f"out={out}: must end in one of {', '.join(ENDINGS)}.")
        if (skeleton or in_place) and self.ending not in RIGGED:
            raise InputError(f"out={out}: with skeleton= or in_place=, it must end in one of {', '.join(RIGGED)}.")
        if skeleton:
            self.poser = poser_for(skeleton)
            self._spare(self.path)

    def _spare(self, path: Path) -> None:
        if self.poser and path.resolve() == self.poser.rig.path.resolve():
            raise InputError(f"out={path}: would replace the skeleton's own file. Choose another name.")

    def __call__(self, trajectories: Trajectories, path: Path | None = None) -> str:
        """Write episodes to `path`, by default `out`, and return what was written in words."""
        path, count = path or self.path, len(trajectories.pose)
        character, numbered = trajectories.character, count > 1 and self.ending in (*RIGGED, ".csv")
        paths = (
            [path.with_stem(f"{path.stem}_{index:0{len(str(count - 1))}}") for index in range(count)]
            if numbered
            else [path]
        )
        root = self.poser.rig.saved.names[0] if self.poser else character.body_names[0]
        for file in paths * numbered:
            if file.is_file() and not _is_ours(file, root):
                raise InputError(f"out={path}: would replace {file}, which dsd did not write. Choose another name.")
        if self.ending == ".npz":
            trajectories.save(path)
        elif self.ending in FRAME_RATES:
            _save_video(trajectories, path)
        else:
            for pose, file in zip(trajectories.pose.cpu(), paths, strict=True):
                self.clip(Clip(file.stem, character, pose, character.control_hz), file, trajectories.ground)
        return f"{paths[0]} to {paths[-1].name}" if numbered else str(path)

    def clip(self, clip: Clip, path: Path, ground: Ground | None = None) -> None:
        """Write one clip to a file of motion. If its `ground` is a terrain, glTF gets the part of that near its way."""
        self._spare(path)
        levels, near = ground and ground(clip.pose[:, :2]), None
        if isinstance(ground, Terrain) and not self.in_place:
            near = triangles(ground, clip.pose[:, :2].numpy(), _AROUND)
            near = near if len(near) else None
        if self.poser or self.in_place:
            clip = replace(clip, pose=levelled(clip.pose, ground))
        if self.poser is None and self.in_place:
            clip = replace(clip, pose=without_travel(clip.pose, clip.fps))
        if self.poser is None and self.ending != ".fbx":
            writers = {".npz": write_npz, ".csv": write_csv, ".bvh": write_bvh}
            writers.get(self.ending, partial(write_gltf, ground=near))(clip, path)
            return
        animated = self.poser(clip, self.in_place, levels) if self.poser else on_its_own_skeleton(clip)
        if self.ending == ".fbx":
            write_fbx(animated, path)
        elif self.ending == ".bvh":
            write_take(animated.in_own_axes(), path, animated.rig.orders)
        else:
            document = document_of(animated)
            if self.poser and near is not None:
                add_terrain(document, near, self.poser.placing(clip.character, animated).numpy())
            document.write(path)


def _is_ours(path: Path, root: str) -> bool:
    """Tell by how it begins whether a file of motion is one that dsd wrote, of a skeleton with this root."""
    with path.open("rb") as file:
        head = file.read(1024).decode(errors="replace")
    bvh = (f"HIERARCHY\nROOT {name}\n{{\n\tOFFSET 0.000000 " for name in (root, re.sub(r"[\s{}]", "_", root)))
    named = '"generator": "dsd"' in head or "CreatorS\3\0\0\0dsd" in head
    return named or head.startswith(tuple(bvh)) or bool(re.match(r"(-?\d+\.\d{7},){7}", head))


def _save_video(trajectories: Trajectories, path: Path) -> None:
    fps, (episodes, frames) = FRAME_RATES[path.suffix.lower()], trajectories.pose.shape[:2]
    if path.suffix.lower() == ".gif":
        seconds = frames / trajectories.character.control_hz
        require_room(_GIF_BYTES[episodes > 1] * seconds, out=path, seconds=round(seconds))
    save_video(animate_episodes(trajectories, fps=fps, shaded=True), path, fps)
