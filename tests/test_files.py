import errno
import hashlib
import json
import random
import shutil
import sys
from pathlib import Path

import pytest
import safetensors.torch
import torch
from torch.utils.serialization import config

from dsd import InputError, SkillModel
from dsd.control import Controller
from dsd.files import atomic_write, read_weights, write_weights
from dsd_recipes.training.folder import RunFolder
from support import assert_same

STORED = Path(__file__).with_name("stored")
TENSORS = {"a": torch.arange(6.0).view(2, 3), "b": torch.tensor([7, 8])}


def flipped(content, place, bit=0):
    return content[:place] + bytes([content[place] ^ 1 << bit]) + content[place + 1 :]


def test_weights_are_plain_safetensors_with_the_checksum_that_is_described(tmp_path):
    write_weights(path := tmp_path / "w.safetensors", TENSORS)
    assert_same(safetensors.torch.load_file(path), TENSORS)
    with safetensors.safe_open(path, "pt") as file:
        stated = file.metadata()["sha256"]
    assert hashlib.sha256(path.read_bytes().replace(stated.encode(), b"0" * 64)).hexdigest() == stated


def test_no_spoiled_byte_changes_weights_unnoticed(tmp_path):
    write_weights(path := tmp_path / "w.safetensors", TENSORS)
    content, refused = path.read_bytes(), 0
    for place in range(len(content)):
        path.write_bytes(flipped(content, place, place % 8))
        try:
            assert_same(read_weights(path), TENSORS)
        except (InputError, safetensors.SafetensorError):
            refused += 1
    assert refused > 0.9 * len(content)


def test_no_spoiled_byte_changes_a_checkpoint_unnoticed(tmp_path):
    folder, draw = RunFolder(tmp_path), random.Random(0)
    folder.write_checkpoint(TENSORS, 0)
    content, refused = folder.checkpoint().read_bytes(), 0
    attributes = content.rindex(b"archive/data/0") - 8  # in the archive's index, where a bit marks a folder
    for place, bit in [(attributes, 4), *((draw.randrange(len(content)), draw.randrange(8)) for _ in range(300))]:
        folder.checkpoint().write_bytes(flipped(content, place, bit))
        try:
            assert_same(folder.read_checkpoint(), {"format_version": 3, **TENSORS})
        except InputError as error:
            refused += "last.ckpt: is damaged" in str(error)
    assert refused > 100


def test_a_checkpoint_without_checksums_loads(tmp_path):
    for options in {}, {"_use_new_zipfile_serialization": False}:
        with config.patch({"save.compute_crc32": False}):
            torch.save({"format_version": 2, **TENSORS}, tmp_path / "last.ckpt", **options)
        assert_same(RunFolder(tmp_path).read_checkpoint()["a"], TENSORS["a"])


@pytest.mark.parametrize(("kind", "stem"), [(SkillModel, "model"), (Controller, "controller")])
def test_a_spoiled_model_is_refused_by_name(kind, stem, tmp_path):
    kind.load(STORED / "hierarchical-1").save(tmp_path)  # which has no checksums
    weights, settings = tmp_path / f"{stem}.safetensors", tmp_path / f"{stem}.json"
    values = json.loads(settings.read_text())
    settings.write_text(json.dumps(values | {"named_latents": {}}, sort_keys=True, indent="\t"), encoding="utf-16")
    kind.load(tmp_path)

    values["policy"]["std"] *= 2
    settings.write_text(json.dumps(values))
    with pytest.raises(InputError, match=rf"{stem}\.json: is damaged.*checksum"):
        kind.load(tmp_path)
    del values["checksum"]
    settings.write_text(json.dumps(values))
    assert kind.load(tmp_path).policy.settings["std"] == values["policy"]["std"]

    weights.write_bytes(flipped(weights.read_bytes(), weights.stat().st_size - 9))
    with pytest.raises(InputError, match=rf"{stem}\.safetensors: is damaged.*checksum"):
        kind.load(tmp_path)


def test_an_older_checkpoint_is_tested_too(tmp_path):
    path = Path(shutil.copy(STORED / "pretrain-1/last.ckpt", tmp_path))
    weight = next(value for value in torch.load(path)["state_dict"].values() if value.dim() == 2)
    path.write_bytes(flipped(content := path.read_bytes(), content.index(weight.numpy().tobytes())))
    with pytest.raises(InputError, match=r"last\.ckpt: is damaged.*checksum"):
        RunFolder(tmp_path).read_checkpoint()


def test_windows_is_given_time_to_let_go_of_a_file(tmp_path, monkeypatch):
    replace, refusals = Path.replace, [PermissionError(errno.EACCES, "in use")] * 2

    def busy(source, target):
        if refusals:
            raise refusals.pop()
        return replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        patch.setattr(Path, "replace", busy)
        patch.setattr("time.sleep", lambda _: None)
        with atomic_write(tmp_path / "a") as file:
            file.write(b"new")
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("a", b"new")]
