"""Writing the folder that a web host serves."""

import copy
import gzip
import html
import json
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from dsd.characters.servos import TargetLimiter
from dsd.errors import InputError
from dsd.exporting.graphs import convert, require_onnx
from dsd.exporting.own import MEANINGS, require_room
from dsd.exporting.web import libraries
from dsd.exporting.web.packing import packed
from dsd.exporting.web.steering import GaitSteering, LatentSteering
from dsd.exporting.writing import FORMAT_VERSION, require_free, write_all
from dsd.models import Senses
from dsd.sim import State
from dsd.sim.scene import Scene
from dsd.skills.finding import measure
from dsd.skills.model import SkillModel
from dsd.skills.tracked import TrackedPolicy
from dsd.terrain import Terrain
from dsd.terrain.surfaces import surface_of
from dsd.words.stems import plain_synonyms

_OWN = ("character.js", "page.js", "view.js", "search.js", "page.css")
_MADE = ("index.html", "policy.onnx.gz", "scene.xml.gz", "meshes.bin.gz")
_LIBRARIES_BYTES, _LARGE_BYTES = 6.2e6, 15e6  # compressed
_MEANINGS = MEANINGS | {
    "steer": "Zeros to follow `latent`. Or else 1, and a velocity over the ground in m/s, at which to go or to stand.",
    "target": "PD targets in radians, within the limits: MuJoCo's `ctrl`.",
    "ground": "The height of the ground under the root.",
}


class Part(NamedTuple):
    """A mesh to draw, in the frame of a body. The terrain's body is -1."""

    body: int
    colour: Sequence[int]
    smooth: bool
    vertices: np.ndarray
    faces: np.ndarray


class _Graph(nn.Module):
    """A whole control step: steering, the skills and their transitions, the terrain's fit, and the servos' limits."""

    def __init__(self, skills: SkillModel, terrain: Terrain | None) -> None:
        super().__init__()
        self.features, self.limit, self.terrain = skills.features, TargetLimiter(skills.character), terrain
        self.steering = (GaitSteering if isinstance(skills.policy, TrackedPolicy) else LatentSteering)(skills)

    def forward(self, qpos: Tensor, qvel: Tensor, latent: Tensor, steer: Tensor, state: Tensor) -> tuple[Tensor, ...]:
        frame, terrain = self.features.frame(qpos, qvel), self.terrain
        action, state = self.steering(Senses(self.features(frame, terrain), frame, terrain), latent, steer, state)
        return self.limit(State(qpos, qvel), action), state, terrain(qpos[:, None, :2]) if terrain else 0 * qpos[:, :1]


def write_site(
    skills: SkillModel,
    folder: Path,
    parts: Sequence[Part],
    title: str,
    terrain: Terrain | None = None,
    node_modules: str | Path | None = None,
) -> list[Path]:
    """Write the page, and return its files. `parts` are what is drawn of the character."""
    require_onnx()
    require_room(skills)
    if not skills.latent_dim:
        raise InputError("format=web: these skills have no latent, so a visitor could not choose among them.")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"out={folder}: is a file, and format=web writes a folder.")
    copied = libraries.copies(node_modules) if node_modules else {}
    paths = [folder / name for name in (*_MADE, *_OWN, *copied, "model.json")]
    require_free(paths, f"out={folder}-web")
    skills = copy.deepcopy(skills).cpu()
    character, listed = skills.character, _skills(skills)
    if isinstance(
        skills.policy, TrackedPolicy
    ):  # only training reads these parts of the tables, and zeros take no room
        reference = skills.policy.reference
        reference.values[:, reference.features.dim : reference.physical.dim] = 0
        reference.repertoire.pose[:, :3] = reference.repertoire.pose[:, 7:] = 0
    graph = _Graph(skills, terrain)
    scene = Scene([character], skills.physics, terrain)
    standing = character.standing_pose.clone()
    standing[2] -= character.clearance(character.kinematics(standing), terrain).min() * bool(terrain)
    sizes = {"qvel": 6 + character.num_dofs, "latent": skills.latent_dim, "steer": 3, "state": graph.steering.state_dim}
    inputs = {"qpos": standing[None]} | {name: torch.zeros(1, size) for name, size in sizes.items()}
    policy, about = convert(graph, inputs, ["target", "next_state", "ground"], _MEANINGS)
    meshes, drawn = _meshes([*parts, *([Part(-1, (), False, *surface_of(terrain))] if terrain else [])])
    description = {
        "format_version": FORMAT_VERSION,
        "character": character.name,
        "file": _MADE[1],
        **about,
        "scene": _MADE[2],
        "meshes": {"file": _MADE[3], "parts": drawn},
        "control_hz": character.control_hz,
        "substeps": skills.physics.substeps,
        "standing_qpos": standing.tolist(),
        "bodies": character.body_names,
        "floor": terrain.floor if terrain else 0.0,
        "gets_up": skills.gets_up,
        "speeds": graph.steering.speeds,
        "skills": listed,
        "synonyms": plain_synonyms(),
    }
    for sensor in scene.spec.sensors:
        scene.spec.delete(sensor)
    made = [gzip.compress(own, 6, mtime=0) for own in (packed(policy), scene.spec.to_xml().encode(), meshes)]
    if (size := _LIBRARIES_BYTES + sum(map(len, made))) > _LARGE_BYTES:
        warnings.warn(
            f"A visitor will download {size / 1e6:.0f} MB. Fewer clips or a smaller terrain take less.", stacklevel=2
        )
    own = [Path(__file__).with_name(name).read_bytes() for name in _OWN]
    return write_all(paths, [_page(title, bool(copied)).encode(), *made, *own, *copied.values()], description)


def _skills(skills: SkillModel) -> list[dict[str, Any]]:
    """List the named skills, each with its caption and what it was measured to do."""
    named = skills.named_latents
    measured = measure(skills, torch.stack(list(named.values()))) if named else []
    return [
        {"name": name, "caption": skills.captions.get(name, ""), "motion": str(traits), "latent": latent.tolist()}
        for (name, latent), traits in zip(named.items(), measured, strict=True)
    ]


def _meshes(parts: Sequence[Part]) -> tuple[bytes, list[dict[str, Any]]]:
    """Return each part's float32 vertices and uint32 faces, one after another, and what says how many there are."""
    tables = (table for part in parts for table in (part.vertices.astype("<f4"), part.faces.astype("<u4")))
    counts = [part._asdict() | {"vertices": len(part.vertices), "faces": len(part.faces)} for part in parts]
    return b"".join(table.tobytes() for table in tables), counts


def _page(title: str, copied: bool) -> str:
    imports, binaries = libraries.addresses(copied)
    filled = {"title": html.escape(title), "imports": json.dumps(imports), "binaries": json.dumps(binaries)}
    return re.sub(
        r"\{\{(\w+)\}\}", lambda name: filled[name[1]], Path(__file__).with_name("index.html").read_text("utf-8")
    )
