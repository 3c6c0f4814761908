"""What a release promises: its names, arguments, commands and keys, and that its files open.

Run this file to add what is new to public.txt.
"""

import importlib
import inspect
import pkgutil
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import dsd
import dsd_benchmarks.cli
import dsd_recipes.cli
from dsd import SkillModel
from dsd.control import Controller, Pool, Tracker, rollout
from dsd.motion import load_clips
from dsd_benchmarks.results import read_result
from dsd_recipes.arguments import _all_keys, choices

PINNED, STORED = Path(__file__).with_name("public.txt"), Path(__file__).with_name("stored")


def arguments(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    keyword = [each.name for each in parameters if each.kind is each.KEYWORD_ONLY]
    others = [each.name for each in parameters if each.kind is each.POSITIONAL_OR_KEYWORD]
    return [name for name in others if name not in ("self", "cls")] + ["*"] * bool(keyword) + keyword


def surface():
    """Return, for each public thing, its arguments, choices or keys."""
    found, promised = {}, latest()
    packages = [each.name for each in pkgutil.walk_packages(dsd.__path__, "dsd.") if each.ispkg]
    for package in map(importlib.import_module, ["dsd", "dsd.sim.conformance", "dsd.gym", *packages]):
        for name in getattr(package, "__all__", ()):
            thing, path = getattr(package, name), f"{package.__name__}.{name}"
            own = vars(thing) if inspect.isclass(thing) else {}
            found[path] = arguments(own.get("__init__", thing)) if callable(thing) else []
            inherited = [each for each in dir(thing) if f"{path}.{each}" in promised]
            for member in (each for each in [*own, *inherited] if not each.startswith("_")):
                value = getattr(thing, member, None)
                if inspect.isroutine(value) or isinstance(value, property):
                    found[f"{path}.{member}"] = arguments(value)
    for name in dsd_recipes.__all__:  # their other members are for Lightning and the commands
        for member in "from_keys", "load_from_checkpoint", "skills", "close":
            found[f"dsd_recipes.{name}.{member}"] = arguments(getattr(getattr(dsd_recipes, name), member))
    for program in dsd_recipes.cli.main, dsd_benchmarks.cli.main:
        for command in program.commands:
            keys = found[f"{program.name}:{command}"] = sorted(set(_all_keys(program.conf, command)))
            for key in keys:
                if options := choices(program.conf, command, key):
                    found[f"{program.name}:{command}:{key}"] = options
    for choice in "method=dsd_grounded", "method=dsd_tracked", "learner=imagined":  # which bring keys of their own
        keys = set(_all_keys(dsd_recipes.cli.main.conf, "pretrain", choice))
        found[f"dsd-recipe:pretrain:{choice}"] = sorted(keys - set(found["dsd-recipe:pretrain"]))
    return found


def pinned():
    """Return each line's name and words. A name that has grown since a release has a line for each form."""
    return [(name, words) for name, *words in map(str.split, PINNED.read_text().splitlines())]


def latest():
    return dict(sorted(pinned(), key=lambda line: len(line[1])))


def broken(before, now):
    for name, words in before:
        in_order = [] if ":" in name else words[: words.index("*")] if "*" in words else words
        if name not in now or not {*words} - {"*"} <= {*now[name]} or now[name][: len(in_order)] != in_order:
            yield name


def test_nothing_public_has_gone_or_been_added_unnoticed():
    now = surface()
    assert list(broken(pinned(), now)) == []
    assert list(broken(now.items(), latest())) == [], "if these are meant to be public, run python tests/test_public.py"


def test_the_api_reference_has_every_public_package():
    listed = set(re.findall(r"^::: (.*)", PINNED.parent.with_name("docs").joinpath("api.md").read_text(), re.M))
    assert listed == {re.sub(r"(\.[A-Z].*|\.\w+)$", "", name, count=1) for name in surface() if ":" not in name}


def test_a_stored_model_and_pool_give_what_they_gave():
    skills = SkillModel.load(STORED / "pretrain-1")
    pool = Pool.load(STORED / "pool-1.npz", skills)
    torch.testing.assert_close(rollout(skills, pool.latents, pool.seconds).pose, pool.pose, atol=2e-3, rtol=0)
    assert skills.encode(pool.pose, pool.velocity).shape == (2, 1, 4)


def test_stored_motions_open(humanoid):
    with np.load(STORED / "trajectories-1.npz") as file:
        expected = file["body_pos"][0]
    for name in "trajectories-1.npz", "clips-1/motions.yaml":
        clip = load_clips(STORED / name, humanoid)[0]
        assert clip.bodies().pos.numpy() == pytest.approx(expected, abs=1e-4)
    assert (clip.weight, clip.group) == (2, "still")


def resume(command, name, run, samples):
    """Train a copy of a stored run on to `samples`, and return the first column of its log."""
    shutil.copytree(STORED / name, run)
    data = [f"motions={STORED / 'clips-1/motions.yaml'}"] * (command != "hierarchical")
    dsd_recipes.cli.main([command, f"resume={run}", *data, f"samples={samples}", "report=false"])
    return [row.partition(",")[0] for row in (run / "metrics.csv").read_text().split()]


@pytest.mark.parametrize("command", ["pretrain", "hierarchical"])
def test_a_stored_run_resumes(command, tmp_path):
    assert resume(command, f"{command}-1", tmp_path / "run", 8) == ["samples", "4", "8"]
    assert command == "pretrain" or Controller.load(STORED / "hierarchical-1").policy.latent_dim == 2


def test_a_stored_grounded_run_resumes_and_its_model_gives_what_it_gave(tmp_path):
    skills = SkillModel.load(STORED / "grounded-2")
    pool = Pool.load(STORED / "grounded-2/pool.npz", skills)
    torch.testing.assert_close(rollout(skills, pool.latents, pool.seconds).pose, pool.pose, atol=2e-3, rtol=0)
    assert resume("pretrain", "grounded-2", tmp_path / "run", 68) == ["samples", "66", "68"]
    assert SkillModel.load(tmp_path / "run").named_latents.keys() == skills.named_latents.keys() >= {"still"}


def test_a_stored_imagined_run_resumes(tmp_path):
    assert resume("pretrain", "imagined-2", tmp_path / "run", 84) == ["samples", "82", "84"]


def test_a_stored_controller_with_a_menu_gives_what_it_gave():
    controller = Controller.load(STORED / "controller-2")
    with np.load(STORED / "controller-2/choices.npz") as file:
        observation, goal, latent = (torch.from_numpy(file[name]) for name in ("observation", "goal", "latent"))
    assert len(latent.unique(dim=0)) > 1 and torch.equal(controller(observation, goal), latent)


def test_a_stored_tracker_resumes_and_gives_what_it_gave(tmp_path):
    tracker, motions = Tracker.load(STORED / "track-1"), STORED / "clips-1/motions.yaml"
    (played,) = tracker.play(load_clips(motions, tracker.character))
    with np.load(STORED / "track-1/take.npz") as file:
        assert played.trajectories.pose.numpy() == pytest.approx(file["pose"], abs=2e-3)
    assert resume("track", "track-1", tmp_path / "run", 68) == ["samples", "66", "68"]


def test_a_stored_tracked_run_resumes_and_its_model_and_tracker_give_what_they_gave(tmp_path):
    skills = SkillModel.load(STORED / "tracked-3")
    pool = Pool.load(STORED / "tracked-3/pool.npz", skills)
    torch.testing.assert_close(rollout(skills, pool.latents, pool.seconds).pose, pool.pose, atol=2e-3, rtol=0)
    assert Tracker.load(STORED / "tracked-3").parts == {"unobserved": ["drift"]}
    assert resume("pretrain", "tracked-3", tmp_path / "run", 68) == ["samples", "66", "68"]


def test_the_committed_results_open():
    paths = list(Path(__file__).parents[1].glob("benchmarks/results/**/*.json"))
    assert paths and all(read_result(path)[1] for path in paths)


if __name__ == "__main__":
    assert not list(broken(pinned(), surface())), "something public has gone"
    lines = {" ".join([name, *words]) for name, words in [*pinned(), *surface().items()]}
    PINNED.write_text("".join(f"{line}\n" for line in sorted(lines)))
