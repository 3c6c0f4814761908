"""A user's MJCF file, however it was saved, compiled by MuJoCo."""

import codecs
import re
from pathlib import Path

import charset_normalizer
import mujoco

from dsd.errors import InputError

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


def compile_file(path: Path) -> tuple[mujoco.MjModel, dict[str, str]]:
    """Return the file's model, without what only serves to draw it, and its custom texts."""
    text = _read(path)
    _check_kind(text)
    # MuJoCo reads only UTF-8, and picks a reader by the extension, so it gets the text under a name of ours.
    main = str(path.absolute().with_name(f"{path.name}.xml"))
    files = {main: text.encode(), **_recoded_includes(text, [path.absolute().parent], set())}
    try:
        spec = mujoco.MjSpec.from_file(main, include=files)
        _drop_appearance(spec)
        spec.compiler.fusestatic = spec.compiler.discardvisual = spec.compiler.alignfree = False
        spec.compiler.balanceinertia = True
        # Other simulators accept a moving body without mass.
        spec.compiler.boundmass = max(spec.compiler.boundmass, 1e-6)
        spec.compiler.boundinertia = max(spec.compiler.boundinertia, 1e-12)
        return spec.compile(), {text.name: text.data for text in spec.texts}
    except (ValueError, mujoco.FatalError) as error:
        reason = " ".join(str(error).replace(main, str(path)).split())
        raise InputError(f"MuJoCo cannot read it: {reason}") from error


def _read(path: Path) -> str:
    try:
        if path.stat().st_size > _MOST_BYTES:
            raise InputError(f"{path.name} is over {_MOST_BYTES >> 20} MB, which is too large for MJCF.")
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
    return str(charset_normalizer.from_bytes(data).best() or "")


def _without_comments(text: str) -> str:
    first, *others = text.split("<!--")
    return first + "".join(part.partition("-->")[2] for part in others)


def _check_kind(text: str) -> None:
    if text.startswith("version https://git-lfs"):
        raise InputError("is a Git LFS pointer and not the file itself. Run `git lfs pull`.")
    root = re.search(r"<([A-Za-z]\w*)", _without_comments(text))
    if root and root[1] == "robot":
        raise InputError("is URDF. Save it as MJCF first, as with mujoco.MjSpec.from_file(...).to_xml().")
    if not root or root[1] != "mujoco":
        raise InputError("is not MJCF, which starts with <mujoco>." if text.strip() else "is empty.")


def _recoded_includes(text: str, folders: list[Path], seen: set[Path]) -> dict[str, bytes]:
    """Return those of the included files that are not UTF-8, as UTF-8. MuJoCo finds the rest itself."""
    files = {}
    for _, name in re.findall(r"<include\s+file\s*=\s*([\"'])(.*?)\1", _without_comments(text)):
        candidates = (folder / name.replace("\\", "/") for folder in folders)
        path = next((path for path in candidates if path.is_file()), None)
        if path and path.resolve() not in seen:
            seen.add(path.resolve())
            included = _read(path)
            if not path.read_bytes().endswith(included.encode()):
                files[str(path)] = included.encode()
            files |= _recoded_includes(included, [folders[0], path.parent], seen)
    return files


def _drop_appearance(spec: mujoco.MjSpec) -> None:
    """Files often name materials that they do not define, or textures that were not copied with them."""
    for element in (*spec.geoms, *spec.sites, *spec.tendons, *spec.meshes, *spec.flexes):
        element.material = ""
    for light in spec.lights:
        light.texture = ""
    for element in (*spec.skins, *spec.materials, *spec.textures):
        spec.delete(element)
