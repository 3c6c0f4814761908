"""`dsd-benchmark gpu`: whether dsd works on this machine's GPU, and how fast."""

import io
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from traceback import walk_tb

from dsd import InputError
from dsd.settings import in_range
from dsd_benchmarks.gpu import Checks, Figures
from dsd_benchmarks.results import write_result
from dsd_recipes.arguments import Config
from dsd_recipes.runtime import find_device, run_with

_PART_SECONDS = 60


def run(config: Config) -> None:
    run_with(partial(_gpu, own_seed=config.values["seed"]), config)


def _gpu(
    device: str,
    sim: str,
    minutes: float,
    only: Sequence[str] | None,
    keys: Sequence[str],
    episodes: int,
    tolerance: float,
    out: str,
    own_seed: int,
) -> None:
    began = time.perf_counter()
    in_range(0, minutes=minutes, tolerance=tolerance)
    if sim not in ("warp", "mujoco"):
        raise InputError(f"sim={sim}: choose warp or mujoco.")
    settings = {"device": device, "sim": sim, "keys": list(keys), "episodes": episodes, "seed": own_seed}
    with tempfile.TemporaryDirectory() as work:
        parts = Checks(find_device(device), sim, keys, episodes, tolerance, own_seed, Path(work)).parts()
        for pattern in only or ():
            if not any(fnmatchcase(name, pattern) for name in parts):
                raise InputError(f"only: there is no part {pattern!r}. Choose from: {', '.join(parts)}.")
        chosen = [name for name in parts if not only or any(fnmatchcase(name, pattern) for pattern in only)]
        results: dict[str, Figures | None] = dict.fromkeys(chosen)  # null stands for a part that did not run
        write_result(out, settings, results)
        for name in chosen:
            if time.perf_counter() - began > 60 * minutes - _PART_SECONDS:
                break
            results[name] = figures = _attempt(parts[name], work)
            write_result(out, settings, results)
            numbers = ", ".join(f"{key} {value:g}" for key, value in figures.items() if isinstance(value, int | float))
            verdict = "FAILED" if figures["failed"] else "ok"
            print("\n        ".join([f"{verdict:8}{name}: {numbers}", *figures["failed"]]), flush=True)
    print(f"Wrote {out}")
    problems = []
    if failed := [name for name, figures in results.items() if figures and figures["failed"]]:
        problems.append(f"Failed on {device}: {', '.join(failed)}.")
    if left := [name for name, figures in results.items() if figures is None]:
        problems.append(f'minutes={minutes:g} ran out. For the rest, give another out= and "only=[{",".join(left)}]"')
    if problems:
        raise InputError("\n".join(problems))


def _attempt(part: Callable[[], Figures], work: str) -> Figures:
    """Return a part's figures, seconds and warnings. An error becomes its failure, with where it arose."""
    began = time.perf_counter()
    with redirect_stdout(io.StringIO()), warnings.catch_warnings(record=True) as caught:
        try:
            figures = part()
        except Exception as error:  # the other parts may still work
            lines = (f"{frame.f_globals.get('__name__')}:{line}" for frame, line in walk_tb(error.__traceback__))
            where = " > ".join([line for line in lines if line.startswith("dsd")][-3:])
            figures = {"failed": [_without_paths(f"{type(error).__name__}: {error} ({where})", work)]}
    said = sorted({_without_paths(str(each.message), work) for each in caught if each.category is UserWarning})
    figures |= {"seconds": time.perf_counter() - began, "warnings": said}
    return {key: float(f"{value:.4g}") if isinstance(value, float) else value for key, value in figures.items()}


def _without_paths(text: str, work: str) -> str:
    return text.replace(work, "runs").replace(str(Path.home()), "~")
