"""A GPU for a machine that has none: tensors stay in the host's memory, but say `cuda:0` and obey CUDA's rules.

It raises where CUDA would, and lists the lines at which the host would wait for the device. It does not see backward
passes, bfloat16 or Warp.
"""

import sys
import weakref
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from tensordict import TensorDictBase
from torch import Tensor
from torch.overrides import TorchFunctionMode

CUDA = torch.device("cuda:0")
_ANSWERS = {Tensor.device.__get__: CUDA, Tensor.is_cuda.__get__: True, Tensor.is_cpu.__get__: False}
# Only these take a CPU tensor of no dimensions as a number. Others, such as `stack`, refuse it.
_TAKE_NUMBERS = {"add", "sub", "mul", "div", "truediv", "floordiv", "floor_divide", "remainder", "mod", "pow"}
_TAKE_NUMBERS |= {"and", "or", "xor", "eq", "ne", "lt", "le", "gt", "ge", "where", "minimum", "maximum", "lerp"}
_TAKE_NUMBERS |= {"masked_fill", "fill", "full", "full_like", "new_full"}
_ANY_DEVICES = {"copy", "view_as", "expand_as", "reshape_as", "new_tensor", "has_compatible_shallow_copy_type", "set"}
_READ_VALUES = {"item", "bool_", "int_", "float_", "index_", "tolist", "equal", "allclose", "nonzero", "masked_select"}
_READ_VALUES |= {"unique", "bincount", "argwhere"}
_PRODUCTS = {"matmul", "mm", "bmm", "addmm", "baddbmm", "einsum", "linear"}


def _tensors(values):
    for value in values:
        if isinstance(value, Tensor):
            yield value
        elif isinstance(value, list | tuple):
            yield from _tensors(value)


def _on_gpu(device):
    return torch.device(device).type == "cuda"


