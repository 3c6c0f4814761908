"""A user's MJCF or URDF file, however it was saved, compiled by MuJoCo."""

import codecs
import re
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import charset_normalizer
import mujoco
import numpy as np

from dsd.characters.importing import urdf
from dsd.errors import InputError

PLAIN = (0.5, 0.5, 0.5, 1.0)
"""The colour of a geom that names none."""
_MOST_BYTES = 64 * 2**20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
    b"<\0": "utf-16-le",
    b"\0<": "utf-16-be",
}


class Source(NamedTuple):
    model: mujoco.MjModel
    """Without materials and textures."""
    texts: dict[str, str]
    """The custom ones."""
    colours: np.ndarray
    """`[geoms, 4]`"""
    notes: list[str]
    """What the user should know."""


def compile_file(path: Path) -> Source:
    text = read_text(path)
    is_urdf = _kind(text) == "robot"
    text, notes = urdf.prepared(text, path.absolute().parent) if is_urdf else _with_base(text)
    # MuJoCo reads only UTF-8, and picks a reader by the extension, so it gets the text under a name of ours.
    main = str(path.absolute().with_name(f"{path.name}.xml"))
    files = {main: text.encode(), **_recoded_includes(text, [path.absolute().parent], set())}
    try:
        spec = mujoco.MjSpec.from_file(main, include=files)
        colours = _colours(spec, is_urdf)
        _drop_appearance(spec)
        spec.compiler.fusestatic = spec.compiler.discardvisual = spec.compiler.alignfree = False
        spec.compiler.balanceinertia = True
        # Other simulators accept a moving body without mass.
        spec.compiler.boundmass = max(spec.compiler.boundmass, 1e-6)
        spec.compiler.boundinertia = max(spec.compiler.boundinertia, 1e-12)
        model, table = spec.compile(), np.zeros((len(colours), 4))
        for geom, colour in colours:
            table[geom.id] = colour
        return Source(model, {text.name: text.data for text in spec.texts}, table, notes)
    except (ValueError, mujoco.FatalError) as error:
        reason = " ".join(str(error).replace(main, str(path)).split())
        raise InputError(f"MuJoCo cannot read it: {reason}") from error


def read_text(path: Path) -> str:
    """Return a file's text, in whatever encoding it was saved."""
    try:
        if path.stat().st_size > _MOST_BYTES:
            raise InputError(f"{path.name} is over {_MOST_BYTES >> 20} MB, which is too large for a character.")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path.name} cannot be read ({error.strerror}).") from error
    if marked := next((encoding for mark, encoding in _MARKS.items() if data.startswith(mark)), None):
        return data.decode(marked, "replace")
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", data)
    for encoding in ("utf-8", *([declared[1].decode()] if declared else []), "cp1252"):
        try:
            return data.decode(encoding)
        except (UnicodeError, LookupError):
            continue
    return str(charset_normalizer.from_bytes(data).best() or data.decode("latin-1"))


def _without_comments(text: str) -> str:
    first, *others = text.split("<!--")
    return first + "".join(part.partition("-->")[2] for part in others)


def _kind(text: str) -> str:
    if text.startswith("version https://git-lfs"):
        raise InputError("is a Git LFS pointer and not the file itself. Run `git lfs pull`.")
    if re.match(r'\s*(Kaydara FBX|; FBX|glTF|HIERARCHY|\{\s*"(asset|accessors|extensions\w*)")', text):
        raise InputError(
            "is an animation's skeleton, with no masses or motors. Give it as motions=, and MJCF or URDF here."
        )
    root = re.search(r"<([A-Za-z]\w*)", _without_comments(text))
    if not root or root[1] not in ("mujoco", "robot"):
        kinds = "is not MJCF, which starts with <mujoco>, nor URDF, which starts with <robot>."
        raise InputError(kinds if text.strip() else "is empty.")
    return root[1]


def _with_base(text: str) -> tuple[str, list[str]]:
    """Give back its base to a robot that MuJoCo saved from URDF, whose limbs hang from the world itself."""
    try:
        root = ElementTree.fromstring(text.strip())
    except ElementTree.ParseError:  # MuJoCo takes more, and says what is wrong with the rest
        return text, []
    limbs, world = root.findall("worldbody/body"), root.find("worldbody")
    hinged = all([joint.get("type", "hinge") for joint in limb.findall("joint")] == ["hinge"] for limb in limbs)
    if world is None or len(limbs) < 2 or not hinged or root.find("worldbody/body/freejoint") is not None:
        return text, []
    parts = [each for each in world if each.tag == "body" or (each.tag == "geom" and each.get("type") != "plane")]
    if all(part.tag == "body" for part in parts):
        return text, []
    taken = {body.get("name") for body in root.iter("body")}
    base = ElementTree.SubElement(world, "body", name="fused_base" if "base" in taken else "base")
    for part in parts:
        world.remove(part)
        base.append(part)
    note = (
        "its limbs hang from the world, so the world's geoms were made a free base. The file has lost that base's "
        "mass, which is now guessed from their volume. If you have the URDF, give that instead."
    )
    return ElementTree.tostring(root, encoding="unicode"), [note]


def _recoded_includes(text: str, folders: list[Path], seen: set[Path]) -> dict[str, bytes]:
    """Return those of the included files that are not UTF-8, as UTF-8. MuJoCo finds the rest itself."""
    files = {}
    for _, name in re.findall(r"<include\s+file\s*=\s*([\"'])(.*?)\1", _without_comments(text)):
        candidates = (folder / name.replace("\\", "/") for folder in folders)
        path = next((path for path in candidates if path.is_file()), None)
        if path and path.resolve() not in seen:
            seen.add(path.resolve())
            included = read_text(path)
            if not path.read_bytes().endswith(included.encode()):
                files[str(path)] = included.encode()
            files |= _recoded_includes(included, [folders[0], path.parent], seen)
    return files


def _colours(spec: mujoco.MjSpec, is_urdf: bool) -> list[tuple[mujoco.MjsGeom, np.ndarray]]:
    """Return each geom with its colour. A URDF link that has something to show hides what it collides as."""
    materials, colours = {material.name: material.rgba.copy() for material in spec.materials}, []
    for geom in spec.geoms:
        colour = materials[geom.material] if geom.material in materials and (geom.rgba == PLAIN).all() else geom.rgba
        hidden = is_urdf and geom.contype and not all(other.contype for other in geom.parent.geoms)
        colours.append((geom, colour * [1, 1, 1, not hidden]))
    return colours


def _drop_appearance(spec: mujoco.MjSpec) -> None:
    """Files often name materials that they do not define, or textures that were not copied with them."""
    for element in (*spec.geoms, *spec.sites, *spec.tendons, *spec.meshes, *spec.flexes):
        element.material = ""
    for light in spec.lights:
        light.texture = ""
    for element in (*spec.skins, *spec.materials, *spec.textures):
        spec.delete(element)
