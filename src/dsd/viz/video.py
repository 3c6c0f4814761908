"""Pictures as a `.gif` or an `.mp4` file."""

import io
import itertools
import tempfile
from collections.abc import Iterable
from pathlib import Path

from PIL import Image

from dsd.errors import InputError
from dsd.files import atomic_write

FRAME_RATES = {".gif": 15, ".mp4": 30}
_COLOURS, _PALETTE_FRAMES = 96, 6


def gif_bytes(frames: Iterable[Image.Image], fps: int = FRAME_RATES[".gif"]) -> bytes:
    pictures = list(frames)
    sampled, (width, height) = pictures[:: -(-len(pictures) // _PALETTE_FRAMES)], pictures[0].size
    sheet = Image.new("RGB", (width, height * len(sampled)))
    for index, picture in enumerate(sampled):
        sheet.paste(picture, (0, index * height))
    palette = sheet.quantize(_COLOURS, Image.Quantize.FASTOCTREE)  # one for all, so that nothing flickers
    small = [picture.quantize(palette=palette, dither=Image.Dither.NONE) for picture in pictures]
    # A GIF counts hundredths of a second, so durations alternate to keep the rate.
    durations = [10 * (round(100 * (index + 1) / fps) - round(100 * index / fps)) for index in range(len(small))]
    small[0].save(buffer := io.BytesIO(), "GIF", save_all=True, append_images=small[1:], duration=durations, loop=0)
    return buffer.getvalue()


def _mp4_bytes(frames: Iterable[Image.Image], fps: int) -> bytes:
    import imageio_ffmpeg

    first = next(frames := iter(frames))
    with tempfile.TemporaryDirectory() as folder:
        path, options = Path(folder) / "video.mp4", ["-preset", "veryfast", "-movflags", "+faststart"]
        encoder = imageio_ffmpeg.write_frames(
            str(path), first.size, fps=fps, quality=6, macro_block_size=2, codec="libx264", output_params=options
        )
        try:
            encoder.send(None)
            for frame in itertools.chain([first], frames):
                encoder.send(frame.tobytes())
        finally:
            encoder.close()
        return path.read_bytes()


def save_video(frames: Iterable[Image.Image], path: str | Path, fps: int = 15) -> None:
    """Write the pictures of `animate` to a `.gif` file, or as H.264 to an `.mp4` file."""
    if (suffix := Path(path).suffix.lower()) not in FRAME_RATES:
        raise InputError(f"{path}: must end in .gif or .mp4.")
    try:
        content = gif_bytes(frames, fps) if suffix == ".gif" else _mp4_bytes(frames, fps)
    except (OSError, RuntimeError) as error:
        raise InputError(f"{path}: cannot be encoded ({str(error).strip().splitlines()[0]}).") from error
    with atomic_write(path) as file:
        file.write(content)
