"""From a torch module to an ONNX file."""

import importlib
import logging
import warnings
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn

from dsd.errors import InputError

OPSET, _IR_VERSION = 18, 8  # the oldest that torch writes, and the format of its time


def require_onnx() -> None:
    try:
        importlib.import_module("onnxscript")
    except ImportError as error:
        raise InputError(f"Export needs ONNX ({error}). Install it with: pip install onnx onnxscript") from error


def convert(
    module: nn.Module,
    inputs: Mapping[str, Tensor],
    outputs: list[str],
    meanings: Mapping[str, str],
    metadata: Mapping[str, str] | None = None,
) -> tuple[bytes, dict[str, Any]]:
    """Return a module's ONNX file, and a description of its inputs and outputs.

    If the `inputs` have one row, so has every batch. Otherwise a batch may have any size.
    """
    for library in "torch.onnx", "onnxscript":
        logging.getLogger(library).setLevel(logging.ERROR)
    examples, single = tuple(inputs.values()), all(len(values) == 1 for values in inputs.values())
    shapes = None if single else [{0: torch.export.Dim("batch")}] * len(inputs)
    with warnings.catch_warnings(action="ignore"), torch.no_grad():
        names = {"input_names": list(inputs), "output_names": outputs, "dynamic_shapes": shapes}
        # The optimiser takes minutes on a graph that plans. A runtime does the same work as it loads the file.
        options = {"verbose": False, "optimize": "state" not in inputs, "opset_version": OPSET}
        program = torch.onnx.export(module.eval(), examples, **names, **options)  # type: ignore[arg-type]
        results = module(*examples)
    assert program is not None
    model = program.model_proto
    model.ir_version = _IR_VERSION
    for part in model.graph, *model.graph.node, *model.graph.value_info, *model.graph.input, *model.graph.output:
        del part.metadata_props[:]  # stack traces, with this machine's paths
    for key, value in (metadata or {}).items():
        model.metadata_props.add(key=key, value=value)

    def describe(values: Mapping[str, Tensor]) -> list[dict[str, Any]]:
        return [
            {"name": name, "type": "float32", "shape": [1 if single else "batch", *own.shape[1:]]}
            | {"meaning": meanings[name]}
            for name, own in values.items()
        ]

    made = dict(zip(outputs, results if isinstance(results, tuple) else [results], strict=True))
    return model.SerializeToString(), {"opset": OPSET, "inputs": describe(inputs), "outputs": describe(made)}
