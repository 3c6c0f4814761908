"""A page that holds its own pictures and loads nothing."""

import base64
from collections.abc import Sequence
from html import escape
from pathlib import Path

from dsd.files import atomic_write

_STYLE = (
    "body{font:16px/1.5 system-ui,sans-serif;max-width:60rem;margin:2rem auto;padding:0 1rem;overflow-wrap:anywhere}"
    "img{max-width:100%}td{padding:.15rem 1.5rem .15rem 0;border-bottom:1px solid #ddd}"
    "table{border-collapse:collapse}pre{background:#f3f3f0;padding:.7rem;overflow-x:auto}"
)


class Report:
    """Builds an HTML page from top to bottom. All text that it is given stays text."""

    def __init__(self, title: str) -> None:
        self._parts = [
            '<!doctype html><html lang="en"><meta charset="utf-8">',
            f'<meta name="viewport" content="width=device-width"><title>{escape(title)}</title><style>{_STYLE}</style>',
            f"<h1>{escape(title)}</h1>",
        ]

    def section(self, heading: str, text: str = "", level: int = 2) -> None:
        self._parts.append(f"<h{level}>{escape(heading)}</h{level}>")
        self.paragraph(text)

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def table(self, rows: Sequence[Sequence[str]]) -> None:
        cells = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows)
        self._parts.append(f"<table>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>")

    def code(self, text: str) -> None:
        self._parts.append(f"<pre>{escape(text)}</pre>")

    def image(self, content: bytes, description: str) -> None:
        """Add a PNG or a GIF."""
        kind = "gif" if content.startswith(b"GIF") else "png"
        data = base64.b64encode(content).decode()
        self._parts.append(f'<img alt="{escape(description)}" src="data:image/{kind};base64,{data}">')

    def save(self, path: str | Path) -> None:
        with atomic_write(path) as file:
            file.write("\n".join([*self._parts, "</html>"]).encode(errors="replace"))
