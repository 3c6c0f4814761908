"""URDF, prepared for MuJoCo's reader: its meshes found, and its base kept as a body.

A mesh's path is relative to the URDF or to its `meshdir`. `package://NAME/` is looked for in the URDF's folder and in
each folder above it, with and without `NAME`. A missing collision mesh is an error, and a missing drawn one a warning.
A link with no `<inertial>` has no mass, unless nothing that it is fixed to has any: then its volume gives it one.
"""

from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement
from xml.parsers import expat

from dsd.errors import InputError

_READABLE = (".stl", ".obj")
_PLAY = 1e-3  # radians either way, of a joint that is held


def prepared(text: str, folder: Path) -> tuple[str, list[str]]:
    """Return URDF that MuJoCo reads from anywhere, and what the user should know."""
    robot = _parsed(text)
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
    notes = [*(f"{note} {name}." for name in unseen[:1]), *_weigh(robot), *_lock(robot)]
    return ElementTree.tostring(robot, encoding="unicode"), notes


def _parsed(text: str) -> Element:
    """Read XML with no regard to namespaces, as ROS does: Gazebo's tags have prefixes that no file declares."""
    parser, tree = expat.ParserCreate(), ElementTree.TreeBuilder()
    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = tree.start, tree.end, tree.data
    try:
        parser.Parse(text.strip(), True)
    except expat.ExpatError as error:
        raise InputError(f"is not valid XML ({error}).") from error
    return tree.close()


def _weigh(robot: Element) -> list[str]:
    """Keep MuJoCo from giving a mass to covers and sensors that have none. Say which links do need a guess."""
    links = {link.get("name"): link for link in robot.findall("link")}
    rigid = {name: {name} for name in links}
    for joint in robot.findall("joint[@type='fixed']"):
        ends = [rigid.get(end.get("link"), set()) for end in (*joint.findall("parent"), *joint.findall("child"))]
        rigid |= dict.fromkeys(joined := set().union(*ends), joined)
    weighed, guessed = {name for name, link in links.items() if link.find("inertial") is not None}, []
    for name, link in links.items():
        if name not in weighed and rigid[name] & weighed:
            SubElement(inertial := SubElement(link, "inertial"), "mass", value="0")
            SubElement(inertial, "inertia", dict.fromkeys(("ixx", "iyy", "izz", "ixy", "ixz", "iyz"), "0"))
        elif name not in weighed and link.find("collision") is not None:
            guessed.append(str(name))
    more = f" and {len(guessed) - 1} more" * (len(guessed) > 1)
    return [f"the link {name}{more} has no <inertial>, so its mass is that of as much water." for name in guessed[:1]]


def _lock(robot: Element) -> list[str]:
    """Hold each joint whose two limits are one, which MuJoCo takes for none. Some exporters write 0 for all four."""
    notes = []
    for joint in robot.findall("joint[@type='revolute']"):
        limit = joint.find("limit")
        try:
            lower, upper, effort = (float(limit.get(key, 0)) for key in ("lower", "upper", "effort"))  # type: ignore[union-attr]
        except (AttributeError, ValueError):
            continue
        if limit is not None and lower == upper:
            held = bool(effort and "lower" in limit.attrib)
            limit.attrib |= {"lower": str(lower - _PLAY), "upper": str(upper + _PLAY)} if held else {}
            notes.append((held, str(joint.get("name"))))
    said = {
        True: "have no range, so they are held where they are",
        False: "have no limits filled in, so they turn freely",
    }
    names = {held: [name for own, name in notes if own == held] for held in said}
    return [f"these joints {said[held]}: {', '.join(names[held])}." for held in said if names[held]]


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
