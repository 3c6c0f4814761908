"""Reading checkpoints without running code from them."""

import os
from pathlib import Path
from typing import Any

from lightning.pytorch.plugins.io import CheckpointIO

from dsd import InputError
from dsd.files import check_version
from dsd_recipes.training.folder import FORMAT_VERSION, UNREADABLE, check_bytes


class WeightsOnlyIO(CheckpointIO):
    """Reads a Trainer's checkpoints of `command` through `inner`, as tensors and plain values only.

    Left to itself, Lightning unpickles whatever is in a checkpoint that is given by its URL.
    """

    def __init__(self, inner: CheckpointIO, command: str) -> None:
        self.inner, self.command = inner, command

    def load_checkpoint(self, path: Any, map_location: Any = None, weights_only: bool | None = None) -> dict[str, Any]:
        if os.path.isfile(path):  # noqa: PTH113 (it may be a URL)
            check_bytes(Path(path))
        try:
            content = dict(self.inner.load_checkpoint(path, weights_only=True))
        except FileNotFoundError as error:
            raise InputError(f"{path}: no such file.") from error
        except UNREADABLE as error:
            raise InputError(f"{path}: is damaged, or holds more than tensors and plain values.") from error
        if not all(isinstance(content.get(key), dict) for key in ("dsd", "hyper_parameters", "state_dict")):
            raise InputError(
                f"{path}: is not a Trainer's checkpoint of a recipe. "
                "A run folder opens with SkillModel.load(FOLDER), and carries on with resume=FOLDER."
            )
        check_version(path, content["dsd"].get("format_version"), FORMAT_VERSION)
        if (made_by := content["dsd"].get("command")) != self.command:
            raise InputError(f"{path}: is a checkpoint of {made_by}, not of {self.command}.")
        return content

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        self.inner.save_checkpoint(checkpoint, path, storage_options)

    def remove_checkpoint(self, path: Any) -> None:
        self.inner.remove_checkpoint(path)

    def teardown(self) -> None:
        self.inner.teardown()
