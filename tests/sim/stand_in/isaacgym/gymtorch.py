import weakref

import torch


def wrap_tensor(array):
    return torch.from_numpy(array)


def unwrap_tensor(tensor):
    """Like a bare pointer, the result does not keep the tensor alive."""
    if not tensor.is_contiguous():
        raise ValueError("Input tensor must be contiguous")
    return weakref.ref(tensor if tensor._base is None else tensor._base)
