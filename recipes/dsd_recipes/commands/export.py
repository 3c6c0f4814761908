"""`dsd-recipe export`: a policy as ONNX."""

from pathlib import Path

from dsd import InputError, SkillModel
from dsd.control import export
from dsd_recipes.arguments import Config
from dsd_recipes.runtime import run_with


def run(config: Config) -> None:
    run_with(_export, config)


def _export(skills: str, out: str) -> None:
    path = Path(out).expanduser()
    if path.suffix.lower() != ".onnx":
        raise InputError(f"out={out}: must end in .onnx.")
    model = SkillModel.load(skills)
    print("Converting the graphs to ONNX, which takes some seconds for each.", flush=True)
    first, *others = export(model, path)
    print(f"Wrote {first}, and beside it {', '.join(other.name for other in others)}.")
