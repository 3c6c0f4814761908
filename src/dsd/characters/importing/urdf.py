"""URDF, prepared for MuJoCo's reader: its meshes found, and its base kept as a body.

A mesh's path is relative to the URDF or to its `meshdir`. `package://NAME/` is looked for in the URDF's folder and in
each folder above it, with and without `NAME`. A missing collision mesh is an error, and a missing drawn one a warning.
"""

from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from dsd.errors import InputError

_READABLE = (".stl", ".obj")


def prepared(text: str, folder: Path) -> tuple[str, list[str]]:
    """Return URDF that MuJoCo reads from anywhere, and what the user should know."""
    try:
        robot = ElementTree.fromstring(text.strip())
    except ElementTree.ParseError as error:
        raise InputError(f"is not valid XML ({error}).") from error
    if any("xacro" in element.tag for element in robot.iter()):
        raise InputError("is a xacro template. Expand it first, as with `xacro robot.urdf.xacro > robot.urdf`.")
    for joint in robot.findall("joint[mimic]"):
        if joint.get("type") != "fixed":
            raise InputError(
                f"the joint {joint.get('name')} mimics another, and dsd cannot train coupled joints.\n"
                'If it is a finger or a gripper that may stay still, give it type="fixed".'
            )
    compiler = _child(_child(robot, "mujoco"), "compiler")
    folders = [folder / compiler.attrib.pop("meshdir", ""), folder]
    compiler.attrib.update(fusestatic="false", discardvisual="false", strippath="false")
    unseen = []
    for link in robot.findall("link"):
        for geom in [*link.findall("visual"), *link.findall("collision")]:
            if (mesh := geom.find("geometry/mesh")) is None:
                continue
            name = mesh.get("filename", "")
            if found := _find(name, folders):
                mesh.set("filename", str(found))
            elif geom.tag == "visual":
                unseen.append(name)
                link.remove(geom)
            else:
                raise InputError(
                    f"the link {link.get('name')} collides as {name}, which was not found as an STL or OBJ file.\n"
                    "Keep the URDF inside its package's folder, and convert a mesh of another kind."
                )
    note = f"{len(unseen)} of its drawn meshes will not be shown: no STL or OBJ file was found for"
    return ElementTree.tostring(robot, encoding="unicode"), [f"{note} {name}." for name in unseen[:1]]


def _child(parent: Element, tag: str) -> Element:
    return SubElement(parent, tag) if (found := parent.find(tag)) is None else found


def _find(name: str, folders: list[Path]) -> Path | None:
    """Return a mesh's file, or one beside it that MuJoCo can read. Its package is near a folder above the URDF."""
    scheme, _, rest = name.replace("\\", "/").rpartition("://")
    path = Path(unquote(rest) if scheme else rest)
    places = [folder / path for folder in folders]
    if scheme in ("package", "model"):  # a package's folder is often renamed, as by a download
        inside = Path(*path.parts[1:])
        places = [above / part for above in (folders[-1], *folders[-1].parents) for part in (path, inside)]
    places.append(folders[0] / path.name)
    suffixes = [path.suffix] if path.suffix.lower() in _READABLE else []
    suffixes += [spelled for suffix in _READABLE for spelled in (suffix, suffix.upper())]
    options = (place.with_suffix(suffix) for place in places if path.name for suffix in suffixes)
    return next((option for option in options if option.is_file()), None)