class ImaginaryGpu(TorchFunctionMode):
    def __init__(self):
        super().__init__()
        self.memory = weakref.WeakSet()  # of storages, so that a view is where its base is
        self.waits = []

    def holds(self, tensor):
        return tensor.untyped_storage() in self.memory

    def wait(self):
        frame = sys._getframe()
        while frame and not frame.f_globals["__name__"].startswith("dsd"):
            frame = frame.f_back
        if frame:
            self.waits.append(f"{Path(frame.f_code.co_filename).name}:{frame.f_lineno}")

    def __torch_function__(self, function, types, arguments=(), keywords=None):
        if any(issubclass(kind, TensorDictBase) for kind in types):
            return NotImplemented  # it comes back with each entry
        keywords, name = dict(keywords or {}), getattr(function, "__name__", "")
        if name == "__get__":
            if function in _ANSWERS and self.holds(arguments[0]):
                return _ANSWERS[function]
            return self.placed(function(*arguments), function == Tensor.grad.__get__ and self.holds(arguments[0]))
        if name in ("to", "cpu", "cuda"):
            return self.moved(name, *arguments, **keywords)
        if name in ("_parse_to", "device"):
            return function(*arguments, **keywords)
        given = list(_tensors([*arguments, *keywords.values()]))
        where = [self.holds(tensor) for tensor in given]
        there = self.checked(name, arguments, given, where) if any(where) else False
        if keywords.get("device") is not None:
            there, keywords["device"] = _on_gpu(keywords["device"]), "cpu"
            if name in ("as_tensor", "asarray") and isinstance(arguments[0], Tensor):
                return self.moved("cuda" if there else "cpu", function(*arguments, **keywords))
        if there and name in ("tensor", "as_tensor", "new_tensor"):
            self.wait()
        if keywords.get("generator") is not None and _on_gpu(keywords["generator"].device) != there:
            raise RuntimeError(f"{name}: the generator is on another device than the tensor")
        return self.placed(function(*arguments, **keywords), there)

    def placed(self, result, there):
        if there:
            self.memory.update(tensor.untyped_storage() for tensor in _tensors([result]))
        return result

    def moved(self, name, tensor, *arguments, **keywords):
        if name != "to":
            arguments, keywords = [name], {}
        if arguments and isinstance(like := arguments[0], Tensor):
            arguments = [CUDA if self.holds(like) else "cpu", like.dtype, *arguments[1:]]
        copy = keywords.pop("copy", False)
        device, dtype, *_ = torch._C._nn._parse_to(*arguments, **keywords)
        there = self.holds(tensor) if device is None else _on_gpu(device)
        if crosses := there != self.holds(tensor):
            self.wait()
        return self.placed(tensor.to(dtype=dtype, copy=copy or crosses), there)

    def checked(self, name, arguments, given, where):
        """Raise if CUDA would refuse a call that has a tensor on the GPU. Return whether its result is there."""
        plain = name.strip("_").removeprefix("foreach_")
        if name in ("__getitem__", "__setitem__"):
            return self.indexed(*arguments)
        if plain in _ANY_DEVICES:
            return where[0]
        if plain in ("numpy", "array"):
            raise TypeError("NumPy cannot read a tensor that is on the GPU")
        if plain in _PRODUCTS and not given[0].is_floating_point():
            raise RuntimeError(f"CUDA has no {plain} of integers")
        if name in _READ_VALUES or name[2:-1] in _READ_VALUES:
            self.wait()
        if not all(where):
            in_place = name.startswith("__i") or (name.endswith("_") and not name.endswith("__"))
            numbers = {plain, plain[1:]} & _TAKE_NUMBERS and (where[0] or not in_place)
            if not numbers or any(tensor.dim() for tensor, there in zip(given, where, strict=True) if not there):
                raise RuntimeError(f"{name}: found tensors on two devices, cuda:0 and cpu")
        return True

    def indexed(self, tensor, index, value=None):
        parts, there = index if isinstance(index, tuple) else (index,), self.holds(tensor)
        indices, lists = list(_tensors(parts)), any(isinstance(part, list | tuple) for part in parts)
        if not there and any(self.holds(part) and part.dim() for part in indices):
            raise RuntimeError("a tensor on the CPU is indexed by one on the GPU")
        scattered = (lists or any(part.dim() for part in indices)) and isinstance(value, Tensor)
        if scattered and value.dim() and self.holds(value) != there:
            raise RuntimeError("index_put_: found tensors on two devices, cuda:0 and cpu")
        if lists or any(part.dtype == torch.bool or not part.dim() or not self.holds(part) for part in indices):
            self.wait()
        return there


class _Generator(torch.Generator):
    device = None

    def __new__(cls, device="cpu"):
        return super().__new__(cls)

    def __init__(self, device="cpu"):
        self.device = CUDA if _on_gpu(device) else torch.device("cpu")


@contextmanager
def imaginary_gpu():
    """Make torch see one GPU, of Turing's generation. Its random numbers come from the CPU's generator."""
    constants = {"is_available": True, "device_count": 1, "current_device": 0, "is_bf16_supported": False}
    constants |= {"get_device_name": "Imaginary", "get_device_capability": (7, 5), "mem_get_info": (2**35, 2**35)}
    constants |= {"get_device_properties": SimpleNamespace(name="Imaginary", major=7, minor=5)}
    constants |= dict.fromkeys(["memory_allocated", "memory_reserved", "max_memory_allocated"], 0)
    constants |= dict.fromkeys(["set_device", "empty_cache", "is_current_stream_capturing", "manual_seed_all"])
    constants |= dict.fromkeys(["synchronize", "reset_peak_memory_stats", "set_rng_state"])
    constants |= {"get_rng_state": torch.zeros(16, dtype=torch.uint8)}
    with pytest.MonkeyPatch.context() as patch, ImaginaryGpu() as gpu:
        for name, value in constants.items():
            patch.setattr(torch.cuda, name, lambda *_, value=value, **__: value)
        patch.setattr(torch, "Generator", _Generator)
        yield gpu
