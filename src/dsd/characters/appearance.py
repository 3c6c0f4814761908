"""What a character looks like, where that is not its collision shapes, and the file that keeps it."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import safetensors
import torch
from torch import Tensor

from dsd.errors import InputError
from dsd.files import read_weights, write_weights


class Part(NamedTuple):
    """Something drawn, in the frame of its `body`: all that lies within `radius` of the hull of `points` `[n, 3]`.

    If it has `faces` `[f, 3]` of `vertices` `[v, 3]`, those are its true surface, and the hull is its outline.
    """

    body: int
    points: Tensor
    radius: float
    colour: tuple[int, int, int]
    vertices: Tensor
    faces: Tensor


def write_appearance(path: Path, parts: Sequence[Part]) -> None:
    fields = ((f"{index}.{name}", value) for index, part in enumerate(parts) for name, value in part._asdict().items())
    write_weights(path, {key: torch.as_tensor(value).clone().contiguous() for key, value in fields})


def read_appearance(path: Path, bodies: int) -> tuple[Part, ...]:
    """Read the parts of a character with so many `bodies`."""
    try:
        tensors = read_weights(path)
        count = len(tensors) // len(Part._fields)
        return tuple(_part(bodies, *(tensors[f"{index}.{name}"] for name in Part._fields)) for index in range(count))
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, safetensors.SafetensorError) as error:
        raise InputError(f"{path}: is missing, damaged, or from another model.") from error


def _part(
    bodies: int, body: Tensor, points: Tensor, radius: Tensor, colour: Tensor, vertices: Tensor, faces: Tensor
) -> Part:
    red, green, blue = colour.byte().tolist()
    if not (
        0 <= body < bodies
        and len(points)
        and all(table.shape[1:] == (3,) and table.isfinite().all() for table in (points, vertices, faces))
        and ((faces >= 0) & (faces < len(vertices))).all()
    ):
        raise ValueError("a part does not fit the character")
    return Part(int(body), points.float(), float(radius), (red, green, blue), vertices.float(), faces.int())
