"""The recipes under a Trainer of the user's own."""

import csv
import shutil
import subprocess
import sys

import pytest
import torch
from lightning import Trainer
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger

from dsd import InputError
from dsd_recipes import Hierarchical, Pretrain
from support import TINY, assert_same

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:lightning")


def fitted(recipe, folder, steps, ckpt_path=None, **options):
    options = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False} | options
    trainer = Trainer(max_steps=steps, default_root_dir=folder, accelerator="cpu", **options)
    trainer.fit(recipe, ckpt_path=ckpt_path)
    return trainer


@pytest.fixture(scope="module")
def keys(motion_file):
    return [*TINY, f"motions={motion_file}", "method=dsd_conditional", "env.focus=0.5", "env.episode_seconds=0.2"]


@pytest.fixture(scope="module")
def saved(keys, tmp_path_factory):
    trainer = fitted(Pretrain.from_keys(*keys), tmp_path_factory.mktemp("saved"), 1)
    return trainer.checkpoint_callback.best_model_path


@pytest.mark.parametrize("kind", [Pretrain, Hierarchical])
def test_a_step_is_an_iteration_that_is_logged_saved_and_resumed_exactly(kind, keys, tmp_path):
    keys = keys if kind is Pretrain else TINY
    whole, logger = kind.from_keys(*keys), CSVLogger(tmp_path)
    every = ModelCheckpoint(tmp_path, "{step}", monitor="reward", save_top_k=-1, every_n_train_steps=1)
    fitted(whole, tmp_path, 2, logger=logger, callbacks=[every], log_every_n_steps=1)
    with (tmp_path / "lightning_logs/version_0/metrics.csv").open() as file:
        assert [(row["step"], "ppo/kl" in row) for row in csv.DictReader(file)] == [("0", True), ("1", True)]

    resumed = kind.from_keys(*keys)
    trainer = fitted(resumed, tmp_path, 2, tmp_path / "step=1.ckpt")
    assert (trainer.global_step, resumed.iterations) == (2, 2)
    assert_same(resumed.state_dict(), whole.state_dict())

    random = torch.get_rng_state()
    loaded = kind.load_from_checkpoint(trainer.checkpoint_callback.best_model_path)
    assert torch.equal(random, torch.get_rng_state())
    assert_same(loaded.state_dict(), whole.state_dict())
    assert_same(loaded.skills().state_dict(), whole.skills().state_dict())
    if kind is Hierarchical:
        with pytest.raises(InputError, match=r"skills=backflip: .* other skills"):
            kind.load_from_checkpoint(tmp_path / "step=1.ckpt", skills="backflip")


def test_a_finished_fit_resumes_and_a_loaded_recipe_trains_on(keys, saved, tmp_path):
    resumed, loaded = Pretrain.from_keys(*keys, "num_envs=3"), Pretrain.load_from_checkpoint(saved)
    fitted(resumed, tmp_path, 2, saved)
    trainer = fitted(loaded, tmp_path, 1, callbacks=[ModelCheckpoint(save_weights_only=True)])
    light = Pretrain.load_from_checkpoint(trainer.checkpoint_callback.best_model_path)
    assert [int(recipe.learner.ppo.updates) for recipe in (resumed, loaded, light)] == [2, 2, 2]


def test_a_checkpoint_cannot_run_code(keys, saved, tmp_path, monkeypatch):
    content, path = torch.load(saved), tmp_path / "changed.ckpt"
    torch.save(content | {"extra": shutil.Error()}, path)
    monkeypatch.setenv("TORCH_FORCE_NO_WEIGHTS_ONLY_LOAD", "1")  # which unpickles unless told not to
    for load in Pretrain.load_from_checkpoint, lambda path: fitted(Pretrain.from_keys(*keys), tmp_path, 2, path):
        with pytest.raises(InputError, match=r"changed\.ckpt: is damaged, or holds more"):
            load(path)
    for changed, words in (
        ({"learner": {"_target_": "collections.Counter"}}, "learner._target_=collections.Counter: must be a class"),
        ({"layout": {"_target_": "collections.Counter"}}, "layout._target_=collections.Counter: must be a class"),
        ({"sim": {"_target_": "dsd.sim.IsaacGymSimulator", "python": str(tmp_path / "x")}}, "names a program"),
    ):
        torch.save(content | {"hyper_parameters": content["hyper_parameters"] | changed}, path)
        with pytest.raises(InputError, match=words):
            Pretrain.load_from_checkpoint(path)


def test_mistakes_are_named(keys, saved, tmp_path):
    torch.save({"format_version": 2, "state_dict": {}}, tmp_path / "last.ckpt")
    for words, mistake in {
        "Did you mean num_envs": lambda: Pretrain.from_keys("num_env=3"),
        "samples is a key of the command only": lambda: Pretrain.from_keys("samples=3"),
        "Fit it first": lambda: Pretrain.from_keys().skills(),
        "precision=64-true": lambda: fitted(Pretrain.from_keys(*keys), tmp_path, 1, precision=64),
        "not of hierarchical": lambda: Hierarchical.load_from_checkpoint(saved),
        "absent.ckpt: no such file": lambda: Pretrain.load_from_checkpoint(tmp_path / "absent.ckpt"),
        "resume=FOLDER": lambda: Pretrain.load_from_checkpoint(tmp_path / "last.ckpt"),
    }.items():
        with pytest.raises(InputError, match=words):
            mistake()


def test_the_package_imports_nothing_heavy():
    check = "import sys, dsd_recipes.cli; assert not {'torch', 'lightning', 'hydra'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)
