"""A small sentence encoder, run through ONNX, if the `words` extra is installed."""

import json
import os
import sys
import warnings
from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from dsd.errors import InputError

MODEL = "Xenova/all-MiniLM-L6-v2"
"""Sentence-Transformers' all-MiniLM-L6-v2 (Apache 2.0), as ONNX."""
_FILES = "tokenizer.json", "onnx/model_quantized.onnx"
_MOST_TOKENS = 128


class Encoder:
    """Takes sentences to unit vectors, whose products say how alike their meanings are."""

    def __init__(self, tokenizer: Path, graph: Path) -> None:
        import onnxruntime
        from tokenizers import Tokenizer

        plain = Tokenizer.from_str(json.dumps(json.loads(tokenizer.read_bytes()) | {"padding": None}))
        self._tokenizer: Any = getattr(plain, "compile", lambda: plain)()  # from version 1, only that can encode
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        self._session = onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])
        self._known: dict[str, np.ndarray] = {}

    def __call__(self, texts: Sequence[str]) -> np.ndarray:
        """Return a vector `[n, D]` for each text."""
        return np.stack([self._known[text] if text in self._known else self._encode(text) for text in texts])

    def _encode(self, text: str) -> np.ndarray:
        # One at a time, since the quantised graph scales a whole batch together, and a text's vector would vary.
        ids = np.array([self._tokenizer.encode(text.encode(errors="replace").decode()).ids[:_MOST_TOKENS]], np.int64)
        inputs = {"input_ids": ids, "attention_mask": np.ones_like(ids), "token_type_ids": np.zeros_like(ids)}
        mean = self._session.run(None, {each.name: inputs[each.name] for each in self._session.get_inputs()})[0][
            0
        ].mean(0)
        return self._known.setdefault(text, mean / np.linalg.norm(mean))


def find_encoder() -> Encoder | None:
    """Return the encoder that `DSD_WORDS` names: a folder, a model on Hugging Face, or `off`. By default, `MODEL`."""
    return _load(os.environ.get("DSD_WORDS", ""))


@cache
def _load(source: str) -> Encoder | None:
    if source.lower() == "off":
        return None
    if not all(map(find_spec, ("onnxruntime", "tokenizers", "huggingface_hub"))):
        if source:
            raise InputError(f"DSD_WORDS={source}: needs `pip install onnxruntime tokenizers huggingface_hub`.")
        return None
    try:
        if (folder := Path(source).expanduser()).is_dir() and source:
            graphs = (folder / name for name in (_FILES[1], "onnx/model.onnx"))
            return Encoder(folder / _FILES[0], next(filter(Path.is_file, graphs), folder / "model.onnx"))
        return Encoder(*(_fetch(source or MODEL, name) for name in _FILES))
    except Exception as error:  # none of the three libraries has a class of error that covers its faults
        reason = " ".join(str(error).split())[:100]
        if source:
            raise InputError(f"DSD_WORDS={source}: has no {' and '.join(_FILES)} that work ({reason}).") from error
        warnings.warn(
            f"The sentence encoder {MODEL} could not be loaded ({reason}), so phrases match only by their words. Set "
            "DSD_WORDS to a folder that holds it, or to off.",
            stacklevel=2,
        )
        return None


def _fetch(model: str, name: str) -> Path:
    from huggingface_hub import hf_hub_download, try_to_load_from_cache

    if isinstance(path := try_to_load_from_cache(model, name), str):
        return Path(path)
    print(f"Downloading {name} of the sentence encoder {model}.", file=sys.stderr, flush=True)
    return Path(hf_hub_download(model, name))
