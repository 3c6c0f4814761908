"""A file's bytes, and text however it was saved."""

import codecs
import re
import warnings
from pathlib import Path

from dsd.errors import InputError

MOST_BYTES = 2**31
CODE_PAGES = ("cp1252", "cp932", "gb18030", "cp949", "cp950", "cp1251", "cp1250")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class NoMotion(InputError):
    """A file of a kind that lies beside motions, such as a licence or AMASS's body shapes."""


def read_bytes(path: Path, most: int = MOST_BYTES) -> bytes:
    """Return what a file holds, unless that is nothing, too much, or a pointer to the data."""
    try:
        if not path.is_file():
            raise InputError("is not an ordinary file.")
        if (size := path.stat().st_size) > most:
            raise InputError(f"has {size / 2**20:.0f} MiB, and the limit is {most // 2**20} MiB. Split it.")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror or error}).") from error
    start = opening(content)
    if not start and len(content) < 4096:
        raise InputError("is empty. Copy or download it again.")
    if start.startswith("version https://git-lfs"):
        raise InputError("is a Git LFS pointer, not the data. Fetch that with `git lfs pull`.")
    return content


def opening(content: bytes) -> str:
    """Return the first few thousand characters, from the first that is not blank."""
    return content[:4096].decode(_wide_encoding(content) or "utf-8", "replace").lstrip("\ufeff \t\r\n")


def decode(content: bytes, code_page: str | None = None) -> str:
    """Return text with plain line ends, from UTF-8, UTF-16, UTF-32 or a legacy code page, guessed if not given."""
    if encoding := _wide_encoding(content):
        text = content.decode(encoding, "replace")
    else:
        try:
            text = content.decode("utf-8")
        except UnicodeDecodeError:
            text = content.decode(code_page or _code_page(content), "replace")
    # DOS editors end a file with Ctrl-Z, and some exporters with a zero.
    return text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n")


def strict_json(text: str) -> str:
    """Return JSON without what editing by hand leaves in it: lines of comment, and a comma at the end of a list."""
    return re.sub(r"(?m),(?=\s*+[\]}])|^[ \t]*+//.*", "", text)


def warn_of_code_page(path: Path, content: bytes, code_page: str | None = None) -> None:
    """Warn if `decode` has to guess, and show a line that the guess decides."""
    if content.isascii() or _wide_encoding(content):
        return
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        code_page = code_page or _code_page(content)
        line = next(line for line in content.splitlines() if not line.isascii()).decode(code_page, "replace")
        start = max(next((at for at, letter in enumerate(line) if not letter.isascii()), 0) - 40, 0)
        warnings.warn(
            f"{path}: is not UTF-8, so its encoding was guessed: {code_page}, which gives "
            f"{line[start : start + 80].strip()!r}. If that is wrong, save it as UTF-8.",
            stacklevel=2,
        )


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[:64:2].count(0), content[1:64:2].count(0)
    if max(even, odd) > len(content[:64]) // 3 and min(even, odd) == 0:
        return "utf-16-le" if odd else "utf-16-be"
    return None


def _code_page(content: bytes) -> str:
    from charset_normalizer import from_bytes

    sample = b"\n".join(line.strip() for line in content[: 2**20].splitlines() if not line.isascii())
    # Western text has accents here and there; other scripts have whole words outside ASCII.
    if b"\1\1\1" not in bytes(byte > 127 for byte in sample):
        return "cp1252"
    best = from_bytes(sample, cp_isolation=list(CODE_PAGES)).best()
    return best.encoding if best else "cp1252"
