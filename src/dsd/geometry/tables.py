"""Quaternion algebra as constant matrices, for the step loop, where the number of torch calls decides the time.

A product of two quaternions, and a vector rotated by one, are both linear in the 16 products of their components.
"""

import torch
from torch import Tensor

from dsd.geometry.rotations import conjugate, multiply


def pairs(a: Tensor, b: Tensor) -> Tensor:
    """Return the products `[K, 16, N]` of the components of quaternions `[K, 4, N]`."""
    return (a.unsqueeze(2) * b.unsqueeze(1)).flatten(1, 2)


def product_table() -> Tensor:
    """Return the matrix `[4, 16]` that takes `pairs(a, b)` to `multiply(a, b)`."""
    units = torch.eye(4)
    return multiply(units[:, None], units).reshape(16, 4).T.contiguous()


def rotation_table(vectors: Tensor) -> Tensor:
    """Return, for `[V, 3]`, the matrices `[V, 3, 16]` that take `pairs(q, q)` to `rotate(q, vector)`."""
    units, pure = torch.eye(4), torch.nn.functional.pad(vectors, (1, 0))
    turned = multiply(multiply(units[:, None], pure[:, None, None]), conjugate(units))
    return turned[..., 1:].flatten(1, 2).mT.contiguous()
