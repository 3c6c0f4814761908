"""A MkDocs hook that lays the site out like the repository, so that the same links work in both."""

import os
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Return the theme's files, the README, and whatever links lead to from there."""
    found = [ROOT / "README.md", ROOT / "docs/site.css"]
    for page in found:
        for link in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8") if page.suffix == ".md" else ""):
            if (path := Path(os.path.normpath(page.parent / link))).is_file() and path not in found:
                found.append(path)
    own = [File(path.relative_to(ROOT).as_posix(), str(ROOT), config.site_dir, False) for path in found]
    return Files([*(file for file in files if file.src_dir != config.docs_dir), *own])
