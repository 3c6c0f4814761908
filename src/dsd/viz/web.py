"""A model as a web page that needs no Python."""

from pathlib import Path

import numpy as np

from dsd.characters import Character
from dsd.exporting.web.site import Part, write_site
from dsd.skills.model import SkillModel
from dsd.terrain import Terrain
from dsd.viz.meshes import surface
from dsd.viz.plain import drawn, solids

_ROUND = 0.005  # metres of a solid's radius, from which it is shaded smoothly


def export_web(
    skills: SkillModel,
    folder: str | Path,
    terrain: Terrain | None = None,
    node_modules: str | Path | None = None,
    title: str | None = None,
) -> list[Path]:
    """Write a static folder in which a visitor steers the character, picks skills and pushes it. Return its files.

    The page loads MuJoCo, ONNX Runtime and three.js from jsDelivr, unless they are copied from `node_modules`.
    Only the unchanged files of an earlier export are replaced.
    """
    parts = _parts(skills.character.on_cpu())
    return write_site(skills, Path(folder).expanduser(), parts, title or skills.character.name, terrain, node_modules)


def _parts(character: Character) -> list[Part]:
    parts = []
    for shape, solid in zip(
        drawn(character), solids(character, character.kinematics(character.standing_pose)), strict=True
    ):
        mesh = (solid.mesh.vertices, solid.mesh.faces) if solid.mesh else surface(shape.points.numpy(), shape.radius)
        parts.append(Part(shape.body, solid.colour, shape.radius > _ROUND, *map(np.asarray, mesh)))
    return parts
