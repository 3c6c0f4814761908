"""A MkDocs hook that exports `acrobat` on the mixed terrain as the site's demo."""

from pathlib import Path
from tempfile import TemporaryDirectory

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel

from dsd import SkillModel
from dsd.terrain import load_terrain
from dsd.viz import export_web


def on_files(files: Files, config: MkDocsConfig) -> Files:
    with TemporaryDirectory() as folder:
        for path in export_web(SkillModel.load("acrobat"), Path(folder), load_terrain("mixed"), title="dsd: acrobat"):
            name, content = f"demo/{path.name}", path.read_bytes()
            files.append(File.generated(config, name, content=content, inclusion=InclusionLevel.INCLUDED))
    return files
