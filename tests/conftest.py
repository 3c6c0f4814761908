import functools
import gc
import io
import os
from collections import Counter
from pathlib import Path

import pytest
import torch
from hypothesis import settings

from dsd.characters import load_character
from dsd.motion import MotionLibrary
from support import TINY, swaying_clip, write_deepmimic

SLOWEST = "test_warp.py", "test_viewer.py", "test_page.py", "test_processes.py", "test_study.py", "test_devices.py"
# What `make quick` leaves out: whole commands, browsers, Warp, and real mocap.
SLOW = {"recipes", "benchmarks", "test_commands.py", "test_director.py", "test_evaluation.py", *SLOWEST}
SLOW |= {"test_api.py", "test_docs.py"}  # and the manual's examples

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the slow tests. Begin with the longest files, so that at the end neither worker waits for the other."""
    for item in items:
        if SLOW & {item.path.name, item.path.parent.name} or "real_motions" in item.fixturenames:
            item.add_marker("slow")
    sizes = Counter(item.path for item in items)
    items.sort(key=lambda item: (item.path.name not in SLOWEST, -sizes[item.path]))


def pytest_collection_finish():
    """Spare the garbage collector all that has been imported, and run it less often."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session", autouse=True)
def quick_hydra():
    """Parse each YAML text once, and compose a command once: Hydra does it twice, to look for `hydra.mode` first.

    Commands that tests start in processes of their own go without this.
    """
    from hydra._internal.hydra import Hydra
    from omegaconf import OmegaConf

    load, get_mode = OmegaConf.load, Hydra.get_mode
    parse = functools.cache(lambda text: OmegaConf.to_container(load(io.StringIO(text))))

    def mode(hydra, config_name, overrides):
        return get_mode(hydra, config_name, overrides) if any("hydra.mode" in key for key in overrides) else None

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Hydra, "get_mode", mode)
        patch.setattr(
            OmegaConf,
            "load",
            lambda file: OmegaConf.create(parse(file.read())) if hasattr(file, "read") else load(file),
        )
        yield


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """No test reads or fills the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DSD_WORDS", "off")  # nor downloads the sentence encoder, unless it says so
        patch.setenv("DSD_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session", autouse=True)
def short_films():
    """Reports show two frames of their skills. The wheel's test draws them all."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("dsd_recipes.reports.SHOWN_FRAMES", 2)
        yield


@pytest.fixture(autouse=True)
def seeded(monkeypatch):
    monkeypatch.setattr("dsd.progress.SECONDS", 1e9)  # so that what a test reads does not depend on the machine's speed
    torch.set_num_threads(1)
    torch.manual_seed(0)


@pytest.fixture(scope="session")
def real_motions():
    """The folder of real motion files that DSD_TEST_MOTIONS names."""
    if not os.environ.get("DSD_TEST_MOTIONS"):
        pytest.skip("DSD_TEST_MOTIONS is not set")
    return Path(os.environ["DSD_TEST_MOTIONS"])


@pytest.fixture(scope="session")
def humanoid():
    return load_character("humanoid")


@pytest.fixture(scope="session")
def library(humanoid):
    return MotionLibrary([swaying_clip(humanoid)])


@pytest.fixture(scope="session")
def motion_file(tmp_path_factory, humanoid):
    """A generated DeepMimic file, so that training in tests needs no data."""
    return write_deepmimic(swaying_clip(humanoid), tmp_path_factory.mktemp("motions") / "sway.txt")


@pytest.fixture(scope="session")
def trained_run(tmp_path_factory, motion_file):
    """A run folder after two tiny iterations. Copy it before changing it."""
    from dsd_recipes.cli import main

    folder = tmp_path_factory.mktemp("runs") / "tiny"
    main(["pretrain", *TINY, f"motions={motion_file}", "samples=64", f"out={folder}"])
    return folder
