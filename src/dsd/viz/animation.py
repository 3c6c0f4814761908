"""Episodes side by side, as an animation."""

import io
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from PIL import Image
from torch import Tensor

from dsd.characters.character import Bodies, Character
from dsd.files import atomic_write
from dsd.motion.library import CONTROL_HZ
from dsd.viz.plain import BLUE, GREY, Solid, render, solids

FPS = 15
MOST_EPISODES = 16


def animate(
    character: Character,
    pose: Tensor,
    alive: Tensor | None = None,
    labels: Sequence[str] | None = None,
    extras: Sequence[Sequence[Solid]] | None = None,
    columns: int | None = None,
    size: int | None = None,
    metres: float | None = None,
) -> Iterator[Image.Image]:
    """Yield pictures at 15 a second of a grid of episodes `[E, T, pose_dim]`, which are at 30 Hz.

    The camera follows each character, which turns grey where `alive` `[E, T]` is false. `extras` has further solids
    for each episode, with points `[T, n, 3]`. Each picture is `size` pixels and `metres` across.
    """
    columns = columns or math.ceil(math.sqrt(len(pose)))
    size = size or min(400, 800 // columns)
    reach = float(character.kinematics(character.standing_pose).pos.norm(dim=-1).max())
    snug = 1.85 * max(reach, 0.3)
    metres = metres or snug
    episodes = [Bodies(*parts) for parts in zip(*character.kinematics(pose), strict=True)]
    looks = [{colour: solids(character, bodies, colour) for colour in (BLUE, GREY)} for bodies in episodes]
    for frame in range(0, pose.shape[1], CONTROL_HZ // FPS):
        sheet = Image.new("RGB", (columns * size, math.ceil(len(pose) / columns) * size), "white")
        for index, look in enumerate(looks):
            scene = [*look[BLUE if alive is None or alive[index, frame] else GREY], *(extras[index] if extras else ())]
            centre = pose[index, frame, :3].numpy().copy()
            centre[2] = 0.35 * snug
            tile = render(
                [solid.at(frame) for solid in scene], centre, size - 2, metres, labels[index] if labels else ""
            )
            sheet.paste(tile, (index % columns * size + 1, index // columns * size + 1))
        yield sheet


def gif_bytes(frames: Iterable[Image.Image]) -> bytes:
    """Encode the pictures of `animate`."""
    small = [frame.quantize(32, Image.Quantize.FASTOCTREE) for frame in frames]
    # A GIF counts hundredths of a second, so durations alternate to keep the rate.
    durations = [10 * (round(100 * (index + 1) / FPS) - round(100 * index / FPS)) for index in range(len(small))]
    buffer = io.BytesIO()
    small[0].save(buffer, "GIF", save_all=True, append_images=small[1:], duration=durations, loop=0)
    return buffer.getvalue()


def save_gif(frames: Iterable[Image.Image], path: str | Path) -> None:
    """Write the pictures of `animate` to a file."""
    content = gif_bytes(frames)
    with atomic_write(path) as file:
        file.write(content)
